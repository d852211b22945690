"""Dijkstra's algorithm, with every equal-cost first hop kept as one bit of an integer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from sidestep.core.graph import Arcs, Graph
from sidestep.core.plan import NextHop

UNREACHABLE = 1 << 62
"""The cost to a node that no path leads to. It is an integer so that costs stay exact."""


class ShortestPaths(NamedTuple):
    next_hops: tuple[NextHop, ...]
    cost: list[int]
    first_hops: list[int]
    """For each node, bit i is set if `next_hops[i]` starts a shortest path to it."""

    def primary(self, node: int) -> tuple[NextHop, ...]:
        return tuple(self.next_hops[bit] for bit in bits(self.first_hops[node]))


def bits(mask: int) -> Iterator[int]:
    """The positions of the set bits, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def costs_from(graph: Graph, source: int) -> list[int]:
    """The cost from one node to every node."""
    return costs_over(graph.successors, graph.transit, source)


def costs_to(graph: Graph, target: int) -> list[int]:
    """The cost from every node to one node."""
    return costs_over(graph.predecessors, graph.transit, target)


def costs_over(adjacency: Arcs, transit: Sequence[bool], start: int) -> list[int]:
    cost = [UNREACHABLE] * len(adjacency)
    cost[start] = 0
    heap = [(0, start)]
    while heap:
        reached, node = heappop(heap)
        if reached > cost[node]:
            continue
        for neighbor, metric in adjacency[node]:
            offer = reached + metric
            if offer < cost[neighbor]:
                cost[neighbor] = offer
                if transit[neighbor]:
                    heappush(heap, (offer, neighbor))
    return cost


def shortest_paths(graph: Graph, source: int) -> ShortestPaths:
    """A router's costs and primary next hops. A LAN best reached directly has no next hop."""
    next_hops = graph.next_hops(source)
    seeds = [
        (graph.hop_cost(hop), graph.index[hop.neighbor], 1 << bit)
        for bit, hop in enumerate(next_hops)
    ]
    cost, first_hops = spread(graph.successors, graph.transit, source, seeds)
    for node, metric in graph.successors[source]:
        if graph.pseudonode[node] and metric < cost[node]:
            cost[node], first_hops[node] = metric, 0
    return ShortestPaths(next_hops, cost, first_hops)


def spread(
    adjacency: Arcs,
    transit: Sequence[bool],
    source: int,
    seeds: Iterable[tuple[int, int, int]],
) -> tuple[list[int], list[int]]:
    """Costs and first-hop masks, from (cost, node, mask) seeds, over paths that avoid the source.

    A link of cost 0, as out of a pseudonode, can bring new first hops to a node that has been
    expanded already. That node is then expanded again.
    """
    cost = [UNREACHABLE] * len(adjacency)
    masks = [0] * len(adjacency)
    expanded = [False] * len(adjacency)
    for offer, node, mask in seeds:
        if offer < cost[node]:
            cost[node], masks[node] = offer, mask
        elif offer == cost[node]:
            masks[node] |= mask
    heap = [(reached, node) for node, reached in enumerate(cost) if reached < UNREACHABLE]
    heapify(heap)
    cost[source] = -1
    while heap:
        reached, node = heappop(heap)
        if expanded[node] or not transit[node]:
            continue
        expanded[node] = True
        mask = masks[node]
        for neighbor, metric in adjacency[node]:
            offer = reached + metric
            known = cost[neighbor]
            if offer < known:
                cost[neighbor], masks[neighbor] = offer, mask
                heappush(heap, (offer, neighbor))
            elif offer == known and mask & ~masks[neighbor]:
                masks[neighbor] |= mask
                if expanded[neighbor]:
                    expanded[neighbor] = False
                    heappush(heap, (offer, neighbor))
    cost[source] = 0
    return cost, masks
