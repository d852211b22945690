"""Every failure against every source and destination, without walking each case.

Destinations that every router treats alike are walked once. For one of them, a packet travels
normally until it reaches a *point of local repair*, a router whose next hop has failed, so only
those routers' packets are walked; the sources behind each share its fate. Sets of sources are
integers, with one bit for each router.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from math import comb
from random import Random

from sidestep.core.plan import Method
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.network import EVERYTHING, Failure, Kind
from sidestep.core.simulator.results import Finding, Outcome, Score, Tally, Verification
from sidestep.core.simulator.survival import Hierarchy, Scope, Survival
from sidestep.core.simulator.tables import DELIVER, NO_ROUTE, Entry, Tables
from sidestep.core.simulator.walk import PRIMARY_LOOP, Fault, Paths, Walker

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, how much of it is done, and how much there is."""

Column = tuple[Entry | None, ...]
"""Every router's entry for one destination."""


@dataclass(slots=True)
class _Group:
    numbers: list[int]
    """The destinations that are alike."""
    scope: Scope
    columns: tuple[Column, ...]
    """One for each set of tables."""
    exits: tuple[int, ...]


class _Traffic:
    """The normal paths of all sources to one destination."""

    def __init__(self, group: _Group, survival: Survival) -> None:
        self.group = group
        self.weight = len(group.numbers)
        self.survival = survival
        hops = [entry.hops if entry else () for entry in group.columns[0]]
        self.paths = Paths(hops, group.exits)
        self.behind = behind = [0] * len(hops)
        """For each router, the sources whose packets pass it."""
        self.beside: defaultdict[int, list[int]] = defaultdict(list)
        """For each failure, the routers that lose a primary next hop by it."""
        for router in reversed(self.paths.order):
            behind[router] |= 1 << router
            for hop in hops[router]:
                behind[hop.target] |= behind[router]
                for element in hop.elements:
                    routers = self.beside[element]
                    if not routers or routers[-1] != router:
                        routers.append(router)

    def arriving(self, router: int, failed: int, router_bit: list[int]) -> int:
        """The sources that still get as far as a router, when one failure may hide another."""
        paths = self.paths
        sources, queue = 1 << router, [router]
        for node in queue:
            for sender in paths.senders[node]:
                if sources >> sender & 1 or router_bit[sender] & failed or not self.behind[sender]:
                    continue
                if any(h.target == node and not h.needs & failed for h in paths.hops[sender]):
                    sources |= 1 << sender
                    queue.append(sender)
        return sources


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
        self._survival = lru_cache(maxsize=2)(self._survey)

    def _survey(self, scope: Scope, exits: tuple[int, ...]) -> Survival:
        return Survival(self._hierarchy.wiring(scope), exits)

    def run(self, progress: Progress) -> Verification:
        routers = self._network.routers
        for done, router in enumerate(routers):
            progress("Computing every router's plan", done, len(routers))
            for tables in self._tables:
                tables.row(router)
        groups = sorted(self._groups(), key=lambda group: group.exits)
        for done, group in enumerate(groups):
            progress("Failing each link and router", done, len(groups))
            traffic = _Traffic(group, self._survival(group.scope, group.exits))
            self._check_baseline(traffic)
            for element, routers in traffic.beside.items():
                self._fail_one(traffic, element, routers)
            for pair in self._pairs:
                if pair[0] in traffic.beside or pair[1] in traffic.beside:
                    self._fail_two(traffic, pair)
        self._result.findings = sorted(self._findings.values(), key=lambda found: -found.cases)
        return self._result

    def _groups(self) -> Iterator[_Group]:
        def columns(tables: Tables) -> Iterator[Column]:
            blank = [None] * len(self._destinations)
            nodes = enumerate(self._network.nodes)
            rows = [blank if node.pseudonode else tables.row(n).entries for n, node in nodes]
            return zip(*rows, strict=True)

        alike = defaultdict(list)
        for number, entries in enumerate(zip(*map(columns, self._tables), strict=True)):
            alike[self._hierarchy.scope(self._destinations[number]), entries].append(number)
        for (scope, entries), numbers in alike.items():
            exits = tuple(router for router, entry in enumerate(entries[0]) if entry is DELIVER)
            yield _Group(numbers, scope, entries, exits)

    def _check_baseline(self, traffic: _Traffic) -> None:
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
                if not owed or traffic.survival.shortest(router, 0) is None:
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

    def _fail_one(self, traffic: _Traffic, element: int, routers: list[int]) -> None:
        failure, failed = self._network.failures[element], 1 << element
        group, weight = traffic.group, traffic.weight
        sources = [traffic.behind[router] for router in routers]
        alive = self._survives(group, failed)
        best = [traffic.survival.shortest(r, failed) if alive else None for r in routers]
        affected = None
        for walker, column, score in zip(self._walkers, group.columns, self._scores, strict=True):
            fates = walker.fates(column, traffic.paths, routers, failed)
            if affected is None:
                affected, hopeless = _split(sources, best, fates)
                cases = affected.bit_count() * weight if alive else 0
                repairable = (affected & ~hopeless).bit_count() * weight
                if cases > repairable:
                    self._result.unrepairable[failure] += cases - repairable
            tally = score.kinds[failure.kind]
            tally.cases += cases
            tally.repairable += repairable
            lost = False
            for fate, shortest in zip(fates, best, strict=True):
                if not isinstance(fate, int):
                    lost = lost or shortest is not None or fate.outcome is Outcome.LOOPED
                elif shortest and len(group.exits) == 1:
                    score.stretch.percents[round(100 * fate / shortest)] += weight
            for fault, counts, share in _losses(sources, fates, hopeless) if lost else ():
                _count_loss(tally, fault, share.bit_count() * weight, counts)
                if score is self._result.score:
                    example = share.bit_length() - 1, group.numbers[0]
                    self._note(failure, counts, fault, share.bit_count() * weight, *example)

    def _fail_two(self, traffic: _Traffic, pair: tuple[int, int]) -> None:
        failed, router_bit = 1 << pair[0] | 1 << pair[1], self._network.router_bit
        beside = sorted({router for e in pair for router in traffic.beside.get(e, ())})
        routers = [router for router in beside if not router_bit[router] & failed]
        if not self._survives(traffic.group, failed):
            return
        network = self._network
        failures = [network.failures[element] for element in pair]
        dead = [network.index[f.nodes[0]] for f in failures if f.kind is Kind.ROUTER]
        marks = sum(1 << router for router in {*beside, *dead})
        sources = [
            traffic.behind[router]
            if traffic.behind[router] & marks == 1 << router
            else traffic.arriving(router, failed, router_bit)
            for router in routers
        ]
        best = [traffic.survival.shortest(router, failed) for router in routers]
        fates = self._walkers[0].fates(traffic.group.columns[0], traffic.paths, routers, failed)
        affected, hopeless = _split(sources, best, fates)
        double = self._result.double
        double.tally.cases += affected.bit_count() * traffic.weight
        double.tally.repairable += (affected & ~hopeless).bit_count() * traffic.weight
        for fault, counts, share in _losses(sources, fates, hopeless):
            _count_loss(double.tally, fault, share.bit_count() * traffic.weight, counts)
            if counts:
                double.reasons[fault.reason] += share.bit_count() * traffic.weight

    def _survives(self, group: _Group, failed: int) -> bool:
        router_bit = self._network.router_bit
        return any(not router_bit[router] & failed for router in group.exits)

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


def _split(sources: list[int], best: list[int | None], fates: list[int | Fault]) -> tuple[int, int]:
    """The sources that a failure affects, and those of them that no repair could serve."""
    affected = hopeless = 0
    for share, shortest, fate in zip(sources, best, fates, strict=True):
        affected |= share
        # Primaries may use a costed-out link, so a packet can arrive where no repair was owed.
        if shortest is None and isinstance(fate, Fault):
            hopeless |= share
    return affected, hopeless


def _losses(
    sources: list[int], fates: list[int | Fault], hopeless: int
) -> Iterator[tuple[Fault, bool, int]]:
    """(fault, repairable, sources) for each loss worth telling. A source is counted once."""
    counted = 0
    for outcome in (Outcome.LOOPED, Outcome.DROPPED):
        for share, fate in zip(sources, fates, strict=True):
            if isinstance(fate, Fault) and fate.outcome is outcome:
                fresh = share & ~counted
                counted |= share
                if fresh & ~hopeless:
                    yield fate, True, fresh & ~hopeless
                if fresh & hopeless and outcome is Outcome.LOOPED:
                    yield fate, False, fresh & hopeless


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
