"""Sets of failures at once, and the count of what becomes of the packets."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from math import comb
from random import Random
from typing import NamedTuple

from sidestep.core.simulator.backtracking import Backtracking
from sidestep.core.simulator.journey import Tracer
from sidestep.core.simulator.network import Kind, Network
from sidestep.core.simulator.results import DoubleFailures, Outcome
from sidestep.core.simulator.tables import Tables
from sidestep.core.simulator.traffic import Traffic, list_losses
from sidestep.core.simulator.walk import Fault, Walker


class FailureSet(NamedTuple):
    elements: tuple[int, ...]
    failed: int
    dead: int
    """The routers among them, as a set of sources."""

    @classmethod
    def of(cls, network: Network, elements: tuple[int, ...]) -> FailureSet:
        failures = [network.failures[element] for element in elements]
        dead = sum(1 << network.index[f.nodes[0]] for f in failures if f.kind is Kind.ROUTER)
        return cls(elements, network.mask(failures), dead)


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
        return cls([FailureSet.of(network, elements) for elements in sorted(sets)], possible)


class SeveralFailures:
    def __init__(self, tables: Tables, backtracking: Backtracking | None) -> None:
        self._tables, self._backtracking = tables, backtracking

    def count(
        self, traffic: Traffic, walker: Walker, trials: Trials, result: DoubleFailures
    ) -> None:
        """Failures are mostly far apart, and then each repair works as it does alone."""
        beside, behind, cases = traffic.beside, traffic.behind, 0
        for together in trials.sets:
            if not traffic.exit_bits & ~together.failed:
                continue
            affected, apart = 0, True
            for element in together.elements:
                for router in beside.get(element, ()):
                    affected |= behind[router]
                    apart = apart and walker.arrives_at_once(router, element, together.failed)
            cases += (affected & ~together.dead).bit_count()
            if not apart:
                self._count_losses(traffic, walker, together, result)
        result.tally.cases += cases * len(traffic.group.numbers)
        result.tally.repairable += cases * len(traffic.group.numbers)

    def _count_losses(
        self, traffic: Traffic, walker: Walker, together: FailureSet, result: DoubleFailures
    ) -> None:
        """Count the cases that are lost, and take those that leave no path off the repairable."""
        (elements, failed, dead), weight = together, len(traffic.group.numbers)
        beside = {router for element in elements for router in traffic.beside.get(element, ())}
        routers = sorted(router for router in beside if not dead >> router & 1)
        faults, hopeless, saved, lost = [], 0, 0, 0
        for router, fate in zip(routers, walker.fates(0, routers, failed), strict=True):
            if not isinstance(fate, Fault):
                continue
            obstacles = dead | sum(1 << router for router in routers)
            sources = traffic.arriving(router, failed, obstacles, dead)
            if no_path := traffic.shortest(router, failed) is None:
                hopeless |= sources
            fault: Fault | None = fate
            if self._backtracking and (fate.outcome is Outcome.LOOPED or not no_path):
                case = router, traffic.group.numbers[0], failed
                # Either will do, and the first nearly always does.
                fault = self._worst(*case, resorting=True)
                fault = fault and self._worst(*case, resorting=False) and fault
            if fault:
                faults.append((fault, sources))
                lost |= sources
            else:
                saved |= sources
        result.tally.repairable -= hopeless.bit_count() * weight
        result.by_last_resort += (saved & ~lost & ~hopeless).bit_count() * weight
        for fault, owed, sources in list_losses(faults, hopeless) if faults else ():
            result.tally.add_loss(fault.outcome, sources.bit_count() * weight, owed)
            if owed:
                result.reasons[fault.reason] += sources.bit_count() * weight

    def _worst(
        self, router: int, destination: int, failed: int, *, resorting: bool
    ) -> Fault | None:
        worst, tracer = None, Tracer(self._tables, failed, self._backtracking, resorting=resorting)
        for trail in tracer.trails(router, destination, merging=True):
            if trail.outcome is Outcome.LOOPED or (trail.outcome is Outcome.DROPPED and not worst):
                last = trail.hops[-1].target if trail.hops else router
                worst = Fault(trail.outcome, last, trail.reason)
        return worst
