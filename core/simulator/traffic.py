"""Whose packets a failure catches, and where.

Destinations that every router treats alike form one group. A packet for it travels normally until
it reaches a *point of local repair*, a router whose next hop has failed, and all the sources behind
that router share its fate. A set of sources is an integer, with one bit for each router.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.simulator.network import Network
from sidestep.core.simulator.results import Outcome
from sidestep.core.simulator.survival import Hierarchy, Scope, Survival
from sidestep.core.simulator.tables import DELIVER, Entry, Row, Tables
from sidestep.core.simulator.walk import Fault, Paths


class Group(NamedTuple):
    numbers: list[int]
    """The destinations that are alike."""
    scope: Scope
    entries: tuple[Entry | None, ...]
    """By router, as are the endpoints."""
    endpoints: Sequence[int]
    exits: tuple[int, ...]
    """The routers that take delivery."""


def group_destinations(tables: Tables, rows: Sequence[Row], hierarchy: Hierarchy) -> list[Group]:
    index, count = tables.network.index, len(tables.destinations)
    every_endpoint = array("i")
    for row in rows:
        every_endpoint.extend(row.endpoints)
    groups: dict[object, Group] = {}
    for number, entries in enumerate(zip(*(row.entries for row in rows), strict=True)):
        destination, endpoints = tables.destinations[number], every_endpoint[number::count]
        scope = hierarchy.scope(destination)
        owners = sorted(index[owner] for owner in destination.owners if owner in index)
        exits = tuple(router for router in owners if entries[router] is DELIVER)
        group = Group([], scope, entries, endpoints, exits)
        groups.setdefault((scope, entries, endpoints.tobytes()), group).numbers.append(number)
    return sorted(groups.values(), key=lambda group: group.exits)


class Loss(NamedTuple):
    fault: Fault
    repairable: bool
    sources: int


def list_losses(faults: Sequence[tuple[Fault, int]], hopeless: int) -> list[Loss]:
    """Each loop, and each drop of a repairable case, from the faults and the sources they befall.

    A source counts once: for a loop if one of its branches loops.
    """
    losses = []
    counted = 0
    for outcome in (Outcome.LOOPED, Outcome.DROPPED):
        for fault, sources in faults:
            if fault.outcome is outcome:
                fresh = sources & ~counted
                counted |= sources
                if fresh & ~hopeless:
                    losses.append(Loss(fault, True, fresh & ~hopeless))
                if fresh & hopeless and outcome is Outcome.LOOPED:
                    losses.append(Loss(fault, False, fresh & hopeless))
    return losses


class Traffic:
    """The normal paths of all sources to one group."""

    def __init__(self, network: Network, group: Group, survival: dict[AreaKey, Survival]) -> None:
        self.group = group
        self._network = network
        exits = set(group.exits).union(*(exits for _, exits in group.scope))
        self.exit_bits = sum(network.router_bit[router] for router in exits)
        """The destination lives while one of these routers does."""
        hops = [entry.hops if entry else () for entry in group.entries]
        self.paths = Paths(hops, group.exits)
        first = next(iter(survival.values()))
        self.survivals = [first] * len(hops)
        """For each router, the paths of the protocol and topology that it routes by."""
        if len(group.scope) > 1:
            self.survivals = [survival.get(h[0].next_hop.area, first) if h else first for h in hops]
        self.behind = behind = [0] * len(hops)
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
        return self.survivals[router].shortest(router, failed)

    def arriving(self, router: int, failed: int, obstacles: int, dead: int) -> int:
        """The sources whose packets still get to a router: one failure may hide another.

        `obstacles` are the routers that are `dead` or beside a failure.
        """
        if self.behind[router] & obstacles == 1 << router:
            return self.behind[router]
        paths = self.paths
        sources, queue = 1 << router, [router]
        for node in queue:
            for sender in paths.senders[node]:
                if (sources | dead) >> sender & 1 or not self.behind[sender]:
                    continue
                if any(hop.target == node and not hop.needs & failed for hop in paths.hops[sender]):
                    sources |= 1 << sender
                    queue.append(sender)
        return sources
