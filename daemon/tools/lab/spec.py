"""What a lab consists of: plain values, from which configs are rendered and namespaces built.

A `Network` fills in whatever its parts leave blank (numbers, interface names, addresses) and
checks the rest, so every name and address in one is safe to put in a config or a command. Only
`label`, which is the user's own text, and the `extra` lines are not.

Router N has the loopbacks 10.0.0.N and fd00::N. The Kth link, from 1, has 10.64.K.0/24 and
fd00:1:K::/64, and its ports count from 1. Both families are always filled in; `Network.versions`
says which are used.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_interface, ip_network
from typing import Literal, Self

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol

BACKBONE = "0.0.0.0"
MOST_LINKS = 192 * 256 - 1
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}")
INTERFACE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,14}")
_ISIS_AREA = re.compile(r"[0-9a-f]{2}(\.[0-9a-f]{4}){0,6}")

Level = Literal["level-1", "level-2", "level-1-2"]
Timers = Literal["quick", "stock"]


class Software(StrEnum):
    FRR = "frr"
    """The machine's own FRR."""
    FRR10 = "frr10"
    """FRR 10 from an unpacked Debian 13 root."""
    BIRD = "bird"
    NONE = "none"


_MAKERS = {Software.FRR: "FRR", Software.FRR10: "FRR 10", Software.BIRD: "BIRD"}
_PROTOCOLS = {Protocol.ISIS: "IS-IS", Protocol.OSPFV2: "OSPFv2", Protocol.OSPFV3: "OSPFv3"}


@dataclass(frozen=True)
class Sidestep:
    """How a router runs sidestep."""

    source: Literal["igp", "capture", "file"] = "igp"
    path: str = ""
    """The snapshot, for a file source."""
    methods: tuple[str, ...] = ()
    extra: str = ""
    """TOML that is merged over the rendered config."""


@dataclass(frozen=True)
class Container:
    """A node that brings its own configs and starts itself, as under containerlab.

    The lab gives it links and a management port with a default route, but no other addresses.
    Its fields in the `Network` still tell the lab where to send traffic and what to wait for.
    """

    files: tuple[tuple[str, str], ...] = ()
    """A file or folder on this machine, and the absolute path at which the node sees a copy."""
    command: tuple[str, ...] = ()
    """Runs for as long as the node lives."""
    setup: tuple[tuple[str, ...], ...] = ()
    """Commands that run once each, after `command` has started."""
    environment: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Router:
    name: str
    label: str = ""
    """What the input called it, as unchecked text."""
    number: int = 0
    """Gives the router ID, the system ID and the default loopbacks."""
    ipv4: str = ""
    ipv6: str = ""
    software: Software = Software.FRR
    sidestep: Sidestep | None = Sidestep()
    level: Level = "level-2"
    isis_area: str = "49.0001"
    area: str = ""
    """The loopback's OSPF area: by default the lowest that the router is in."""
    overloaded: bool = False
    externals: tuple[str, ...] = ()
    """Prefixes that it redistributes, from static blackhole routes; IS-IS gateways into level 2."""
    kernel_externals: tuple[str, ...] = ()
    """The same for thousands of prefixes: the lab puts the blackhole routes in the kernel."""
    external_type: Literal[1, 2] = 2
    extra: tuple[str, ...] = ()
    """Lines for the end of the IGP's config."""
    container: Container | None = None
    table: int = 0
    """A kernel table for BIRD's routes other than the main one. A rule at 1000 looks it up."""

    @property
    def router_id(self) -> str:
        return str(IPv4Address("10.0.0.0") + self.number)

    @property
    def system_id(self) -> str:
        digits = f"{self.number:012d}"
        return f"{digits[:4]}.{digits[4:8]}.{digits[8:]}"

    def loopback(self, family: int = 4) -> str:
        return self.ipv4 if family == 4 else self.ipv6


@dataclass(frozen=True)
class Host:
    """Runs nothing, and sends everything to the first router on its first link."""

    name: str
    container: Container | None = None


@dataclass(frozen=True)
class Port:
    """One end of a link."""

    node: str
    metric: int = 10
    interface: str = ""
    ipv4: str = ""
    """With its prefix length."""
    ipv6: str = ""
    extra: tuple[str, ...] = ()
    """Lines for the interface's block in the IGP's config."""

    def address(self, family: int = 4) -> str:
        return (self.ipv4 if family == 4 else self.ipv6).partition("/")[0]


@dataclass(frozen=True)
class Link:
    """A point-to-point link or a LAN. With only one router on it, it is a passive stub."""

    ports: tuple[Port, ...]
    lan: bool = False
    area: str = BACKBONE
    level: Level | None = None
    """The IS-IS circuit type; by default whatever the routers have in common."""
    unnumbered: bool = False
    mtu: int = 1500

    @classmethod
    def between(cls, a: str, b: str, metric: int = 10, reverse: int | None = None) -> Self:
        return cls((Port(a, metric), Port(b, metric if reverse is None else reverse)))

    @classmethod
    def shared(cls, *nodes: str, metric: int = 10) -> Self:
        return cls(tuple(Port(node, metric) for node in nodes), lan=True)

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(port.node for port in self.ports)

    def others(self, node: str) -> list[str]:
        return [other for other in self.nodes if other != node]

    def port(self, node: str) -> Port:
        return self.ports[self.nodes.index(node)]


@dataclass(frozen=True)
class Network:
    routers: tuple[Router, ...]
    links: tuple[Link, ...]
    hosts: tuple[Host, ...] = ()
    protocols: tuple[Protocol, ...] = (Protocol.ISIS,)
    """Empty for a lab with no IGP. BIRD has no IS-IS."""
    families: tuple[int, ...] = ()
    """4, 6 or both; by default what the protocols need."""
    multi_topology: bool = False
    stub_areas: tuple[str, ...] = ()
    nssa_areas: tuple[str, ...] = ()
    hello_seconds: int = 1
    dead_multiplier: int = 3
    bfd: tuple[int, int] | None = None
    """The interval in milliseconds, and the multiplier."""
    timers: Timers = "quick"
    """With `stock`, the configs set no timer of the IGP's, not even the hello and dead ones."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "routers", tuple(_numbered(self.routers)))
        object.__setattr__(self, "links", tuple(_addressed(self.links, self.routers)))
        _check(self)

    @property
    def versions(self) -> tuple[int, ...]:
        """The IP versions in use."""
        needed = {6 if protocol is Protocol.OSPFV3 else 4 for protocol in self.protocols}
        return self.families or tuple(sorted(needed)) or (4,)

    @property
    def igp_title(self) -> str:
        """Such as "FRR IS-IS"."""
        used = {router.software for router in self.routers}
        makers = [title for software, title in _MAKERS.items() if software in used]
        protocols = " and ".join(_PROTOCOLS[protocol] for protocol in self.protocols)
        timers = " (stock timers)" * (self.timers == "stock")
        return f"{' and '.join(makers)} {protocols}{timers}" if protocols else "no IGP"

    def dual_stack(self) -> Network:
        isis = Protocol.ISIS in self.protocols
        protocols = self.protocols if isis else (Protocol.OSPFV2, Protocol.OSPFV3)
        return replace(self, protocols=protocols, families=(4, 6))

    def with_hosts(self) -> Network:
        """A copy with a host, `h-ROUTER`, on a link of its own behind each router."""
        hosts = {name: Host(f"h-{name}") for name in self.by_name}
        links = (
            replace(Link.between(name, host.name), area=self.areas_of(name)[0])
            for name, host in hosts.items()
        )
        return replace(self, hosts=(*self.hosts, *hosts.values()), links=(*self.links, *links))

    @property
    def nodes(self) -> tuple[Router | Host, ...]:
        return *self.routers, *self.hosts

    @cached_property
    def by_name(self) -> dict[str, Router]:
        return {router.name: router for router in self.routers}

    @cached_property
    def attachments(self) -> dict[str, list[tuple[Link, Port]]]:
        """The ports of each router and host, with their links."""
        attachments: dict[str, list[tuple[Link, Port]]] = {node.name: [] for node in self.nodes}
        for link in self.links:
            for port in link.ports:
                attachments[port.node].append((link, port))
        return attachments

    def is_stub(self, link: Link) -> bool:
        return sum(node in self.by_name for node in link.nodes) < 2

    def lacks_loopback(self, name: str, family: int) -> bool:
        """Whether the router's address is that of a link to others, as a container's may be."""
        return any(
            port.address(family) == self.by_name[name].loopback(family)
            for link, port in self.attachments[name]
            if not (link.unnumbered or self.is_stub(link))
        )

    def areas_of(self, name: str) -> list[str]:
        """A router's OSPF areas, lowest first."""
        areas = {link.area for link, _ in self.attachments[name]} | {self.by_name[name].area}
        return sorted(areas - {""}, key=IPv4Address) or [BACKBONE]

    def gateway(self, host: str) -> Port | None:
        """The port of the first router on a host's first link."""
        ports = (port for link, _ in self.attachments[host][:1] for port in link.ports)
        return next((port for port in ports if port.node in self.by_name), None)

    def links_between(self, a: str, b: str) -> list[Link]:
        return [link for link, _ in self.attachments[a] if b in link.nodes and a != b]

    def with_routers(self, *names: str, **changes: object) -> Network:
        """A copy in which the named routers, or all of them, have these fields changed."""
        routers = (
            replace(router, **changes) if router.name in names or not names else router  # type: ignore[arg-type]
            for router in self.routers
        )
        return replace(self, routers=tuple(routers))


def _numbered(routers: Iterable[Router]) -> Iterator[Router]:
    for position, router in enumerate(routers, 1):
        number = router.number or position
        digits = f"{number:08d}"
        yield replace(
            router,
            number=number,
            ipv4=router.ipv4 or str(IPv4Address("10.0.0.0") + number),
            ipv6=router.ipv6 or str(IPv6Address(f"fd00::{digits[:4]}:{digits[4:]}")),
        )


def _addressed(links: tuple[Link, ...], routers: tuple[Router, ...]) -> Iterator[Link]:
    if len(links) > MOST_LINKS:
        raise InputError(f"a lab holds at most {MOST_LINKS:,} links, and this has {len(links):,}")
    loopbacks = {router.name: router.ipv4 for router in routers}
    taken = {(port.node, port.interface) for link in links for port in link.ports}
    last: Counter[str] = Counter()

    def free_interface(node: str) -> str:
        while True:
            last[node] += 1
            if (node, f"eth{last[node]}") not in taken:
                return f"eth{last[node]}"

    for number, link in enumerate(links, 1):
        ports = []
        subnet = f"fd00:{1 + number // 10_000}:{number % 10_000}::"
        for position, port in enumerate(link.ports, 1):
            ipv4 = f"{IPv4Address('10.64.0.0') + 256 * number + position}/24"
            if link.unnumbered and port.node in loopbacks:
                ipv4 = f"{loopbacks[port.node]}/32"
            ports.append(
                replace(
                    port,
                    interface=port.interface or free_interface(port.node),
                    ipv4=port.ipv4 or ipv4,
                    ipv6=port.ipv6 or f"{IPv6Address(subnet + str(position))}/64",
                )
            )
        yield replace(link, ports=tuple(ports), lan=link.lan or len(ports) != 2)


def _check(network: Network) -> None:
    names = Counter(node.name for node in network.nodes)
    for name, count in names.items():
        if not NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot name a node: use letters, digits, '.', '-' and '_'")
        if count > 1:
            raise InputError(f"{count} nodes are named {name}")
    ports = Counter((port.node, port.interface) for link in network.links for port in link.ports)
    for (node, interface), count in ports.items():
        if node not in names:
            raise InputError(f"a link ends at {node!r}, which is neither a router nor a host")
        if count > 1 or not INTERFACE.fullmatch(interface):
            raise InputError(f"{node}: the interface name {interface!r} is invalid or used twice")
    for router in network.routers:
        if not _ISIS_AREA.fullmatch(router.isis_area):
            raise InputError(f"{router.name}: {router.isis_area!r} is no IS-IS area address")
        if router.software is Software.BIRD and Protocol.ISIS in network.protocols:
            raise InputError(f"{router.name}: BIRD has no IS-IS; choose OSPF")
    try:
        for router in network.routers:
            ip_address(router.ipv4), ip_address(router.ipv6), IPv4Address(router.area or BACKBONE)
            for prefix in (*router.externals, *router.kernel_externals):
                ip_network(prefix)
        for link in network.links:
            IPv4Address(link.area)
            if len(link.ports) > 254:
                raise InputError(f"a lab's LAN holds at most 254 nodes, not {len(link.ports)}")
            for port in link.ports:
                ip_interface(port.ipv4), ip_interface(port.ipv6)
    except ValueError as error:
        raise InputError(f"the lab has a bad address or area: {error}") from None
