"""MaxFlowRouting: rank a router's neighbors by how well each is connected to a destination.

Okida, Rosa and Duarte remove the router, and score neighbor j for destination t as
`flow_weight * maxflow(j, t) + distance_weight * hops(j, t)`, with every link of capacity 1.

One max-flow for each pair would be far too slow. Three facts give all of j's flows at once:

- `maxflow(j, t) >= k` exactly when t has k disjoint paths to the nodes already known to have k.
  So a search ends at the nearest of those. Taking the nodes in shuffled order spreads them evenly,
  and the i-th search covers about 1/i of the graph, on a ring as on a grid.
- A search that fails has found a cut, which caps every node on t's side of it.
- For any third node r, the two least of the flows between j, r and t are equal. So the flows of
  one well-connected neighbor settle nearly all the flows of the others.

Parallel links add up. A LAN is a node with one link for each port, and crossing it is one hop. An
overloaded router ends paths but carries none, and a link must work both ways to count.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from random import Random
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sidestep.core.graph import Graph
from sidestep.core.spf import UNREACHABLE

_CLOSED = 1 << 62
"""A visit mark that never expires."""

_Flow = dict[int, dict[int, int]]
"""The net flow from a node to each neighbor, for the few nodes that carry any."""


class Ranked(NamedTuple):
    via: int
    flow: int | None
    """None for the destination itself, which ranks first whatever its score."""
    distance: int
    score: float


class Capacities:
    """The links of a graph as flows see them. All of its routers' tables share them."""

    def __init__(self, graph: Graph) -> None:
        links = graph.links
        self.links = [
            {
                neighbor: min(len(links[node, neighbor]), len(links[neighbor, node]))
                for neighbor, _ in arcs
                if (neighbor, node) in links
            }
            for node, arcs in enumerate(graph.successors)
        ]
        self.degree = [sum(links.values()) for links in self.links]
        self.order = list(range(len(graph)))
        """Best connected first, since those end the searches of the rest; otherwise shuffled."""
        Random(0).shuffle(self.order)
        self.order.sort(key=self.degree.__getitem__, reverse=True)


_shared: WeakKeyDictionary[Graph, Capacities] = WeakKeyDictionary()


class MaxFlowTable:
    """One router's table (Algorithm 1). Each neighbor's row is computed on first use."""

    def __init__(
        self, graph: Graph, source: int, flow_weight: float = 5, distance_weight: float = -5
    ) -> None:
        self.graph = graph
        self.source = source
        self.flow_weight = flow_weight
        self.distance_weight = distance_weight
        self._flows: dict[int, list[int]] = {}
        self._distances: dict[int, list[int]] = {}

    @cached_property
    def neighbors(self) -> list[int]:
        graph = self.graph
        return sorted({graph.index[hop.neighbor] for hop in graph.next_hops(self.source)})

    def entry(self, neighbor: int, target: int) -> Ranked | None:
        """How a neighbor scores, or None if its only paths to the target lead back here."""
        if neighbor == target:
            return Ranked(neighbor, None, 0, 0)
        distance = self.distances(neighbor)[target]
        if distance == UNREACHABLE:
            return None
        flow = self.flows(neighbor)[target]
        score = self.flow_weight * flow + self.distance_weight * distance
        return Ranked(neighbor, flow, distance, score)

    def ranking(self, target: int, among: list[int] | None = None) -> list[Ranked]:
        """The neighbors that reach the target, best first; of equal scores, the nearer first."""
        neighbors = self.neighbors if among is None else among
        entries = filter(None, [self.entry(neighbor, target) for neighbor in neighbors])
        return sorted(entries, key=lambda e: (e.flow is not None, -e.score, e.distance, e.via))

    def best(self, target: int, among: Iterable[int]) -> int | None:
        """The first neighbor of `ranking`, without the cost of listing the rest."""
        keys = []
        for neighbor in among:
            if neighbor == target:
                return neighbor
            distance = (self._distances.get(neighbor) or self.distances(neighbor))[target]
            if distance != UNREACHABLE:
                flow = (self._flows.get(neighbor) or self.flows(neighbor))[target]
                score = self.flow_weight * flow + self.distance_weight * distance
                keys.append((-score, distance, neighbor))
        return min(keys)[2] if keys else None

    def distances(self, neighbor: int) -> list[int]:
        """The hops from a neighbor to each node, or UNREACHABLE."""
        if neighbor in self._distances:
            return self._distances[neighbor]
        links, transit, lan = self._capacities.links, self.graph.transit, self.graph.pseudonode
        hops = self._distances[neighbor] = [UNREACHABLE] * len(links)
        hops[neighbor] = hops[self.source] = 0
        queue = [neighbor]
        for node in queue:
            if len(queue) == len(links) - 1:
                break  # In a dense graph, long before the queue runs out.
            if not transit[node]:
                continue
            further = hops[node] + 1
            for other in links[node]:
                if hops[other] != UNREACHABLE:
                    continue
                hops[other] = further
                for router in links[other] if lan[other] else (other,):
                    if router == other or hops[router] == UNREACHABLE:
                        hops[router] = further
                        queue.append(router)
        hops[self.source] = UNREACHABLE
        return hops

    def flows(self, neighbor: int) -> list[int]:
        """The number of link-disjoint paths from a neighbor to each other node."""
        if neighbor in self._flows:
            return self._flows[neighbor]
        degree, transit = self._degree, self.graph.transit
        most = degree[neighbor]
        upper = [
            0 if hops == UNREACHABLE else own if own < most else most
            for own, hops in zip(degree, self.distances(neighbor), strict=True)
        ]
        lower = [1 if bound else 0 for bound in upper]
        if transit[neighbor] and neighbor != self._reference:
            known = self.flows(self._reference)
            shared = known[neighbor]
            for node, flow in enumerate(known):
                if flow != shared and transit[node] and node != self._reference:
                    lower[node] = upper[node] = flow if flow < shared else shared
                elif flow and shared:
                    lower[node] = min(flow, shared)
            lower[self._reference] = upper[self._reference] = shared
        lower[neighbor] = upper[neighbor] = most
        self._close_gaps(lower, upper)
        self._flows[neighbor] = lower
        return lower

    @cached_property
    def _capacities(self) -> Capacities:
        if self.graph not in _shared:
            _shared[self.graph] = Capacities(self.graph)
        return _shared[self.graph]

    @cached_property
    def _degree(self) -> list[int]:
        degree = list(self._capacities.degree)
        for neighbor, capacity in self._capacities.links[self.source].items():
            degree[neighbor] -= capacity
        return degree

    @cached_property
    def _reference(self) -> int:
        usable = [neighbor for neighbor in self.neighbors if self.graph.transit[neighbor]]
        return max(usable, key=self._degree.__getitem__)

    def _close_gaps(self, lower: list[int], upper: list[int]) -> None:
        """Search from each node whose bounds differ, until none do."""
        links = self._capacities.links
        marks = [0 if transit else _CLOSED for transit in self.graph.transit]
        marks[self.source] = _CLOSED
        visit = 0
        for target in self._capacities.order:
            wanted = upper[target]
            if lower[target] >= wanted:
                continue
            flow: _Flow = {}
            found = 0
            while found < wanted:
                visit += 1
                paths, side = _augment(links, flow, target, lower, wanted, found, marks, visit)
                if not paths:
                    for node in side:
                        if upper[node] > found:
                            upper[node] = found
                    break
                found += paths
            lower[target] = found


def disjoint_paths(links: list[dict[int, int]], start: int, end: int) -> int:
    """The max-flow of one pair, given the capacity from each node to each of its neighbors."""
    wanted = min(sum(links[start].values()), sum(links[end].values()))
    lower, marks = [0] * len(links), [0] * len(links)
    lower[end] = wanted
    flow: _Flow = {}
    found = 0
    while found < wanted:
        paths, _ = _augment(links, flow, start, lower, wanted, found, marks, found + 1)
        if not paths:
            break
        found += paths
    return found


def _augment(
    links: list[dict[int, int]],
    flow: _Flow,
    start: int,
    lower: list[int],
    wanted: int,
    found: int,
    marks: list[int],
    visit: int,
) -> tuple[int, list[int]]:
    """Add paths from `start` to nodes known to have the wanted flow; give their number.

    One breadth-first search finds a path for each first link, so that a node of a thousand links
    does not need a thousand searches. If it finds none, the nodes that it reached are a cut's side.
    """
    if marks[start] != _CLOSED:
        marks[start] = visit
    parent: dict[int, int] = {}
    branch = {start: start}
    spent = set()
    queue = [start]
    paths = 0
    for node in queue:
        first = branch[node]
        if first in spent:
            continue
        used = flow.get(node)
        for other, capacity in links[node].items():
            if marks[other] >= visit or (used and used.get(other, 0) >= capacity):
                continue
            if lower[other] < wanted:
                marks[other] = visit
                parent[other] = node
                branch[other] = other if node == start else first
                queue.append(other)
                continue
            paths += 1
            if found + paths == wanted:
                return paths, queue
            head, tail = other, node
            while tail >= 0:
                forward, backward = flow.setdefault(tail, {}), flow.setdefault(head, {})
                forward[head] = forward.get(head, 0) + 1
                backward[tail] = backward.get(tail, 0) - 1
                head, tail = tail, parent.get(tail, -1)
            if node != start:
                spent.add(first)
                break
    return paths, queue
