"""How an area's graph has changed, and which routers that leaves alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial

from sidestep.core.graph import Adjacency, Graph
from sidestep.core.spf import UNREACHABLE, costs_from, costs_over

Exits = Mapping[str, int]
"""A destination: the nodes at which it leaves the graph, and what it costs from each."""

_Arcs = dict[tuple[str, str], tuple[int, bool]]


def arcs_of(graph: Graph) -> _Arcs:
    """The metric of each arc, and whether it carries others' traffic."""
    return {
        (graph.ids[source], graph.ids[target]): (metric, graph.transit[source])
        for source, arcs in enumerate(graph.successors)
        for target, metric in arcs
    }


class AreaChange:
    """A change comes in several advertisements, and a router may have seen any of them.

    So paths are judged in the graph that has each arc at the better of its two metrics: no mixture
    of old and new has a shorter path over a changed arc than that.
    """

    def __init__(self, old: Graph, new: Graph) -> None:
        before, after = arcs_of(old), arcs_of(new)
        self._index = index = {node: n for n, node in enumerate(sorted({*old.ids, *new.ids}))}
        forward: Adjacency = [[] for _ in index]
        backward: Adjacency = [[] for _ in index]
        transit = [False] * len(index)
        self.changed: list[tuple[int, int, int]] = []
        for arc in before.keys() | after:
            versions = [arcs[arc] for arcs in (before, after) if arc in arcs]
            source, target, metric = index[arc[0]], index[arc[1]], min(versions)[0]
            forward[source].append((target, metric))
            backward[target].append((source, metric))
            transit[source] |= any(carries for _, carries in versions)
            if before.get(arc) != after.get(arc):
                self.changed.append((source, target, metric))
        self._from = cache(partial(costs_over, forward, transit))
        self._to = cache(partial(costs_over, backward, transit))
        self._old_index, self._old_from = old.index, cache(partial(costs_from, old))

    def old_cost(self, router: str, exits: Exits) -> int:
        index = self._old_index
        if router not in index:
            return UNREACHABLE
        costs = self._old_from(index[router])
        return min(costs[index[node]] + rest for node, rest in exits.items())

    def settled_test(self, old: Exits, new: Exits) -> Callable[[str, int], bool]:
        """Whether a router, at this new cost from a destination, has the same paths throughout."""
        index = self._index
        best = {
            index[node]: min(old.get(node, UNREACHABLE), new.get(node, UNREACHABLE))
            for node in {*old, *new}
        }
        onward = [(index[n], best[index[n]]) for n in {*old, *new} if old.get(n) != new.get(n)]
        onward += [
            (source, metric + min(self._from(target)[node] + cost for node, cost in best.items()))
            for source, target, metric in self.changed
        ]

        def is_settled(router: str, cost: int) -> bool:
            return all(self._to(start)[index[router]] + rest > cost for start, rest in onward)

        return is_settled
