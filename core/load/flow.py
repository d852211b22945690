"""The traffic to one destination, and how it shifts when some routers send it another way.

Loads add up, so a failure is worked out as a difference: the traffic that a router no longer sends
one way goes on as a negative amount, until it meets the same traffic coming by the detour.
"""

from __future__ import annotations

from collections.abc import Mapping
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from sidestep.core.load.channels import NOWHERE, Outflow, evenly
from sidestep.core.simulator.paths import Routes

_ROUNDS = 32
"""How often looping traffic passes a router before its hop limit ends it."""
_ROUNDING = 1e-12


class Change(NamedTuple):
    shares: dict[int, Outflow]
    """Those of the routers that no longer do as at rest."""
    cost: dict[int, int]
    """The cost to the destination, where that has changed."""


class Flow:
    """At rest it takes the IGP's routes. Multipath, too, is a change to that."""

    def __init__(self, routes: Routes, demands: Mapping[int, float]) -> None:
        self.routes, self.demands = routes, demands
        self._shares = list(map(evenly, routes.hops))
        self._through = through = [0.0] * (len(routes.hops) + 1)
        for router in routes.paths.order:
            through[router] += demands.get(router, 0)
            for _, target, share in self._shares[router]:
                through[target] += through[router] * share
        self._least = through[routes.destination] * _ROUNDING

    def add_to(self, loads: list[float]) -> None:
        for amount, shares in zip(self._through, self._shares, strict=False):
            for channel, _, share in shares:
                loads[channel] += amount * share

    def shift(self, change: Change, loads: list[float]) -> None:
        """Add the difference that the change makes."""
        waiting: dict[int, float] = {}
        for router, shares in change.shares.items():
            if amount := self._through[router]:
                for channel, target, share in self._shares[router]:
                    loads[channel] -= amount * share
                    waiting[target] = waiting.get(target, 0) - amount * share
                for channel, target, share in shares:
                    loads[channel] += amount * share
                    waiting[target] = waiting.get(target, 0) + amount * share
        self.send(waiting, change, loads)

    def send(self, waiting: dict[int, float], change: Change, loads: list[float]) -> None:
        """Carry the amounts that wait at some routers to the destination, the farthest first."""
        (changed, new_cost), normal, cost = change, self._shares, self.routes.cost
        least, rounds, ends = (
            self._least,
            dict.fromkeys(changed, 0),
            (NOWHERE, self.routes.destination),
        )
        heap = [(-new_cost.get(r, cost[r]), r) for r in waiting if r not in ends]
        heapify(heap)
        waiting[ends[0]] = waiting[ends[1]] = 0  # What is waiting already never enters the heap.
        while heap:
            router = heappop(heap)[1]
            amount = waiting.pop(router)
            if -least <= amount <= least:
                continue
            if (shares := changed.get(router)) is None:
                shares = normal[router]
            elif rounds[router] == _ROUNDS:
                continue
            else:
                rounds[router] += 1
            for channel, target, share in shares:
                loads[channel] += (part := amount * share)
                if target in waiting:
                    waiting[target] += part
                else:
                    waiting[target] = part
                    heappush(heap, (-new_cost.get(target, cost[target]), target))
