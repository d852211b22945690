"""A whole packet's way by fast reroute with backtracking, and the rankings that guide it.

Each router takes the step of `core.forwarder.search`: it sends the packet to its best neighbor that
works and has not seen it, or else back. The forwarders rank neighbors by max-flow, and `trace` can
try any other method's order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from sidestep.core.forwarder.search import Move, next_move
from sidestep.core.graph import Graph
from sidestep.core.maxflow import MaxFlowTable
from sidestep.core.model import Area, Database
from sidestep.core.plan import Method, NextHop, Options
from sidestep.core.planner import Planner
from sidestep.core.spf import costs_to
from sidestep.core.transverse import NeighborDijkstra, Transverse


class Trace(NamedTuple):
    moves: list[Move]
    route: list[int]
    """From source to destination, less the dead ends; empty if no path works."""


def backtrack(
    source: int,
    target: int,
    ranking: Callable[[int], Iterable[int]],
    works: Callable[[int, int], bool],
) -> Trace:
    """Send one packet. `ranking` gives a router's neighbors, best first; `works` tests a link."""
    moves: list[Move] = []
    route = [source]
    untried: dict[int, Iterator[tuple[int, int]]] = {}
    while route and route[-1] != target:
        router = route[-1]
        if router not in untried:
            untried[router] = _ranked(ranking, router)
        move = next_move(route, untried, target, untried[router], works)
        if move is None or move.rank is None:
            route.pop()
        else:
            route.append(move.to)
        moves += filter(None, [move])
    return Trace(moves, route)


def _ranked(ranking: Callable[[int], Iterable[int]], router: int) -> Iterator[tuple[int, int]]:
    """A router beside the destination is not asked for its table."""
    yield from enumerate(ranking(router), 1)


class FlowRanking:
    """Every router's neighbors in the order of max-flow.

    A router's table takes a search of the whole graph, and a packet on a long ring passes thousands
    of routers. But inside a chain both neighbors have a flow of 1, and their distances differ by
    one hop from those in the table of the router before.
    """

    def __init__(self, graph: Graph, options: Options) -> None:
        weights = options.flow_weight, options.distance_weight
        self._graph, self._weight = graph, options.distance_weight
        self._table = cache(lambda router: MaxFlowTable(graph, router, *weights))
        self._in_chains: dict[tuple[int, int], dict[int, int]] = {}
        """By router and target, the hops from each neighbor."""

    def towards(self, router: int, target: int) -> list[int]:
        neighbors = [neighbor for neighbor, _ in self._graph.successors[router]]
        if not all(node != target and self._has_two_links(node) for node in (router, *neighbors)):
            return [entry.via for entry in self._table(router).ranking(target)]
        for near, far in neighbors, neighbors[::-1]:
            if before := self._in_chains.get((near, target)):
                (beyond,) = before.keys() - {router}
                hops = {near: before[beyond] + 1, far: before[router] - 1}
                break
        else:
            hops = {node: self._table(router).distances(node)[target] for node in neighbors}
        self._in_chains[router, target] = hops
        reaching = (node for node in neighbors if hops[node] < len(self._graph))
        return sorted(reaching, key=lambda node: (-self._weight * hops[node], hops[node], node))

    def _has_two_links(self, node: int) -> bool:
        graph = self._graph
        parallel = [len(graph.links[node, other]) for other, _ in graph.successors[node]]
        return parallel == [1, 1] and graph.transit[node] and not graph.pseudonode[node]


class RankedTables:
    """Every router's neighbors towards one target, as one method ranks them.

    Max-flow lists every neighbor that has a path. The other methods list only some, so delivery
    is certain only with `complete`, which puts the rest after them, cheapest first.
    """

    def __init__(
        self, area: Area, target: str, method: Method, options: Options | None = None
    ) -> None:
        self.graph = Graph(area)
        self.target = self.graph.index[target]
        self.method, options = method, options or Options()
        self._database = Database((replace(area, prefixes=()),))
        self._planner = Planner(replace(options, methods=(Method.MRT,)))
        self._by_flow = FlowRanking(self.graph, options)
        self.listed = cache(lambda router: list(dict.fromkeys(self._rank(router))))
        """The method's own table."""

    def complete(self, router: int) -> Iterator[int]:
        yield from (listed := self.listed(router))
        if self.method is not Method.MAXFLOW:
            yield from (neighbor for neighbor in self._by_cost(router) if neighbor not in listed)

    def _by_cost(self, router: int) -> list[int]:
        return [each.via for each in NeighborDijkstra(self.graph, router).candidates(self.target)]

    def _rank(self, router: int) -> list[int]:
        graph, target = self.graph, self.target
        if self.method is Method.MAXFLOW:
            return self._by_flow.towards(router, target)
        if self.method in (Method.DT, Method.MDT):
            matrix = Transverse(graph, router, multi=self.method is Method.MDT)
            return [candidate.via for candidate in matrix.candidates(target)]
        if self.method is Method.LFA:
            onward, back = costs_to(graph, target), costs_to(graph, router)
            return [n for n in self._by_cost(router) if onward[n] < back[n] + onward[router]]
        return self._by_trees(router)

    def _by_trees(self, router: int) -> list[int]:
        """The primaries, then their MRT alternates, then both trees' other next hops."""
        graph, target = self.graph, self.graph.ids[self.target]
        hops: list[NextHop] = []
        for area in self._planner.plan(self._database, graph.ids[router]).areas:
            if route := area.destinations.get(target):
                hops += route.protection.primary
                hops += [hop for repair in route.protection.repairs for hop in repair.via]
            hops += [hop for tree in area.trees.get(target, ()) for hop in tree]
        return [graph.index[hop.neighbor] for hop in hops]
