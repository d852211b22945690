"""OSPFv2 and OSPFv3 LSAs, however they were read, and their one assembly into the model.

A reader turns each LSA into an `Lsa` with one of six bodies, and adds it to an `OspfRecords`, which
keeps the newest instance. The two versions differ in where prefixes stand and in how a LAN is
named; `v2_link`, `v3_links` and `Lsa.lan` hide that, so that the assembly is the same for both.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Address
from typing import NamedTuple

from sidestep.core import model
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, PrefixKind, Protocol
from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp.records import Records, absent_neighbors, canonical_prefix
from sidestep.daemon.formats.text import excerpt, some

MAX_AGE = 3600
LS_INFINITY = 0xFFFFFF
INITIAL_SEQUENCE, MAX_SEQUENCE = 0x80000001, 0x7FFFFFFF
_MASK_LENGTHS = {str(IPv4Address(2**32 - 2 ** (32 - length))): length for length in range(33)}


class LsaType(IntEnum):
    """OSPFv2's LS types, which are OSPFv3's function codes too."""

    ROUTER = 1
    NETWORK = 2
    SUMMARY = 3
    BOUNDARY = 4
    EXTERNAL = 5
    NSSA = 7
    PREFIXES = 9
    """OSPFv3 only."""


class LinkType(IntEnum):
    POINT_TO_POINT = 1
    TRANSIT = 2
    STUB = 3
    VIRTUAL = 4


class RouterLink(NamedTuple):
    type: int
    target: str
    """A router ID, a LAN's node ID, or a stub's prefix."""
    metric: int
    address: str = ""
    interface_id: int = 0


class RouterBody(NamedTuple):
    links: tuple[RouterLink, ...]
    takes_externals: bool = True
    """The E bit of the options, which is clear in a stub area and in an NSSA."""
    transit: bool = True
    """OSPFv3's R and V6 options are both set."""


class NetworkBody(NamedTuple):
    routers: tuple[str, ...]
    prefix: str = ""
    """OSPFv2 only."""


class SummaryBody(NamedTuple):
    prefix: str
    metric: int


class BoundaryBody(NamedTuple):
    router: str
    metric: int


class ExternalBody(NamedTuple):
    """Of an AS-external LSA or an NSSA LSA."""

    prefix: str
    metric: int
    type_2: bool = True
    forwarding_address: str = ""


class PrefixesBody(NamedTuple):
    """Of an intra-area-prefix LSA."""

    lan: str
    """`v3_lan(...)` if it refers to a network LSA, empty if to the router's own."""
    prefixes: tuple[tuple[str, int], ...]
    """Each with its metric. Those with the NU option are left out."""


Body = RouterBody | NetworkBody | SummaryBody | BoundaryBody | ExternalBody | PrefixesBody
LsaKey = tuple[Protocol, str, int, str, str]


class Lsa(NamedTuple):
    protocol: Protocol
    area: str
    """Dotted. It is ignored for an AS-external LSA."""
    type: int
    id: str
    """The link state ID, dotted in both versions."""
    router: str
    body: Body | None
    """None if it says nothing about unicast routes, or has been flushed."""
    sequence: int = INITIAL_SEQUENCE
    """Unsigned, as on the wire."""
    checksum: int = 0
    age: int = 0

    @property
    def key(self) -> LsaKey:
        area = "" if self.type == LsaType.EXTERNAL else self.area
        return self.protocol, area, self.type, self.id, self.router

    @property
    def flushed(self) -> bool:
        return self.age & 0x7FFF >= MAX_AGE  # The top bit is RFC 1793's DoNotAge.

    @property
    def lan(self) -> str:
        """The node that a network LSA describes."""
        if self.protocol is Protocol.OSPFV2:
            return f"lan:{self.id}"
        return v3_lan(self.router, int(IPv4Address(self.id)))

    def supersedes(self, old: Lsa) -> bool:
        """RFC 2328 13.1. Numbering starts again after a flush of the highest number."""
        if old.flushed and old.sequence == MAX_SEQUENCE:
            return self.sequence != MAX_SEQUENCE and not self.flushed
        if self.flushed and self.sequence == MAX_SEQUENCE:
            return old.sequence == MAX_SEQUENCE
        return self._rank() > old._rank()

    def _rank(self) -> tuple[int, int, bool]:
        return self.sequence ^ 0x80000000, self.checksum, self.flushed


@lru_cache(maxsize=32)
def link_type(description: str) -> LinkType:
    """Each source words a type in its own way, but gives either its name or its number."""
    for kind in LinkType:
        if kind.name.replace("_", "-") in description.upper() or description == str(kind.value):
            return kind
    raise ValueError(f"{excerpt(description.strip())} is no type of link")


def v2_prefix(address: str, mask: str) -> str:
    """Raises `ValueError` if the mask has holes."""
    if mask not in _MASK_LENGTHS:
        raise ValueError(f"{mask} is not a network mask")
    return canonical_prefix(address, _MASK_LENGTHS[mask])


def v2_link(kind: int, link_id: str, data: str, metric: int) -> RouterLink:
    """A link from the fields of RFC 2328 A.4.2. An unnumbered one has an ifIndex for its data."""
    if kind == LinkType.STUB:
        return RouterLink(kind, v2_prefix(link_id, data), metric)
    target = f"lan:{link_id}" if kind == LinkType.TRANSIT else link_id
    if data.startswith("0."):
        return RouterLink(kind, target, metric, interface_id=int(IPv4Address(data)))
    return RouterLink(kind, target, metric, data)


def v3_lan(router: str, interface_id: int) -> str:
    return f"lan:{router}:{interface_id}"


def v3_links(entries: Iterable[tuple[int, int, int, int, str]]) -> tuple[RouterLink, ...]:
    """From the fields of RFC 5340 A.4.3, in its order. OSPFv3 has no stub links."""
    return tuple(
        RouterLink(kind, v3_lan(router, far) if kind == LinkType.TRANSIT else router, cost, "", own)
        for kind, cost, own, far, router in entries
        if kind != LinkType.STUB
    )


class OspfRecords(Records[Lsa]):
    may_lack_networks = False
    """Network LSAs have a command of their own, which may have been left out."""

    def assemble(self, root: str = "") -> tuple[Database, list[str]]:
        scopes: dict[tuple[Protocol, str], list[Lsa]] = {}
        for key, lsa in self.newest.items():
            if key[1] or lsa.type == LsaType.EXTERNAL:
                scopes.setdefault(key[:2], []).append(lsa)
        areas, gaps = [], []
        for (protocol, name), lsas in sorted(scopes.items()):
            if name:
                externals = scopes.get((protocol, ""), [])
                area, absent = _area(AreaKey(protocol, name), lsas, externals, root)
                if area.nodes:
                    areas.append(area)
                if absent and (protocol, name) not in self.vouched:
                    gaps.append(f"the LSA of {some(absent)} is missing from {area.key}")
        if not areas and not gaps and not all(lsa.flushed for lsa in self.newest.values()):
            gaps.append("there is no router LSA")
        return Database.of(areas), gaps

    def finish(self, collector: Collector) -> None:
        implied = list(_implied_networks(self.newest.values())) if self.may_lack_networks else []
        for lsa in implied:
            self.add(lsa)
        if implied:
            collector.note(
                f"no network LSA was saved for {some([lsa.lan for lsa in implied])}, so the "
                "routers that name a LAN were taken for all its members, and its subnet is left "
                f"out; {self.advice}"
            )
        super().finish(collector)


def _implied_networks(lsas: Collection[Lsa]) -> Iterator[Lsa]:
    """For areas with no network LSA: each LAN that its designated router and another both name."""
    saved = {lsa.area for lsa in lsas if lsa.type == LsaType.NETWORK}
    lans: dict[tuple[str, str], dict[str, str]] = {}
    for lsa in lsas:
        wanted = lsa.protocol is Protocol.OSPFV2 and lsa.area not in saved and not lsa.flushed
        for link in lsa.body.links if wanted and isinstance(lsa.body, RouterBody) else ():
            if link.type == LinkType.TRANSIT:
                lan = lans.setdefault((lsa.area, link.target.removeprefix("lan:")), {})
                lan[link.address] = lsa.router
    for (area, address), routers in lans.items():
        if address in routers and len(routers) > 1:
            body = NetworkBody(tuple(routers.values()))
            yield Lsa(Protocol.OSPFV2, area, LsaType.NETWORK, address, routers[address], body)


def _area(key: AreaKey, lsas: list[Lsa], externals: list[Lsa], root: str) -> tuple[Area, list[str]]:
    """One area, and the nodes that are missing from it."""
    live = [lsa for lsa in lsas if not lsa.flushed]
    nodes: dict[str, Node] = {}
    links: list[Link] = []
    votes_for_externals = 0
    # OSPFv3 lets a router split its links over several LSAs; the lowest ID gives the options.
    routers = [(lsa, lsa.body) for lsa in live if isinstance(lsa.body, RouterBody)]
    for lsa, body in sorted(routers, key=lambda pair: (len(pair[0].id), pair[0].id)):
        if lsa.router not in nodes:
            nodes[lsa.router] = Node(lsa.router, overloaded=not body.transit)
            votes_for_externals += 1 if body.takes_externals else -1
        links += (
            Link(lsa.router, target, metric, address, interface_id, kind == LinkType.VIRTUAL)
            for kind, target, metric, address, interface_id in body.links
            if kind in (LinkType.POINT_TO_POINT, LinkType.TRANSIT, LinkType.VIRTUAL)
        )
    prefixes = []
    for lan, network in _networks(live, links).items():
        nodes[lan] = Node(lan, pseudonode=True)
        links += (Link(lan, router, 0) for router in set(network.routers))
        if network.prefix:
            prefixes.append(Prefix(network.prefix, lan))
    boundaries = [
        model.BoundarySummary(lsa.router, *lsa.body)
        for lsa in live
        if isinstance(lsa.body, BoundaryBody)
        if lsa.body.metric < LS_INFINITY and lsa.router in nodes
    ]
    prefixes += (p for lsa in live for p in _prefixes(lsa) if p.node in nodes)
    # No LSA says that an area is a stub, so its routers' options decide, by a majority.
    if votes_for_externals >= 0:
        known = nodes.keys() | {summary.boundary_router for summary in boundaries}
        reachable = (lsa for lsa in externals if lsa.router in known and not lsa.flushed)
        prefixes += (prefix for lsa in reachable for prefix in _prefixes(lsa))
    withdrawn = {
        lsa.lan if lsa.type == LsaType.NETWORK else lsa.router
        for lsa in lsas
        if lsa.flushed and lsa.type in (LsaType.ROUTER, LsaType.NETWORK)
    }
    absent = absent_neighbors(nodes, links, withdrawn, root)
    if not routers:
        absent = sorted({lsa.router for lsa in live} - withdrawn)
    links = [link for link in links if link.target in nodes and link.target != link.source]
    return Area.of(key, nodes.values(), links, prefixes, boundaries), absent


def _networks(live: list[Lsa], links: list[Link]) -> dict[str, NetworkBody]:
    """Each LAN's LSA. When an address changes hands, the one whose router has it now counts."""
    owners = {(link.source, link.target) for link in links if link.target == f"lan:{link.address}"}
    found = [(lsa, lsa.body) for lsa in live if isinstance(lsa.body, NetworkBody)]
    found.sort(key=lambda pair: ((pair[0].router, pair[0].lan) in owners, pair[0].router))
    return {lsa.lan: body for lsa, body in found}


_EXTERNAL_KINDS: dict[tuple[int, bool], PrefixKind] = {
    (LsaType.EXTERNAL, False): PrefixKind.EXTERNAL_1,
    (LsaType.EXTERNAL, True): PrefixKind.EXTERNAL_2,
    (LsaType.NSSA, False): PrefixKind.NSSA_1,
    (LsaType.NSSA, True): PrefixKind.NSSA_2,
}


def _prefixes(lsa: Lsa) -> Iterator[Prefix]:
    match lsa.body:
        case RouterBody(links):
            for link in links:
                if link.type == LinkType.STUB:
                    yield Prefix(link.target, lsa.router, link.metric)
        case PrefixesBody(lan, prefixes):
            for prefix, metric in prefixes:
                if not prefix.startswith("fe80:"):
                    yield Prefix(prefix, lan or lsa.router, metric)
        case SummaryBody(prefix, metric) if metric < LS_INFINITY:
            yield Prefix(prefix, lsa.router, metric, PrefixKind.INTER)
        case ExternalBody(prefix, metric, type_2, forwarding) if metric < LS_INFINITY:
            forwarding = "" if forwarding in ("0.0.0.0", "::") else forwarding
            yield Prefix(prefix, lsa.router, metric, _EXTERNAL_KINDS[lsa.type, type_2], forwarding)
