"""One router's step in Algorithm 2 of the max-flow paper (Okida, Rosa and Duarte).

A packet carries the routers that it has visited. Each router sends it to the best-ranked neighbor
that is up and not in the list, or if there is none, back to the router that it came from. That is
a depth-first search, so it arrives whenever any path works, however stale the tables are.

The paper's pseudo-code differs from its prose in two points, and this follows the prose: a router
that gets a packet back tries its next neighbor, and the link to an adjacent destination may be
the one that failed.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Sequence
from typing import NamedTuple

from sidestep.core.graph import Graph
from sidestep.core.plan import NextHop

MOST_ROUTERS = 1024
"""A real packet may visit this many routers, which takes it under twice as many hops."""


class Move(NamedTuple):
    router: int
    to: int
    rank: int | None
    """The neighbor's place in the ranking, from 1; 0 for the destination; None going back."""
    down: tuple[int, ...]
    """Better-ranked neighbors that could not be reached."""
    visited: tuple[int, ...]
    """Better-ranked neighbors that the packet had been to."""


def next_move(
    route: Sequence[int],
    seen: Container[int],
    target: int,
    ranked: Iterable[tuple[int, int]],
    works: Callable[[int, int], bool],
) -> Move | None:
    """What the last router of the route does, given its neighbors with their ranks.

    None if it is also the first, and has no neighbor left.
    """
    router = route[-1]
    if works(router, target):
        return Move(router, target, 0, (), ())
    down: list[int] = []
    visited: list[int] = []
    for rank, neighbor in ranked:
        if not works(router, neighbor):
            down.append(neighbor)
        elif neighbor in seen:
            visited.append(neighbor)
        else:
            return Move(router, neighbor, rank, tuple(down), tuple(visited))
    return Move(router, route[-2], None, tuple(down), tuple(visited)) if route[1:] else None


def may_cross(graph: Graph, hop: NextHop) -> bool:
    """Like the trees, a real packet keeps off a link that either end has costed out."""
    ends = hop.link.source, hop.link.target, hop.neighbor
    source, middle, neighbor = map(graph.index.__getitem__, ends)
    costed_out = not graph.costed_out.isdisjoint([(source, middle), (middle, neighbor)])
    return not (costed_out or graph.shuns(hop.link))
