"""From a link-state database to what one router should install."""

from __future__ import annotations

from collections.abc import Sequence

from sidestep.core.errors import InputError
from sidestep.core.graph import Graph
from sidestep.core.model import Area, AreaKey, Database, PrefixKind
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.island import find_island
from sidestep.core.mrt.trees import Trees
from sidestep.core.plan import AreaPlan, Color, Options, Plan, Protection, Route, TreeHops
from sidestep.core.repair.across import merge_areas
from sidestep.core.repair.choice import Chooser
from sidestep.core.repair.vantage import Target, Vantage
from sidestep.core.routing.preference import ISIS_MAXIMUM_PATH
from sidestep.core.routing.table import DEFAULT_ROUTES, PrefixIndex, Resolved, RoutingTable
from sidestep.core.spf import UNREACHABLE


class RouterInArea:
    """All the graph work of one router in one area. No prefix has a part in it."""

    def __init__(self, vantage: Vantage, gadag: Gadag | None, options: Options) -> None:
        graph, source = vantage.graph, vantage.source
        self.vantage = vantage
        self.trees = gadag and Trees(gadag, source, vantage.next_hops)
        self.chooser = Chooser(vantage, self.trees, _members(options, graph.key), options)
        destinations = {
            graph.ids[node]: Route(cost, self.chooser.protect(vantage.target(node)))
            for node, cost in enumerate(vantage.cost)
            if cost < UNREACHABLE and node != source and not graph.pseudonode[node]
        }
        self.plan = AreaPlan(
            graph.key,
            vantage.next_hops,
            gadag.island.routers if gadag else frozenset(),
            graph.ids[gadag.root] if gadag else None,
            self._tree_hops(self.trees) if self.trees else {},
            destinations,
        )
        self._protections: dict[Target, Protection] = {}
        self._earlier: dict[Target, Protection] = {}

    def _tree_hops(self, trees: Trees) -> dict[str, TreeHops]:
        graph, expand = self.vantage.graph, self.vantage.expand
        return {
            graph.ids[node]: TreeHops(
                expand(trees.hops(node, Color.BLUE)), expand(trees.hops(node, Color.RED))
            )
            for node in sorted(trees.gadag.sorted_nodes)
            if node != self.vantage.source and not graph.pseudonode[node]
        }

    def protect(self, target: Target) -> Protection:
        first = target.terminals[0]
        if target == self.vantage.target(first):
            return self.plan.destinations[self.vantage.graph.ids[first]].protection
        if target not in self._protections:
            self._protections[target] = self._earlier.get(target) or self.chooser.protect(target)
        return self._protections[target]

    def forget_unused(self) -> None:
        """Drop the targets not asked for since the last call, so that churn cannot pile them up."""
        self._earlier, self._protections = self._protections, {}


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
            island = find_island(self.graph, source, _members(options, self.graph.key))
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

    def plan(self, database: Database, router_id: str) -> Plan:
        """One router's plan. It reads only the areas that the router is in, as the router would."""
        areas = self.areas(database, router_id)
        index = self.prefixes(areas)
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
        keys = tuple(area.plan.key for area in areas)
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


def _members(options: Options, key: AreaKey) -> frozenset[str] | None:
    return None if options.members is None else options.members.get(key, frozenset())


def _route(areas: Sequence[RouterInArea], resolved: Resolved | None) -> Route | None:
    if resolved is None:
        return None
    parts = [(areas[n].vantage.graph, areas[n].protect(target)) for n, target in resolved.targets]
    return Route(resolved.cost, parts[0][1] if len(parts) == 1 else merge_areas(parts))
