"""From a link-state database to what one router should install."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sidestep.core.errors import InputError
from sidestep.core.graph import Graph, NodeNumber
from sidestep.core.model import Area, AreaKey, Database
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.island import find_island
from sidestep.core.plan import Gap, Method, Options, Plan, Protection, Route
from sidestep.core.prefixes import is_within, with_family
from sidestep.core.repair.area import RouterInArea
from sidestep.core.repair.choice import MethodOrder
from sidestep.core.repair.last_resort import LastResorts
from sidestep.core.repair.routes import RouterRepairs
from sidestep.core.rib.advertisements import AdvertisedPrefixes
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.rib.table import RoutingTable


class _SharedArea:
    """What the routers of one area share, for as long as its nodes and links stay the same."""

    def __init__(self, area: Area, family: int) -> None:
        self.area = area
        self.graph = Graph(area, family)
        self.lacked = {f for node in area.nodes for f in (4, 6) if node.lacks(f) and not family}
        self._options: Options | None = None
        self._gadags: dict[int, Gadag] = {}
        self._last: RouterInArea | None = None

    def fits(self, area: Area) -> bool:
        return replace(self.area, prefixes=area.prefixes, boundaries=area.boundaries) == area

    def router(self, source: NodeNumber, options: Options) -> RouterInArea:
        if options is not self._options and options != self._options:
            self._options, self._gadags, self._last = options, {}, None
        if not self._last or self._last.spf.source != source:
            self._last = None
            spf = LocalSpf(self.graph, source)
            self._last = RouterInArea(spf, self._gadag(source, options), options)
        return self._last

    def _gadag(self, source: int, options: Options) -> Gadag | None:
        if source not in self._gadags:
            island = find_island(self.graph, source, options.members_of(self.graph.key))
            if island is None:
                return None
            gadag = Gadag(island, island.root(options.root_priorities, options.gadag_root))
            if len(island.routers) == 1:
                return gadag
            self._gadags.update(dict.fromkeys(island.nodes, gadag))
        return self._gadags[source]


class Planner:
    """Computes plans, and keeps what the next plan can use again.

    The plans of all routers of one database share its graphs and GADAGs, and a router's next plan
    redoes no graph work in an area where only prefixes changed. `options` may be replaced at any
    time. One thread at a time may use a planner.

    Where a router lacks one IP version, a second planner takes that version's prefixes. Its paths
    keep off that router, but its trees are the same, since a tunnel hides what it carries. It has
    no direct tunnels, which would follow the first planner's paths.
    """

    def __init__(self, options: Options = Options(), *, family: int = 0) -> None:  # noqa: B008
        self.options = options
        self._family = family
        self._by_family: dict[int, Planner] = {}
        self._database: Database | None = None
        self._shared_areas: dict[AreaKey, _SharedArea] = {}
        self._indexes: dict[tuple[AreaKey, ...], AdvertisedPrefixes] = {}
        self._last_areas: list[RouterInArea] = []
        self._routers: dict[tuple[MethodOrder, ...], RouterRepairs] = {}
        self._table: RoutingTable | None = None

    def plan(
        self,
        database: Database,
        router_id: str,
        methods: Sequence[Method] | None = None,
        compare: Sequence[Sequence[Method]] = (),
    ) -> Plan:
        """One router's plan. It reads only the areas that the router is in, as the router would.

        `methods` stands in for those of the options. Plans in a row for one router share its
        shortest paths, trees and tables, whatever their methods. For each further order of methods
        to `compare`, each protection gets one of its `alternatives`.
        """
        first = self.options.methods if methods is None else methods
        orders = tuple(tuple(map(Method, order)) for order in (first, *compare))
        with _collector_paused():
            areas = self.areas(database, router_id)
            table = self._routing_table(areas)
            if orders not in self._routers:
                self._routers[orders] = RouterRepairs(areas, orders)
            router = self._routers[orders]
            routes = router.routes(table)
            for family, planner in self._planners_apart(areas).items():
                lacks_it = any(own.spf.graph.nodes[own.spf.source].lacks(family) for own in areas)
                apart = (
                    {} if lacks_it else planner.plan(database, router_id, methods, compare).routes
                )
                routes = with_family(routes, family, apart)
            if excluded := self.options.excluded_prefixes:
                routes |= {p: _unrepaired(r) for p, r in routes.items() if is_within(p, excluded)}
            return Plan(router_id, router.area_plans, routes)

    def last_resorts(self, database: Database, router_id: str) -> LastResorts:
        areas = self.areas(database, router_id)
        planners = self._planners_apart(areas).items()
        apart = {family: planner.last_resorts(database, router_id) for family, planner in planners}
        return LastResorts(areas, self._routing_table(areas), apart, self.options.excluded_prefixes)

    def _planners_apart(self, areas: Sequence[RouterInArea]) -> dict[int, Planner]:
        families = {f for area in areas for f in self._shared_areas[area.spf.graph.key].lacked}
        self._by_family = {f: self._by_family.get(f) or Planner(family=f) for f in sorted(families)}
        for planner in self._by_family.values():
            planner.options = replace(self.options, direct={})
        return self._by_family

    def areas(self, database: Database, router_id: str) -> list[RouterInArea]:
        """The router's graph work in each of its areas."""
        self._load(database)
        found = []
        for shared in self._shared_areas.values():
            source = shared.graph.index.get(router_id)
            if source is not None and not shared.graph.pseudonode[source]:
                found.append(shared.router(source, self.options))
        if not found:
            raise InputError(f"the router {router_id!r} is not in the link-state database")
        return found

    def _routing_table(self, areas: list[RouterInArea]) -> RoutingTable:
        if areas != self._last_areas:
            self._last_areas, self._routers, self._table = areas, {}, None
        index = self._prefixes(areas)
        if not self._table or self._table.index is not index:
            self._table = RoutingTable(index, [area.spf for area in areas], self.options.like_isisd)
        return self._table

    def _prefixes(self, areas: Sequence[RouterInArea]) -> AdvertisedPrefixes:
        """The prefixes of those areas, in the database that was last given."""
        keys = tuple(area.spf.graph.key for area in areas)
        if keys not in self._indexes:
            self._indexes[keys] = AdvertisedPrefixes([self._shared_areas[key].area for key in keys])
        return self._indexes[keys]

    def _load(self, database: Database) -> None:
        if database is self._database:
            return
        shared_areas = {}
        for area in database.areas:
            shared = self._shared_areas.get(area.key)
            if not shared or not shared.fits(area):
                shared = _SharedArea(area, self._family)
            shared.area = area
            shared_areas[area.key] = shared
        self._database, self._shared_areas, self._indexes = database, shared_areas, {}


def _unrepaired(route: Route) -> Route:
    primary, alternatives = route.protection.primary, route.protection.alternatives
    bare = Protection(primary, gaps=tuple(Gap(hop, "excluded by the config") for hop in primary))
    return Route(route.cost, bare.beside([bare] * len(alternatives)))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A plan makes many objects and no cycles. Looking for some would take half of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
