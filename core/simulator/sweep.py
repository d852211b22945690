"""Every failure against every source and destination, and the count of what happens."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations
from math import comb
from random import Random

from sidestep.core.plan import Method
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.network import EVERYTHING, Failure
from sidestep.core.simulator.results import Finding, Outcome, Score, Tally, Verification
from sidestep.core.simulator.survival import Hierarchy
from sidestep.core.simulator.tables import NO_ROUTE, Tables
from sidestep.core.simulator.traffic import Traffic, group_destinations
from sidestep.core.simulator.walk import PRIMARY_LOOP, Fault, Walker

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, how much of it is done, and how much there is."""


class Sweep:
    def __init__(self, tables: Tables, alone: dict[Method, Tables], pairs: int) -> None:
        self._network = network = tables.network
        self._destinations: Sequence[Destination] = tables.destinations
        self._tables = [tables, *alone.values()]
        self._walkers = [Walker(each) for each in self._tables]
        self._result = Verification(alone={method: Score() for method in alone})
        self._scores = [self._result.score, *self._result.alone.values()]
        self._findings: dict[tuple[Failure | None, bool, Fault], Finding] = {}
        self._pairs = _choose_pairs(len(network.failures), pairs)
        self._result.double.pairs = len(self._pairs)
        self._result.double.possible = comb(len(network.failures), 2)
        self._hierarchy = Hierarchy(network)
        self._survival = lru_cache(maxsize=2)(self._hierarchy.survival)

    def run(self, progress: Progress) -> Verification:
        routers = self._network.routers
        for done, router in enumerate(routers):
            progress("Computing every router's plan", done, len(routers))
            for tables in self._tables:
                tables.row(router)
        groups = group_destinations(self._tables, self._hierarchy)
        for done, group in enumerate(groups):
            progress("Failing each link and router", done, len(groups))
            traffic = Traffic(self._network, group, self._survival(group.scope))
            self._check_baseline(traffic)
            for element in traffic.beside:
                self._fail_one(traffic, element)
            for pair in self._pairs:
                if pair[0] in traffic.beside or pair[1] in traffic.beside:
                    self._fail_two(traffic, pair)
        self._result.findings = sorted(self._findings.values(), key=lambda found: -found.cases)
        return self._result

    def _check_baseline(self, traffic: Traffic) -> None:
        """With nothing failed, a route must arrive, and a router in reach must have a route."""
        group, paths = traffic.group, traffic.paths
        for router in self._network.routers:
            if paths.needs[router] != EVERYTHING:
                continue
            if group.columns[0][router]:
                borrowed = self._tables[0].row(router).borrowed
                owed = [number for number in group.numbers if number not in borrowed]
            else:
                owed = [number for number in group.numbers if self._destinations[number].area]
                if not owed or traffic.shortest(router, 0) is None:
                    continue
            fault = paths.fault(router, PRIMARY_LOOP, NO_ROUTE)
            if fault.outcome is Outcome.LOOPED:
                owed = owed or group.numbers
            if owed:
                self._note(None, True, fault, len(owed), router, owed[0])
                for score in self._scores:
                    score.baseline.cases += len(owed)
                    score.baseline.repairable += len(owed)
                    _count_loss(score.baseline, fault, len(owed))

    def _fail_one(self, traffic: Traffic, element: int) -> None:
        failure, group = self._network.failures[element], traffic.group
        impact = traffic.single(element)
        weight = len(group.numbers)
        all_fates = [
            walker.fates(column, traffic.paths, impact.routers, impact.failed)
            for walker, column in zip(self._walkers, group.columns, strict=True)
        ]
        affected, hopeless = impact.split(all_fates[0])
        cases = affected.bit_count() * weight if impact.alive else 0
        repairable = (affected & ~hopeless).bit_count() * weight
        if cases > repairable:
            self._result.unrepairable[failure] += cases - repairable
        for fates, score in zip(all_fates, self._scores, strict=True):
            tally = score.kinds[failure.kind]
            tally.cases += cases
            tally.repairable += repairable
            for fate, shortest in zip(fates, impact.shortest, strict=True):
                if shortest and isinstance(fate, int) and len(group.exits) == 1:
                    score.stretch.percents[round(100 * fate / shortest)] += weight
            for fault, owed, sources in impact.losses(fates, hopeless):
                lost = sources.bit_count() * weight
                _count_loss(tally, fault, lost, owed)
                if score is self._result.score:
                    example = sources.bit_length() - 1, group.numbers[0]
                    self._note(failure, owed, fault, lost, *example)

    def _fail_two(self, traffic: Traffic, pair: tuple[int, int]) -> None:
        impact, group, double = traffic.several(pair), traffic.group, self._result.double
        if not impact.alive:
            return
        weight = len(group.numbers)
        fates = self._walkers[0].fates(
            group.columns[0], traffic.paths, impact.routers, impact.failed
        )
        affected, hopeless = impact.split(fates)
        double.tally.cases += affected.bit_count() * weight
        double.tally.repairable += (affected & ~hopeless).bit_count() * weight
        for fault, owed, sources in impact.losses(fates, hopeless):
            _count_loss(double.tally, fault, sources.bit_count() * weight, owed)
            if owed:
                double.reasons[fault.reason] += sources.bit_count() * weight

    def _note(
        self,
        failure: Failure | None,
        repairable: bool,
        fault: Fault,
        cases: int,
        source: int,
        destination: int,
    ) -> None:
        nodes, key = self._network.nodes, (failure, repairable, fault)
        if known := self._findings.get(key):
            self._findings[key] = known._replace(cases=known.cases + cases)
            return
        place = nodes[fault.router].id, fault.reason
        example = nodes[source].id, self._destinations[destination].name
        self._findings[key] = Finding(failure, fault.outcome, repairable, *place, cases, *example)


def _count_loss(tally: Tally, fault: Fault, cases: int, repairable: bool = True) -> None:
    if not repairable:
        tally.looped_unrepairable += cases
    elif fault.outcome is Outcome.LOOPED:
        tally.looped += cases
    else:
        tally.dropped += cases


def _choose_pairs(failures: int, wanted: int) -> list[tuple[int, int]]:
    """Every pair of failures, or if those are too many a sample that is the same each time."""
    if comb(failures, 2) <= wanted:
        return list(combinations(range(failures), 2))
    random, pairs = Random(0), set[tuple[int, int]]()
    while len(pairs) < wanted:
        first, second = sorted(random.sample(range(failures), 2))
        pairs.add((first, second))
    return sorted(pairs)
