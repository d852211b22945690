"""What `show status` says of the routes that are not the IGP's."""

from __future__ import annotations

from collections import Counter
from typing import Any

from sidestep.core.control.exit_groups import Group
from sidestep.core.control.status import View
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.reasons import Reason, Unprotected
from sidestep.core.fib.recursive.exits import Exit
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import KernelRoute
from sidestep.daemon.kernel.routes import count_label_routes
from sidestep.daemon.service import wording


def describe_recursive(view: View) -> dict[str, Any]:
    groups = (group for group in view.recursive.by_exit.groups.values() if group.prefixes)
    # BIRD names a next hop for routes from directly connected peers too.
    exits = [_describe(view, g) for g in groups if g.exit is not Reason.NOT_OVER_THE_IGP]
    return {
        "routes": sum(each["routes"] for each in exits),
        "protected": sum(each["protected"] for each in exits),
        "left_out": view.kernel.left_out,
        "max_routes": view.config.recursive.max_routes,
        "resolving": sorted(view.kernel.resolving),
        "exits": sorted(exits, key=lambda each: each["next_hops"]),
    }


def _describe(view: View, group: Group) -> dict[str, Any]:
    reason, names = _why_not(view, group), view.latest.names if view.latest else {}
    router = group.exit.router if isinstance(group.exit, Exit) else ""
    return {
        "next_hops": group.key.next_hops,
        "router": names.get(router, router),
        "routes": len(group.prefixes),
        "protected": group.tables.routes if group.tables and not reason else 0,
        "reason": reason and wording.reason(Unprotected(reason)),
    }


def _why_not(view: View, group: Group) -> Reason | None:
    if isinstance(found := group.exit, Reason):
        return found
    if any(table not in found.repairs for hop in found.primary for table in hop.tables[-1:]):
        return Reason.NO_WAY_ROUND
    if (tables := view.recursive.in_use.get(group)) is None:
        return Reason.UNPROVED
    for tunnels in tables.pinned.values():
        if Proof.PROVED not in (proofs := {view.evidence.proofs.get(t.path) for t in tunnels}):
            return Reason.TUNNEL_FAILS if proofs == {Proof.FAILED} else Reason.UNPROVED
    return None


class OtherRoutes:
    """They can be too many to count at each question, let alone each second for the metrics."""

    def __init__(self) -> None:
        self._counted_for: object = None
        self._through_neighbors = self._labeled = 0

    def count(self, view: View) -> dict[str, int]:
        main, plan = view.kernel.main, view.kernel.plan
        if plan and self._counted_for != (key := (plan, main.version)):
            self._counted_for = key
            others = main.routes.keys() - plan.decision.advertised - plan.decision.routes.keys()
            routes = [main.routes[prefix][0] for prefix in others - plan.trees.keys()]
            self._through_neighbors = _through_neighbors(routes, plan)
            self._labeled = sum(route.labeled for route in routes)
        protected = describe_recursive(view)["protected"]
        return {
            "other_routes": max(0, self._through_neighbors - protected) + view.kernel.left_out,
            "labeled_routes": self._labeled + count_label_routes(),
        }


def _through_neighbors(routes: list[KernelRoute], plan: ResolvedPlan) -> int:
    neighbors = plan.resolver.hops.values()
    return sum(
        count
        for hops, count in Counter(route.target.hops for route in routes).items()
        if any(hop.gateway and neighbor.carries(hop) for hop in hops for neighbor in neighbors)
    )
