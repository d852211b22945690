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
from heapq import heapify, heappop, heappush

from sidestep.core.rib.local_spf import LocalSpf, Target
from sidestep.core.spf import UNREACHABLE, bits, costs_to

Slacks = list[tuple[int, int]]
"""(slack, adjacencies) in rising order. Only loop-free adjacencies appear, each of them once."""


class _Limits:
    """A limit for each adjacency, to look up all those whose limit is above a value."""

    def __init__(self, limits: Iterable[int]) -> None:
        ranked = sorted((limit, bit) for bit, limit in enumerate(limits))
        self._limits = [limit for limit, _ in ranked]
        self._masks = [0] * (len(ranked) + 1)
        for position in reversed(range(len(ranked))):
            self._masks[position] = self._masks[position + 1] | 1 << ranked[position][1]

    def above(self, value: int) -> int:
        return self._masks[bisect_right(self._limits, value)]


class LoopFreeNeighbors:
    def __init__(self, spf: LocalSpf) -> None:
        graph, source = spf.graph, spf.source
        self._spf = spf
        back = costs_to(graph, source) if graph.transit[source] else [UNREACHABLE] * len(graph)
        pairs = zip(spf.hop_costs, spf.neighbors, strict=True)
        self._loop_free = _Limits(cost + back[neighbor] for cost, neighbor in pairs)
        self._downstream = _Limits(spf.hop_costs)
        self._slacks = self._search()

    def _search(self) -> list[Slacks]:
        spf, loop_free = self._spf, self._loop_free.above
        graph, cost = spf.graph, spf.cost
        successors, transit = graph.successors, graph.transit
        slacks: list[Slacks] = [[] for _ in cost]
        settled = [0] * len(cost)
        settled[spf.source] = -1
        waiting: dict[tuple[int, int, int], int] = {}
        for bit in bits(spf.two_way):
            node = spf.neighbors[bit]
            key = spf.hop_costs[bit] - cost[node], cost[node], node
            waiting[key] = waiting.get(key, 0) | 1 << bit
        heap = list(waiting)
        heapify(heap)
        while heap:
            slack, reached, node = key = heappop(heap)
            mask = waiting.pop(key) & ~settled[node]
            if not mask:
                continue
            settled[node] |= mask
            slacks[node].append((slack, mask))
            if not transit[node]:
                continue
            reached += slack
            for neighbor, metric in successors[node]:
                if onward := mask & ~settled[neighbor]:
                    more = reached + metric - cost[neighbor]
                    if more == slack or (onward := onward & loop_free(more)):
                        key = more, cost[neighbor], neighbor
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
        seen = 0
        for slack, mask in sorted(offers):
            if new := mask & ~seen & self._loop_free.above(slack):
                seen |= new
                if merged and merged[-1][0] == slack:
                    new |= merged.pop()[1]
                merged.append((slack, new))
        return merged

    def avoiding(self, slacks: Slacks, node: int) -> int:
        """The loop-free adjacencies whose paths miss a node that is on the primary path."""
        found = 0
        for slack, mask in slacks:
            for slack_there, passing in self._slacks[node]:
                if slack_there > slack:
                    break
                mask &= ~passing
            found |= mask
        return found

    def downstream(self, slacks: Slacks) -> int:
        found = 0
        for slack, mask in slacks:
            found |= mask & self._downstream.above(slack)
        return found
