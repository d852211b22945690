"""One router's course to a destination, when one area's graph has changed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sidestep.core.convergence.change import AreaChange, Exits
from sidestep.core.convergence.old_trees import OldTrees
from sidestep.core.plan import Color, NextHop
from sidestep.core.rib.local_spf import LocalSpf, Target

MOST_CHANGED_ARCS = 128
"""More is no single event, and each costs up to two shortest-path trees."""


@dataclass(frozen=True, eq=False)
class Course:
    """Prefixes that are alike share one."""

    primary: tuple[NextHop, ...]
    """The new next hops."""
    safe: tuple[NextHop, ...]
    """Those of them that cannot loop. With none, it takes a tunnel."""
    endpoint: str = ""
    colors: tuple[Color, ...] = ()


class Way(NamedTuple):
    """How the router gets to a destination, before the change or after it."""

    spf: LocalSpf
    target: Target
    cost: int

    @property
    def exits(self) -> Exits:
        ids, costs = self.spf.graph.ids, self.spf.cost
        return {ids[node]: self.cost + more - costs[node] for node, more in self.target.exits}


def plot_course(
    change: AreaChange,
    old: Way,
    new: Way,
    trees: Callable[[], OldTrees | None],
    *,
    backtracking: bool = False,
) -> Course | None:
    """None if there is no safe one. The trees are asked for only if it takes a tunnel.

    With `backtracking`, a broken tree will do where none is whole.
    """
    if len(change.changed) > MOST_CHANGED_ARCS:
        return None
    spf, primary = new.spf, new.spf.expand(new.target.primary)
    ids = spf.graph.ids
    old_hops = {hop.neighbor for hop in old.spf.expand(old.target.primary)}
    if all(hop.neighbor in old_hops for hop in primary):
        return Course(primary, primary)
    unchanged = change.settled_test(old.exits, new.exits)

    def is_settled(node: int) -> bool:
        return node in new.target.terminals or unchanged(ids[node], new.cost - spf.cost[node])

    safe = tuple(
        hop
        for hop in primary
        if is_settled(spf.graph.index[hop.neighbor])
        or change.old_cost(hop.neighbor, old.exits) < old.cost
    )
    if safe:
        return Course(primary, safe)
    broken = None
    for node in filter(is_settled, _routers_on_the_way(new)):
        if (installed := trees()) and ids[node] in installed.members:
            if colors := installed.colors(ids[spf.source], ids[node]):
                return Course(primary, (), ids[node], tuple(colors))
            broken = broken or Course(primary, (), ids[node], tuple(Color))
    return broken if backtracking else None


def _routers_on_the_way(way: Way) -> list[int]:
    """Those of its shortest paths, the nearest first."""
    graph, cost, source = way.spf.graph, way.spf.cost, way.spf.source
    waiting: list[int] = [node for node, more in way.target.exits if not more]
    found = set(waiting)
    for node in waiting:
        for before, metric in graph.predecessors[node]:
            if cost[before] + metric == cost[node] and graph.transit[before]:
                waiting += {before} - found
                found.add(before)
    routers = (node for node in found if node != source and not graph.pseudonode[node])
    return sorted(routers, key=lambda node: (cost[node], node))
