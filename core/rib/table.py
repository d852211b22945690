"""From the advertisements of a prefix to its cost and, in each winning area, its target.

The candidates of the best rank win, and the cheapest of those give the primary next hops. The
dearer winners are kept in the target too, since a repair may deliver to any of them. A router has
no route to a prefix that is its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sidestep.core.colors import is_level_1
from sidestep.core.graph import NodeNumber
from sidestep.core.model import PrefixKind
from sidestep.core.prefixes import family_of
from sidestep.core.rib.advertisements import AdvertisedPrefixes, Advertisements
from sidestep.core.rib.candidates import CandidateRoute, CandidateRoutes, winners_of
from sidestep.core.rib.local_spf import NO_HOPS, LocalSpf, Target
from sidestep.core.rib.preference import (
    ATTACHED_DEFAULTS,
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
    def __init__(
        self, index: AdvertisedPrefixes, spfs: Sequence[LocalSpf], like_isisd: bool = False
    ) -> None:
        self.index = index
        self._spfs = spfs
        self._candidates = candidates = CandidateRoutes(index, spfs, like_isisd)
        self._keys, self._router = candidates.keys, candidates.router
        self._has_backbone = any(map(is_backbone, candidates.keys))
        self._in_level_2 = any(is_isis(key) and not is_level_1(key) for key in candidates.active)
        self._resolved: dict[tuple[Advertisements, str], Resolved | None] = {}

    def lookup(self, prefix: str) -> Resolved | None:
        """The route to exactly this prefix."""
        advertisements = self.index.advertisements(prefix)
        if prefix in self.index.defaults:
            return self.resolve(advertisements, prefix)
        if self.may_be_own_range(advertisements) and self.index.aggregates(prefix):
            return None
        return self.resolve(advertisements)

    def resolve(self, advertisements: Advertisements, default: str = "") -> Resolved | None:
        """The route, or None if there is none or the router itself is where traffic ends.

        A default route, and no other, is named: it has rules of its own.
        """
        key = advertisements, default
        if key not in self._resolved:
            self._resolved[key] = self._resolve(advertisements, default)
        return self._resolved[key]

    def _resolve(self, advertisements: Advertisements, default: str) -> Resolved | None:
        candidates = self._candidates.of(advertisements)
        if default and not self._in_level_2:
            attached = self.index.attached_defaults.get(default, [])
            if all(node != self._router for _, node in attached):
                rank = ATTACHED_DEFAULTS[family_of(default)]
                for area, node in attached:
                    candidates += self._candidates.at(rank, area, node, 0, summary=True)
        winners = winners_of(candidates)
        if not winners or self._is_own(advertisements, winners[0].rank, bool(default)):
            return None
        if self._candidates.transit_areas and is_backbone(self._keys[winners[0].area]):
            winners += self._shortcuts(candidates, winners[0].rank)
        cost = min(candidate.cost for candidate in winners if candidate.chosen)
        multi_area = not is_isis(self._keys[winners[0].area]) and _multi_area(candidates, winners)
        targets = []
        for area in sorted({o.area for o in winners if o.chosen and o.cost == cost}):
            here = [candidate for candidate in winners if candidate.area == area]
            spares = self._spare_terminals(advertisements, area, bool(default))
            target = _target(self._spfs[area], here, spares, multi_area)
            if target is None:
                return None
            if target.primary:
                targets.append((area, target))
        return Resolved(cost, tuple(targets)) if targets else None

    def may_be_own_range(self, advertisements: Advertisements) -> bool:
        """A border router ignores others' summaries of an area range that it announces itself."""
        if len(advertisements) < 2:
            return False
        summarizes = False
        for area, node, _, kind, _ in advertisements:
            if kind is PrefixKind.INTRA:
                return False
            if kind is PrefixKind.INTER and node == self._router:
                summarizes |= is_backbone(self._keys[area])
        return summarizes

    def _shortcuts(self, candidates: list[CandidateRoute], best: Rank) -> list[CandidateRoute]:
        """RFC 2328 16.3: a transit area's summaries compete even with routes of the backbone."""
        return [
            candidate
            for candidate in candidates
            if candidate.area in self._candidates.transit_areas and candidate.summary
            if candidate.rank[:3] == best[:3] and candidate.rank != best
        ]

    def _spare_terminals(
        self, advertisements: Advertisements, area: int, default: bool
    ) -> list[NodeNumber]:
        """A router that redistributes a prefix has a route of its own, however it ranks in OSPF."""
        spf = self._spfs[area]
        if is_isis(self._keys[area]):
            return []
        spares = [
            spf.graph.index.get(node, spf.source)
            for position, node, metric, kind, address in advertisements
            if position == area and kind in EXTERNAL_KINDS and metric < OSPF_INFINITY
            if (not default if kind in NSSA_KINDS else not address)
        ]
        return sorted(filter(spf.first_hops.__getitem__, spares), key=spf.cost.__getitem__)

    def _is_own(self, advertisements: Advertisements, best: Rank, default: bool) -> bool:
        """Whether the router advertises a prefix that it has, and not one that it passes on."""
        for area, node_id, metric, kind, _ in advertisements:
            key, graph = self._keys[area], self._spfs[area].graph
            if node_id != self._router:
                lan = graph.index.get(node_id, -1)
                own = (self._spfs[area].source, lan) in graph.links and graph.pseudonode[lan]
            elif is_isis(key):
                own = isis_rank(key, kind, metric) <= best
            elif kind is PrefixKind.INTER:
                own = best[1:] != (0, 0, PREFERRED) and self._candidates.lacks_source_area(area)
            elif kind in NSSA_KINDS:
                own = not (default and self._has_backbone)
            else:
                translated = any(a[3] in NSSA_KINDS and a[1] != node_id for a in advertisements)
                own = kind is PrefixKind.INTRA or not translated
            if own:
                return True
        return False


def _multi_area(candidates: list[CandidateRoute], winners: list[CandidateRoute]) -> bool:
    """Whether there are signs of an equally ranked route in another area (RFC 5286 6.3)."""
    rank, area = winners[0].rank, winners[0].area
    if any(candidate.area != area for candidate in winners):
        return True
    return rank[3] == PREFERRED and any(
        candidate.area == area and candidate.rank[:3] == rank[:3] and candidate.rank != rank
        for candidate in candidates
    )


def _target(
    spf: LocalSpf, candidates: list[CandidateRoute], spares: list[NodeNumber], multi_area: bool
) -> Target | None:
    """None if the router hands the traffic to something that is not a neighbor in the IGP."""
    candidates = sorted(candidates, key=lambda candidate: (candidate.cost, candidate.node))
    best, primary = candidates[0].cost, NO_HOPS
    exits: dict[NodeNumber, int] = {}
    terminals: list[NodeNumber] = []
    for _, cost, _, node, gateway, *_ in candidates:
        exits.setdefault(node, cost - best)
        routers = spf.routers_at(node)
        terminals += sorted(routers, key=spf.cost.__getitem__) if gateway is None else [gateway]
        if cost == best:
            primary |= spf.first_hops[node]
            if spf.source in routers and gateway is not None:
                primary |= spf.hops_across(node, gateway)
    ends = tuple(n for n in dict.fromkeys(terminals + spares) if not spf.graph.pseudonode[n])
    if not primary or not ends or spf.source in ends:
        return None
    return Target(
        tuple(exits.items()),
        ends,
        primary & ~spf.virtual,
        frozenset(candidate.gateway for candidate in candidates if candidate.gateway is not None),
        multi_area,
        any(candidate.summary for candidate in candidates),
    )
