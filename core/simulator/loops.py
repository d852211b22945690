"""The loops that convergence can make when a link goes down or comes up, without sidestep and with.

Routers may change their routes in any order, so a packet can loop wherever the old and the new
next hops together have a cycle. A member keeps its old next hops until its new path is clear, or
until the routers without sidestep have had the hold time. So only those can close a loop.
Destinations are each area's routers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

from sidestep.core.graph import Graph
from sidestep.core.model import Area, Database
from sidestep.core.plan import Options
from sidestep.core.simulator.network import Failure, Kind
from sidestep.core.simulator.stages import Stages
from sidestep.core.simulator.tables import Tables
from sidestep.core.spf import UNREACHABLE, costs_to, spread

_Hops = Mapping[int, frozenset[int]]
"""For some routers, the neighbors that each may send a destination's packets to."""


class Loops(NamedTuple):
    sources: dict[str, list[str]]
    """By destination, the routers whose packets can loop."""
    hops: set[tuple[str, str]]
    """Those that lie on a loop."""

    @property
    def pairs(self) -> int:
        return sum(map(len, self.sources.values()))


class LinkLoops(NamedTuple):
    link: Failure
    alone: Loops
    """Under the IGP alone. They are the same whether the link goes down or comes up."""
    down: Loops
    up: Loops


def find_loops(
    database: Database, tables: Tables, options: Options, stages: Stages
) -> list[LinkLoops]:
    """For each link, and each port on a LAN."""
    network = tables.network
    areas = [_AreaLoops(area, tables, options) for area in database.areas]

    def work(batch: Sequence[Failure]) -> list[LinkLoops]:
        found = [LinkLoops(link, *(Loops({}, set()) for _ in range(3))) for link in batch]
        for loops in found:
            for area in areas:
                area.add_to(loops)
        return found

    links = [failure for failure in network.failures if failure.kind in (Kind.LINK, Kind.PORT)]
    return list(chain(*stages.run("Looking for loops of convergence", work, links)))


class _AreaLoops:
    def __init__(self, area: Area, tables: Tables, options: Options) -> None:
        self._area = area
        self._graph = graph = tables.network.graphs[area.key]
        self._costs_to = cache(partial(costs_to, graph))
        members = options.members_of(area.key)
        self._members = {r for r in graph.routers() if members is None or graph.ids[r] in members}

    def add_to(self, loops: LinkLoops) -> None:
        if (rest := self._without(loops.link)) is None:
            return
        ends = [self._graph.index[node] for node in loops.link.nodes]
        for target in self._graph.routers():
            before, after = self._next_hops(target, ends, rest)
            either = {router: before[router] | after[router] for router in before}
            if self._add(loops.alone, target, either):
                for found, old in ((loops.down, before), (loops.up, after)):
                    hops = {r: old[r] if r in self._members else either[r] for r in either}
                    self._add(found, target, hops)

    def _without(self, link: Failure) -> Graph | None:
        graph = self._graph
        if link.area not in (None, graph.key) or not graph.index.keys() >= set(link.nodes):
            return None
        a, b = (graph.index[node] for node in link.nodes)
        bundles = graph.links.get((a, b), []), graph.links.get((b, a), [])
        gone = [bundle[link.ordinal] for bundle in bundles if link.ordinal < len(bundle)]
        links = list(self._area.links)
        for each in gone:
            links.remove(each)
        return Graph(replace(self._area, links=tuple(links))) if gone else None

    def _next_hops(self, target: int, ends: Sequence[int], rest: Graph) -> tuple[_Hops, _Hops]:
        """With the link and without, for the routers with a path over it; less the link itself."""
        graph, old = self._graph, self._costs_to(target)
        arcs = ends, ends[::-1]
        upstream = [a for a, b in arcs if b in _next_nodes(graph, old, target, a)]
        behind = set(upstream)
        for node in upstream:
            for other, metric in graph.predecessors[node] if graph.transit[node] else ():
                if old[other] == old[node] + metric and other not in behind:
                    behind.add(other)
                    upstream.append(other)
        if len(behind) < 2:
            return {}, {}
        new = _costs_without(rest, old, target, behind)
        routers = [node for node in behind if not graph.pseudonode[node]]
        return (
            {router: _next_routers(rest, old, target, router) for router in routers},
            {router: _next_routers(rest, new, target, router) for router in routers},
        )

    def _add(self, loops: Loops, target: int, hops: _Hops) -> bool:
        """Returns whether there is a cycle."""
        ids, doomed = self._graph.ids, _leading_to_cycles(hops)
        if not doomed:
            return False
        known = loops.sources.get(ids[target], ())
        loops.sources[ids[target]] = sorted({*known, *(ids[router] for router in doomed)})
        onward = {router: hops[router] & doomed for router in doomed}
        between = _leading_to_cycles(_reversed(onward))
        reach = {router: _reachable(onward, router, between) for router in between}
        cyclic = [(a, b) for a in between for b in onward[a] & between if a in reach[b]]
        loops.hops.update((ids[a], ids[b]) for a, b in cyclic)
        return True


def _next_nodes(graph: Graph, costs: Sequence[int], target: int, node: int) -> list[int]:
    return [
        other
        for other, metric in graph.successors[node]
        if costs[other] + metric == costs[node] < UNREACHABLE
        if graph.transit[other] or other == target
    ]


def _next_routers(graph: Graph, costs: Sequence[int], target: int, router: int) -> frozenset[int]:
    step = partial(_next_nodes, graph, costs, target)
    found = (r for node in step(router) for r in (step(node) if graph.pseudonode[node] else [node]))
    return frozenset(found) - {router}


def _costs_without(rest: Graph, old: list[int], target: int, behind: set[int]) -> list[int]:
    """Only the costs of those `behind` the link can have changed."""
    seeds = [
        (old[other] + metric, node, 1)
        for node in behind
        for other, metric in rest.successors[node]
        if other not in behind and (rest.transit[other] or other == target)
        if old[other] < UNREACHABLE
    ]
    inside: list[list[tuple[int, int]]] = [[]] * len(rest)
    for node in behind:
        inside[node] = [arc for arc in rest.predecessors[node] if arc[0] in behind]
    found, new = spread(inside, rest.transit, target, seeds)[0], old.copy()
    for node in behind:
        new[node] = found[node]
    return new


def _reversed(hops: _Hops) -> _Hops:
    found: dict[int, set[int]] = {router: set() for router in hops}
    for router, neighbors in hops.items():
        for neighbor in neighbors & found.keys():
            found[neighbor].add(router)
    return {router: frozenset(senders) for router, senders in found.items()}


def _leading_to_cycles(hops: _Hops) -> set[int]:
    """What is left once every router is taken out that leads nowhere."""
    senders = _reversed(hops)
    left = {router: len(neighbors & hops.keys()) for router, neighbors in hops.items()}
    safe = [router for router, count in left.items() if not count]
    for router in safe:
        for sender in senders[router]:
            left[sender] -= 1
            if not left[sender]:
                safe.append(sender)
    return hops.keys() - set(safe)


def _reachable(hops: _Hops, start: int, within: set[int]) -> set[int]:
    found, waiting = {start}, [start]
    for router in waiting:
        waiting += (more := hops[router] & within - found)
        found |= more
    return found
