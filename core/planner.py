"""From a link-state database to what one router should install."""

from __future__ import annotations

from collections.abc import Sequence

from sidestep.core.errors import InputError
from sidestep.core.graph import Graph
from sidestep.core.model import Area, AreaKey, Database, PrefixKind
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.island import find_island
from sidestep.core.plan import Method, Options, Plan, Route
from sidestep.core.repair.across import merge_areas
from sidestep.core.repair.area import AreaRepairs, RouterInArea
from sidestep.core.repair.vantage import Vantage
from sidestep.core.routing.preference import ISIS_MAXIMUM_PATH
from sidestep.core.routing.table import DEFAULT_ROUTES, PrefixIndex, Resolved, RoutingTable


class _Topology:
    """What the routers of one area share, for as long as its nodes and links stay the same."""

    def __init__(self, area: Area) -> None:
        self.area = area
        self.graph = Graph(area)
        self._options: Options | None = None
        self._gadags: dict[int, Gadag] = {}
        self._last: RouterInArea | None = None

    def router(self, source: int, options: Options) -> RouterInArea:
        if options is not self._options and options != self._options:
            self._options, self._gadags, self._last = options, {}, None
        if not self._last or self._last.vantage.source != source:
            self._last = None
            vantage = Vantage(self.graph, source)
            self._last = RouterInArea(vantage, self._gadag(source, options), options)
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
    """

    def __init__(self, options: Options = Options()) -> None:  # noqa: B008 (immutable)
        self.options = options
        self._database: Database | None = None
        self._topologies: dict[AreaKey, _Topology] = {}
        self._indexes: dict[tuple[AreaKey, ...], PrefixIndex] = {}

    def plan(
        self, database: Database, router_id: str, methods: Sequence[Method] | None = None
    ) -> Plan:
        """One router's plan. It reads only the areas that the router is in, as the router would.

        `methods` stands in for those of the options. Plans in a row for one router share its
        shortest paths, trees and tables, whatever their methods.
        """
        order = tuple(map(Method, self.options.methods if methods is None else methods))
        routers = self.areas(database, router_id)
        areas = [router.repairs(order) for router in routers]
        index = self.prefixes(routers)
        table = RoutingTable(index, [area.vantage for area in areas])
        routes: dict[str, Route] = {}
        for advertisements, prefixes in index.groups.items():
            position, node, metric, kind, _ = advertisements[0]
            route = None
            if len(advertisements) == 1 and kind is PrefixKind.INTRA and metric < ISIS_MAXIMUM_PATH:
                route = areas[position].plan.destinations.get(node)
            if route:
                route = Route(route.cost + metric, route.protection) if metric else route
            else:
                route = _route(areas, table.resolve(advertisements))
            if route:
                for prefix in prefixes:
                    routes[prefix] = route
        for prefix in DEFAULT_ROUTES.values():
            if route := _route(areas, table.resolve(index.by_prefix.get(prefix, ()), prefix)):
                routes[prefix] = route
        for area in areas:
            area.forget_unused()
        return Plan(router_id, tuple(area.plan for area in areas), routes)

    def areas(self, database: Database, router_id: str) -> list[RouterInArea]:
        """The router's graph work in each of its areas."""
        self._load(database)
        found = []
        for topology in self._topologies.values():
            source = topology.graph.index.get(router_id)
            if source is not None and not topology.graph.pseudonode[source]:
                found.append(topology.router(source, self.options))
        if not found:
            raise InputError(f"the router {router_id!r} is not in the link-state database")
        return found

    def prefixes(self, areas: Sequence[RouterInArea]) -> PrefixIndex:
        """The prefixes of those areas, in the database that was last given."""
        keys = tuple(area.vantage.graph.key for area in areas)
        if keys not in self._indexes:
            self._indexes[keys] = PrefixIndex([self._topologies[key].area for key in keys])
        return self._indexes[keys]

    def _load(self, database: Database) -> None:
        if database is self._database:
            return
        topologies = {}
        for area in database.areas:
            topology = self._topologies.get(area.key)
            if not topology or (topology.area.nodes, topology.area.links) != (
                area.nodes,
                area.links,
            ):
                topology = _Topology(area)
            topology.area = area
            topologies[area.key] = topology
        self._database, self._topologies, self._indexes = database, topologies, {}


def _route(areas: Sequence[AreaRepairs], resolved: Resolved | None) -> Route | None:
    if resolved is None:
        return None
    parts = [(areas[n].vantage.graph, areas[n].protect(target)) for n, target in resolved.targets]
    return Route(resolved.cost, parts[0][1] if len(parts) == 1 else merge_areas(parts))
