"""The links and routers whose loss parts a router from a destination, whatever the metrics."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable

from sidestep.core.graph import Graph
from sidestep.core.mrt.lowpoint import NONE, Lowpoints


class Cuts:
    def __init__(self, graph: Graph, source: int) -> None:
        self._graph = graph
        self._source = source
        both_ways = graph.successors
        if graph.costed_out:
            both_ways = [a + b for a, b in zip(both_ways, graph.predecessors, strict=True)]
        self._search = search = Lowpoints(both_ways, source)
        self._behind: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """For each cut node, the ranges of search numbers that hang on it alone."""
        for node in sorted(range(len(graph)), key=search.number.__getitem__):
            if search.parent[node] != NONE and search.starts_block(node):
                self._behind[search.parent[node]].append((search.number[node], search.last[node]))

    def node_parts(self, node: int, routers: Iterable[int]) -> bool:
        """Whether the loss of a router or a LAN leaves none of these routers in reach."""
        ranges = self._behind.get(node, [])
        for router in routers:
            number = self._search.number[router]
            position = bisect_right(ranges, number, key=lambda span: span[0])
            if router != node and not (position and number <= ranges[position - 1][1]):
                return False
        return True

    def link_parts(self, far_end: int, routers: Iterable[int]) -> bool:
        """The same for the loss of one link from the source to a neighbor or a LAN."""
        search = self._search
        first, last = search.number[far_end], search.last[far_end]
        return (
            search.parent[far_end] == self._source
            and search.lowpoint[far_end] == first
            and len(self._graph.links[self._source, far_end]) == 1
            and all(first <= search.number[router] <= last for router in routers)
        )
