"""One router's course to each prefix, from the last settled database to the newest."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, partial
from typing import NamedTuple

from sidestep.core.convergence.change import AreaChange
from sidestep.core.convergence.old_trees import OldTrees
from sidestep.core.convergence.pilot import Course, Way, plot_course
from sidestep.core.decision import Decision, Difference
from sidestep.core.graph import Graph
from sidestep.core.model import AreaKey, Prefix, PrefixKind, Protocol
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.island import find_island
from sidestep.core.plan import Color
from sidestep.core.rib.advertisements import AdvertisedPrefixes, Advertisements
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.rib.table import RoutingTable


class Steering(NamedTuple):
    settled: Decision
    """Whose routes are the old ones."""
    difference: Difference
    summaries: frozenset[Prefix]
    """Those that came or went, for a change in another area."""
    courses: Mapping[str, Course]
    """A prefix that has none is left to the IGP."""
    colors: Mapping[tuple[AreaKey, str], tuple[Color, ...]] = {}
    """To each exit of recursive routes, the colors that are still whole."""
    arrived: frozenset[str] = frozenset()
    """The prefixes that had no route. They must not take the course of a less specific one."""


def steer(
    settled: Decision,
    latest: Decision,
    installed: Decision,
    exits: Collection[tuple[AreaKey, str]] = (),
) -> Steering | None:
    """None if no path has changed. Tunnels go over the trees of the `installed` decision."""
    summaries = _summaries(settled, latest) ^ _summaries(latest, settled)
    if not summaries and (settled.two_way, _drained(settled)) == (latest.two_way, _drained(latest)):
        return None
    courses: dict[str, Course] = {}
    colors, trees_of = {}, cache(partial(_old_trees, installed))
    for protocol, router in latest.router.items():
        if settled.router.get(protocol) == router:
            old, new = _Routes(settled, protocol), _Routes(latest, protocol)
            courses.update(_courses(old, new, trees_of, bool(installed.last_resorts)))
            spfs = {spf.graph.key: spf for spf in new.spfs}
            for area, end in exits:
                if area in spfs and (trees := trees_of(spfs[area])) and end in trees.members:
                    colors[area, end] = tuple(trees.colors(router, end))
    arrived = frozenset(latest.routes.keys() - settled.routes.keys())
    return Steering(settled, latest.difference_from(settled), summaries, courses, colors, arrived)


def _drained(decision: Decision) -> set[tuple[AreaKey, str]]:
    return {(a.key, node.id) for a in decision.own_areas() for node in a.nodes if node.overloaded}


def _summaries(decision: Decision, other: Decision) -> frozenset[Prefix]:
    """Those that this router may route by, for the prefixes that it has in both decisions."""
    return frozenset(
        entry
        for area in decision.own_areas()
        for entry in area.prefixes
        if entry.kind is PrefixKind.INTER and entry.prefix in other.routes
        if (route := decision.routes.get(entry.prefix))
        and any(hop.area == area.key for hop in route.protection.primary)
    )


class _Routes:
    """The router's primary routes under one protocol."""

    def __init__(self, decision: Decision, protocol: Protocol) -> None:
        self.decision, self.protocol = decision, protocol
        areas = [area for area in decision.own_areas() if area.key.protocol is protocol]
        graphs = map(Graph, areas)
        self.spfs = [LocalSpf(graph, graph.index[decision.router[protocol]]) for graph in graphs]
        self.index = AdvertisedPrefixes(areas)
        self._table = RoutingTable(self.index, self.spfs)

    def way(self, prefix: str) -> tuple[Way, object] | None:
        """The way, and the area and the routers that have the prefix and do not just pass it on.

        None unless it stays in one area for as long as it is in this router's areas.
        """
        resolved = self._table.lookup(prefix)
        if not resolved or len(resolved.targets) > 1 or resolved.targets[0][1].multi_area:
            return None
        ((position, target),) = resolved.targets
        owners = {
            entry[1:]
            for entry in self.index.advertisements(prefix)
            if entry[0] == position and entry[3] is not PrefixKind.INTER
        }
        spf = self.spfs[position]
        return Way(spf, target, resolved.cost), (spf.graph.key, owners)


def _courses(
    old: _Routes, new: _Routes, trees_of: Callable[[LocalSpf], OldTrees | None], backtracking: bool
) -> Iterator[tuple[str, Course]]:
    change_of = cache(AreaChange)

    def course_to(prefix: str) -> Course | None:
        was, now = old.way(prefix), new.way(prefix)
        if not (was and now) or was[1] != now[1]:
            return None
        change = change_of(was[0].spf.graph, now[0].spf.graph)
        trees = partial(trees_of, now[0].spf)
        return plot_course(change, was[0], now[0], trees, backtracking=backtracking)

    known: dict[tuple[Advertisements, Advertisements, str], Course | None] = {}
    for prefix, route in new.decision.routes.items():
        primary = route.protection.primary
        if prefix in old.decision.routes and primary and primary[0].area.protocol is new.protocol:
            default = prefix if prefix in new.index.defaults else ""
            key = old.index.advertisements(prefix), new.index.advertisements(prefix), default
            if key not in known:
                known[key] = course_to(prefix)
            if course := known[key]:
                yield prefix, course


def _old_trees(installed: Decision, new: LocalSpf) -> OldTrees | None:
    key, router = new.graph.key, new.graph.ids[new.source]
    plan = next((plan for plan in installed.areas if plan.key == key), None)
    if not (plan and plan.gadag_root and router in plan.island):
        return None
    old = Graph(next(area for area in installed.own_areas() if area.key == key))
    island = find_island(old, old.index[router], plan.island)
    return OldTrees(Gadag(island, old.index[plan.gadag_root]), new.graph) if island else None
