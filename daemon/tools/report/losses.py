"""Whose packets one failure loses, on any equal-cost branch, as `trace --installed` would say.

Only the routers beside the failure are traced. Any other source fares as the worst of those that
its usual paths lead it to.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sidestep.core.simulator import Outcome
from sidestep.core.simulator.journey import Tracer, Trail
from sidestep.core.simulator.tables import Tables


class Loss(NamedTuple):
    router: int
    """The one beside the failure."""
    trail: Trail
    """Its worst branch. A loop is worse than a drop."""
    sources: list[int]


class Losses:
    def __init__(self, tables: Tables) -> None:
        self._tables, network = tables, tables.network
        self._senders: defaultdict[int, set[int]] = defaultdict(set)
        for router in network.routers:
            for hop in network.hops(router).values():
                self._senders[hop.target].add(router)
        self._namesakes: defaultdict[str, list[int]] = defaultdict(list)
        for number, destination in enumerate(tables.destinations):
            self._namesakes[destination.name].append(number)

    def find(
        self, failed: int, beside: Collection[int], destinations: Iterable[int]
    ) -> dict[int, list[Loss]]:
        """By destination; those that lose nothing are left out."""
        tracer = Tracer(self._tables, failed)
        found = {n: [*self._towards(n, tracer, failed, beside)] for n in destinations}
        return {number: losses for number, losses in found.items() if losses}

    def _towards(
        self, number: int, tracer: Tracer, failed: int, beside: Collection[int]
    ) -> Iterator[Loss]:
        for router in beside:
            entry = self._tables.rows[router].entries[number]
            if not (entry and entry.needs & failed):
                continue
            trails = tracer.trails(router, number, merging=True)
            lost = [trail for trail in trails if trail.outcome is not Outcome.DELIVERED]
            if lost and (sources := self._sources(router, number, failed)):
                yield Loss(router, max(lost, key=lambda t: t.outcome is Outcome.LOOPED), sources)

    def _sources(self, router: int, number: int, failed: int) -> list[int]:
        """The router, and those whose packets come to it without having met the failure."""
        rows, dead = self._tables.rows, self._tables.network.router_bit
        found, waiting = {router}, [router]
        for node in waiting:
            for sender in self._senders[node] - found:
                entry = rows[sender].entries[number]
                if not entry or (entry.needs | dead[sender]) & failed:
                    continue
                if any(hop.target == node for hop in entry.hops):
                    found.add(sender)
                    waiting.append(sender)
        # A router in several areas is a destination in each. A source uses the first it can.
        numbers = self._namesakes[self._tables.destinations[number].name]
        earlier = numbers[: numbers.index(number)]
        return sorted(s for s in found if not any(rows[s].entries[n] for n in earlier))
