"""The kept table: the IGP's routes as they were when the network was last settled.

No rule points at it until the IGP changes a route. It then stands in for the main table, so it has
a `throw` for each more specific route that it does not hold.
"""

from __future__ import annotations

from sidestep.core.fib.main_table import IGP_PROTOCOLS
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import THROW, KernelRoute, Kind, Target

MS_PER_PREFIX = 1
"""Of hold and margin. A daemon that cannot steer all in time does more harm than good."""


def keeps_routes(plan: ResolvedPlan) -> bool:
    return _is_wanted(plan) and not hold_ms_needed(plan)


def hold_ms_needed(plan: ResolvedPlan) -> int | None:
    """The least `hold_ms` for so many prefixes, if only that stands in the way."""
    hold = plan.config.hold
    needed = len(plan.decision.routes) * MS_PER_PREFIX - hold.margin_ms
    return needed if needed > hold.hold_ms and _is_wanted(plan) else None


def _is_wanted(plan: ResolvedPlan) -> bool:
    config = plan.config
    wanted = config.convergence.enabled and config.tunnel.prove and config.live
    return wanted and plan.decision.island > 1


def is_kept(plan: ResolvedPlan, prefix: str, routes: tuple[KernelRoute, ...]) -> bool:
    """Whether the prefix is sidestep's to steer, with the IGP's route or for now without."""
    theirs = routes and (routes[0].protocol not in IGP_PROTOCOLS or not routes[0].target.hops)
    return prefix in plan.decision.routes and not theirs and not plan.is_excluded(prefix)


def piercing(plan: ResolvedPlan, prefix: str, *, routed: bool) -> Target | None:
    """The entry of a prefix that the table has no route for."""
    by_tree = prefix in plan.trees and plan.trees[prefix].kind in (Kind.UNICAST, Kind.LOCAL)
    return THROW if routed and not by_tree and plan.covering(prefix) else None


def kept_at_rest(plan: ResolvedPlan, prefix: str, routes: tuple[KernelRoute, ...]) -> Target | None:
    if not keeps_routes(plan):
        return None
    if routes and is_kept(plan, prefix, routes):
        return routes[0].target
    return piercing(plan, prefix, routed=bool(routes))
