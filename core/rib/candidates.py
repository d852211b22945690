"""Where the traffic for a prefix can leave the graph of an area, and at what cost.

Most advertisements give one candidate: the node that advertises the prefix. An OSPF external route
may give several, because its traffic goes to a boundary router that may lie in another area. The
candidates are then the border routers that offer a way to it or, if the route has a forwarding
address, whatever serves that address (RFC 2328 16.4).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from sidestep.core.graph import NodeNumber
from sidestep.core.model import PrefixKind
from sidestep.core.rib.advertisements import AdvertisedPrefixes, Advertisements
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.rib.preference import (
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


class CandidateRoute(NamedTuple):
    rank: Rank
    cost: int
    """From the computing router to the prefix."""
    area: int
    node: NodeNumber
    gateway: NodeNumber | None = None
    """The router that the node hands traffic to, because it has the forwarding address."""
    chosen: bool = True
    """False if the computing router prefers another area's way to the same boundary router."""
    summary: bool = False


class CandidateRoutes:
    def __init__(
        self, index: AdvertisedPrefixes, spfs: Sequence[LocalSpf], like_isisd: bool
    ) -> None:
        self._like_isisd = like_isisd
        self._index = index
        self._spfs = spfs
        self.keys = keys = [spf.graph.key for spf in spfs]
        self.router = spfs[0].graph.ids[spfs[0].source]
        self.active = [spf.graph.key for spf in spfs if spf.next_hops]
        on_backbone = {key.protocol for key in self.active if is_backbone(key)}
        self.transit_areas = {
            area
            for area, spf in enumerate(spfs)
            for other in spfs
            if other is not spf and other.graph.key.protocol is keys[area].protocol
            for ends in other.graph.virtual
            if all(other.graph.ids[end] in spf.graph.index for end in ends)
        }
        """The areas that a virtual link crosses."""
        self._reads_summaries = [
            is_backbone(key) or key.protocol not in on_backbone or area in self.transit_areas
            for area, key in enumerate(keys)
        ]
        """RFC 3509: a border router with a working backbone ignores most other areas' summaries."""
        self._external: dict[
            tuple[str, PrefixKind, str, tuple[int, ...]], list[CandidateRoute]
        ] = {}
        self._forwarding: dict[str, list[CandidateRoute]] = {}

    def lacks_source_area(self, area: int) -> bool:
        """Whether the router's summaries in an area must come from one that is not known."""
        others = [key for key in self.keys if key.protocol is self.keys[area].protocol]
        return len(others) == 1 or not any(map(is_backbone, others))

    def of(self, advertisements: Advertisements) -> list[CandidateRoute]:
        candidates: list[CandidateRoute] = []
        external: dict[tuple[str, int, PrefixKind, str], list[int]] = defaultdict(list)
        for area, node, metric, kind, address in advertisements:
            key = self.keys[area]
            if is_isis(key):
                if metric <= ISIS_MAXIMUM_PATH and node != self.router:
                    added = 0 if kind in TYPE_2_KINDS else metric
                    as_own = self._like_isisd and kind is PrefixKind.INTER
                    rank = isis_rank(key, PrefixKind.INTRA if as_own else kind, metric)
                    candidates += self.at(rank, area, node, added, kind is PrefixKind.INTER)
            elif kind is PrefixKind.INTRA:
                candidates += self.at(ospf_rank(kind, metric, PREFERRED), area, node, metric)
            elif metric >= OSPF_INFINITY or node == self.router:
                continue
            elif kind is PrefixKind.INTER:
                preference = ORDINARY if self._reads_summaries[area] else IGNORED
                rank = ospf_rank(kind, metric, preference)
                candidates += self.at(rank, area, node, metric, summary=True)
            else:
                external[node, metric, kind, address].append(area)
        for (node, metric, kind, address), areas in external.items():
            added = 0 if kind in TYPE_2_KINDS else metric
            origin = node, kind, address, tuple(areas)
            if origin not in self._external:
                self._external[origin] = self._external_ways(node, kind, address, areas)
            candidates += [
                CandidateRoute(ospf_rank(kind, metric, way.rank[3]), way.cost + added, *way[2:])
                for way in self._external[origin]
            ]
        return candidates

    def at(
        self, rank: Rank, area: int, node_id: str, metric: int, summary: bool = False
    ) -> list[CandidateRoute]:
        spf = self._spfs[area]
        node = spf.graph.index.get(node_id)
        if node is None or spf.cost[node] == UNREACHABLE:
            return []
        return [CandidateRoute(rank, spf.cost[node] + metric, area, node, summary=summary)]

    def _external_ways(
        self, boundary_router: str, kind: PrefixKind, address: str, areas: list[int]
    ) -> list[CandidateRoute]:
        """Where an external leads. Of the ranks, only the preference is filled in."""
        ways = [way for area in areas for way in self._ways_to(boundary_router, kind, area)]
        usable = winners_of(ways)
        if not usable:
            return []
        if not address:
            best = min(usable, key=lambda way: (way.cost, -_area_number(self.keys[way.area].area)))
            return [way if way.area == best.area else way._replace(chosen=False) for way in ways]
        owner = self._index.owners.get(address, "")
        if owner == self.router:
            return []
        ways = []
        for way in self._ways_to_address(address):
            spf, inside = self._spfs[way.area], way.rank[3] == PREFERRED
            if kind in NSSA_KINDS and not (inside and way.area in areas):
                continue
            gateway = spf.graph.index.get(owner) if inside else None
            if gateway == way.node or not any(
                gateway in spf.routers_at(node)
                for node in (way.node, *(NodeNumber(n) for n, _ in spf.graph.successors[way.node]))
            ):
                gateway = None
            preference = PREFERRED if inside and not is_backbone(spf.graph.key) else ORDINARY
            ways.append(way._replace(rank=(0, 0, 0, preference), gateway=gateway))
        return ways

    def _ways_to(
        self, boundary_router: str, kind: PrefixKind, area: int
    ) -> Iterator[CandidateRoute]:
        """RFC 2328 16.4.1: a path inside an area other than the backbone beats all others."""
        preference = ORDINARY if is_backbone(self.keys[area]) else PREFERRED
        inside = self.at((0, 0, 0, preference), area, boundary_router, 0)
        yield from inside
        if kind not in NSSA_KINDS:
            summaries = self._index.summaries.get((area, boundary_router), [])
            others = [summary for summary in summaries if summary[0] != self.router]
            own = others != summaries and self.lacks_source_area(area)
            read = self._reads_summaries[area] and not inside and not own
            rank = 0, 0, 0, ORDINARY if read else IGNORED
            for node, metric in others:
                yield from self.at(rank, area, node, metric, summary=True)

    def _ways_to_address(self, address: str) -> list[CandidateRoute]:
        """The candidates of the longest intra-area or inter-area route that covers an address."""
        if address not in self._forwarding:
            winners: list[CandidateRoute] = []
            for advertisements in self._index.matching(address):
                internal = tuple(
                    advertisement
                    for advertisement in advertisements
                    if advertisement[3] not in EXTERNAL_KINDS
                    and not is_isis(self.keys[advertisement[0]])
                )
                if winners := winners_of(self.of(internal)):
                    break
            self._forwarding[address] = winners
        return self._forwarding[address]


def winners_of(candidates: list[CandidateRoute]) -> list[CandidateRoute]:
    best = min(
        (candidate.rank for candidate in candidates if candidate.rank[3] != IGNORED), default=None
    )
    return [candidate for candidate in candidates if candidate.rank == best]


@lru_cache(maxsize=256)
def _area_number(area: str) -> int:
    return int.from_bytes(bytes(int(part) & 255 for part in area.split(".") if part.isdigit()))
