"""Break things, and walk packets through what every router would install.

    simulator = Simulator(database)
    simulator.verify().score.total.coverage
    simulator.paths("1", "5", simulator.network.links("1", "2"))

`tables` holds the routers' plans, `forwarding` says what becomes of a packet under them, and
`sweep` counts that for all failures. No plan has a say in which packets could be delivered:
`survival` tells that from the graph.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, lru_cache, partial
from ipaddress import ip_network
from itertools import islice

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.plan import Method, Options, Plan
from sidestep.core.planner import Planner
from sidestep.core.prefixes import PrefixIndex
from sidestep.core.simulator.destinations import list_destinations
from sidestep.core.simulator.forwarders import Forwarders
from sidestep.core.simulator.forwarding import Forwarding
from sidestep.core.simulator.journey import Journey, SparingPlans, Step, journey
from sidestep.core.simulator.loops import LinkLoops, find_loops
from sidestep.core.simulator.network import Failure, Kind, Network
from sidestep.core.simulator.paths import Routes
from sidestep.core.simulator.results import (
    SOURCE_DOWN,
    DoubleFailures,
    Outcome,
    Score,
    Tally,
    Verification,
)
from sidestep.core.simulator.several import Trials
from sidestep.core.simulator.stages import Mapper, Progress, Stages
from sidestep.core.simulator.survival import Hierarchy
from sidestep.core.simulator.sweep import sweep
from sidestep.core.simulator.tables import Tables
from sidestep.core.spf import bits

__all__ = [
    "DoubleFailures",
    "Failure",
    "Journey",
    "Kind",
    "LinkLoops",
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
        self._routes = lru_cache(maxsize=64)(partial(Routes, self.network))
        self._install(self._tables_of(plan_of or partial(self.planner.plan, database)))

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
        hierarchy = Hierarchy(self.database, network)
        links = list(bits(network.mask(network.wires)))
        named = [list(bits(network.mask(group))) for group in groups.values()]
        if random_links > len(links):
            raise InputError(f"{random_links:,} links cannot fail: there are {len(links):,}")
        trials = [
            Trials.sampled(network, range(len(network.failures)), 2, pairs),
            Trials.sampled(network, links, random_links, random_sets if random_links else 0),
            *(Trials.sampled(network, group, len(group), 1) for group in named),
        ]
        compare = [(method,) for method in methods]
        compared = self._tables_of(partial(self.planner.plan, self.database, compare=compare))
        if not self._own_plans:
            self._install(compared)
        own, forwarders = () if self._own_plans else methods, self._forwarders(by_cost=True)
        result, counts = sweep(self.tables, hierarchy, own, stages, trials, forwarders)
        result.double, result.random = counts[0], counts[1] if random_links else None
        result.groups = dict(zip(groups, counts[2:], strict=True))
        if methods and self._own_plans:
            result.alone = sweep(compared, hierarchy, methods, stages)[0].alone
        return result

    def loops(
        self, progress: Progress | None = None, mapper: Mapper | None = None
    ) -> list[LinkLoops]:
        """For each link, the pairs of routers that can loop while the IGP converges."""
        return find_loops(self.network, self.options, Stages(progress, mapper))

    def paths(
        self, source: str, destination: str, failures: Iterable[Failure] = (), limit: int = 16
    ) -> list[Journey]:
        """A packet's journeys, one for each equal-cost branch up to the limit.

        The source is a router; the destination is a router, a prefix or an address.
        """
        start = self.network.index[self._find_router(source)]
        number = self._find_destination(start, destination)
        if (failed := self.network.mask(failures)) & self.network.router_bit[start]:
            return [Journey(self.network.nodes[start].id, (), Outcome.DROPPED, SOURCE_DOWN)]
        forwarding = self.forwarding(number, failed)
        if not self._own_plans:
            forwarding = SparingPlans(**vars(forwarding), routes=self._routes)
        forwarding = forwarding.settled(start)
        return [journey(forwarding, start, t) for t in islice(forwarding.trails(start), limit)]

    def forwarding(self, destination: int, failed: int) -> Forwarding:
        """A single failure is left to the planned repairs alone."""
        several = failed.bit_count() > 1
        return Forwarding(self.tables, destination, failed, self.forwarders if several else None)

    def _install(self, tables: Tables) -> None:
        self.tables = tables
        self.forwarders = self._forwarders(by_cost=False)

    def _forwarders(self, *, by_cost: bool) -> Forwarders | None:
        if not self.backtracking:
            return None
        last_resorts_of = partial(self.planner.last_resorts, self.database)
        return Forwarders(self.tables, self.options, last_resorts_of, by_cost=by_cost)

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
        entries = self.tables[source].entries
        return min(self._numbers[text], key=lambda number: entries[number] is None)
