"""Every failure against every source and destination, and the count of what happens."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import or_

from sidestep.core.plan import Method
from sidestep.core.simulator.backtracking import Backtracking
from sidestep.core.simulator.network import EVERYTHING, Failure, Kind
from sidestep.core.simulator.results import (
    Detour,
    DoubleFailures,
    Finding,
    Outcome,
    Score,
    Verification,
)
from sidestep.core.simulator.several import SeveralFailures, Trials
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


def sweep(
    tables: Tables,
    hierarchy: Hierarchy,
    alone: Sequence[Method],
    stages: Stages,
    trials: Sequence[Trials] = (),
    backtracking: Backtracking | None = None,
) -> tuple[Verification, list[DoubleFailures]]:
    """The single failures, and each of the trials.

    `alone` names the tables' variants after the first.
    """
    rows, several = tables.fill(stages), SeveralFailures(tables, backtracking)
    groups = group_destinations(tables, rows, hierarchy)
    trees = ColorTrees(rows)
    survival = lru_cache(maxsize=2)(hierarchy.survival)

    def work(batch: Sequence[Group]) -> tuple[Verification, list[DoubleFailures]]:
        count, counts = _Count(tables, alone), [DoubleFailures() for _ in trials]
        for group in batch:
            traffic = Traffic(tables.network, group, survival(group.scope))
            walker = Walker(group.entries, group.endpoints, traffic.paths, trees)
            count.check_baseline(traffic)
            count.fail_each(traffic, walker)
            for sets, own in zip(trials, counts, strict=True):
                several.count(traffic, walker, sets, own)
        return count.finish(), counts

    result = Verification(alone={method: Score() for method in alone})
    totals = [DoubleFailures(len(sets), possible) for sets, possible in trials]
    findings: dict[object, Finding] = {}
    for part, counts in stages.run("Failing each link and router", work, groups):
        result.score.add(part.score)
        for method, score in part.alone.items():
            result.alone[method].add(score)
        result.unrepairable.update(part.unrepairable)
        for place, detour in part.detours.items():
            result.add_detour(place, detour)
        for total, own in zip(totals, counts, strict=True):
            total.add(own)
        for found in part.findings:
            _add_finding(findings, found)
    result.findings = sorted(findings.values(), key=lambda found: -found.cases)
    return result, totals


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
                            if cost > shortest and variants & _CONFIGURED:
                                self._note_detour(traffic, element, router, cost, shortest)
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

    def _note_detour(
        self, traffic: Traffic, element: int, router: int, cost: int, best: int
    ) -> None:
        place = self._network.failures[element], self._network.nodes[router].id
        name = self._tables.destinations[traffic.group.numbers[0]].name
        self._result.add_detour(place, Detour(cost / best, cost, best, name))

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
