"""Every single failure against every source and destination, and the count of what happens.

The tables can hold several *variants* of each route: that of the configured methods, and one for
each method alone. Most variants do the same with a packet, so they are followed and counted
together, as a set with one bit for each.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from sidestep.core.plan import Method
from sidestep.core.simulator.cases import Alike, Cases, by_outcome, sort_destinations
from sidestep.core.simulator.forwarders import Forwarders
from sidestep.core.simulator.forwarding import Forwarding
from sidestep.core.simulator.network import EVERYTHING, Failure
from sidestep.core.simulator.results import (
    Detour,
    DoubleFailures,
    Fault,
    Finding,
    Loss,
    Outcome,
    Score,
    Verification,
)
from sidestep.core.simulator.several import Trials
from sidestep.core.simulator.shortcuts import TreePaths
from sidestep.core.simulator.stages import Stages
from sidestep.core.simulator.survival import Hierarchy
from sidestep.core.simulator.tables import Tables
from sidestep.core.spf import bits

_CONFIGURED, _ALL = 1, -1
"""Sets of variants."""


def sweep(
    tables: Tables,
    hierarchy: Hierarchy,
    alone: Sequence[Method],
    stages: Stages,
    trials: Sequence[Trials] = (),
    forwarders: Forwarders | None = None,
) -> tuple[Verification, list[DoubleFailures]]:
    """The single failures, and each of the trials. `alone` names the variants after the first."""
    rows, survival = tables.fill(stages), lru_cache(maxsize=2)(hierarchy.survival)
    trees = TreePaths(rows)

    def work(batch: Sequence[Alike]) -> tuple[Verification, dict[int, Score], list[DoubleFailures]]:
        count, counts = _Count(tables), [DoubleFailures() for _ in trials]
        for alike in batch:
            cases = Cases(tables, alike, survival(alike.scope), trees)
            count.check_baseline(cases)
            count.fail_each(cases)
            for sets, own in zip(trials, counts, strict=True):
                sets.add_up(cases, forwarders, own)
        return count.result, count.scores, counts

    result = Verification(alone={method: Score() for method in alone})
    totals = [DoubleFailures(len(sets), possible) for sets, possible in trials]
    scores = defaultdict[int, Score](Score)
    destinations = sort_destinations(tables, rows, hierarchy)
    for part, own, counts in stages.run("Failing each link and router", work, destinations):
        result.findings += part.findings
        result.unrepairable.update(part.unrepairable)
        for failure, losses in part.losses.items():
            result.losses.setdefault(failure, []).extend(losses)
        for place, detour in part.detours.items():
            result.add_detour(place, detour)
        for variants, score in own.items():
            scores[variants].add(score)
        for total, count in zip(totals, counts, strict=True):
            total.add(count)
    for variant, score in enumerate((result.score, *result.alone.values())):
        for variants, shared in scores.items():
            if variants >> variant & 1:
                score.add(shared)
    result.findings = sorted(_merged(result.findings), key=lambda found: -found.cases)
    return result, totals


def _merged(findings: list[Finding]) -> list[Finding]:
    """One for all that end alike, with the first one's example."""
    merged: dict[object, Finding] = {}
    for found in findings:
        known = merged.get(key := found[:5])
        merged[key] = known._replace(cases=known.cases + found.cases) if known else found
    return list(merged.values())


class _Count:
    def __init__(self, tables: Tables) -> None:
        self._tables, self._network = tables, tables.network
        self.result = Verification()
        self.scores = defaultdict[int, Score](Score)
        """By set of variants, what is counted for each of them."""

    def check_baseline(self, cases: Cases) -> None:
        """With nothing failed, a route must arrive, and a router in reach must have a route."""
        for router in self._network.routers:
            if cases.paths.needs[router] != EVERYTHING:
                continue
            if cases.paths.hops[router]:
                owed = [n for n in cases.numbers if n not in self._tables[router].borrowed]
            else:
                owed = [n for n in cases.numbers if self._tables.destinations[n].area]
                if not owed or cases.survivals[router].shortest(router, 0) is None:
                    continue
            fault = Forwarding(self._tables, cases.numbers[0], 0).worst(router).fault
            if fault and fault.outcome is Outcome.LOOPED:
                owed = owed or cases.numbers
            if fault and owed:
                self._note(None, True, fault, len(owed), router, owed[0])
                tally = self.scores[_ALL].baseline
                tally.cases += len(owed)
                tally.repairable += len(owed)
                tally.add_loss(fault.outcome, len(owed))

    def fail_each(self, cases: Cases) -> None:
        weight, one_exit, scores = len(cases.numbers), len(cases.exits) == 1, self.scores
        behind, survivals, fates = cases.behind, cases.survivals, cases.fates.of_variants
        failures, tallies = self._network.failures, scores[_ALL].kinds
        for element, routers in cases.beside.items():
            failure, failed = failures[element], 1 << element
            alive = cases.exit_bits not in (0, failed)
            affected, hopeless, faults = 0, 0, []
            for router in routers:
                affected |= behind[router]
                best = survivals[router].shortest(router, failed) if alive else None
                for variants, fate in fates(router, element, failed):
                    if not isinstance(fate, int):
                        faults.append((variants, fate, behind[router]))
                        if variants & _CONFIGURED:
                            loss = Loss(cases.numbers, router, behind[router])
                            self.result.losses.setdefault(failure, []).append(loss)
                            # A packet that arrives counts as repairable even if no path is owed.
                            hopeless |= loss.sources if best is None else 0
                    elif best and one_exit:
                        scores[variants].stretch.percents[round(100 * fate / best)] += weight
                        if fate > best and variants & _CONFIGURED:
                            self._note_detour(cases, failure, router, fate, best)
            if alive:
                tally, count = tallies[failure.kind], affected.bit_count() * weight
                cut_off = hopeless.bit_count() * weight
                tally.cases += count
                tally.repairable += count - cut_off
                if cut_off:
                    self.result.unrepairable[failure] += cut_off
            if faults:
                self._count_losses(cases, failure, faults, hopeless)

    def _count_losses(
        self, cases: Cases, failure: Failure, faults: list[tuple[int, Fault, int]], hopeless: int
    ) -> None:
        """It takes each fault with the variants and the sources that it befalls."""
        parts: dict[int, list[tuple[Fault, int]]] = {}
        concerned = 0
        for variants, fault, sources in faults:
            parts.setdefault(variants, []).append((fault, sources))
            concerned |= variants
        if sum(parts) != concerned:  # The sets overlap, so each variant is counted by itself.
            parts = {1 << n: [f[1:] for f in faults if f[0] >> n & 1] for n in bits(concerned)}
        for part, own in parts.items():
            for fault, repairable, sources in by_outcome(own, hopeless):
                count = sources.bit_count() * len(cases.numbers)
                self.scores[part].kinds[failure.kind].add_loss(fault.outcome, count, repairable)
                if part & _CONFIGURED:
                    example = sources.bit_length() - 1, cases.numbers[0]
                    self._note(failure, repairable, fault, count, *example)

    def _note_detour(
        self, cases: Cases, failure: Failure, router: int, cost: int, best: int
    ) -> None:
        name = self._tables.destinations[cases.numbers[0]].name
        place = failure, self._network.nodes[router].id
        self.result.add_detour(place, Detour(cost / best, cost, best, name))

    def _note(
        self, failure: Failure | None, owed: bool, fault: Fault, count: int, source: int, to: int
    ) -> None:
        nodes = self._network.nodes
        place = nodes[fault.router].id, fault.reason
        example = nodes[source].id, self._tables.destinations[to].name
        self.result.findings.append(Finding(failure, fault.outcome, owed, *place, count, *example))
