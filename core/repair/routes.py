"""One router's routes to every prefix, each with its protection."""

from __future__ import annotations

from collections.abc import Sequence

from sidestep.core.model import PrefixKind
from sidestep.core.plan import Method, Protection, Route
from sidestep.core.repair.area import AreaRepairs, RouterInArea
from sidestep.core.repair.inter_area import Bypass, merge_areas
from sidestep.core.rib.advertisements import Advertisements
from sidestep.core.rib.local_spf import Target
from sidestep.core.rib.preference import ISIS_MAXIMUM_PATH
from sidestep.core.rib.table import Resolved, RoutingTable

_Targets = tuple[tuple[int, Target], ...]


class RouterRepairs:
    """Lasts as long as the graphs of its areas, and takes any number of sets of prefixes."""

    def __init__(self, areas: Sequence[RouterInArea], methods: tuple[Method, ...]) -> None:
        self._areas = [AreaRepairs(area, methods) for area in areas]
        self.area_plans = tuple(area.plan for area in self._areas)
        self._bypasses = [
            [
                Bypass(home, other)
                for other in areas
                if other is not home and Method.MRT in methods and Bypass.may_help(home, other)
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
        for number in set(index.numbers):
            advertisements = index.groups[number]
            found[number] = self._plain(advertisements) or self._route(
                table.resolve(advertisements)
            )
            if len(advertisements) > 1 and table.may_be_own_range(advertisements):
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

    def _plain(self, advertisements: Advertisements) -> Route | None:
        """The common case: a prefix attached to one router goes the way of that router."""
        area, node, metric, kind, _ = advertisements[0]
        if len(advertisements) > 1 or kind is not PrefixKind.INTRA or metric > ISIS_MAXIMUM_PATH:
            return None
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
            parts = []
            for area, target in targets:
                protection = self._areas[area].protect(target)
                for bypass in self._bypasses[area]:
                    protection = bypass.improve(target, protection)
                parts.append((self._areas[area].spf.graph, protection))
            protection = parts[0][1] if len(parts) == 1 else merge_areas(parts)
        self._protections[targets] = protection
        return protection
