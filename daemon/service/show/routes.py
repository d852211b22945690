"""What `show routes` answers: the repairs of all prefixes, or the verdict on one address."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from ipaddress import ip_network
from typing import Any

from sidestep.core.config import AnyNetwork
from sidestep.core.control.status import View, unprotected
from sidestep.core.decision import Decision
from sidestep.core.fib.offers import RECURSIVE, ClassKey
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.reasons import Standing, Unprotected
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.plan import NextHop, Protection, Repair
from sidestep.core.prefixes import prefix_bits
from sidestep.core.repair.explain import path_of
from sidestep.daemon.kernel.routes import matching_route
from sidestep.daemon.service import wording
from sidestep.daemon.service.show.lookup import look_up

Json = dict[str, Any]
_Proofs = Mapping[tuple[str, int], Proof]
"""By each tunnel's end and VNI."""


def routes(view: View, wanted: AnyNetwork | None) -> Json:
    if wanted:
        return _one_route(view, ip_network((wanted.network_address.packed, wanted.prefixlen)))
    if (plan := view.kernel.plan) is None:
        return {"routes": [], "names": {}}
    return describe_routes(plan, view.offering.standings, unprotected(view), _proofs(view))


def _proofs(view: View) -> _Proofs:
    return {(path.destination, path.vni): proof for path, proof in view.evidence.proofs.items()}


def _one_route(view: View, wanted: AnyNetwork) -> Json:
    prefix, reason, key = look_up(view, wanted, matching_route(str(wanted.network_address)))
    verdict = {"protected": reason is None, "reason": reason}
    answer: Json = {"routes": [], "names": {}}
    if (plan := view.kernel.plan) and prefix and key:
        resolving = plan.planned(key).resolving[:1] if key.kind == RECURSIVE else [prefix]
        answer = describe_routes(plan, view.offering.standings, {}, _proofs(view), resolving)
        for row in answer["routes"]:
            row |= {"prefix": prefix, **verdict}
            if key.kind == RECURSIVE:
                row |= _recursive(view, plan, prefix, key)
            else:
                _add_paths(row, plan.decision, prefix)
    return {"address": str(wanted), "prefix": prefix, **verdict, **answer}


def _add_paths(row: Json, decision: Decision, prefix: str) -> None:
    """Each takes a search of the graph, so they are given for one prefix only."""
    protection, areas = decision.routes[prefix].protection, decision.database.areas
    for key in ("repairs", "link_repairs"):
        for shown, repair in zip(row[key], getattr(protection, key), strict=False):
            area = next(area for area in areas if area.key == repair.via[0].area)
            if found := path_of(area, repair, prefix):
                shown["path"], shown["cost"] = found


def _recursive(view: View, plan: ResolvedPlan, prefix: str, key: ClassKey) -> Json:
    """It has the next hops of the prefix that it resolves over, and only some of its repairs."""
    planned, filed = plan.planned(key), view.offering.standings.get(prefix) is Standing.FILED
    repairs = [_repair(plan, repair, _proofs(view)) for repair in planned.repairs * filed]
    found = {"next_hops": key.origins, "exit": planned.exit, "repairs": repairs}
    return found if filed else found | {"link_repairs": []}


def describe_routes(
    plan: ResolvedPlan,
    standings: Mapping[str, Standing],
    reasons: Mapping[str, Unprotected],
    proofs: _Proofs,
    only: Iterable[str] | None = None,
) -> Json:
    @cache
    def describe(protection: Protection) -> Json:
        return {
            "primary": [hop.neighbor for hop in protection.primary],
            "interfaces": [_interface(plan, hop) for hop in protection.primary],
            "repairs": [_repair(plan, repair, proofs) for repair in protection.repairs],
            "link_repairs": [_repair(plan, repair, proofs) for repair in protection.link_repairs],
        }

    rows = []
    for prefix in sorted(plan.decision.routes if only is None else only, key=prefix_bits):
        route, why = plan.decision.routes[prefix], reasons.get(prefix)
        row = {"prefix": prefix, "cost": route.cost, **describe(route.protection)}
        if standings.get(prefix) is not Standing.FILED:
            row["repairs"] = row["link_repairs"] = []
        rows.append({**row, "protected": why is None, "reason": why and wording.reason(why)})
    return {"routes": rows, "names": plan.decision.names}


def _interface(plan: ResolvedPlan, hop: NextHop) -> str | None:
    resolved = plan.resolver.hops.get(hop)
    return resolved.adjacency.interface if resolved else None


def _repair(plan: ResolvedPlan, repair: Repair, proofs: _Proofs) -> Json:
    tunnel: Json = {}
    if repair.endpoint:
        proof = proofs.get(plan.tunnel_of(repair), "untested")
        tunnel = {
            "color": repair.color,
            "endpoint": repair.endpoint,
            "link_to": repair.link_to,
            "proof": proof,
        }
        tunnel = {key: value for key, value in tunnel.items() if value}
    return {
        "failed": repair.failed.neighbor,
        "interface": _interface(plan, repair.failed),
        "method": repair.method,
        "protects": repair.protects,
        "via": [hop.neighbor for hop in repair.via],
        "why": repair.merit,
        **tunnel,
    }
