"""Sets of failures at once, and the count of what becomes of the packets."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import comb
from random import Random
from typing import NamedTuple

from sidestep.core.simulator.cases import Cases, by_outcome
from sidestep.core.simulator.forwarders import Forwarders
from sidestep.core.simulator.network import Network, mask_of
from sidestep.core.simulator.results import DoubleFailures, Fault, Outcome


class FailureSet(NamedTuple):
    elements: tuple[int, ...]
    failed: int
    dead: int
    """The routers among them, as a set of sources."""


class Trials(NamedTuple):
    """Sets whose cases are counted together."""

    sets: Sequence[FailureSet]
    possible: int

    @classmethod
    def sampled(cls, network: Network, among: Sequence[int], size: int, wanted: int) -> Trials:
        """Every set of that size, or if those are too many a sample that is the same each time."""
        if (possible := comb(len(among), size)) <= wanted:
            sets = set(combinations(among, size))
        else:
            random, sets = Random(0), set()
            while len(sets) < wanted:
                sets.add(tuple(sorted(random.sample(among, size))))
        found = [FailureSet(s, mask_of(s), mask_of(network.dead(s))) for s in sorted(sets)]
        return cls(found, possible)

    def add_up(self, cases: Cases, forwarders: Forwarders | None, result: DoubleFailures) -> None:
        total = 0
        for together in self.sets:
            elements, failed, dead = together
            routers = [router for element in elements for router in cases.beside.get(element, ())]
            if not routers or not cases.exit_bits & ~failed:
                continue
            affected, faults = 0, {}
            for router in routers:
                affected |= cases.behind[router]
                if not dead >> router & 1 and (fault := cases.fates.fault(router, failed)):
                    faults[router] = fault
            total += (affected & ~dead).bit_count()
            if faults:
                _count_losses(cases, together, dead | mask_of(routers), faults, forwarders, result)
        result.tally.cases += total * len(cases.numbers)
        result.tally.repairable += total * len(cases.numbers)


def _count_losses(
    cases: Cases,
    together: FailureSet,
    obstacles: int,
    faults: dict[int, Fault],
    forwarders: Forwarders | None,
    result: DoubleFailures,
) -> None:
    """Of what the planned repairs lose, the forwarders save some, and some has no path left."""
    (_, failed, dead), weight = together, len(cases.numbers)
    left, hopeless, saved, lost = [], 0, 0, 0
    for router, planned in sorted(faults.items()):
        sources = cases.arriving(router, failed, obstacles, dead)
        if no_path := cases.survivals[router].shortest(router, failed) is None:
            hopeless |= sources
        fault: Fault | None = planned
        if forwarders and (planned.outcome is Outcome.LOOPED or not no_path):
            fault = cases.fates.forwarding(failed, forwarders).settled(router).worst(router).fault
        if fault:
            left.append((fault, sources))
            lost |= sources
        else:
            saved |= sources
    result.tally.repairable -= hopeless.bit_count() * weight
    result.by_last_resort += (saved & ~lost & ~hopeless).bit_count() * weight
    for fault, repairable, sources in by_outcome(left, hopeless):
        result.tally.add_loss(fault.outcome, sources.bit_count() * weight, repairable)
        if repairable:
            result.reasons[fault.reason] += sources.bit_count() * weight
