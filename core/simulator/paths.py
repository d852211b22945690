"""Where packets go while nothing has failed, and where they go once the IGP has converged.

`Paths` follows given next hops, and notes for each router all that its packets need on their way.
A failure that is not among those cannot touch them, which spares most of the simulator's work.
`Routes` finds the IGP's next hops from the graph, for the states that no router's plan tells of.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from heapq import heapify, heappop, heappush
from operator import attrgetter
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.simulator.network import EVERYTHING, Hop, Network
from sidestep.core.spf import UNREACHABLE

_UNKNOWN = -2
_SOURCE = attrgetter("source")


class Paths:
    """Every router's paths along some next hops. Each is worked out when it is first asked for."""

    def __init__(self, hops: Sequence[tuple[Hop, ...]], exits: Iterable[int]) -> None:
        self.hops = hops
        self.needs = [_UNKNOWN] * len(hops)
        """All that some branch from each router needs; EVERYTHING if one does not arrive."""
        self.cost = [0] * len(hops)
        """That of the longest branch."""
        self._arriving = list(exits)
        for router in self._arriving:
            self.needs[router] = 0

    def needs_from(self, start: int) -> int:
        """A router counts as never arriving while it is on the stack, which finds the loops."""
        hops, needs, cost = self.hops, self.needs, self.cost
        stack = [start] if needs[start] == _UNKNOWN else []
        while stack:
            router = stack[-1]
            needs[router] = EVERYTHING
            needed = longest = 0
            for hop in hops[router]:
                target = hop.target
                if needs[target] == _UNKNOWN:
                    stack.append(target)
                    break
                needed |= hop.needs | needs[target]
                if hop.cost + cost[target] > longest:
                    longest = hop.cost + cost[target]
            else:
                stack.pop()
                if needed > 0:
                    needs[router], cost[router] = needed, longest
                    self._arriving.append(router)
        return needs[start]

    @cached_property
    def order(self) -> list[int]:
        """The routers from which every branch arrives, each before its next hops."""
        for router in range(len(self.hops)):
            self.needs_from(router)
        return self._arriving[::-1]

    @cached_property
    def senders(self) -> list[list[Hop]]:
        """For each router, the hops by which those that arrive send to it."""
        senders: list[list[Hop]] = [[] for _ in self.hops]
        for router in self.order:
            for hop in self.hops[router]:
                senders[hop.target].append(hop)
        return senders

    @cached_property
    def behind(self) -> list[int]:
        """For each router, the sources whose packets pass it, with one bit for each."""
        behind = [0] * len(self.hops)
        for router in self.order:
            behind[router] |= 1 << router
            for hop in self.hops[router]:
                behind[hop.target] |= behind[router]
        return behind

    @cached_property
    def beside(self) -> dict[int, list[int]]:
        """For each failure, the routers that lose a next hop by it."""
        beside: dict[int, list[int]] = {}
        for router in self.order:
            for hop in self.hops[router]:
                for element in hop.elements:
                    routers = beside.setdefault(element, [])
                    if not routers or routers[-1] != router:
                        routers.append(router)
        return beside


class NewRoutes(NamedTuple):
    hops: dict[int, tuple[Hop, ...]]
    """Those of the routers whose next hops may have changed."""
    cost: dict[int, int]
    """That of the routers that have lost all their old ones."""


class Routes:
    """The IGP's routes to one router of an area. They come from the graph, and from no plan."""

    def __init__(self, network: Network, area: AreaKey, destination: int) -> None:
        self.destination, size = destination, len(network.nodes)
        self._leaving = [network.hops_in(area, node) for node in range(size)]
        self._overloaded = network.overloaded[area] - {destination}
        self.cost = [0] * size
        others = [node for node in range(size) if node != destination]
        self._seek(0, found := NewRoutes({}, dict.fromkeys(others, UNREACHABLE)), others)
        self.cost = [found.cost.get(node, 0) for node in range(size)]
        self.hops = [found.hops.get(node, ()) for node in range(size)]
        self.paths = Paths(self.hops, [destination])

    def converge(self, failed: int, beside: Iterable[int], dead: Sequence[int] = ()) -> NewRoutes:
        """Only the routers that have lost all their next hops need to seek new ones."""
        hops, senders, queue, lost = self.hops, self.paths.senders, list(beside), []
        new_hops, cost = new = NewRoutes(dict.fromkeys(dead, ()), dict.fromkeys(dead, UNREACHABLE))
        for router in queue:
            if router not in cost:
                left: tuple[Hop, ...] = ()
                for hop in hops[router]:
                    if not (hop.target in cost or hop.needs & failed):
                        left += (hop,)
                if left:
                    new_hops[router] = left
                else:
                    cost[router] = UNREACHABLE
                    lost.append(router)
                    queue += map(_SOURCE, senders[router])
        if lost:
            self._seek(failed, new, lost)
        return new

    def _seek(self, failed: int, new: NewRoutes, lost: list[int]) -> None:
        """Dijkstra's algorithm among the routers that are `lost`, from their neighbors' costs.

        No cost falls, so a hop is passed over if it is too dear even at its neighbor's old cost.
        """
        old, overloaded, (new_hops, cost) = self.cost, self._overloaded, new
        inward: dict[int, list[Hop]] = {}
        for router in lost:
            best = UNREACHABLE
            first: tuple[Hop, ...] = ()
            for hop in self._leaving[router]:
                target = hop.target
                if (offer := hop.cost + old[target]) > best:
                    continue
                if hop.needs & failed or target in overloaded:
                    continue
                if target in cost:
                    inward.setdefault(target, []).append(hop)
                else:
                    best, first = offer, (*first, hop) if offer == best else (hop,)
            cost[router], new_hops[router] = best, first
        heap = [(cost[router], router) for router in inward]
        heapify(heap)
        while heap and heap[0][0] < UNREACHABLE:
            reached, router = heappop(heap)
            for hop in inward.pop(router, ()):
                if (offer := reached + hop.cost) < cost[sender := hop.source]:
                    cost[sender], new_hops[sender] = offer, (hop,)
                    heappush(heap, (offer, sender))
                # Over a link of no cost, two routers must not each take the other.
                elif offer == cost[sender] and (hop.cost or sender in inward):
                    new_hops[sender] += (hop,)
