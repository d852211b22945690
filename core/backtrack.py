"""Fast reroute with backtracking: a whole packet's way, over any method's tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sidestep.core.forwarder.search import Move, next_move
from sidestep.core.graph import Graph
from sidestep.core.maxflow import MaxFlowTable
from sidestep.core.model import Area, Database
from sidestep.core.plan import Method, NextHop, Options
from sidestep.core.planner import Planner
from sidestep.core.spf import costs_to
from sidestep.core.transverse import NeighborDijkstra, Transverse

__all__ = ["Move", "RankedTables", "Trace", "backtrack"]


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
        self.method = method
        self.options = options or Options()
        self._database = Database((replace(area, prefixes=()),))
        self._planner = Planner(replace(self.options, methods=(Method.MRT,)))
        self._listed: dict[int, list[int]] = {}

    def listed(self, router: int) -> list[int]:
        """The method's own table."""
        if router not in self._listed:
            self._listed[router] = list(dict.fromkeys(self._rank(router)))
        return self._listed[router]

    def complete(self, router: int) -> Iterator[int]:
        yield from (listed := self.listed(router))
        yield from (neighbor for neighbor in self._by_cost(router) if neighbor not in listed)

    def _by_cost(self, router: int) -> list[int]:
        return [each.via for each in NeighborDijkstra(self.graph, router).candidates(self.target)]

    def _rank(self, router: int) -> list[int]:
        graph, target, options = self.graph, self.target, self.options
        if self.method is Method.MAXFLOW:
            table = MaxFlowTable(graph, router, options.flow_weight, options.distance_weight)
            return [entry.via for entry in table.ranking(target)]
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
