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


def cut_routers(neighbors: Neighbors, routers: Routers) -> Routers:
    """Those whose loss splits this connected set."""
    root = routers.bit_length() - 1
    seen, found, branches = 1 << root, 0, 0
    # Each entry: a router, the routers above it in the search tree, and all that its subtree sees.
    path = [[root, 0, neighbors[root]]]
    while True:
        router, above, sees = path[-1]
        if fresh := neighbors[router] & routers & ~seen:
            child = fresh.bit_length() - 1
            seen |= 1 << child
            path.append([child, above | 1 << router, neighbors[child]])
            continue
        path.pop()
        if not path:
            return found | (branches > 1) << root
        parent = path[-1]
        parent[2] |= sees
        if parent[0] == root:
            branches += 1
        elif not sees & parent[1]:
            found |= 1 << parent[0]
