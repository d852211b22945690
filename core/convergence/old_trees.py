"""Which of the trees that are still installed get past the links that have failed since."""

from __future__ import annotations

from functools import cache, partial

from sidestep.core.graph import Graph
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.trees import View
from sidestep.core.plan import Color


class OldTrees:
    """A router far from a failure cannot tell by its own next hops, so it follows each tree."""

    def __init__(self, gadag: Gadag, new: Graph) -> None:
        self._graph = old = gadag.island.graph
        self.members = gadag.island.routers
        self._view = cache(partial(View, gadag))
        former = _former_ids(old, new)
        ids = [former.get(node, node) for node in new.ids]
        left = {(ids[a], ids[b]): len(links) for (a, b), links in new.links.items()}
        self._failed = {
            (a, b)
            for (a, b), links in old.links.items()
            if left.get((old.ids[a], old.ids[b]), 0) < len(links)
        }

    def colors(self, router: str, endpoint: str) -> list[Color]:
        """Those that are whole from one router to another, the shorter first."""
        ends = self._graph.index[router], self._graph.index[endpoint]
        lengths = {color: self._length(*ends, color) for color in Color}
        return sorted(filter(lengths.__getitem__, lengths), key=lengths.__getitem__)

    def _length(self, source: int, endpoint: int, color: Color) -> int:
        """The hops of the longest equal-cost branch, or 0 if any branch is broken."""
        reached, hops = {source}, 0
        while reached := reached - {endpoint}:
            arcs = {(a, b) for a in reached for b in self._view(a).next_nodes(endpoint, color)}
            if not self._failed.isdisjoint(arcs):
                return 0
            reached, hops = {b for _, b in arcs}, hops + 1
        return hops


def _former_ids(old: Graph, new: Graph) -> dict[str, str]:
    """A LAN gets a new ID with each designated router, and is known again by its routers."""
    before, after = _lans(old), _lans(new)
    gone, former = before.keys() - after, {}
    for lan in sorted(after.keys() - before):
        shared, match = max(((len(before[g] & after[lan]), g) for g in gone), default=(0, ""))
        if shared > 1:
            former[lan] = match
            gone.remove(match)
    return former


def _lans(graph: Graph) -> dict[str, set[str]]:
    return {
        graph.ids[node]: {graph.ids[router] for router, _ in arcs}
        for node, arcs in enumerate(graph.successors)
        if graph.pseudonode[node] and len(arcs) > 1
    }
