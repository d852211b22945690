"""From the sources' snapshots to this router's plan. It runs in a thread, and touches nothing."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Literal, NamedTuple

from sidestep.core.colors import DIRECT, Membership, Signs
from sidestep.core.config import Config
from sidestep.core.decision.prefix_changes import like_twins, twins
from sidestep.core.errors import InputError
from sidestep.core.exclusions import risks_of
from sidestep.core.model import Area, AreaKey, Database, Link, Prefix, Protocol
from sidestep.core.multipath import Multipath, Splitter
from sidestep.core.plan import AreaPlan, Color, Filtering, Method, NextHop, Options, Route
from sidestep.core.planner import Planner
from sidestep.core.planner_input import PlannerInput, prepare_input
from sidestep.core.prefixes import is_host_route
from sidestep.core.repair.area import RouterInArea
from sidestep.core.repair.last_resort import LastResort
from sidestep.core.routed import Routed
from sidestep.core.snapshot import Adjacency, Snapshot


class Change(IntEnum):
    PREFIXES = 0
    GAIN = 1
    LOSS = 2
    """A link, a router or a member went, or a metric changed."""


class Fact(NamedTuple):
    """One thing that the trees depend on."""

    kind: Literal["link", "router", "member", "sign"]
    area: str
    nodes: tuple[str, ...]
    value: str


class Difference(NamedTuple):
    change: Change
    facts: tuple[Fact, ...] = ()
    """Those that went or, if none did, those that came."""


class TwoWayLink(NamedTuple):
    """One direction of a link that both ends advertise."""

    area: AreaKey
    source: str
    target: str
    metric: int
    on_lan: bool


@dataclass(frozen=True, eq=False)
class Decision:
    """A database, and this router's plan for it."""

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
    last_resorts: Mapping[str, LastResort] = field(default_factory=dict)
    filtering: Mapping[AreaKey, Filtering] = field(default_factory=dict)
    signs: Signs = field(default_factory=dict)
    excluded: Mapping[AreaKey, tuple[Link, ...]] = field(default_factory=dict)
    multipath: Mapping[tuple[AreaKey, str], Mapping[NextHop, int]] = field(default_factory=dict)
    """For each router that multipath has further next hops to: the primaries, and then those."""
    twins: Mapping[str, str | None] | None = None
    """If it differs from the one before only in some prefixes: those, each with one like it."""

    @cached_property
    def names(self) -> dict[str, str]:
        return {node.id: node.label for area in self.database.areas for node in area.nodes}

    @cached_property
    def advertised(self) -> frozenset[str]:
        return frozenset(entry.prefix for area in self.database.areas for entry in area.prefixes)

    @cached_property
    def _routed(self) -> frozenset[str]:
        return frozenset(self.routes)

    def routed(self, overruled: frozenset[str]) -> Routed:
        return Routed(self._routed, self.advertised, overruled)

    @cached_property
    def two_way(self) -> Counter[TwoWayLink]:
        """The directed links that work both ways, and that this router can reach."""
        areas = ((area, self.router[area.key.protocol]) for area in self.own_areas())
        return Counter(link for area, router in areas for link in _two_way_links(area, router))

    @cached_property
    def color_owners(self) -> dict[str, tuple[str, Color | None]]:
        """The router and the color of each address that tunnels end at."""
        return {
            address: (router, color)
            for key, members in self.members.items()
            for router in members
            for color, address in self.tunnel_ends(key, router).items()
        }

    def tunnel_ends(self, area: AreaKey, router: str) -> dict[Color | None, str]:
        """A member's address for each color, and with none for direct tunnels, if it takes them."""
        ends: dict[Color | None, str] = dict(zip(Color, self.members[area][router], strict=True))
        direct = self.signs.get(area, {}).get((router, DIRECT))
        return ends | {None: direct} if direct else ends

    @cached_property
    def everywhere(self) -> bool:
        """Whether every router of its areas has a direct address, which only sidestep 0.2 has."""
        nodes = ((area.key, node) for area in self.own_areas() for node in area.nodes)
        return all(n.pseudonode or (n.id, DIRECT) in self.signs.get(key, ()) for key, n in nodes)

    @cached_property
    def others_colors(self) -> tuple[str, ...]:
        """A sample of other routers' color addresses: one pair from each area."""
        pairs = (
            min((p for r, p in members.items() if r not in self.router.values()), default=())
            for members in self.members.values()
        )
        return tuple(address for pair in pairs for address in pair)

    def owner_of(self, address: str) -> str:
        """The router that has an address, if the database tells; or else the address."""
        return self._owners.get(address, address)

    @cached_property
    def _owners(self) -> dict[str, str]:
        owners: dict[str, str] = {}
        for area in self.database.areas:
            for link in area.links:
                owners.setdefault(link.address, link.source)
            for entry in area.prefixes:
                if is_host_route(entry.prefix):
                    owners.setdefault(entry.prefix.partition("/")[0], entry.node)
        return owners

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

    def difference_from(self, old: Decision) -> Difference:
        before, after = old._facts(), self._facts()
        for change, facts in ((Change.LOSS, before - after), (Change.GAIN, after - before)):
            if facts:
                return Difference(change, tuple(sorted(facts)))
        return Difference(Change.PREFIXES)

    def _facts(self) -> set[Fact]:
        facts: set[Fact] = set()
        for area in self.database.areas:
            key = str(area.key)
            counts = Counter((link.source, link.target, link.metric) for link in area.links)
            facts.update(
                Fact("link", key, (source, target), f"{metric} {repeat}")
                for (source, target, metric), count in counts.items()
                for repeat in range(count)
            )
            facts.update(Fact("router", key, (n.id,), str(n.overloaded)) for n in area.nodes)
            members = self.members[area.key].items()
            facts.update(Fact("member", key, (node,), pair.blue) for node, pair in members)
            signs = self.signs.get(area.key, {}).items()
            facts.update(Fact("sign", key, (node,), address) for (node, _), address in signs)
        return facts


def _two_way_links(area: Area, router: str) -> Iterator[TwoWayLink]:
    metrics: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for link in area.links:
        metrics[link.source][link.target].append(link.metric)
    lans = {node.id for node in area.nodes if node.pseudonode}
    reached, waiting = {router}, [router]
    while waiting:
        source = waiting.pop()
        for target, forward in metrics[source].items():
            back = metrics[target].get(source, ())
            for metric in forward[: len(back)]:
                yield TwoWayLink(area.key, source, target, metric, source in lans or target in lans)
            if back and target not in reached:
                reached.add(target)
                waiting.append(target)


class DecisionProcess:
    """Keeps a planner for each protocol, so that a change of prefixes redoes no graph work.

    Prefixes that come or go beside others like them need no planning at all.
    """

    def __init__(self, config: Config, *, pretend_member: bool = False) -> None:
        self._config = config
        self._pretend_member = pretend_member
        self._planners: dict[Protocol, tuple[Options, Planner]] = {}
        self._last: Decision | None = None

    def study(self, snapshots: Sequence[Snapshot]) -> Decision:
        areas = {area.key: area for snapshot in snapshots for area in snapshot.database.areas}
        database = self._with_configured_prefixes(Database.of(areas.values()))
        router = self._identify(database, snapshots)
        adjacencies = tuple(entry for snapshot in snapshots for entry in snapshot.adjacencies)
        adjacencies = self._configured_adjacencies(database) + adjacencies
        last, changes = self._last, None
        if last and last.router == router:
            is_color = self._config.tunnel.ranges.covers
            changes = twins(last.database, database, router.values(), is_color)
        if last and changes is not None:
            self._last = replace(
                last,
                database=database,
                adjacencies=adjacencies,
                routes=like_twins(last.routes, changes),
                last_resorts=like_twins(last.last_resorts, changes),
                twins=changes,
            )
        else:
            self._last = self._plan(database, router, adjacencies)
        return self._last

    def _plan(
        self, database: Database, router: Mapping[Protocol, str], adjacencies: tuple[Adjacency, ...]
    ) -> Decision:
        prepared = self._prepare(database, router)
        plans, last_resorts = [], dict[str, LastResort]()
        areas: list[RouterInArea] = []
        for protocol, own_id in sorted(router.items()):  # OSPF last: it wins in zebra too.
            part, options = prepared.of_protocol(protocol)
            planner = self._planner(protocol, part, options)
            plans.append(planner.plan(part, own_id))
            areas += planner.areas(part, own_id)
            if Method.MRT in options.methods:
                last_resorts |= planner.last_resorts(part, own_id).by_prefix()
        routes = {prefix: route for plan in plans for prefix, route in plan.routes.items()}
        return Decision(
            database,
            router,
            adjacencies,
            prepared.colors,
            tuple(area for plan in plans for area in plan.areas),
            routes,
            prepared.overlap,
            prepared.strays,
            last_resorts,
            prepared.options.filtering,
            prepared.signs,
            {area.key: area.excluded for area in prepared.database.areas},
            dict(self._multipath(areas)),
        )

    def _multipath(
        self, areas: Sequence[RouterInArea]
    ) -> Iterator[tuple[tuple[AreaKey, str], Mapping[NextHop, int]]]:
        """Where a router filters, another path than the IGP's could get round it."""
        config = self._config.multipath
        for spf in (area.spf for area in areas if config.enabled and not area.gates):
            splitter = Splitter(spf, Multipath(Method(config.method), config.max_stretch))
            for node, weights in splitter.splits(spf.graph.routers()):
                yield (spf.graph.key, spf.graph.ids[node]), weights

    def _prepare(self, database: Database, router: Mapping[Protocol, str]) -> PlannerInput:
        config, repair = self._config, self._config.repair
        methods = tuple(map(Method, repair.methods))
        options = Options(methods, repair.flow_weight, repair.distance_weight)
        return prepare_input(
            database,
            replace(options, like_isisd=config.live, groups=risks_of(database, repair.groups)),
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
