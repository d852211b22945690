"""Every failure against every source and destination, and the count of what happens."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import combinations
from math import comb
from operator import or_
from random import Random
from typing import NamedTuple

from sidestep.core.plan import Method
from sidestep.core.simulator.network import EVERYTHING, Failure, Kind, Network
from sidestep.core.simulator.results import Finding, Outcome, Score, Verification
from sidestep.core.simulator.stages import Stages
from sidestep.core.simulator.survival import Hierarchy
from sidestep.core.simulator.tables import NO_ROUTE, Tables
from sidestep.core.simulator.traffic import Group, Traffic, group_destinations, list_losses
from sidestep.core.simulator.walk import (
    DROPPED,
    LOOPED,
    PRIMARY_LOOP,
    ColorTrees,
    Fault,
    Walker,
    find_fault,
)
from sidestep.core.spf import bits

_CONFIGURED = 1
"""In a set of variants, the bit of the configured methods."""

_Loss = tuple[int, int, int]
"""A set of variants, DROPPED or LOOPED, and the sources that this befalls."""


class _Pair(NamedTuple):
    elements: tuple[int, int]
    failed: int
    dead: int
    """The routers among the two, as a set of sources."""

    @classmethod
    def of(cls, network: Network, elements: tuple[int, int]) -> _Pair:
        failures = [network.failures[element] for element in elements]
        dead = sum(1 << network.index[f.nodes[0]] for f in failures if f.kind is Kind.ROUTER)
        return cls(elements, network.mask(failures), dead)


def sweep(
    tables: Tables, hierarchy: Hierarchy, alone: Sequence[Method], pairs: int, stages: Stages
) -> Verification:
    """`alone` names the tables' variants after the first."""
    rows, failures = tables.fill(stages), len(tables.network.failures)
    groups = group_destinations(tables, rows, hierarchy)
    chosen = [_Pair.of(tables.network, pair) for pair in _choose_pairs(failures, pairs)]
    trees = ColorTrees(rows)
    survival = lru_cache(maxsize=2)(hierarchy.survival)

    def work(batch: Sequence[Group]) -> Verification:
        count = _Count(tables, alone)
        for group in batch:
            traffic = Traffic(tables.network, group, survival(group.scope))
            walker = Walker(group.entries, group.endpoints, traffic.paths, trees)
            count.check_baseline(traffic)
            count.fail_each(traffic, walker)
            count.fail_pairs(traffic, walker, chosen)
        return count.finish()

    result = Verification(alone={method: Score() for method in alone})
    result.double.pairs, result.double.possible = len(chosen), comb(failures, 2)
    findings: dict[object, Finding] = {}
    for part in stages.run("Failing each link and router", work, groups):
        result.score.add(part.score)
        for method, score in part.alone.items():
            result.alone[method].add(score)
        result.unrepairable.update(part.unrepairable)
        result.double.tally += part.double.tally
        result.double.reasons.update(part.double.reasons)
        for found in part.findings:
            _add_finding(findings, found)
    result.findings = sorted(findings.values(), key=lambda found: -found.cases)
    return result


class _Count:
    """The results for some groups. Variants that fare alike are counted together until the end."""

    def __init__(self, tables: Tables, alone: Sequence[Method]) -> None:
        self._tables = tables
        self._network = tables.network
        self._result = Verification(alone={method: Score() for method in alone})
        self._scores = [self._result.score, *self._result.alone.values()]
        self._findings: dict[object, Finding] = {}
        self._cases = [0] * len(tables.network.failures)
        self._unrepairable: defaultdict[int, int] = defaultdict(int)
        self._stretch: list[defaultdict[int, int]] = [
            defaultdict(int) for _ in range(1 << len(self._scores))
        ]
        """For each set of variants, how many paths have each percentage."""
        self._lost: Counter[tuple[int, Kind, int, bool]] = Counter()
        """By variants, kind of failure, DROPPED or LOOPED, and whether a repair was possible."""

    def check_baseline(self, traffic: Traffic) -> None:
        """With nothing failed, a route must arrive, and a router in reach must have a route."""
        group, paths = traffic.group, traffic.paths
        for router in self._network.routers:
            if paths.needs[router] != EVERYTHING:
                continue
            if group.entries[router]:
                borrowed = self._tables.rows[router].borrowed
                owed = [number for number in group.numbers if number not in borrowed]
            else:
                owed = [
                    number for number in group.numbers if self._tables.destinations[number].area
                ]
                if not owed or traffic.shortest(router, 0) is None:
                    continue
            fault = find_fault(paths, router, PRIMARY_LOOP, NO_ROUTE)
            if fault.outcome is Outcome.LOOPED:
                owed = owed or group.numbers
            if owed:
                self._note(None, True, fault, len(owed), router, owed[0])
                for score in self._scores:
                    score.baseline.cases += len(owed)
                    score.baseline.repairable += len(owed)
                    score.baseline.add_loss(fault.outcome, len(owed))

    def fail_each(self, traffic: Traffic, walker: Walker) -> None:
        weight, one_exit = len(traffic.group.numbers), len(traffic.group.exits) == 1
        behind, survivals, stretch = traffic.behind, traffic.survivals, self._stretch
        for element, routers in traffic.beside.items():
            failed = 1 << element
            alive = traffic.exit_bits not in (0, failed)
            affected = hopeless = 0
            losses: list[_Loss] = []
            for router in routers:
                sources = behind[router]
                affected |= sources
                shortest = survivals[router].shortest(router, failed) if alive else None
                for variants, cost in walker.outcomes(router, element, failed):
                    if cost >= 0:
                        if shortest and one_exit:
                            stretch[variants][round(100 * cost / shortest)] += weight
                    # A packet that arrives with no path owed, by a costed-out link, counts too.
                    elif shortest is None and variants & _CONFIGURED:
                        hopeless |= sources
                        if cost == LOOPED:
                            losses.append((variants, cost, sources))
                    else:
                        losses.append((variants, cost, sources))
            if alive:
                self._cases[element] += affected.bit_count() * weight
                if hopeless:
                    self._unrepairable[element] += hopeless.bit_count() * weight
            if losses:
                self._count_losses(traffic, walker, element, losses, hopeless)

    def _count_losses(
        self, traffic: Traffic, walker: Walker, element: int, losses: list[_Loss], hopeless: int
    ) -> None:
        """A source that loops on one branch and is dropped on another counts as looped."""
        weight, kind = len(traffic.group.numbers), self._network.failures[element].kind
        concerned = 0
        for variants, outcome, sources in losses if len(losses) == 1 else _by_variant(losses):
            owed = sources & ~hopeless
            if owed:
                concerned |= variants
                self._lost[variants, kind, outcome, True] += owed.bit_count() * weight
            if outcome == LOOPED and owed != sources:
                concerned |= variants
                self._lost[variants, kind, outcome, False] += (sources ^ owed).bit_count() * weight
        if concerned & _CONFIGURED:
            routers, failure = traffic.beside[element], self._network.failures[element]
            fates = zip(routers, walker.fates(0, routers, 1 << element), strict=True)
            faults = [(fate, traffic.behind[r]) for r, fate in fates if isinstance(fate, Fault)]
            for fault, repairable, sources in list_losses(faults, hopeless):
                example = sources.bit_length() - 1, traffic.group.numbers[0]
                self._note(failure, repairable, fault, sources.bit_count() * weight, *example)

    def fail_pairs(self, traffic: Traffic, walker: Walker, pairs: Sequence[_Pair]) -> None:
        """Two failures are mostly far apart, and then each repair works as it does alone."""
        beside, behind, cases = traffic.beside, traffic.behind, 0
        for pair in pairs:
            if not traffic.exit_bits & ~pair.failed:
                continue
            affected, apart = 0, True
            for element in pair.elements:
                for router in beside.get(element, ()):
                    affected |= behind[router]
                    apart = apart and walker.arrives_at_once(router, element, pair.failed)
            cases += (affected & ~pair.dead).bit_count()
            if not apart:
                self._fail_two(traffic, walker, pair)
        self._result.double.tally.cases += cases * len(traffic.group.numbers)
        self._result.double.tally.repairable += cases * len(traffic.group.numbers)

    def _fail_two(self, traffic: Traffic, walker: Walker, pair: _Pair) -> None:
        """Count the cases that are lost, and take those that leave no path off the repairable."""
        double, weight = self._result.double, len(traffic.group.numbers)
        beside = {router for element in pair.elements for router in traffic.beside.get(element, ())}
        routers = sorted(router for router in beside if not pair.dead >> router & 1)
        faults, hopeless = [], 0
        for router, fate in zip(routers, walker.fates(0, routers, pair.failed), strict=True):
            if isinstance(fate, Fault):
                obstacles = pair.dead | sum(1 << router for router in routers)
                sources = traffic.arriving(router, pair.failed, obstacles, pair.dead)
                faults.append((fate, sources))
                if traffic.shortest(router, pair.failed) is None:
                    hopeless |= sources
        double.tally.repairable -= hopeless.bit_count() * weight
        for fault, owed, sources in list_losses(faults, hopeless) if faults else ():
            double.tally.add_loss(fault.outcome, sources.bit_count() * weight, owed)
            if owed:
                double.reasons[fault.reason] += sources.bit_count() * weight

    def finish(self) -> Verification:
        result, failures, scores = self._result, self._network.failures, self._scores
        cases, repairable = Counter[Kind](), Counter[Kind]()
        for element, count in enumerate(self._cases):
            if count:
                cases[failures[element].kind] += count
                repairable[failures[element].kind] += count - self._unrepairable.get(element, 0)
        for score in scores:
            for kind, tally in score.kinds.items():
                tally.cases, tally.repairable = cases[kind], repairable[kind]
        for variants, percents in enumerate(self._stretch):
            for variant in bits(variants) if percents else ():
                scores[variant].stretch.percents.update(percents)
        for (variants, kind, loss, owed), count in self._lost.items():
            outcome = Outcome.LOOPED if loss == LOOPED else Outcome.DROPPED
            for variant in bits(variants):
                scores[variant].kinds[kind].add_loss(outcome, count, owed)
        result.unrepairable.update({failures[e]: count for e, count in self._unrepairable.items()})
        result.findings = list(self._findings.values())
        return result

    def _note(
        self,
        failure: Failure | None,
        repairable: bool,
        fault: Fault,
        cases: int,
        source: int,
        destination: int,
    ) -> None:
        nodes = self._network.nodes
        place = nodes[fault.router].id, fault.reason
        example = nodes[source].id, self._tables.destinations[destination].name
        found = Finding(failure, fault.outcome, repairable, *place, cases, *example)
        _add_finding(self._findings, found)


def _by_variant(losses: list[_Loss]) -> list[_Loss]:
    """The same losses, with no source listed twice for one variant."""
    sources: defaultdict[tuple[int, int], int] = defaultdict(int)
    for variants, outcome, some in losses:
        sources[variants, outcome] |= some
    sets = [variants for variants, _ in sources]
    if sum(sets) == reduce(or_, sets):
        return [(*key, some) for key, some in sources.items()]
    found = []
    for variant in bits(reduce(or_, sets)):
        own = {DROPPED: 0, LOOPED: 0}
        for (variants, outcome), some in sources.items():
            if variants >> variant & 1:
                own[outcome] |= some
        found.append((1 << variant, LOOPED, own[LOOPED]))
        found.append((1 << variant, DROPPED, own[DROPPED] & ~own[LOOPED]))
    return found


def _add_finding(findings: dict[object, Finding], found: Finding) -> None:
    """The first example stays."""
    key = found.failure, found.outcome, found.repairable, found.router, found.reason
    known = findings.get(key)
    findings[key] = known._replace(cases=known.cases + found.cases) if known else found


def _choose_pairs(failures: int, wanted: int) -> list[tuple[int, int]]:
    """Every pair of failures, or if those are too many a sample that is the same each time."""
    if comb(failures, 2) <= wanted:
        return list(combinations(range(failures), 2))
    random, pairs = Random(0), set[tuple[int, int]]()
    while len(pairs) < wanted:
        first, second = sorted(random.sample(range(failures), 2))
        pairs.add((first, second))
    return sorted(pairs)
