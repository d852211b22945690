"""The link-state database, as every reader yields it and every algorithm takes it.

The model holds what routers *advertise*, not what follows from it: links are directed and may
lack their reverse, and a prefix may name a router that nothing reaches. It leaves out ages and
sequence numbers, so a refreshed database equals the old one. Prefixes and addresses are strings
in canonical form (`str(ipaddress.ip_network(...))`), which hash fast and print as they are.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sidestep.core.errors import InputError


class Protocol(StrEnum):
    ISIS = "isis"
    OSPFV2 = "ospfv2"
    OSPFV3 = "ospfv3"
    OSPFV3_IPV4 = "ospfv3-ipv4"
    """RFC 5838. A router may run it beside the one for IPv6."""
    TOPOLOGY = "topology"
    """A plain graph, from no IGP."""


class PrefixKind(StrEnum):
    INTRA = "intra"
    """Attached inside the area. IS-IS treats redistributed prefixes with internal metrics alike."""
    INTER = "inter"
    """An OSPF summary, or an IS-IS prefix leaked down from level 2 (the up/down bit)."""
    EXTERNAL_1 = "external-1"
    EXTERNAL_2 = "external-2"
    """OSPF type 2, or an IS-IS narrow-metric prefix with an external metric."""
    NSSA_1 = "nssa-1"
    NSSA_2 = "nssa-2"


class Node(NamedTuple):
    """A router, or the pseudonode that stands for a LAN.

    Router IDs look like `7`, `10.0.0.7` or `0000.0000.0007`. A pseudonode is `0000.0000.0007.02`
    in IS-IS, `lan:10.1.0.7` in OSPFv2 (the designated router's address) and `lan:10.0.0.7:3` in
    OSPFv3 (its router ID and interface ID).
    """

    id: str
    name: str = ""
    """The hostname: printable, but neither unique nor always known."""
    pseudonode: bool = False
    overloaded: bool = False
    """Carries no transit: the IS-IS overload bit, or OSPFv3's R or V6 bit clear."""
    attached: bool = False
    """The IS-IS attached bit: level-1 routers may send default traffic here."""
    no_ipv4: bool = False
    no_ipv6: bool = False
    """In an IS-IS topology that carries both versions, the router forwards only the other."""

    def lacks(self, family: int) -> bool:
        return self.no_ipv4 if family == 4 else self.no_ipv6 and family == 6

    @property
    def label(self) -> str:
        return self.name or self.id


class Link(NamedTuple):
    """One direction of one link. Parallel links repeat; a pseudonode's links cost 0."""

    source: str
    target: str
    metric: int
    address: str = ""
    """The source's own address on the link, where advertised."""
    interface_id: int = 0
    """The source's number for the interface (OSPFv3, unnumbered OSPFv2), or 0."""
    virtual: bool = False
    """An OSPF virtual link, whose packets really cross another area."""
    capacity: float = 0.0
    """In the unit of the demands, where a file gives it and it was asked for."""


class Prefix(NamedTuple):
    """One advertisement of one prefix.

    An OSPF LAN's subnet belongs to its pseudonode. An external prefix names its boundary router,
    which may lie in another area, behind a `BoundarySummary`.
    """

    prefix: str
    node: str
    metric: int = 0
    kind: PrefixKind = PrefixKind.INTRA
    forwarding_address: str = ""


class BoundarySummary(NamedTuple):
    """An OSPF area border router's cost to an AS boundary router in another area."""

    node: str
    boundary_router: str
    metric: int


class AreaKey(NamedTuple):
    protocol: Protocol
    area: str
    """`level-1` or `level-2`; a dotted OSPF area; `0` for a plain topology."""
    topology: str = ""
    """`ipv6` for IS-IS's separate IPv6 topology (RFC 5120), otherwise empty."""

    def __str__(self) -> str:
        return " ".join(part for part in self if part)


@dataclass(frozen=True, slots=True)
class Area:
    """One graph: an OSPF area, or one topology of an IS-IS level.

    Several level-1 areas are unconnected parts of the one `level-1` graph. AS-external prefixes
    stand in each area that they are flooded into and that has a way to their boundary router.
    """

    key: AreaKey
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    prefixes: tuple[Prefix, ...] = ()
    boundaries: tuple[BoundarySummary, ...] = ()
    excluded: tuple[Link, ...] = ()
    """The links that no repair is to take. No reader sets it."""

    @classmethod
    def of(
        cls,
        key: AreaKey,
        nodes: Iterable[Node],
        links: Iterable[Link],
        prefixes: Iterable[Prefix] = (),
        boundaries: Iterable[BoundarySummary] = (),
    ) -> Area:
        """An area in canonical order, so that equal content compares equal."""
        return cls(
            key,
            tuple(sorted(nodes, key=lambda node: id_order(node.id))),
            tuple(sorted(links)),
            tuple(sorted(set(prefixes))),
            tuple(sorted(set(boundaries))),
        )


@dataclass(frozen=True, slots=True)
class Database:
    areas: tuple[Area, ...]

    @classmethod
    def of(cls, areas: Iterable[Area]) -> Database:
        return cls(tuple(sorted(areas, key=lambda area: area.key)))

    @classmethod
    def from_links(
        cls, links: Iterable[tuple[str, str, int] | tuple[str, str, int, int]]
    ) -> Database:
        """A plain topology from `(a, b, metric)` or `(a, b, metric, reverse_metric)`."""
        directed = []
        for link in links:
            directed += [Link(link[0], link[1], link[2]), Link(link[1], link[0], link[-1])]
        nodes = [Node(name, name) for name in {link.source for link in directed}]
        return cls((Area.of(AreaKey(Protocol.TOPOLOGY, "0"), nodes, directed),))

    def routers(self) -> dict[str, Node]:
        """Every real router, by ID."""
        return {node.id: node for area in self.areas for node in area.nodes if not node.pseudonode}

    def find_router(self, text: str) -> str:
        """The ID of the router that has this ID or hostname."""
        routers = self.routers()
        if text in routers:
            return text
        matches = [node.id for node in routers.values() if node.name == text]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{len(matches)} routers are named {text!r}; use an ID, such as {matches[0]}"
            )
        known = ", ".join(node.label for node in list(routers.values())[:8])
        more = ", ..." if len(routers) > 8 else ""
        raise InputError(f"no router is called {text!r}; the database has {known}{more}")


_INTEGER = re.compile(r"-?[0-9]{1,30}")
_SYSTEM_ID = re.compile(r"((?:[0-9a-f]{4}\.){2}[0-9a-f]{4})(?:\.([0-9a-f]{2}))?")
_DOTTED = re.compile(r"(?:lan:)?((?:[0-9]{1,3}\.){3}[0-9]{1,3})(?::([0-9]{1,10}))?")


def id_order(node_id: str) -> tuple[int, int, str]:
    """A sort key that orders IDs as RFC 7811 5.1 orders `mrt_node_id`; names come last."""
    if _INTEGER.fullmatch(node_id):
        return 0, int(node_id), node_id
    if match := _SYSTEM_ID.fullmatch(node_id):
        return 0, int(match[1].replace(".", "") + (match[2] or "00"), 16), node_id
    if match := _DOTTED.fullmatch(node_id):
        if match[2]:
            return 0, int(match[2]), node_id
        value = 0
        for octet in match[1].split("."):
            value = value * 256 + int(octet)
        return 0, value, node_id
    return 1, 0, node_id
