"""Whose packets a failure catches, and where.

Destinations that every router treats alike form one group. A packet for it travels normally until
it reaches a *point of local repair*, a router whose next hop has failed, and all the sources behind
that router share its fate. A set of sources is an integer, with one bit for each router.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.simulator.network import Kind, Network
from sidestep.core.simulator.results import Outcome
from sidestep.core.simulator.survival import Hierarchy, Scope, Survival
from sidestep.core.simulator.tables import DELIVER, Entry, Tables
from sidestep.core.simulator.walk import Fault, Paths

Column = tuple[Entry | None, ...]
"""Every router's entry for one destination."""


class Group(NamedTuple):
    numbers: list[int]
    """The destinations that are alike."""
    scope: Scope
    columns: tuple[Column, ...]
    """One for each set of tables."""
    exits: tuple[int, ...]
    """The routers that take delivery."""


def group_destinations(tables: Sequence[Tables], hierarchy: Hierarchy) -> list[Group]:
    nodes, destinations = tables[0].network.nodes, tables[0].destinations

    def columns(each: Tables) -> Iterator[Column]:
        blank = [None] * len(destinations)
        rows = [blank if node.pseudonode else each.row(n).entries for n, node in enumerate(nodes)]
        return zip(*rows, strict=True)

    alike = defaultdict(list)
    for number, entries in enumerate(zip(*map(columns, tables), strict=True)):
        exits = tuple(router for router, entry in enumerate(entries[0]) if entry is DELIVER)
        alike[hierarchy.scope(destinations[number], entries[0]), entries, exits].append(number)
    groups = [Group(numbers, *key) for key, numbers in alike.items()]
    return sorted(groups, key=lambda group: group.exits)


class Impact(NamedTuple):
    """What some failures do to one group, before any repair."""

    failed: int
    routers: list[int]
    """The points of local repair."""
    sources: list[int]
    """For each of them, the sources whose packets get there."""
    shortest: list[int | None]
    """For each of them, the cost of the best path that is left."""
    alive: bool
    """Whether the destination itself survives."""

    def split(self, fates: list[int | Fault]) -> tuple[int, int]:
        """The sources that are affected, and those of them that no repair could serve."""
        affected = hopeless = 0
        for share, shortest, fate in zip(self.sources, self.shortest, fates, strict=True):
            affected |= share
            # Primaries may use a costed-out link, so a packet can arrive where none was owed.
            if shortest is None and isinstance(fate, Fault):
                hopeless |= share
        return affected, hopeless

    def losses(self, fates: list[int | Fault], hopeless: int) -> list[tuple[Fault, bool, int]]:
        """(fault, repairable, sources) for each loop, and each drop of a repairable case."""
        if Fault not in map(type, fates):
            return []
        losses = []
        counted = 0
        for outcome in (Outcome.LOOPED, Outcome.DROPPED):
            for share, fate in zip(self.sources, fates, strict=True):
                if isinstance(fate, Fault) and fate.outcome is outcome:
                    fresh = share & ~counted
                    counted |= share
                    if fresh & ~hopeless:
                        losses.append((fate, True, fresh & ~hopeless))
                    if fresh & hopeless and outcome is Outcome.LOOPED:
                        losses.append((fate, False, fresh & hopeless))
        return losses


class Traffic:
    """The normal paths of all sources to one group."""

    def __init__(self, network: Network, group: Group, survival: dict[AreaKey, Survival]) -> None:
        self.group = group
        self._survival = survival
        self._any_survival = next(iter(survival.values()))
        self._network = network
        self._exit_bits = sum(network.router_bit[router] for router in group.exits)
        hops = [entry.hops if entry else () for entry in group.columns[0]]
        self.paths = Paths(hops, group.exits)
        self._behind = behind = [0] * len(hops)
        """For each router, the sources whose packets pass it."""
        self.beside: dict[int, list[int]] = {}
        """For each failure, the routers that lose a primary next hop by it."""
        for router in reversed(self.paths.order):
            behind[router] |= 1 << router
            for hop in hops[router]:
                behind[hop.target] |= behind[router]
                for element in hop.elements:
                    routers = self.beside.setdefault(element, [])
                    if not routers or routers[-1] != router:
                        routers.append(router)

    def shortest(self, router: int, failed: int) -> int | None:
        """The best path left to a router, in the protocol and topology that it routes by."""
        survival = self._any_survival
        for hop in self.paths.hops[router][:1]:
            survival = self._survival.get(hop.next_hop.area, survival)
        return survival.shortest(router, failed)

    def single(self, element: int) -> Impact:
        routers = self.beside[element]
        return self._impact(1 << element, routers, [self._behind[router] for router in routers])

    def several(self, elements: Sequence[int]) -> Impact:
        """Here one failure may keep packets from ever reaching another."""
        network, behind = self._network, self._behind
        failed = sum(1 << element for element in elements)
        failures = [network.failures[element] for element in elements]
        dead = {network.index[each.nodes[0]] for each in failures if each.kind is Kind.ROUTER}
        beside = {router for element in elements for router in self.beside.get(element, ())}
        routers, obstacles = sorted(beside - dead), sum(1 << router for router in beside | dead)
        sources = [
            behind[r] if behind[r] & obstacles == 1 << r else self._arriving(r, failed, dead)
            for r in routers
        ]
        return self._impact(failed, routers, sources)

    def _impact(self, failed: int, routers: list[int], sources: list[int]) -> Impact:
        alive = bool(self._exit_bits & ~failed)
        shortest = [self.shortest(router, failed) if alive else None for router in routers]
        return Impact(failed, routers, sources, shortest, alive)

    def _arriving(self, router: int, failed: int, dead: set[int]) -> int:
        paths = self.paths
        sources, queue = 1 << router, [router]
        for node in queue:
            for sender in paths.senders[node]:
                if sources >> sender & 1 or sender in dead or not self._behind[sender]:
                    continue
                if any(hop.target == node and not hop.needs & failed for hop in paths.hops[sender]):
                    sources |= 1 << sender
                    queue.append(sender)
        return sources
