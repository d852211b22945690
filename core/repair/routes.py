"""One router's routes to every prefix, each with its protection."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat

from sidestep.core.plan import Method, Protection, Route
from sidestep.core.repair.area import AreaRepairs, RouterInArea
from sidestep.core.repair.choice import MethodOrder
from sidestep.core.repair.inter_area import Bypass, merge_areas
from sidestep.core.rib.local_spf import Target
from sidestep.core.rib.table import Resolved, RoutingTable

_Targets = tuple[tuple[int, Target], ...]


class RouterRepairs:
    """Lasts as long as the graphs of its areas, and takes any number of sets of prefixes."""

    def __init__(self, areas: Sequence[RouterInArea], orders: Sequence[MethodOrder]) -> None:
        self._with_trees = [Method.MRT in order for order in orders]
        self._areas = [AreaRepairs(area, orders) for area in areas]
        self.area_plans = tuple(area.plan for area in self._areas)
        self._bypasses = [
            [
                Bypass(home, other)
                for other in areas
                if other is not home and any(self._with_trees) and Bypass.may_help(home, other)
            ]
            for home in areas
        ]
        self._protections: dict[_Targets, Protection] = {}
        self._earlier: dict[_Targets, Protection] = {}
        """Those of the last call. Older ones are dropped, so that churn cannot pile them up."""

    def routes(self, table: RoutingTable) -> dict[str, Route]:
        self._earlier, self._protections = self._protections, {}
        index = table.index
        found: list[Route | None] = [None] * len(index.groups)
        ranges = set()
        for number, (area, node, metric) in index.single_homed.items():
            found[number] = self._like_router(area, node, metric)
        for number in set(index.numbers):
            if not found[number]:
                advertisements = index.groups[number]
                found[number] = self._route(table.resolve(advertisements))
                if table.may_be_own_range(advertisements):
                    ranges.add(number)
        routes = {
            prefix: route
            for prefix, number in zip(index.prefixes, index.numbers, strict=True)
            if (route := found[number]) and not (number in ranges and index.aggregates(prefix))
        }
        for prefix, advertisements in index.defaults.items():
            if default := self._route(table.resolve(advertisements, prefix)):
                routes[prefix] = default
        return routes

    def _like_router(self, area: int, node: str, metric: int) -> Route | None:
        """The common case: a prefix that one router advertises goes the way of that router."""
        route = self.area_plans[area].destinations.get(node)
        if route is None or self._areas[area].spf.graph.virtual:
            return None
        protection = route.protection
        if self._bypasses[area]:
            spf = self._areas[area].spf
            protection = self._protect(((area, spf.target(spf.graph.index[node])),))
        return Route(route.cost + metric, protection)

    def _route(self, resolved: Resolved | None) -> Route | None:
        return resolved and Route(resolved.cost, self._protect(resolved.targets))

    def _protect(self, targets: _Targets) -> Protection:
        protection = self._protections.get(targets) or self._earlier.get(targets)
        if protection is None:
            own = [self._areas[area].protect(target) for area, target in targets]
            protection = own[0]
            if len(targets) > 1 or self._bypasses[targets[0][0]]:
                by_order = zip(*((each, *each.alternatives) for each in own), strict=True)
                first, *others = map(
                    self._across_areas, repeat(targets), by_order, self._with_trees
                )
                protection = first.beside(others)
        self._protections[targets] = protection
        return protection

    def _across_areas(
        self, targets: _Targets, protections: Sequence[Protection], with_trees: bool
    ) -> Protection:
        parts = []
        for (area, target), protection in zip(targets, protections, strict=True):
            for bypass in self._bypasses[area] if with_trees else ():
                protection = bypass.improve(target, protection)
            parts.append((self._areas[area].spf.graph, protection))
        return parts[0][1] if len(parts) == 1 else merge_areas(parts)
