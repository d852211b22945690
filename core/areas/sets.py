"""Sets of routers as the bits of an integer, and the connectivity of such sets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

Routers = int
"""Bit N is set if router N belongs."""

Neighbors = Sequence[Routers]
"""Each router's neighbors."""


def members(routers: Routers) -> list[int]:
    found = []
    while routers:
        lowest = routers & -routers
        found.append(lowest.bit_length() - 1)
        routers ^= lowest
    return found


def set_of(routers: Iterable[int]) -> Routers:
    return sum(1 << router for router in set(routers))


def around(neighbors: Neighbors, routers: Routers) -> Routers:
    """Every router that has a neighbor among these."""
    found = 0
    while routers:
        lowest = routers & -routers
        found |= neighbors[lowest.bit_length() - 1]
        routers ^= lowest
    return found


def reach(neighbors: Neighbors, start: Routers, within: Routers) -> Routers:
    found = fringe = start
    while fringe and found != within:
        fringe = around(neighbors, fringe) & within & ~found
        found |= fringe
    return found


def pieces(neighbors: Neighbors, routers: Routers) -> list[Routers]:
    """The connected components of these routers alone."""
    found = []
    while routers:
        found.append(reach(neighbors, routers & -routers, routers))
        routers ^= found[-1]
    return found


def connected_sets(neighbors: Neighbors, largest: int) -> Iterator[Routers]:
    """Every connected set of up to `largest` routers, once each."""
    for first in range(len(neighbors)):
        stack = [(1 << first, neighbors[first], (2 << first) - 1)]
        while stack:
            chosen, adjacent, decided = stack.pop()
            yield chosen
            if chosen.bit_count() < largest:
                for router in members(adjacent & ~decided):
                    decided |= 1 << router
                    stack.append((chosen | 1 << router, adjacent | neighbors[router], decided))


def cut_routers(neighbors: Neighbors, routers: Routers) -> dict[int, list[Routers]]:
    """Those whose loss splits this connected set, each with the pieces that it leaves."""
    root = routers.bit_length() - 1
    seen = 1 << root
    found: dict[int, list[Routers]] = {}
    # Each entry: a router, the routers seen before it, and the neighbors of its search subtree.
    path = [[root, 0, neighbors[root]]]
    while True:
        router, earlier, sees = path[-1]
        if fresh := neighbors[router] & routers & ~seen:
            child = fresh.bit_length() - 1
            path.append([child, seen, neighbors[child]])
            seen |= 1 << child
            continue
        path.pop()
        if not path:
            break
        parent = path[-1]
        parent[2] |= sees
        if sees & earlier == 1 << parent[0]:
            found.setdefault(parent[0], []).append(seen ^ earlier)
    for router, below in found.items():
        if rest := routers ^ 1 << router ^ sum(below):
            below.append(rest)
    return {router: left for router, left in found.items() if len(left) > 1}
