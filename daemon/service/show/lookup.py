"""Whether the traffic to one address is protected, whoever's route it takes, and why not."""

from __future__ import annotations

from typing import NamedTuple

from sidestep.core.config import AnyNetwork
from sidestep.core.control.status import View, why_prefix_is_not
from sidestep.core.fib import layout
from sidestep.core.fib.offers import OWN, RECURSIVE, ClassKey
from sidestep.core.fib.reasons import Reason, Standing, Unprotected
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import RECURSIVE_PROTOCOLS, KernelRoute, Kind
from sidestep.daemon.service import wording

_TABLES = layout.MAIN_TABLE, layout.CLASS_TABLE, layout.TREES_TABLE


class Verdict(NamedTuple):
    prefix: str | None
    reason: str | None
    """None if it is protected."""
    key: ClassKey | None = None
    """The route's class, if it has one."""


def look_up(view: View, wanted: AnyNetwork, route: KernelRoute | None) -> Verdict:
    """`route` is the kernel's for the first address, and is None if that is not forwarded."""
    if not (plan := view.kernel.plan):
        return Verdict(None, "the daemon has no plan yet")
    covering = [str(wanted.supernet(shorter)) for shorter in range(wanted.prefixlen + 1)]
    if route and route.prefix in covering and route.table not in _TABLES:
        return Verdict(route.prefix, _why_unclassed(view, plan, route))
    assigned = view.offering.assigned
    known = plan.decision.routes, assigned, [route.prefix] if route else []
    prefix = next((p for p in covering if any(p in each for each in known)), "")
    key = plan.classes.keys[prefix] if prefix in plan.decision.routes else assigned.get(prefix)
    if key and (key.kind == RECURSIVE or prefix in plan.decision.routes):
        why = why_prefix_is_not(view, plan, prefix, key)
        if why or route or (prefix == str(wanted) and wanted.num_addresses > 1):
            return Verdict(prefix, why and wording.reason(why), key)
    if not route:
        return Verdict(None, "no route in the kernel covers it, or one discards it")
    if route.prefix not in covering:
        return Verdict(None, f"it has more specific routes, such as {route.prefix}; ask for one")
    return Verdict(route.prefix, _why_unclassed(view, plan, route))


def _why_unclassed(view: View, plan: ResolvedPlan, route: KernelRoute) -> str:
    config, hops = view.config, route.target.hops
    standing = view.offering.standings.get(route.prefix)
    inside = standing or all(hop.ifindex in plan.resolver.links for hop in hops)
    left_out = view.evidence.progress.left_out and route.protocol in RECURSIVE_PROTOCOLS
    recursing = config.recursive.enabled and config.live
    reasons = {
        "it is this router's own address": route.target.kind == Kind.LOCAL,
        f"a policy rule sends it to table {route.table}": route.table not in _TABLES,
        "it is a color address, which only tunnels use": route.table == layout.TREES_TABLE,
        "it is on a link of this router's": not any(hop.gateway for hop in hops),
        wording.reason(Unprotected(Reason.EXCLUDED_PREFIX)): plan.is_excluded(route.prefix),
        "its route pushes an MPLS label": route.labeled,
        "its route does not lead to a neighbor of the IGP's": not inside,
        "this router advertises it itself": plan.classes.keys.get(route.prefix) == OWN,
        "its route is neither FRR's nor BIRD's": standing is Standing.THROUGH,
        f"there are over {config.recursive.max_routes:,} such routes (max_routes)": left_out,
        "its prefix is not in the plan yet": standing is not Standing.CANDIDATE,
        "BGP's and static routes need a live source and [recursive] enabled": not recursing,
        "its next hop has not been read yet": view.recursive.is_busy or view.recursive.error,
    }
    direct = "its next hop is a neighbor's own, and does not resolve over the IGP"
    return next((reason for reason, applies in reasons.items() if applies), direct)
