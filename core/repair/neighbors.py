"""RFC 5286's inequalities for all neighbors at once.

Call the *slack* of an adjacency for node X how much more the best path to X costs if it has to
start with that adjacency. With w the adjacency's cost, N its neighbor and S the router, adding
`w - cost(S, D)` to both sides of each inequality turns it into a test of slack:

    loop-free        cost(N, D) < cost(N, S) + cost(S, D)     slack(D) < w + cost(N, S)
    downstream       cost(N, D) < cost(S, D)                  slack(D) < w
    avoids X         cost(N, D) < cost(N, X) + cost(X, D)     slack(D) < slack(X)

where X, a router or a LAN, lies on a shortest path from S to D. Slack never shrinks along a path,
so the search for an adjacency stops where it ceases to be loop-free. Adjacencies with equal slack
at a node travel on together as one mask, so a fabric with a hundred uplinks costs one or two
Dijkstras and not a hundred.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import accumulate
from operator import or_

from sidestep.core.graph import NodeNumber
from sidestep.core.rib.local_spf import NO_HOPS, HopSet, LocalSpf, Target, only_hop
from sidestep.core.spf import UNREACHABLE, bits, costs_to

Slacks = list[tuple[int, HopSet]]
"""(slack, adjacencies) in rising order. Only loop-free adjacencies appear, each of them once."""


class _Limits:
    """A limit for each adjacency, to look up all those whose limit is above a value."""

    def __init__(self, limits: Iterable[int]) -> None:
        ranked = sorted((limit, bit) for bit, limit in enumerate(limits))
        self.limits = [limit for limit, _ in ranked]
        self.masks = [NO_HOPS] * (len(ranked) + 1)
        for position in reversed(range(len(ranked))):
            self.masks[position] = self.masks[position + 1] | only_hop(ranked[position][1])

    def above(self, value: int) -> HopSet:
        return self.masks[bisect_right(self.limits, value)]


class LoopFreeNeighbors:
    def __init__(self, spf: LocalSpf) -> None:
        graph, source = spf.graph, spf.source
        self._spf = spf
        back = costs_to(graph, source) if graph.transit[source] else [UNREACHABLE] * len(graph)
        self.back = back
        """The cost from each node to the router."""
        pairs = zip(spf.hop_costs, spf.neighbors, strict=True)
        self._loop_free = _Limits(cost + back[neighbor] for cost, neighbor in pairs)
        self.downstream_at = _Limits(spf.hop_costs).above
        """The adjacencies that are downstream wherever they have this slack."""
        self._slacks = self._search()
        self._passing: dict[NodeNumber, tuple[list[int], list[HopSet]]] = {}

    def _search(self) -> list[Slacks]:
        spf, limits, loop_free = self._spf, self._loop_free.limits, self._loop_free.masks
        graph, cost = spf.graph, spf.cost
        successors, transit = graph.successors, graph.transit
        slacks: list[Slacks] = [[] for _ in cost]
        settled = [NO_HOPS] * len(cost)
        settled[spf.source] = ~NO_HOPS
        # A heap entry is one number, which compares fast: the slack, then the node's rank by cost.
        size, by_cost = len(cost), sorted(range(len(cost)), key=cost.__getitem__)
        rank = sorted(range(size), key=by_cost.__getitem__)
        waiting: dict[int, HopSet] = {}
        for bit in bits(spf.two_way):
            node: int = spf.neighbors[bit]
            key = (spf.hop_costs[bit] - cost[node]) * size + rank[node]
            waiting[key] = waiting.get(key, NO_HOPS) | only_hop(bit)
        heap = sorted(waiting)
        while heap:
            key = heappop(heap)
            slack, node = key // size, by_cost[key % size]
            mask = waiting.pop(key) & ~settled[node]
            if not mask:
                continue
            settled[node] |= mask
            slacks[node].append((slack, mask))
            if not transit[node]:
                continue
            reached = cost[node] + slack
            for neighbor, metric in successors[node]:
                if onward := mask & ~settled[neighbor]:
                    more = reached + metric - cost[neighbor]
                    if more == slack or (onward := onward & loop_free[bisect_right(limits, more)]):
                        key = more * size + rank[neighbor]
                        if key in waiting:
                            waiting[key] |= onward
                        else:
                            waiting[key] = onward
                            heappush(heap, key)
        return slacks

    def slacks(self, target: Target) -> Slacks:
        if len(target.exits) == 1:
            return self._slacks[target.exits[0][0]]
        offers = (
            (slack + extra, mask)
            for node, extra in target.exits
            for slack, mask in self._slacks[node]
        )
        merged: Slacks = []
        seen = NO_HOPS
        for slack, mask in sorted(offers):
            if new := mask & ~seen & self._loop_free.above(slack):
                seen |= new
                if merged and merged[-1][0] == slack:
                    new |= merged.pop()[1]
                merged.append((slack, new))
        return merged

    def avoiding(self, slacks: Slacks, node: NodeNumber) -> HopSet:
        """The loop-free adjacencies whose paths miss a node that is on the primary path."""
        found = NO_HOPS
        there, passing = self._passing.get(node) or self._list_passing(node)
        for slack, mask in slacks:
            found |= mask & ~passing[bisect_right(there, slack)]
        return found

    def _list_passing(self, node: NodeNumber) -> tuple[list[int], list[HopSet]]:
        """The slacks at a node, and the adjacencies with none, one, two... of the least of them."""
        slacks = self._slacks[node]
        passing = list(accumulate((mask for _, mask in slacks), or_, initial=NO_HOPS))
        self._passing[node] = [slack for slack, _ in slacks], passing
        return self._passing[node]

    def downstream(self, slacks: Slacks) -> HopSet:
        found = NO_HOPS
        for slack, mask in slacks:
            if not (nearer := self.downstream_at(slack)):
                break
            found |= mask & nearer
        return found
