"""A router's plan as a few distinct routes and some arrays, small enough to send between processes.

Nearly every tunnel has another endpoint, and that is often all that tells two routes apart. So the
endpoint is kept beside the route, for each destination.
"""

from __future__ import annotations

from array import array
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color, Gap, NextHop, Plan, Protection, Repair, Route
from sidestep.core.simulator.destinations import Destination

NO_ENTRY, DELIVERS, FIRST_ENTRY = range(3)
OWN_ENDPOINT = ""
"""In place of a repair's endpoint: the one that is kept for the destination."""

_Repairs = tuple[Repair, ...]
Content = tuple[tuple[NextHop, ...], _Repairs, tuple[Gap, ...], _Repairs, _Repairs]
"""The fields of a `Protection`."""
TreeKey = tuple[AreaKey, Color | None]
"""With no color, the next hops of the direct tunnels."""


class Digest(NamedTuple):
    contents: list[Content]
    entries: list[tuple[int, ...]]
    """The distinct routes: the positions in `contents` of a protection and its alternatives."""
    numbers: Sequence[int]
    """For each destination, NO_ENTRY, DELIVERS, or FIRST_ENTRY plus a position in `entries`."""
    endpoints: Sequence[int]
    costs: Sequence[int]
    borrowed: set[int]
    """The destinations that only a covering prefix matches."""
    tree_hops: list[tuple[NextHop, ...]]
    trees: dict[TreeKey, Sequence[int]]
    """For each endpoint, a position in `tree_hops`."""


class Digester:
    def __init__(self, index: Mapping[str, int], destinations: Sequence[Destination]) -> None:
        self._index = index
        self._destinations = destinations
        self._owners = {d.name: d.owners for d in destinations if d.area is None}
        self._keys = [(destination.area, destination.name) for destination in destinations]

    def digest(self, router: str, plan: Plan) -> Digest:
        routes = {None: plan.routes} | {area.key: area.destinations for area in plan.areas}
        known: dict[Protection, tuple[int, int]] = {}
        entries = _Entries(self._index)
        numbers, endpoints, costs, borrowed = [], [], [], set()
        nothing: Mapping[str, Route] = {}
        table, current = plan.routes, None
        for position, (area, name) in enumerate(self._keys):
            if area is not current:
                table, current = routes.get(area, nothing), area
            route = table.get(name)
            number = endpoint = cost = NO_ENTRY
            if route is None:
                destination = self._destinations[position]
                if router in destination.owners:
                    number = DELIVERS
                elif destination.covering:
                    borrowed.add(position)
                    route = self._covering_route(router, plan, destination)
            if route is not None:
                cost, protection = route
                if protection not in known:
                    known[protection] = entries.add(protection)
                number, endpoint = known[protection]
            numbers.append(number)
            endpoints.append(endpoint)
            costs.append(cost)
        arrays = array("i", numbers), array("i", endpoints), array("q", costs)
        return Digest(
            [*entries.contents], [*entries.entries], *arrays, borrowed, *self._trees(plan)
        )

    def _covering_route(self, router: str, plan: Plan, destination: Destination) -> Route | None:
        for prefix in destination.covering:
            if prefix in plan.routes or router in self._owners[prefix]:
                return plan.routes.get(prefix)
        return None

    def _trees(self, plan: Plan) -> tuple[list[tuple[NextHop, ...]], dict[TreeKey, Sequence[int]]]:
        index, trees = self._index, dict[TreeKey, Sequence[int]]()
        tree_hops: list[tuple[NextHop, ...]] = [()]
        for area in plan.areas:
            blue, red, direct = (array("i", [0]) * len(index) for _ in range(3))
            positions: dict[int, int] = {}
            for endpoint, hops in area.trees.items():
                # Endpoints with equal hops share one object, and hashing its content is slow.
                if (position := positions.get(id(hops))) is None:
                    position = positions[id(hops)] = len(tree_hops)
                    tree_hops += hops
                blue[index[endpoint]], red[index[endpoint]] = position, position + 1
                route = area.destinations.get(endpoint)
                primary = route.protection.primary if route else ()
                if (position := positions.get(id(primary))) is None:
                    position = positions[id(primary)] = len(tree_hops)
                    tree_hops.append(primary)
                direct[index[endpoint]] = position
            trees[area.key, None] = direct
            trees[area.key, Color.BLUE], trees[area.key, Color.RED] = blue, red
        return tree_hops, trees


class _Entries:
    """Numbers one router's distinct routes."""

    def __init__(self, index: Mapping[str, int]) -> None:
        self._index = index
        self.contents: dict[Content, int] = {}
        self.entries: dict[tuple[int, ...], int] = {}
        self._untunneled: dict[Protection, int] = {}

    def add(self, protection: Protection) -> tuple[int, int]:
        """The number of its entry, and its endpoint."""
        if not protection.primary:
            return NO_ENTRY, 0
        endpoint, numbers = "", []
        for each in (protection, *protection.alternatives):
            number = self._untunneled.get(each)
            if number is None:
                repairs, tunneled = [], False
                for repair in each.repairs + each.lan_repairs:
                    failed, method, protects, via, color, end, limit, link_to = repair
                    usual_tunnel = color and end in self._index and not link_to
                    if usual_tunnel and end and end == (endpoint := endpoint or end):
                        repair = Repair(failed, method, protects, via, color, OWN_ENDPOINT, limit)
                        tunneled = True
                    repairs.append(repair)
                first = len(each.repairs)
                usual, on_lan = tuple(repairs[:first]), tuple(repairs[first:])
                content = each.primary, usual, each.gaps, on_lan, each.link_repairs
                number = self.contents.setdefault(content, len(self.contents))
                if not tunneled:
                    self._untunneled[each] = number
            numbers.append(number)
        position = self.entries.setdefault(tuple(numbers), len(self.entries))
        return FIRST_ENTRY + position, self._index[endpoint] if endpoint else 0
