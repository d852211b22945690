"""From the advertisements of a prefix to its cost and, in each winning area, its target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sidestep.core.colors import is_level_1
from sidestep.core.model import PrefixKind
from sidestep.core.repair.vantage import Target, Vantage
from sidestep.core.routing.index import AdvertisedPrefixes, Advertisements
from sidestep.core.routing.offers import Offer, Offers, winners_of
from sidestep.core.routing.preference import (
    ATTACHED_DEFAULT,
    EXTERNAL_KINDS,
    NSSA_KINDS,
    OSPF_INFINITY,
    PREFERRED,
    Rank,
    is_backbone,
    is_isis,
    isis_rank,
)


class Resolved(NamedTuple):
    cost: int
    targets: tuple[tuple[int, Target], ...]
    """One for each area that has a primary next hop."""


class RoutingTable:
    def __init__(self, index: AdvertisedPrefixes, vantages: Sequence[Vantage]) -> None:
        self.index = index
        self._vantages = vantages
        self._offers = offers = Offers(index, vantages)
        self._keys, self._router = offers.keys, offers.router
        self._has_backbone = any(map(is_backbone, offers.keys))
        self._in_level_2 = any(is_isis(key) and not is_level_1(key) for key in offers.active)
        self._resolved: dict[tuple[Advertisements, str], Resolved | None] = {}

    def resolve(self, advertisements: Advertisements, default: str = "") -> Resolved | None:
        """The route, or None if there is none or the router itself is where traffic ends.

        A default route, and no other, is named: it has rules of its own.
        """
        key = advertisements, default
        if key not in self._resolved:
            self._resolved[key] = self._resolve(advertisements, default)
        return self._resolved[key]

    def _resolve(self, advertisements: Advertisements, default: str) -> Resolved | None:
        offers = self._offers.of(advertisements)
        if default and not self._in_level_2:
            attached = self.index.attached_defaults.get(default, [])
            if all(node != self._router for _, node in attached):
                for area, node in attached:
                    offers += self._offers.at(ATTACHED_DEFAULT, area, node, 0, summary=True)
        winners = winners_of(offers)
        if not winners or self._is_own(advertisements, winners[0].rank, bool(default)):
            return None
        if self._offers.transit_areas and is_backbone(self._keys[winners[0].area]):
            winners += self._shortcuts(offers, winners[0].rank)
        cost = min(offer.cost for offer in winners if offer.chosen)
        contested = not is_isis(self._keys[winners[0].area]) and _contested(offers, winners)
        targets = []
        for area in sorted({o.area for o in winners if o.chosen and o.cost == cost}):
            here = [offer for offer in winners if offer.area == area]
            spares = self._spare_terminals(advertisements, area, bool(default))
            target = _target(self._vantages[area], here, spares, contested)
            if target is None:
                return None
            if target.primary:
                targets.append((area, target))
        return Resolved(cost, tuple(targets)) if targets else None

    def may_be_own_range(self, advertisements: Advertisements) -> bool:
        """A border router ignores others' summaries of an area range that it announces itself."""
        summarizes = False
        for area, node, _, kind, _ in advertisements:
            if kind is PrefixKind.INTRA:
                return False
            if kind is PrefixKind.INTER and node == self._router:
                summarizes |= is_backbone(self._keys[area])
        return summarizes

    def _shortcuts(self, offers: list[Offer], best: Rank) -> list[Offer]:
        """RFC 2328 16.3: a transit area's summaries compete even with routes of the backbone."""
        return [
            offer
            for offer in offers
            if offer.area in self._offers.transit_areas and offer.summary
            if offer.rank[:3] == best[:3] and offer.rank != best
        ]

    def _spare_terminals(
        self, advertisements: Advertisements, area: int, default: bool
    ) -> list[int]:
        """A router that redistributes a prefix has a route of its own, however it ranks in OSPF."""
        vantage = self._vantages[area]
        if is_isis(self._keys[area]):
            return []
        spares = [
            vantage.graph.index.get(node, vantage.source)
            for position, node, metric, kind, address in advertisements
            if position == area and kind in EXTERNAL_KINDS and metric < OSPF_INFINITY
            if (not default if kind in NSSA_KINDS else not address)
        ]
        return sorted(filter(vantage.first_hops.__getitem__, spares), key=vantage.cost.__getitem__)

    def _is_own(self, advertisements: Advertisements, best: Rank, default: bool) -> bool:
        """Whether the router advertises a prefix that it has, and not one that it passes on."""
        for area, node_id, metric, kind, _ in advertisements:
            key, graph = self._keys[area], self._vantages[area].graph
            if node_id != self._router:
                lan = graph.index.get(node_id, -1)
                own = (self._vantages[area].source, lan) in graph.links and graph.pseudonode[lan]
            elif is_isis(key):
                own = isis_rank(key, kind, metric) <= best
            elif kind is PrefixKind.INTER:
                own = best[1:] != (0, 0, PREFERRED) and self._offers.lacks_source_area(area)
            elif kind in NSSA_KINDS:
                own = not (default and self._has_backbone)
            else:
                translated = any(a[3] in NSSA_KINDS and a[1] != node_id for a in advertisements)
                own = kind is PrefixKind.INTRA or not translated
            if own:
                return True
        return False


def _contested(offers: list[Offer], winners: list[Offer]) -> bool:
    """Whether there are signs of an equally ranked route in another area (RFC 5286 6.3)."""
    rank, area = winners[0].rank, winners[0].area
    if any(offer.area != area for offer in winners):
        return True
    return rank[3] == PREFERRED and any(
        offer.area == area and offer.rank[:3] == rank[:3] and offer.rank != rank for offer in offers
    )


def _target(
    vantage: Vantage, offers: list[Offer], spares: list[int], contested: bool
) -> Target | None:
    """None if the router hands the traffic to something that is not a neighbor in the IGP."""
    offers = sorted(offers, key=lambda offer: (offer.cost, offer.node))
    best, primary = offers[0].cost, 0
    exits: dict[int, int] = {}
    terminals: list[int] = []
    for _, cost, _, node, gateway, *_ in offers:
        exits.setdefault(node, cost - best)
        routers = vantage.routers_at(node)
        terminals += sorted(routers, key=vantage.cost.__getitem__) if gateway is None else [gateway]
        if cost == best:
            primary |= vantage.first_hops[node]
            if vantage.source in routers and gateway is not None:
                primary |= vantage.hops_across(node, gateway)
    ends = tuple(n for n in dict.fromkeys(terminals + spares) if not vantage.graph.pseudonode[n])
    if not primary or not ends or vantage.source in ends:
        return None
    return Target(
        tuple(exits.items()),
        ends,
        primary & ~vantage.virtual,
        frozenset(offer.gateway for offer in offers if offer.gateway is not None),
        contested,
        any(offer.summary for offer in offers),
    )
