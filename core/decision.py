"""From the sources' snapshots to this router's plan. It runs in a thread, and touches nothing."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

from sidestep.core.colors import Membership
from sidestep.core.config import Config
from sidestep.core.errors import InputError
from sidestep.core.model import Area, AreaKey, Database, Prefix, Protocol
from sidestep.core.plan import AreaPlan, Method, Options, Route
from sidestep.core.planner import Planner
from sidestep.core.planner_input import PlannerInput, prepare_input
from sidestep.core.snapshot import Adjacency, Snapshot


class Change(IntEnum):
    PREFIXES = 0
    GAIN = 1
    LOSS = 2
    """A link, a router or a member went, or a metric changed."""


@dataclass(frozen=True)
class Decision:
    database: Database
    router: Mapping[Protocol, str]
    adjacencies: tuple[Adjacency, ...]
    members: Membership
    areas: tuple[AreaPlan, ...]
    routes: Mapping[str, Route]
    overlap: str
    """A real prefix inside the color ranges. Trees would swallow it, so there are none."""
    strays: frozenset[str]
    """Host routes inside the color ranges that are not one of a pair."""

    @cached_property
    def names(self) -> dict[str, str]:
        return {node.id: node.label for area in self.database.areas for node in area.nodes}

    @cached_property
    def advertised(self) -> frozenset[str]:
        return frozenset(entry.prefix for area in self.database.areas for entry in area.prefixes)

    @cached_property
    def two_way(self) -> Counter[tuple[AreaKey, str, str]]:
        """The directed links that work both ways, and that this router can reach."""
        areas = ((area, self.router[area.key.protocol]) for area in self.own_areas())
        return Counter(link for area, router in areas for link in _two_way_links(area, router))

    @property
    def island(self) -> int:
        """How many routers share an island with this one, itself included."""
        by_protocol: dict[Protocol, set[str]] = {}
        for area in self.areas:
            by_protocol.setdefault(area.key.protocol, set()).update(area.island)
        return max(map(len, by_protocol.values()), default=0)

    def own_areas(self) -> list[Area]:
        planned = {area.key for area in self.areas}
        return [area for area in self.database.areas if area.key in planned]

    def change_from(self, old: Decision) -> tuple[Change, str]:
        """How much differs from an earlier decision, and in a few words what."""
        before, after = old._graph(), self._graph()
        for change, difference, verb in (
            (Change.LOSS, before - after, "went or changed"),
            (Change.GAIN, after - before, "came"),
        ):
            if difference:
                names = old.names | self.names
                kind, _, *ids = min(difference, key=str)[:4]
                what = " - ".join(names[node] for node in ids if node in names)
                more = f" and {len(difference) - 1} more" if len(difference) > 1 else ""
                return change, f"{kind} {what}{more} {verb}"
        return Change.PREFIXES, "prefixes or neighbors changed"

    def _graph(self) -> set[tuple[str, ...]]:
        """All that the trees depend on."""
        facts: set[tuple[str, ...]] = set()
        for area in self.database.areas:
            key, previous, repeat = str(area.key), None, 0
            for link in area.links:
                repeat, previous = repeat + 1 if link[:3] == previous else 0, link[:3]
                facts.add(("link", key, link.source, link.target, f"{link.metric} {repeat}"))
            facts.update(("router", key, node.id, str(node.overloaded)) for node in area.nodes)
            facts.update(
                ("member", key, n, pair.blue) for n, pair in self.members[area.key].items()
            )
        return facts


def _two_way_links(area: Area, router: str) -> Iterator[tuple[AreaKey, str, str]]:
    counts = Counter(link[:2] for link in area.links)
    neighbors = defaultdict(list)
    for source, target in counts:
        if (target, source) in counts:
            neighbors[source].append(target)
    reached, waiting = {router}, [router]
    while waiting:
        source = waiting.pop()
        for target in neighbors[source]:
            yield from [(area.key, source, target)] * min(
                counts[source, target], counts[target, source]
            )
            if target not in reached:
                reached.add(target)
                waiting.append(target)


class DecisionProcess:
    """Keeps a planner for each protocol, so that a change of prefixes redoes no graph work."""

    def __init__(self, config: Config, *, pretend_member: bool = False) -> None:
        self._config = config
        self._pretend_member = pretend_member
        self._planners: dict[Protocol, tuple[Options, Planner]] = {}

    def study(self, snapshots: Sequence[Snapshot]) -> Decision:
        areas = {area.key: area for snapshot in snapshots for area in snapshot.database.areas}
        database = self._with_configured_prefixes(Database.of(areas.values()))
        router = self._identify(database, snapshots)
        prepared = self._prepare(database, router)
        plans = []
        for protocol, own_id in sorted(router.items()):  # OSPF last: it wins in zebra too.
            part, options = prepared.of_protocol(protocol)
            plans.append(self._planner(protocol, part, options).plan(part, own_id))
        routes = {prefix: route for plan in plans for prefix, route in plan.routes.items()}
        adjacencies = tuple(entry for snapshot in snapshots for entry in snapshot.adjacencies)
        return Decision(
            database,
            router,
            self._configured_adjacencies(database) + adjacencies,
            prepared.colors,
            tuple(area for plan in plans for area in plan.areas),
            routes,
            prepared.overlap,
            prepared.strays,
        )

    def _prepare(self, database: Database, router: Mapping[Protocol, str]) -> PlannerInput:
        config, repair = self._config, self._config.repair
        methods = tuple(map(Method, repair.methods))
        return prepare_input(
            database,
            Options(methods, repair.flow_weight, repair.distance_weight),
            config.tunnel.ranges,
            members=[_find(database, n, "island.members") for n in config.island.members] or None,
            live=config.live,
            joining=router.values() if self._pretend_member else (),
        )

    def _planner(self, protocol: Protocol, database: Database, options: Options) -> Planner:
        if root := self._config.island.gadag_root:
            options = replace(options, gadag_root=_find(database, root, "island.gadag_root"))
        if protocol not in self._planners or self._planners[protocol][0] != options:
            self._planners[protocol] = options, Planner(options)
        return self._planners[protocol][1]

    def _identify(self, database: Database, snapshots: Sequence[Snapshot]) -> dict[Protocol, str]:
        known = {key: value for snapshot in snapshots for key, value in snapshot.router.items()}
        if (name := self._config.router) and not (self._config.live and known):
            known = _find_in_each_protocol(database, name, "router")
        present = {(area.key.protocol, node.id) for area in database.areas for node in area.nodes}
        if router := dict(known.items() & present):
            return router
        if self._config.live:
            raise InputError("the IGP's database does not hold this router yet")
        raise InputError('the snapshot does not say which router this is; set router = "NAME"')

    def _with_configured_prefixes(self, database: Database) -> Database:
        if not self._config.prefixes:
            return database
        extra = [
            Prefix(str(network), _find(database, name, "prefixes"))
            for name, networks in self._config.prefixes.items()
            for network in networks
        ]
        areas = []
        for area in database.areas:
            nodes = {node.id for node in area.nodes}
            added = {entry for entry in extra if entry.node in nodes}
            areas.append(replace(area, prefixes=tuple(sorted(added.union(area.prefixes)))))
        return Database(tuple(areas))

    def _configured_adjacencies(self, database: Database) -> tuple[Adjacency, ...]:
        adjacencies = []
        for neighbor in self._config.neighbor:
            addresses = {address.version: str(address) for address in neighbor.addresses}
            ipv4, ipv6 = addresses.get(4, ""), addresses.get(6, "")
            # A neighbor that the snapshot lacks may just be down.
            for protocol, node in _find_in_each_protocol(database, neighbor.router).items():
                adjacencies.append(Adjacency(protocol, node, neighbor.interface, ipv4, ipv6))
        return tuple(adjacencies)


def _find(database: Database, name: str, key: str) -> str:
    try:
        return database.find_router(name)
    except InputError as error:
        raise InputError(f"config key {key}: {error}") from None


def _find_in_each_protocol(database: Database, name: str, key: str = "") -> dict[Protocol, str]:
    """With a `key`, it is an error that none has the router."""
    found = {}
    for protocol in {area.key.protocol for area in database.areas}:
        part = Database(tuple(area for area in database.areas if area.key.protocol is protocol))
        if any(name in (node.id, node.name) for node in part.routers().values()):
            found[protocol] = _find(part, name, key or "neighbor.router")
    if key and not found:
        _find(database, name, key)
    return found
