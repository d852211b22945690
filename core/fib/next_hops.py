"""Finds the interface and the gateway behind each of the plan's next hops."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from sidestep.core.decision import Decision
from sidestep.core.fib.interfaces import Interface, Interfaces
from sidestep.core.fib.routes import Hop, Leg
from sidestep.core.model import Area, AreaKey, Protocol
from sidestep.core.plan import NextHop
from sidestep.core.snapshot import Adjacency


class ResolvedNextHop(NamedTuple):
    adjacency: Adjacency
    ifindex: int
    own_addresses: frozenset[str]
    shared: bool = False
    """Whether the interface has other neighbors too."""

    @classmethod
    def of(cls, adjacency: Adjacency, interface: Interface) -> ResolvedNextHop:
        return cls(adjacency, interface.index, frozenset(a.local for a in interface.addresses))

    def gateway(self, family: int) -> str:
        """OSPFv3 may tell only a neighbor's IPv6 address, which serves an IPv4 route as well."""
        adjacency = self.adjacency
        if family == 4 and (adjacency.ipv4 or adjacency.protocol is not Protocol.OSPFV3_IPV4):
            return adjacency.ipv4
        return adjacency.ipv6

    @property
    def key(self) -> tuple[int, str]:
        return self.ifindex, self.adjacency.neighbor

    @property
    def leg(self) -> Leg:
        gateways = self.adjacency.ipv4, self.adjacency.ipv6
        return Leg(self.ifindex, tuple(filter(None, gateways)) if self.shared else ())


class NextHopResolver:
    """`remembered` ones stand in where the IGP has dropped a neighbor that its database keeps."""

    def __init__(
        self,
        decision: Decision,
        interfaces: Interfaces,
        remembered: Collection[ResolvedNextHop] = (),
        *,
        guess: bool = False,
    ) -> None:
        known = [
            ResolvedNextHop.of(adjacency, interfaces[adjacency.interface])
            for adjacency in decision.adjacencies
            if adjacency.interface in interfaces
        ]
        self.links = frozenset(resolved.ifindex for resolved in known)
        """The interfaces with a neighbor, even one that the database does not show yet."""
        candidates: dict[tuple[str, str], list[ResolvedNextHop]] = {}
        failed = {resolved.ifindex for resolved in remembered}
        for resolved in sorted(
            [*known, *remembered], key=lambda other: (other.ifindex in failed, other.ifindex)
        ):
            key = resolved.adjacency.protocol, resolved.adjacency.neighbor
            candidates.setdefault(key, []).append(resolved)
        self.hops: dict[NextHop, ResolvedNextHop] = {}
        self.unknown: list[NextHop] = []
        taken: set[tuple[AreaKey, str, int]] = set()
        areas = {area.key: area for area in decision.database.areas}
        for hop in (hop for area in decision.areas for hop in area.next_hops):
            if hop.link.virtual:
                continue
            options = candidates.get((hop.area.protocol, hop.neighbor), [])
            if guess and not options:
                options = list(_guesses(hop, areas[hop.area], interfaces))
            free = [
                other for other in options if (hop.area, hop.neighbor, other.ifindex) not in taken
            ]
            fits = [_fit(hop, resolved) for resolved in free]
            if max(fits, default=-1) < 0:
                self.unknown.append(hop)
                continue
            resolved = self.hops[hop] = free[fits.index(max(fits))]
            taken.add((hop.area, hop.neighbor, resolved.ifindex))

        self.links |= {resolved.ifindex for resolved in self.hops.values()}
        neighbors: dict[tuple[int, str], set[str]] = {}
        for hop, resolved in self.hops.items():
            neighbors.setdefault((resolved.ifindex, hop.area.protocol), set()).add(hop.neighbor)
        shared = {ifindex for (ifindex, _), found in neighbors.items() if len(found) > 1}
        for hop, resolved in self.hops.items():
            self.hops[hop] = resolved._replace(shared=resolved.ifindex in shared)

    def kernel_hops(self, via: Iterable[NextHop], family: int) -> tuple[Hop, ...]:
        """Those of the next hops that have a gateway of this IP version."""
        resolved = filter(None, map(self.hops.get, via))
        hops = {Hop(hop.ifindex, hop.gateway(family)) for hop in resolved}
        return tuple(sorted(hop for hop in hops if hop.gateway))


def _fit(hop: NextHop, resolved: ResolvedNextHop) -> int:
    """How well it matches one of several parallel links. Below 0, it cannot be that link."""
    link, adjacency = hop.link, resolved.adjacency
    if link.address and "." in link.address and link.address not in resolved.own_addresses:
        return -1
    return (
        8 * (link.interface_id == resolved.ifindex)
        + 4 * (adjacency.lan == (link.target if hop.on_lan else ""))
        + 2 * (adjacency.metric == link.metric)
        + (adjacency.metric is None)
    )


def _guesses(hop: NextHop, area: Area, interfaces: Interfaces) -> Iterator[ResolvedNextHop]:
    """With no IGP to ask: the neighbor's advertised address, or the other of a two-host subnet."""
    target = hop.link.target if hop.on_lan else hop.link.source
    advertised = [link.address for link in area.links if link[:2] == (hop.neighbor, target)]
    subnets = {entry.prefix for entry in area.prefixes if entry.node == hop.neighbor}
    for interface in interfaces.values():
        addresses = [a for a in advertised if a and interface.address_facing(a)]
        for own in interface.addresses:
            network = own.reaches.network
            if network.num_addresses <= 4 and str(network) in subnets:
                addresses += [str(host) for host in network.hosts() if str(host) != own.local][:1]
        if addresses and not interface.loopback and not interface.own:
            ipv4 = next((address for address in addresses if ":" not in address), "")
            ipv6 = next((address for address in addresses if ":" in address), "")
            adjacency = Adjacency(hop.area.protocol, hop.neighbor, interface.name, ipv4, ipv6)
            yield ResolvedNextHop.of(adjacency, interface)
