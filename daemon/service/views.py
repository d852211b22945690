"""The daemon's state as JSON values, one function for each topic of `sidestep show`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cache, partial
from ipaddress import ip_network
from typing import Any

from sidestep.core.config import AnyNetwork
from sidestep.core.control.status import View, describe_tunnel, unprotected
from sidestep.core.decision import Decision
from sidestep.core.detector.messages import Cause
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.offers import RECURSIVE, ClassKey
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.reasons import Standing, Unprotected
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.forwarder.messages import Fate
from sidestep.core.plan import Method, NextHop, Protection, Protects, Repair
from sidestep.core.prefixes import prefix_bits
from sidestep.core.repair.explain import path_of
from sidestep.daemon.kernel.routes import matching_route
from sidestep.daemon.service import wording
from sidestep.daemon.service.control_server import Views
from sidestep.daemon.service.lookup import look_up
from sidestep.daemon.service.other_routes import count_others, describe_recursive
from sidestep.daemon.service.shell import Daemon
from sidestep.daemon.service.traffic import Neighbor

Json = dict[str, Any]
_Proofs = Mapping[tuple[str, int], Proof]
"""By each tunnel's end and VNI."""


def views_of(daemon: Daemon) -> Views:
    views = {view.__name__: partial(view, daemon) for view in (routes, trees, neighbors, events)}
    return {"status": lambda: status(daemon) | count_others(daemon.controller.view), **views}


def status(daemon: Daemon) -> Json:
    view, journal, sources = daemon.controller.view, daemon.journal, daemon.monitor.sources
    plan = view.kernel.plan
    decision = plan.decision if plan else None
    prefixes = len(decision.routes) if decision else 0
    problems = [*map(wording.problem, view.problems.current)]
    problems += daemon.recorder.error, daemon.history.error
    return {
        "state": daemon.state,
        "prefixes": prefixes,
        "protected": prefixes - len(unprotected(view)),
        "island": decision.island if decision else 0,
        "router": dict(decision.router) if decision else {},
        "colors": sorted(view.colors.addresses - view.colors.signs),
        "signs": sorted(view.colors.signs),
        "sources": [source.name for source in sources],
        "methods": daemon.config.repair.methods,
        "pinned": [pin.interface for pin in view.evidence.pins.values()],
        "problems": list(filter(None, problems)),
        "tunnels": [
            {
                **describe_tunnel(view, plan, path)._asdict(),
                "address": path.destination,
                "proof": got,
            }
            for path, got in view.evidence.proofs.items()
            if plan
        ],
        "links": decision.two_way.total() if decision else 0,
        "real_time": daemon.detects_in_real_time,
        "code_checksum": daemon.code_checksum,
        "reloads": journal.reloads,
        "reload_error": journal.reload_error,
        "loop_free": bool(plan and plan.config.convergence.enabled and plan.config.live),
        "recursive": describe_recursive(view),
        "backtracking": _backtracking(daemon),
        "failures": {cause: journal.failure_counts[cause] for cause in Cause},
        "last_transition": asdict(journal.transitions[-1]) if journal.transitions else None,
        "transitions": journal.transition_count,
        "transition_seconds": journal.transition_seconds,
        "generation": journal.generation,
        "computations": journal.computations,
        "route_writes": journal.route_writes,
        "route_errors": journal.route_errors,
        "igp_seconds": sum(source.igp_seconds for source in sources),
    }


def _backtracking(daemon: Daemon) -> Json:
    forwarder, plan = daemon.plane.forwarder, daemon.controller.view.kernel.plan
    names, packets = plan.decision.names if plan else {}, forwarder.packets
    return {
        "on": forwarder.running,
        "error": forwarder.error if daemon.config.backtracks else "",
        "unheard": sorted({names.get(router, router) for _, router in forwarder.unheard}),
        "packets": {fate: packets[fate] for fate in Fate},
    }


def routes(daemon: Daemon, wanted: AnyNetwork | None = None) -> Json:
    view = daemon.controller.view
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
    """It has the next hops of the prefix that it resolves over, and tunnels of its own."""
    planned, repairs = plan.planned(key), []
    offer = planned.offer if view.offering.standings.get(prefix) is Standing.FILED else None
    for failed in plan.decision.routes[planned.resolving[0]].protection.primary:
        if not (offer and (resolved := plan.resolver.hops.get(failed))):
            continue
        ways = *dict(offer.repairs).get(resolved.leg, ()), *offer.tunnels
        way = next((way for way in ways if not all(map(resolved.leg.carries, way.hops))), None)
        if way and way.tunnel:
            endpoint, color = plan.decision.color_owners[way.tunnel.destination]
            hops = (item for item in plan.resolver.hops.items() if item[0].area == failed.area)
            via = tuple(hop for hop, found in hops if any(map(found.leg.carries, way.hops)))
            method = Method.MRT if color else Method.SHORTEST
            link_to = None if endpoint == planned.exit else planned.exit
            repair = Repair(failed, method, Protects.LINK, via, color, endpoint, link_to=link_to)
            repairs.append(_repair(plan, repair, _proofs(view)))
    return {"next_hops": key.origins, "exit": planned.exit, "repairs": repairs, "link_repairs": []}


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


def trees(daemon: Daemon) -> Json:
    if (plan := daemon.controller.view.kernel.plan) is None:
        return {"areas": [], "names": {}}
    areas = []
    for area in plan.decision.areas:
        members = plan.decision.members[area.key]
        routers = [
            {
                "node": router,
                "blue_address": members[router].blue,
                "red_address": members[router].red,
                "blue": [hop.neighbor for hop in hops.blue],
                "red": [hop.neighbor for hop in hops.red],
            }
            for router, hops in area.trees.items()
        ]
        areas.append({**area.key._asdict(), "gadag_root": area.gadag_root, "routers": routers})
    return {"areas": areas, "names": plan.decision.names}


def neighbors(daemon: Daemon) -> Json:
    """Those that the plan has lost stand apart, under `down`."""
    view = daemon.controller.view
    if (plan := view.kernel.plan) is None:
        return {"neighbors": [], "down": [], "names": {}}

    answering = view.evidence.answering if view.config.detect.enabled else {}
    chronicle, totals = daemon.chronicle, daemon.chronicle.traffic.totals_so_far()
    tunnels = Counter((path.via, proof) for path, proof in view.evidence.proofs.items())

    def describe(hop: NextHop, resolved: ResolvedNextHop) -> Json:
        adjacency = resolved.adjacency
        own = Neighbor(adjacency.interface, hop.neighbor)
        ways = {"tunnel": totals.get((own, True), {}), "neighbor": totals.get((own, False), {})}
        ahead = [(got, n) for (via, got), n in tunnels.items() if resolved.leg.carries(via)]
        return {
            "node": hop.neighbor,
            "area": str(hop.area),
            "interface": adjacency.interface,
            "addresses": list(filter(None, (adjacency.ipv4, adjacency.ipv6))),
            "member": hop.neighbor in plan.decision.members.get(hop.area, ()),
            "carrier": resolved.ifindex in view.kernel.working,
            "probes": answering.get(resolved.key, "off"),
            "pinned": view.evidence.is_pinned(resolved),
            "tunnels": {proof: sum(n for got, n in ahead if got is proof) for proof in Proof},
            "failures": {cause: chronicle.failures[own, cause] for cause in Cause},
            "last_failure": chronicle.last_failures.get(own),
            "repaired_packets": {way: sent.get("packets", 0) for way, sent in ways.items()},
            "repaired_bytes": {way: sent.get("bytes", 0) for way, sent in ways.items()},
        }

    lost = daemon.journal.neighbors.lost
    return {
        "neighbors": [describe(*entry) for entry in plan.resolver.hops.items()],
        "down": [describe(gone.hop, gone.resolved) for gone in lost],
        "names": {gone.hop.neighbor: gone.name for gone in lost} | plan.decision.names,
    }


def events(daemon: Daemon) -> Json:
    journal = daemon.journal
    return {
        "failures": list(map(asdict, journal.failures)),
        "transitions": list(map(asdict, journal.transitions)),
        "events": list(journal.events),
    }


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
