"""Which router a recursive route leaves by, and the tunnels that lead there."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sidestep.core.decision import Decision
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.paths import Path
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import Target
from sidestep.core.model import AreaKey, PrefixKind
from sidestep.core.plan import Color, NextHop, TreeHops
from sidestep.core.prefixes import family_of


class ExitKey(NamedTuple):
    """What the routes of one set of tables have in common."""

    next_hops: tuple[str, ...]
    """Several for BGP multipath. Repairs lead to the first."""
    family: int
    source: str


class Exit(NamedTuple):
    area: AreaKey
    router: str
    resolving: tuple[str, ...]
    """The IGP's prefix for each next-hop address."""
    primary: tuple[ResolvedNextHop, ...]
    tunnels: Mapping[Color, tuple[Target, Path]]
    repairs: Mapping[int, tuple[Color, ...]]
    """For each pin table, the colors that start round its failure, the better first."""


def owner_of(decision: Decision, prefix: str, address: str) -> str:
    """The one router that has an address in this prefix, if it is in the route's own area."""
    route = decision.routes.get(prefix)
    areas = {hop.area for hop in route.protection.primary} if route else set()
    owners = {
        entry.node if entry.kind is not PrefixKind.INTER else ""
        for area in decision.own_areas()
        if area.key in areas
        for entry in area.prefixes
        if entry.prefix == prefix
    }
    if len(owners) == 1:
        return owners.pop()
    # A link's subnet is advertised from both ends, or by its pseudonode.
    links = (link for area in decision.own_areas() if area.key in areas for link in area.links)
    return next((link.source for link in links if link.address == address), "")


def find_exit(plan: ResolvedPlan, key: ExitKey, resolving: Sequence[str]) -> Exit | Reason:
    decision, hops = plan.decision, plan.resolver.hops
    if any(
        p not in decision.routes or p.endswith("/0") or family_of(p) != key.family
        for p in resolving
    ):
        return Reason.NOT_OVER_THE_IGP
    if any(map(plan.is_excluded, resolving)):
        return Reason.EXCLUDED_PREFIX
    routes = (decision.routes[prefix] for prefix in resolving)
    primary = [hop for route in routes for hop in route.protection.primary if hop in hops]
    if not primary:
        return Reason.UNKNOWN_PRIMARY
    area, router = primary[0].area, owner_of(decision, resolving[0], key.next_hops[0])
    trees = next(each.trees for each in decision.areas if each.key == area).get(router)
    if trees is None:
        return Reason.EXIT_OUTSIDE
    tunnels = {}
    for color in Color:
        if found := plan.tunnel(area, router, color, key.family, hops[primary[0]]):
            tunnels[color] = found[0]._replace(source=key.source or found[0].source), found[1]
    if not tunnels:
        return Reason.NO_EXIT_TUNNEL
    repairs = {
        table: colors
        for hop in primary
        if hops[hop].adjacency.interface not in plan.config.repair.exclude_interfaces
        for table in hops[hop].tables
        if (colors := _colors_round(plan, table, hop, trees, tunnels, resolving[0]))
    }
    return Exit(
        area, router, tuple(resolving), tuple(hops[hop] for hop in primary), tunnels, repairs
    )


def _colors_round(
    plan: ResolvedPlan,
    table: int,
    failed: NextHop,
    trees: TreeHops,
    colors: Collection[Color],
    prefix: str,
) -> tuple[Color, ...]:
    """The one that the planner chose for the IGP's prefix also avoids the neighbor, if any does."""
    hops, last_resort = plan.resolver.hops, plan.decision.last_resorts.get(prefix)
    repairs = plan.decision.routes[prefix].protection.repairs
    planned = [r.color for r in repairs if r.failed == failed]
    planned += [r.color for r in [last_resort and last_resort.tunnel(failed)] if r]
    usable = (
        color
        for color in colors
        if not any(table in hops[hop].tables for hop in getattr(trees, color) if hop in hops)
    )
    return tuple(sorted(usable, key=lambda color: -planned.count(color)))
