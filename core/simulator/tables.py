"""What every router would install: for each destination a route, and for each tree its next hops.

A router's plan is turned into one row, in which routers are numbers and failures are bits. Routes
that are alike share one entry. A tunnel on a tree nearly always ends at the destination's owner,
and that is often all that tells two routes apart, so that endpoint is kept beside the entry.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from operator import attrgetter
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.model import AreaKey
from sidestep.core.plan import AreaPlan, Color, NextHop, Plan, Protection, Repair, Route
from sidestep.core.simulator.clauses import Branch, Inside, Move, Tunnel, Variant, over
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.network import EVERYTHING, Hop, Network, needs_of
from sidestep.core.simulator.results import NOT_DEPLOYED, UNEXPLAINED, Fault
from sidestep.core.simulator.stages import Stages

_BESIDE = ""
"""In place of a repair's endpoint: the one that is kept beside the entry."""
_WAY = attrgetter("to", "cost")
"""All of a move that bears on a packet's fate."""

Trees = dict[tuple[AreaKey, Color | None], list[tuple[Hop, ...]]]
"""For each tree, the next hops by endpoint. Those with no color are the direct tunnels'."""


@dataclass(slots=True, eq=False)
class Entry:
    """One router's route. With no hops, the router takes delivery."""

    hops: tuple[Hop, ...] = ()
    needs: int = 0
    """The failures that end one of the hops."""
    moves: tuple[Move, ...] = ()
    """Those that a packet makes while all the hops work."""
    variants: tuple[Variant, ...] = ()
    """That of the configured methods, and then one for each method alone."""
    _alike: dict[int, list[tuple[int, Sequence[Move]]]] = field(default_factory=dict)

    def alike(self, element: int) -> list[tuple[int, Sequence[Move]]]:
        """Under one failure: each set of variants that act alike, and the moves of its first."""
        if element not in self._alike:
            found: dict[object, tuple[int, Sequence[Move]]] = {}
            for number, variant in enumerate(self.variants):
                moves = variant.moves(1 << element)
                ways = isinstance(moves[0].to, Fault) or tuple(map(_WAY, moves))
                others, moves = found.get(ways, (0, moves))
                found[ways] = others | 1 << number, moves
            self._alike[element] = list(found.values())
        return self._alike[element]


class Row(NamedTuple):
    """One router's tables. The first three have an item for each destination."""

    entries: list[Entry | None]
    """The longest match."""
    endpoints: Sequence[int]
    costs: Sequence[int]
    borrowed: set[int]
    """The destinations that only a covering prefix matches."""
    trees: Trees


class Tables(dict[int, Row]):
    """The rows of a whole network, by router. A router's plan is read when it is first needed."""

    def __init__(
        self,
        network: Network,
        destinations: Sequence[Destination],
        plan_of: Callable[[str], Plan],
        deployed: Container[str] | None,
    ) -> None:
        self.network, self.destinations = network, destinations
        self._plan_of, self._deployed = plan_of, deployed
        self._owners = {each.name: each.owners for each in destinations if each.area is None}

    def __missing__(self, router: int) -> Row:
        self[router] = self._read(router)
        return self[router]

    def fill(self, stages: Stages) -> list[Row]:
        """The row of every node. A pseudonode's is blank."""
        network, size = self.network, len(self.destinations)
        missing = [router for router in network.routers if router not in self]
        name = "Computing every router's plan"
        for rows in stages.run(name, lambda some: {r: self._read(r) for r in some}, missing):
            self.update(rows)
        blank = Row([None] * size, [0] * size, [0] * size, set(), {})
        return [self.get(node, blank) for node in range(len(network.nodes))]

    def _read(self, router: int) -> Row:
        own = self.network.nodes[router].id
        plan, deployed = self._plan_of(own), self._deployed is None or own in self._deployed
        reader = _Reader(self.network, router, deployed)
        routes: dict[AreaKey | None, Mapping[str, Route]] = {None: plan.routes}
        routes |= {area.key: area.destinations for area in plan.areas}
        entries, endpoints, costs, borrowed = list[Entry | None](), array("i"), array("q"), set()
        read, delivery = cache(reader.entry), Entry()
        for name, area, covering, owners, _ in self.destinations:
            route = routes[area].get(name) if area in routes else None
            if not route and covering and own not in owners:
                borrowed.add(len(entries))
                matches = (p for p in covering if p in plan.routes or own in self._owners[p])
                route = plan.routes.get(next(matches, ""))
            entry, endpoint = read(route.protection) if route else (None, 0)
            entries.append(delivery if not route and own in owners else entry)
            endpoints.append(endpoint)
            costs.append(route.cost if route else 0)
        return Row(
            entries, endpoints, costs, borrowed, reader.trees(plan.areas if deployed else ())
        )


class _Reader:
    """Turns the parts of one router's plan into numbers and bits."""

    def __init__(self, network: Network, router: int, deployed: bool) -> None:
        self._network, self._router, self._deployed = network, router, deployed
        self._known = network.hops(router)
        self._nearby = needs_of(self._known.values())
        self._variants: dict[object, Variant] = {}
        """By content, and also by the `Protection` itself if it has no endpoint beside it."""
        self._entries: dict[tuple[Variant, ...], Entry] = {}

    def entry(self, protection: Protection) -> tuple[Entry | None, int]:
        """A route's entry, and the endpoint that is kept beside it."""
        if not protection.primary:
            return None, 0
        beside, variants = "", []
        for each in (protection, *protection.alternatives):
            if (variant := self._variants.get(each)) is None:
                variant, beside = self._shared_variant(each, beside)
            variants.append(variant)
        if (key := tuple(variants)) not in self._entries:
            hops = tuple([branch.hop for branch in key[0].branches])
            self._entries[key] = Entry(hops, needs_of(hops), tuple(map(over, hops)), key)
        return self._entries[key], self._network.index[beside] if beside else 0

    def _shared_variant(self, each: Protection, beside: str) -> tuple[Variant, str]:
        """If no endpoint is kept `beside` the entry yet, that of the first tree's tunnel is."""
        repairs = each.repairs
        for place, repair in enumerate(() if each.lan_repairs else repairs):
            end = repair.endpoint if repair.color and not repair.link_to else None
            if end in self._network.index and end == (beside := beside or end):
                shared = Repair(*repair[:5], _BESIDE, repair.limit)
                repairs = *repairs[:place], shared, *repairs[place + 1 :]
        content = each.primary, repairs, each.gaps, each.lan_repairs, each.link_repairs
        if (variant := self._variants.get(content)) is None:
            variant = self._variants[content] = self._variant(each, repairs)
        if repairs is each.repairs:
            self._variants[each] = variant
        return variant, beside

    def trees(self, areas: Sequence[AreaPlan]) -> Trees:
        index, trees, known = self._network.index, Trees(), dict[int, tuple[Hop, ...]]()
        for area in areas:
            for color in (*Color, None):
                tree = trees[area.key, color] = [tuple[Hop, ...]()] * len(index)
                for endpoint, both in area.trees.items():
                    if color:
                        next_hops = both[color is Color.RED]
                    else:
                        route = area.destinations.get(endpoint)
                        next_hops = route.protection.primary if route else ()
                    # Equal next hops share one object, and hashing its content is slow.
                    if id(next_hops) not in known:
                        known[id(next_hops)] = tuple(map(self._hop, next_hops))
                    tree[index[endpoint]] = known[id(next_hops)]
        return trees

    def _hop(self, next_hop: NextHop) -> Hop:
        """A user's own plan may name an adjacency that does not exist. It never works."""
        router = self._router
        return self._known.get(next_hop) or Hop(router, router, 0, (), EVERYTHING, next_hop)

    def _variant(self, protection: Protection, repairs: Sequence[Repair]) -> Variant:
        branches = []
        for next_hop in protection.primary:
            hop = self._hop(next_hop)
            if not self._deployed:
                branches.append(Branch(hop, (), (), (), NOT_DEPLOYED))
                continue
            reason = UNEXPLAINED
            for gap in protection.gaps:
                if gap.failed == next_hop:
                    reason = f"no repair: {gap.reason}"
            kinds = repairs, protection.lan_repairs, protection.link_repairs
            usual, on_lan, shorter = [self._moves(hop, each) if each else () for each in kinds]
            branches.append(Branch(hop, usual, on_lan, shorter, reason))
        return Variant(tuple(branches), self._nearby)

    def _moves(self, primary: Hop, repairs: Sequence[Repair]) -> tuple[Move, ...]:
        for repair in repairs:
            if repair.failed != primary.next_hop:
                continue
            if repair.endpoint is None and not (repair.color or repair.link_to):
                hops = map(self._hop, repair.via)
                return tuple([Move(hop.target, (hop,), hop.cost, repair, primary) for hop in hops])
            return (Move(Inside(self._router, self._tunnel(repair)), (), 0, repair, primary),)
        return ()

    def _tunnel(self, repair: Repair) -> Tunnel:
        """A plan may be a user's own, so the ends are checked."""
        network, router, area = self._network, self._router, (repair.via or [repair.failed])[0].area
        if repair.endpoint == _BESIDE:
            return Tunnel(router, area, repair.color, None)
        place = f"the repair at {network.nodes[router].id} round {repair.failed.neighbor}"
        if (endpoint := network.index.get(repair.endpoint or "")) is None:
            raise InputError(f"{place} has an unknown endpoint, {repair.endpoint!r}")
        link = network.cheapest_hops(area, endpoint, repair.link_to) if repair.link_to else ()
        if repair.link_to and not link:
            raise InputError(f"{place}: {repair.endpoint} has no link to {repair.link_to!r}")
        return Tunnel(router, area, repair.color, endpoint, link)
