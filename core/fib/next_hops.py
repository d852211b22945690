"""Finds the interface and the gateway behind each of the plan's next hops."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

from sidestep.core.decision import Decision
from sidestep.core.fib import layout
from sidestep.core.fib.interfaces import Interface, Interfaces
from sidestep.core.model import Area, AreaKey
from sidestep.core.plan import NextHop
from sidestep.core.snapshot import Adjacency


class ResolvedNextHop(NamedTuple):
    adjacency: Adjacency
    ifindex: int
    own_addresses: frozenset[str]

    @classmethod
    def of(cls, adjacency: Adjacency, interface: Interface) -> ResolvedNextHop:
        return cls(adjacency, interface.index, frozenset(a.local for a in interface.addresses))

    def gateway(self, family: int) -> str:
        return self.adjacency.ipv4 if family == 4 else self.adjacency.ipv6


class NextHopResolver:
    """`remembered` wires stand in where the IGP has dropped a neighbor that its database keeps."""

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
        candidates: dict[tuple[str, str], list[ResolvedNextHop]] = {}
        failed = {wire.ifindex for wire in remembered}
        for wire in sorted([*known, *remembered], key=lambda w: (w.ifindex in failed, w.ifindex)):
            candidates.setdefault(wire.adjacency[:2], []).append(wire)
        self.wires: dict[NextHop, ResolvedNextHop] = {}
        self.unknown: list[NextHop] = []
        taken: set[tuple[AreaKey, str, int]] = set()
        areas = {area.key: area for area in decision.database.areas}
        for hop in (hop for area in decision.areas for hop in area.next_hops):
            if hop.link.virtual:
                continue
            options = candidates.get((hop.area.protocol, hop.neighbor), [])
            if guess and not options:
                options = list(_guesses(hop, areas[hop.area], interfaces))
            free = [w for w in options if (hop.area, hop.neighbor, w.ifindex) not in taken]
            fits = [_fit(hop, wire) for wire in free]
            if max(fits, default=-1) < 0:
                self.unknown.append(hop)
                continue
            wire = self.wires[hop] = free[fits.index(max(fits))]
            taken.add((hop.area, hop.neighbor, wire.ifindex))

        neighbors: dict[tuple[int, str], set[str]] = {}
        for hop, wire in self.wires.items():
            neighbors.setdefault((wire.ifindex, hop.area.protocol), set()).add(hop.neighbor)
        self._shared = {key[0] for key, found in neighbors.items() if len(found) > 1}
        self.tables: dict[int, list[ResolvedNextHop]] = {}
        """The wires whose failure pins each table."""
        for wire in dict.fromkeys(self.wires.values()):
            for table in filter(None, (layout.port_table(wire.ifindex), self.neighbor_table(wire))):
                self.tables.setdefault(table, []).append(wire)

    def neighbor_table(self, wire: ResolvedNextHop) -> int:
        """0 for an interface's only neighbor, whose silence pins the whole interface."""
        if wire.ifindex not in self._shared:
            return 0
        return layout.neighbor_table(wire.ifindex, wire.adjacency.neighbor)

    def behind(self, tables: Collection[int]) -> list[ResolvedNextHop]:
        return [wire for table in tables for wire in self.tables.get(table, ())]


def _fit(hop: NextHop, wire: ResolvedNextHop) -> int:
    """How well a wire matches one of several parallel links. Below 0, it cannot be that link."""
    link, adjacency = hop.link, wire.adjacency
    if link.address and "." in link.address and link.address not in wire.own_addresses:
        return -1
    return (
        8 * (link.interface_id == wire.ifindex)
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
