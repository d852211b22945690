"""Break things, and walk packets through what every router would install.

    simulator = Simulator(database)
    simulator.verify().score.total.coverage
    simulator.paths("1", "5", simulator.network.links("1", "2"))

Packets follow the routers' plans, and no plan has a say in which of them could be delivered.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from ipaddress import ip_network
from itertools import islice

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.plan import Method, Options, Plan
from sidestep.core.planner import Planner
from sidestep.core.prefixes import PrefixIndex
from sidestep.core.simulator.backtracking import Backtracking
from sidestep.core.simulator.delivery import Delivery
from sidestep.core.simulator.destinations import list_destinations
from sidestep.core.simulator.journey import Journey, Step, Tracer
from sidestep.core.simulator.loops import LinkLoops, Loops, find_loops
from sidestep.core.simulator.network import Failure, Kind, Network
from sidestep.core.simulator.results import (
    DoubleFailures,
    Finding,
    Outcome,
    Score,
    Tally,
    Verification,
)
from sidestep.core.simulator.several import FailureSet, Trials
from sidestep.core.simulator.stages import Mapper, Progress, Stages
from sidestep.core.simulator.survival import Hierarchy
from sidestep.core.simulator.sweep import sweep
from sidestep.core.simulator.tables import Tables
from sidestep.core.spf import bits

__all__ = [
    "DoubleFailures",
    "Failure",
    "Finding",
    "Journey",
    "Kind",
    "LinkLoops",
    "Loops",
    "Network",
    "Outcome",
    "Score",
    "Simulator",
    "Step",
    "Tally",
    "Verification",
]


class Simulator:
    """A network whose routers have installed their plans.

    `plan_of` gives a router's plan, and is the planner's unless you bring your own. Routers
    outside `options.members` keep their primaries and nothing else. With `backtracking`, as in the
    daemon by default, packets that meet several failures take last resorts and the forwarders.
    """

    def __init__(
        self,
        database: Database,
        options: Options | None = None,
        plan_of: Callable[[str], Plan] | None = None,
        *,
        backtracking: bool = True,
    ) -> None:
        self.database = database
        self.options = options or Options()
        self.network = Network(database)
        self.destinations = list_destinations(database)
        self.planner = Planner(self.options)
        self.backtracking = backtracking
        self._own_plans = plan_of is not None
        self.tables = self._tables_of(plan_of or partial(self.planner.plan, database))

    def verify(
        self,
        alone: Iterable[Method] = (),
        pairs: int = 0,
        progress: Progress | None = None,
        mapper: Mapper | None = None,
        *,
        groups: Mapping[str, Iterable[Failure]] | None = None,
        random_links: int = 0,
        random_sets: int = 300,
    ) -> Verification:
        """Try every single failure; also with each method `alone`, and `pairs` double failures.

        Each of the `groups` fails as one, and so does each of some sets of `random_links`.
        A `mapper` spreads the work over processes. The result is the same without one.
        """
        methods, stages = tuple(dict.fromkeys(alone)), Stages(progress, mapper)
        network, groups = self.network, groups or {}
        hierarchy = Hierarchy(network, Delivery(self.database, network))
        links = [
            n for n, each in enumerate(network.failures) if each.kind in (Kind.LINK, Kind.PORT)
        ]
        if random_links > len(links):
            raise InputError(f"{random_links:,} links cannot fail: there are {len(links):,}")
        trials = [
            Trials.sampled(network, range(len(network.failures)), 2, pairs),
            Trials.sampled(network, links, random_links, random_sets if random_links else 0),
            *(
                Trials([FailureSet.of(network, tuple(bits(network.mask(group))))], 1)
                for group in groups.values()
            ),
        ]
        compare = [(method,) for method in methods]
        compared = self._tables_of(partial(self.planner.plan, self.database, compare=compare))
        if not self._own_plans:
            self.tables = compared
        own, backtracking = () if self._own_plans else methods, self.backtracker(by_cost=True)
        result, counts = sweep(self.tables, hierarchy, own, stages, trials, backtracking)
        result.double, result.random = counts[0], counts[1] if random_links else None
        result.groups = dict(zip(groups, counts[2:], strict=True))
        if methods and self._own_plans:
            result.alone = sweep(compared, hierarchy, methods, stages)[0].alone
        return result

    def loops(
        self, progress: Progress | None = None, mapper: Mapper | None = None
    ) -> list[LinkLoops]:
        """For each link, the pairs of routers that can loop while the IGP converges."""
        stages = Stages(progress, mapper)
        self.tables.fill(stages)
        return find_loops(self.database, self.tables, self.options, stages)

    def paths(
        self, source: str, destination: str, failures: Iterable[Failure] = (), limit: int = 16
    ) -> list[Journey]:
        """A packet's journeys, one for each equal-cost branch up to the limit.

        The source is a router; the destination is a router, a prefix or an address.
        """
        start = self.network.index[self._find_router(source)]
        number = self._find_destination(start, destination)
        failed = self.network.mask(failures)

        backtracking = self.backtracker() if failed.bit_count() > 1 else None
        for resorting in (False, True):
            tracer = Tracer(self.tables, failed, backtracking, resorting=resorting)
            found = [tracer.journey(start, t) for t in islice(tracer.trails(start, number), limit)]
            if not backtracking or all(each.outcome is Outcome.DELIVERED for each in found):
                break
        return found

    def backtracker(self, *, by_cost: bool = False) -> Backtracking | None:
        """The routers' last resorts and forwarders, if they have any."""
        if not self.backtracking:
            return None
        last_resorts_of = partial(self.planner.last_resorts, self.database)
        return Backtracking(self.tables, self.options, last_resorts_of, by_cost=by_cost)

    def _tables_of(self, plan_of: Callable[[str], Plan]) -> Tables:
        members = self.options.members
        deployed = None if members is None else frozenset[str]().union(*members.values())
        return Tables(self.network, self.destinations, plan_of, deployed)

    @cached_property
    def _numbers(self) -> dict[str, list[int]]:
        numbers: dict[str, list[int]] = {}
        for number, destination in enumerate(self.destinations):
            numbers.setdefault(destination.name, []).append(number)
        return numbers

    @cached_property
    def _prefixes(self) -> PrefixIndex:
        return PrefixIndex(d.name for d in self.destinations if d.area is None)

    def _find_router(self, text: str) -> str:
        number = self.network.index.get(text)
        if number is not None and not self.network.nodes[number].pseudonode:
            return text
        return self.database.find_router(text)

    def _find_destination(self, source: int, text: str) -> int:
        if text not in self._numbers:
            try:
                matches = self._prefixes.matches(str(ip_network(text, strict=False)))
            except ValueError:
                matches = [self._find_router(text)]
            if not matches:
                raise InputError(f"no prefix in the database covers {text}")
            text = matches[0]
        entries = self.tables.rows[source].entries
        return min(self._numbers[text], key=lambda number: entries[number] is None)
