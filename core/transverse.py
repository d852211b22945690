"""Dijkstra-Transverse: alternate next hops from one shortest-path tree (Mérindol et al.).

The exact way to learn what each neighbor pays for each destination is one Dijkstra per neighbor,
called kD. DT and mDT run one Dijkstra in all, and estimate the rest from its tree. The subtree
behind a first hop is a *branch*, and a link between two branches is *transverse*. Whenever some
path avoids the primary first hop, one exists that crosses a single transverse link, climbs the
tree, and descends it. So three passes fill the cost matrix:

1. In marking order, each node offers its neighbors the cost through its primary first hop. mDT
   also offers every other first hop that the node knows, to neighbors that are not yet marked.
2. In reverse order, each node offers what it knows to its parent.
3. In marking order, each parent offers what it knows to its children.

Every entry is the cost of a real walk that avoids the source, so it is never too low, and Rule 2
(the neighbor is nearer to the destination than the source is) proves a next hop loop-free.

The rows of the matrix do not depend on each other, so each is filled when it is first asked for.
First hops are routers: a neighbor on a LAN counts as linked to the source, and parallel links as
the cheapest of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from sidestep.core.graph import Arcs, Graph
from sidestep.core.spf import UNREACHABLE


class Candidate(NamedTuple):
    via: int
    cost: int
    """From the source, through this neighbor."""
    downstream: bool
    """Whether Rule 2 validates it."""


class Tree:
    """One Dijkstra from seed nodes, never entering the source. The lowest seed wins a tie."""

    def __init__(self, graph: Graph, source: int, seeds: dict[int, int]) -> None:
        self.graph = graph
        self.cost = cost = [UNREACHABLE] * len(graph)
        self.branch = branch = [-1] * len(graph)
        self.parent = parent = [-1] * len(graph)
        self.order: list[int] = []
        self.rank = rank = [-1] * len(graph)
        for node, metric in seeds.items():
            cost[node], branch[node] = metric, node
        # A LAN is marked before routers of the same cost, since its links to them cost nothing.
        lan, transit, order = graph.pseudonode, graph.transit, self.order
        heap = [(metric, True, node) for node, metric in seeds.items()]
        heapify(heap)
        cost[source] = -1
        waiting = operations = len(seeds)
        while heap:
            reached, _, node = heappop(heap)
            if rank[node] >= 0:
                continue
            rank[node] = len(order)
            order.append(node)
            operations += waiting
            waiting -= 1
            if not transit[node]:
                continue
            first = branch[node]
            operations += len(graph.successors[node])
            for neighbor, metric in graph.successors[node]:
                offer, known = reached + metric, cost[neighbor]
                if offer < known:
                    waiting += known == UNREACHABLE
                    cost[neighbor], branch[neighbor], parent[neighbor] = offer, first, node
                    heappush(heap, (offer, not lan[neighbor], neighbor))
                elif offer == known and first < branch[neighbor] and rank[neighbor] < 0:
                    branch[neighbor], parent[neighbor] = first, node
        cost[source] = 0
        self.operations = operations
        """As the paper counts: links explored, and entries scanned were the heap a plain list."""

    @cached_property
    def unmarked(self) -> Arcs:
        """For each node, the successors that were marked after it."""
        rank, graph = self.rank, self.graph
        return [
            [arc for arc in arcs if rank[arc[0]] > rank[node]] if graph.transit[node] else []
            for node, arcs in enumerate(graph.successors)
        ]

    @cached_property
    def upward(self) -> list[tuple[int, int, int]]:
        """(child, parent, metric) for each tree link that can be used backward, leaves first."""
        graph, parent = self.graph, self.parent
        return [
            (node, neighbor, metric)
            for node in reversed(self.order)
            if graph.transit[node]
            for neighbor, metric in graph.successors[node]
            if neighbor == parent[node]
        ]

    @cached_property
    def downward(self) -> list[tuple[int, int, int]]:
        """(parent, child, metric) for each tree link, in marking order."""
        cost, parent = self.cost, self.parent
        return [(parent[n], n, cost[n] - cost[parent[n]]) for n in self.order if parent[n] >= 0]


class CostMatrix(ABC):
    """What one router knows of its neighbors' costs, over paths that avoid the router itself."""

    def __init__(self, graph: Graph, source: int, tree: Tree | None = None) -> None:
        """Another matrix of the same source may lend its `tree`."""
        self.graph = graph
        self.source = source
        self.neighbors: dict[int, int] = {}
        """The cost of the cheapest adjacency to each neighboring router."""
        for hop in graph.next_hops(source):
            neighbor, cost = graph.index[hop.neighbor], graph.hop_cost(hop)
            self.neighbors[neighbor] = min(cost, self.neighbors.get(neighbor, cost))
        self.tree = tree or Tree(graph, source, self.neighbors)
        self._rows: dict[int, list[int]] = {}
        self._row_operations = 0

    def onward(self, neighbor: int) -> list[int]:
        """The known cost from a neighbor to each node: the paper's `Mc[k][d] - w(s, k)`."""
        if neighbor not in self._rows:
            row = self._rows[neighbor] = self._fill(neighbor)
            row[self.source] = UNREACHABLE
        return self._rows[neighbor]

    def candidates(self, target: int) -> list[Candidate]:
        """The neighbors with a known path to the target, cheapest first."""
        best = self.tree.cost[target]
        found = [
            Candidate(neighbor, metric + onward, onward < best)
            for neighbor, metric in self.neighbors.items()
            if (onward := self.onward(neighbor)[target]) < UNREACHABLE
        ]
        return sorted(found, key=lambda candidate: (candidate.cost, candidate.via))

    def operations(self) -> int:
        """The work for the whole matrix, in the paper's measure."""
        for neighbor in self.neighbors:
            self.onward(neighbor)
        return self.tree.operations + self._row_operations

    @abstractmethod
    def _fill(self, neighbor: int) -> list[int]: ...


class NeighborDijkstra(CostMatrix):
    """kD, the baseline: exact, at one more Dijkstra for each neighbor."""

    def _fill(self, neighbor: int) -> list[int]:
        tree = Tree(self.graph, self.source, {neighbor: 0})
        self._row_operations += tree.operations
        return tree.cost


class Transverse(CostMatrix):
    """DT, or with `multi` mDT, which also finds every equal-cost first hop."""

    def __init__(self, graph: Graph, source: int, *, multi: bool, tree: Tree | None = None) -> None:
        super().__init__(graph, source, tree)
        self.multi = multi

    def _fill(self, neighbor: int) -> list[int]:
        tree, graph = self.tree, self.graph
        branch, transit, successors = tree.branch, graph.transit, graph.successors
        unmarked = tree.unmarked if self.multi else None
        row = [UNREACHABLE] * len(graph)
        row[neighbor] = 0
        offers = 0  # Those along a primary first hop are the tree's own, and counted there.
        for node in tree.order:
            reached = row[node]
            if reached == UNREACHABLE or not transit[node]:
                continue
            if branch[node] == neighbor:
                arcs = successors[node]
            elif unmarked:
                arcs = unmarked[node]
                offers += len(arcs)
            else:
                continue
            for target, metric in arcs:
                if reached + metric < row[target]:
                    row[target] = reached + metric
        for links in (tree.upward, tree.downward):
            for node, target, metric in links:
                if row[node] + metric < row[target]:
                    row[target] = row[node] + metric
                    offers += 1
        self._row_operations += offers
        return row
