"""From the advertisements of a prefix to its cost and, in each winning area, its target.

An advertisement becomes *offers*: nodes of an area's graph where traffic for the prefix leaves the
graph, and at what metric. For an OSPF external that is its boundary router, the border routers that
summarize that one, or whatever serves its forwarding address (RFC 2328 16.4).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from sidestep.core.colors import is_level_1
from sidestep.core.model import PrefixKind
from sidestep.core.repair.vantage import Target, Vantage
from sidestep.core.routing.index import Advertisements, PrefixIndex
from sidestep.core.routing.preference import (
    ATTACHED_DEFAULT,
    EXTERNAL_KINDS,
    IGNORED,
    ISIS_MAXIMUM_PATH,
    NSSA_KINDS,
    ORDINARY,
    OSPF_INFINITY,
    PREFERRED,
    TYPE_2_KINDS,
    Rank,
    is_backbone,
    is_isis,
    isis_rank,
    ospf_rank,
)
from sidestep.core.spf import UNREACHABLE


class Offer(NamedTuple):
    rank: Rank
    cost: int
    """From the computing router to the prefix."""
    area: int
    node: int
    gateway: int | None = None
    """The router that the node hands traffic to, because it has the forwarding address."""
    chosen: bool = True
    """False if the computing router prefers another area's way to the same boundary router."""
    summary: bool = False


class Resolved(NamedTuple):
    cost: int
    targets: tuple[tuple[int, Target], ...]
    """One for each area that has a primary next hop."""


class RoutingTable:
    def __init__(self, index: PrefixIndex, vantages: Sequence[Vantage]) -> None:
        self._index = index
        self._vantages = vantages
        self._keys = keys = [vantage.graph.key for vantage in vantages]
        self._router = vantages[0].graph.ids[vantages[0].source]
        active = [key for key, vantage in zip(keys, vantages, strict=True) if vantage.next_hops]
        on_backbone = {key.protocol for key in active if is_backbone(key)}
        self._reads_summaries = [is_backbone(k) or k.protocol not in on_backbone for k in keys]
        """RFC 3509: a border router with a working backbone reads that area's summaries only."""
        self._in_level_2 = any(is_isis(key) and not is_level_1(key) for key in active)
        self._forwarding: dict[str, list[Offer]] = {}

    def resolve(self, advertisements: Advertisements, default: str = "") -> Resolved | None:
        """The route, or None if there is none or the router itself is where traffic ends."""
        offers = self._offers(advertisements)
        if default and not self._in_level_2:
            attached = self._index.attached_defaults.get(default, [])
            if all(node != self._router for _, node in attached):
                for area, node in attached:
                    offers += self._offer(ATTACHED_DEFAULT, area, node, 0, summary=True)
        winners = _winners(offers)
        if not winners or self._is_own(advertisements, winners[0].rank, bool(default)):
            return None
        rank, cost = winners[0].rank, min(offer.cost for offer in winners if offer.chosen)
        contested = not is_isis(self._keys[winners[0].area]) and self._contested(offers, winners)
        targets = []
        for area in sorted({o.area for o in winners if o.chosen and o.cost == cost}):
            here = [offer for offer in offers if offer.area == area and offer.rank == rank]
            target = self._target(self._vantages[area], here, contested)
            if target is None:
                return None
            targets.append((area, target))
        return Resolved(cost, tuple(targets))

    def _offers(self, advertisements: Advertisements) -> list[Offer]:
        offers: list[Offer] = []
        external: dict[tuple[str, int, PrefixKind, str], list[int]] = defaultdict(list)
        for area, node, metric, kind, address in advertisements:
            key = self._keys[area]
            if is_isis(key):
                if metric <= ISIS_MAXIMUM_PATH and node != self._router:
                    added = 0 if kind in TYPE_2_KINDS else metric
                    rank = isis_rank(key, kind, metric)
                    offers += self._offer(rank, area, node, added, kind is PrefixKind.INTER)
            elif kind is PrefixKind.INTRA:
                offers += self._offer(ospf_rank(kind, metric, PREFERRED), area, node, metric)
            elif metric >= OSPF_INFINITY or node == self._router:
                continue
            elif kind is PrefixKind.INTER:
                standing = ORDINARY if self._reads_summaries[area] else IGNORED
                rank = ospf_rank(kind, metric, standing)
                offers += self._offer(rank, area, node, metric, summary=True)
            else:
                external[node, metric, kind, address].append(area)
        for (node, metric, kind, address), areas in external.items():
            added = 0 if kind in TYPE_2_KINDS else metric
            offers += [
                way._replace(rank=ospf_rank(kind, metric, way.rank[3]), cost=way.cost + added)
                for way in self._external_ways(node, kind, address, areas)
            ]
        return offers

    def _offer(
        self, rank: Rank, area: int, node_id: str, metric: int, summary: bool = False
    ) -> list[Offer]:
        vantage = self._vantages[area]
        node = vantage.graph.index.get(node_id)
        if node is None or vantage.cost[node] == UNREACHABLE:
            return []
        return [Offer(rank, vantage.cost[node] + metric, area, node, summary=summary)]

    def _external_ways(
        self, boundary_router: str, kind: PrefixKind, address: str, areas: list[int]
    ) -> list[Offer]:
        """Offers for where an external leads. Only the standing of their ranks is filled in."""
        ways = [way for area in areas for way in self._ways_to(boundary_router, kind, area)]
        usable = _winners(ways)
        if not usable:
            return []
        if not address:
            best = min(usable, key=lambda way: (way.cost, -_area_number(self._keys[way.area].area)))
            return [way._replace(chosen=way.area == best.area) for way in ways]
        owner = self._index.owners.get(address, boundary_router if kind in NSSA_KINDS else "")
        if owner == self._router:
            return []
        ways = []
        for way in self._ways_to_address(address):
            vantage, inside = self._vantages[way.area], way.rank[3] == PREFERRED
            if kind in NSSA_KINDS and not (inside and way.area in areas):
                continue
            gateway = vantage.graph.index.get(owner) if inside else None
            if gateway == way.node or not any(
                gateway in vantage.routers_at(node)
                for node in (way.node, *(n for n, _ in vantage.graph.successors[way.node]))
            ):
                gateway = None
            standing = PREFERRED if inside and not is_backbone(vantage.graph.key) else ORDINARY
            ways.append(way._replace(rank=(0, 0, 0, standing), gateway=gateway))
        return ways

    def _ways_to(self, boundary_router: str, kind: PrefixKind, area: int) -> Iterator[Offer]:
        """RFC 2328 16.4.1: a path inside an area other than the backbone beats all others."""
        standing = ORDINARY if is_backbone(self._keys[area]) else PREFERRED
        inside = self._offer((0, 0, 0, standing), area, boundary_router, 0)
        yield from inside
        if kind not in NSSA_KINDS:
            standing = ORDINARY if self._reads_summaries[area] and not inside else IGNORED
            for node, metric in self._index.summaries.get((area, boundary_router), []):
                if node != self._router:
                    yield from self._offer((0, 0, 0, standing), area, node, metric, summary=True)

    def _ways_to_address(self, address: str) -> list[Offer]:
        """The offers of the longest intra-area or inter-area route that covers an address."""
        if address not in self._forwarding:
            winners: list[Offer] = []
            for length in range(ip_address(address).max_prefixlen, -1, -1):
                prefix = str(ip_network((address, length), strict=False))
                internal = tuple(
                    advertisement
                    for advertisement in self._index.by_prefix.get(prefix, ())
                    if advertisement[3] not in EXTERNAL_KINDS
                    and not is_isis(self._keys[advertisement[0]])
                )
                if winners := _winners(self._offers(internal)):
                    break
            self._forwarding[address] = winners
        return self._forwarding[address]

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
                own = is_backbone(key) and best[1:] > (0, 0, PREFERRED)  # an area range
            elif kind in NSSA_KINDS:
                own = not (default and any(map(is_backbone, self._keys)))
            else:
                translated = any(a[3] in NSSA_KINDS and a[1] != node_id for a in advertisements)
                own = kind is PrefixKind.INTRA or not translated
            if own:
                return True
        return False

    def _contested(self, offers: list[Offer], winners: list[Offer]) -> bool:
        """Whether there are signs of an equally ranked route in another area (RFC 5286 6.3)."""
        rank, area = winners[0].rank, winners[0].area
        if any(offer.area != area for offer in winners):
            return True
        return rank[3] == PREFERRED and any(
            offer.area == area and offer.rank[:3] == rank[:3] and offer.rank != rank
            for offer in offers
        )

    def _target(self, vantage: Vantage, offers: list[Offer], contested: bool) -> Target | None:
        offers = sorted(offers, key=lambda offer: (offer.cost, offer.node))
        best, primary = offers[0].cost, 0
        exits: dict[int, int] = {}
        terminals: dict[int, None] = {}
        for _, cost, _, node, gateway, *_ in offers:
            exits.setdefault(node, cost - best)
            routers = vantage.routers_at(node)
            ends = sorted(routers, key=vantage.cost.__getitem__) if gateway is None else [gateway]
            terminals.update(dict.fromkeys(ends))
            if cost > best:
                continue
            primary |= vantage.first_hops[node]
            if vantage.source in routers and gateway is not None:
                primary |= vantage.hops_across(node, gateway)
        if not primary or vantage.source in terminals:
            return None
        gateways = frozenset(offer.gateway for offer in offers if offer.gateway is not None)
        summarized = any(offer.summary for offer in offers)
        return Target(
            tuple(exits.items()), tuple(terminals), primary, gateways, contested, summarized
        )


def _winners(offers: list[Offer]) -> list[Offer]:
    best = min((offer.rank for offer in offers if offer.rank[3] != IGNORED), default=None)
    return [offer for offer in offers if offer.rank == best]


def _area_number(area: str) -> int:
    return int.from_bytes(bytes(int(part) & 255 for part in area.split(".") if part.isdigit()))
