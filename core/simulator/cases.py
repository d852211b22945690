"""Whose packets a failure catches, and where.

Destinations that every router treats alike are counted together. A packet for them travels normally
until it reaches a *point of local repair*, a router whose next hop has failed, and all the sources
behind that router share its fate. A set of sources is an integer, with one bit for each router.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.simulator.paths import Paths
from sidestep.core.simulator.results import Fault, Outcome
from sidestep.core.simulator.shortcuts import Fates, TreePaths
from sidestep.core.simulator.survival import Hierarchy, Scope, Survival
from sidestep.core.simulator.tables import Entry, Row, Tables

_WORST_FIRST = Outcome.LOOPED, Outcome.DROPPED


class Alike(NamedTuple):
    """Destinations that every router treats alike."""

    numbers: list[int]
    scope: Scope
    entries: tuple[Entry | None, ...]
    """By router."""
    exits: tuple[int, ...]
    """The routers that take delivery."""


def sort_destinations(tables: Tables, rows: Sequence[Row], hierarchy: Hierarchy) -> list[Alike]:
    """Those with the same exits follow one another, so that they share the paths of tunnels."""
    count, endpoints = len(tables.destinations), array("i")
    for row in rows:
        endpoints.extend(row.endpoints)
    found: dict[object, Alike] = {}
    for number, entries in enumerate(zip(*(row.entries for row in rows), strict=True)):
        scope = hierarchy.scope(tables.destinations[number])
        if (key := (scope, entries, endpoints[number::count].tobytes())) not in found:
            exits = tuple(n for n, entry in enumerate(entries) if entry and not entry.hops)
            found[key] = Alike([], scope, entries, exits)
        found[key].numbers.append(number)
    return sorted(found.values(), key=lambda alike: alike.exits)


def by_outcome(
    faults: Sequence[tuple[Fault, int]], hopeless: int
) -> Iterator[tuple[Fault, bool, int]]:
    """Each loop, and each drop of a repairable case: the fault, whether it is one, and the sources.

    It takes the sources that each fault befalls. A source counts once, for a loop if it has any.
    """
    counted = 0
    for outcome in _WORST_FIRST:
        for fault, sources in faults:
            if fault.outcome is outcome:
                fresh = sources & ~counted
                counted |= sources
                if fresh & ~hopeless:
                    yield fault, True, fresh & ~hopeless
                if fresh & hopeless and outcome is Outcome.LOOPED:
                    yield fault, False, fresh & hopeless


class Cases:
    """The packets of all sources for destinations that are alike."""

    def __init__(
        self, tables: Tables, alike: Alike, survival: dict[AreaKey, Survival], trees: TreePaths
    ) -> None:
        self.numbers, scope, entries, self.exits = alike
        exits = set(self.exits).union(*(exits for _, exits in scope))
        self.exit_bits = sum(tables.network.router_bit[router] for router in exits)
        """The destination lives while one of these routers does."""
        hops = [entry.hops if entry else () for entry in entries]
        self.paths = Paths(hops, self.exits)
        self.beside, self.behind = self.paths.beside, self.paths.behind
        self.fates = Fates(tables, self.numbers[0], entries, self.paths, trees)
        first = next(iter(survival.values()))
        self.survivals = [first] * len(hops)
        """For each router, the paths of the protocol and topology that it routes by."""
        if len(scope) > 1:
            self.survivals = [survival.get(h[0].next_hop.area, first) if h else first for h in hops]

    def arriving(self, router: int, failed: int, obstacles: int, dead: int) -> int:
        """The sources whose packets still get to a router, since one failure may hide another.

        `obstacles` are the routers that are `dead` or beside a failure.
        """
        if self.behind[router] & obstacles == 1 << router:
            return self.behind[router]
        sources, queue = 1 << router, [router]
        for node in queue:
            for hop in self.paths.senders[node]:
                if not ((sources | dead) >> hop.source & 1 or hop.needs & failed):
                    sources |= 1 << hop.source
                    queue.append(hop.source)
        return sources
