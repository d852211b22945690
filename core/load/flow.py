"""The traffic to one destination, and how it shifts when some routers change their ways.

Loads add up, so a failure is worked out as a difference: the traffic that a router no longer sends
one way goes on as a negative amount, until it meets the same traffic coming by the detour.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from sidestep.core.load.channels import NOWHERE, Channels, Ways
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.walk import Paths
from sidestep.core.spf import UNREACHABLE

_ROUNDS = 32
"""How often looping traffic passes a router before its hop limit ends it."""
_ROUNDING = 1e-12


class Routes(NamedTuple):
    """Every router's route to one destination."""

    cost: list[int]
    hops: list[tuple[Hop, ...]]
    weights: list[tuple[int, ...]]
    """Of the hops. Empty where they are all equal."""

    def ways(self, router: int, channels: Channels, failed: int = 0) -> Ways:
        """Over the hops that the failures leave."""
        hops, weights = self.hops[router], self.weights[router]
        if weights:
            pairs = zip(hops, weights, strict=True)
            return channels.weighted(pair for pair in pairs if not pair[0].needs & failed)
        return channels.evenly(tuple(h for h in hops if not h.needs & failed) if failed else hops)


class Change(NamedTuple):
    ways: dict[int, Ways]
    """Of the routers that no longer do as at rest."""
    cost: dict[int, int]
    """Where that has changed."""


class Flow:
    def __init__(
        self, channels: Channels, destination: int, routes: Routes, demands: Mapping[int, float]
    ) -> None:
        self.destination, self.routes, self.demands = destination, routes, demands
        self._channels = channels
        self._ways = [routes.ways(router, channels) for router in range(len(routes.hops))]
        paths = Paths(routes.hops, [destination])
        self._senders = paths.senders
        self._through = through = [0.0] * (len(routes.hops) + 1)  # The last is for NOWHERE.
        self.beside: dict[int, list[int]] = {}
        """For each failure that traffic may meet, the routers that lose a next hop by it."""
        for router in reversed(paths.order):
            through[router] += demands.get(router, 0)
            for _, target, share in self._ways[router]:
                through[target] += through[router] * share
            for hop in routes.hops[router]:
                for element in hop.elements:
                    self.beside.setdefault(element, []).append(router)
        self._least = through[destination] * _ROUNDING

    def add_to(self, loads: list[float]) -> None:
        for amount, ways in zip(self._through, self._ways, strict=False):
            for channel, _, share in ways:
                loads[channel] += amount * share

    def shift(self, change: Change, loads: list[float]) -> None:
        """Add the difference that the change makes."""
        waiting: dict[int, float] = {}
        for router, ways in change.ways.items():
            if amount := self._through[router]:
                for channel, target, share in self._ways[router]:
                    loads[channel] -= amount * share
                    waiting[target] = waiting.get(target, 0) - amount * share
                for channel, target, share in ways:
                    loads[channel] += amount * share
                    waiting[target] = waiting.get(target, 0) + amount * share
        self.send(waiting, change, loads)

    def send(self, waiting: dict[int, float], change: Change, loads: list[float]) -> None:
        """Carry the amounts that wait at some routers to the destination, the farthest first."""
        (changed, new_cost), normal, cost = change, self._ways, self.routes.cost
        least, rounds, ends = self._least, dict.fromkeys(changed, 0), (NOWHERE, self.destination)
        heap = [(-new_cost.get(r, cost[r]), r) for r in waiting if r not in ends]
        heapify(heap)
        waiting[NOWHERE] = waiting[self.destination] = 0  # So they never enter the heap.
        while heap:
            router = heappop(heap)[1]
            amount = waiting.pop(router)
            if -least <= amount <= least:
                continue
            if (ways := changed.get(router)) is None:
                ways = normal[router]
            elif rounds[router] == _ROUNDS:
                continue
            else:
                rounds[router] += 1
            for channel, target, share in ways:
                loads[channel] += amount * share
                if target in waiting:
                    waiting[target] += amount * share
                else:
                    waiting[target] = amount * share
                    heappush(heap, (-new_cost.get(target, cost[target]), target))

    def take(self, routes: Routes) -> Change:
        """The change to other routes."""
        change = Change({}, {})
        for router, (cost, hops, weights) in enumerate(zip(*routes, strict=True)):
            if (hops, weights) != (self.routes.hops[router], self.routes.weights[router]):
                change.ways[router] = routes.ways(router, self._channels)
            if cost != self.routes.cost[router]:
                change.cost[router] = cost
        return change

    def converge(self, failed: int, beside: list[int], dead: Sequence[int]) -> Change:
        """The IGP's new routes. Only routers that have lost all their next hops seek new ones."""
        channels, hops = self._channels, self.routes.hops
        ways: dict[int, Ways] = dict.fromkeys(dead, ())
        cost = dict.fromkeys(dead, UNREACHABLE)
        queue = beside.copy()
        for router in queue:
            if router not in cost:
                left = [h for h in hops[router] if not (h.needs & failed or h.target in cost)]
                ways[router] = channels.evenly(tuple(left))
                if not left:
                    cost[router] = UNREACHABLE
                    queue += self._senders[router]
        if len(cost) > len(dead):
            self._seek(failed, Change(ways, cost), [r for r in cost if r not in dead])
        return Change(ways, cost)

    def _seek(self, failed: int, change: Change, lost: list[int]) -> None:
        """Dijkstra's algorithm among the routers that are `lost`, from their neighbors' costs."""
        channels, old, (ways, cost) = self._channels, self.routes.cost, change
        nodes, destination = channels.network.nodes, self.destination
        found: dict[int, list[Hop]] = {}
        inward: dict[int, list[tuple[int, Hop]]] = {}
        for router in lost:
            best, first = UNREACHABLE, []
            for hop in channels.leaving[router]:
                target = hop.target
                if (offer := hop.cost + old[target]) > best or hop.needs & failed:
                    continue
                if nodes[target].overloaded and target != destination:
                    continue
                if target in cost:
                    inward.setdefault(target, []).append((router, hop))
                elif offer < best:
                    best, first = offer, [hop]
                else:
                    first.append(hop)
            cost[router], found[router] = best, first
        heap = [(cost[router], router) for router in inward]
        heapify(heap)
        while heap:
            reached, router = heappop(heap)
            for sender, hop in inward.pop(router, ()) if reached < UNREACHABLE else ():
                if (offer := reached + hop.cost) < cost[sender]:
                    cost[sender], found[sender] = offer, [hop]
                    heappush(heap, (offer, sender))
                elif offer == cost[sender]:
                    found[sender].append(hop)
        for router, first in found.items():
            ways[router] = channels.evenly(tuple(first))
