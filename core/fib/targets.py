"""Turns the plan's trees and repairs into what a kernel route does with a packet."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from ipaddress import ip_address

from sidestep.core.config import Config
from sidestep.core.decision import Decision
from sidestep.core.fib.interfaces import Interfaces
from sidestep.core.fib.layout import TUNNEL_DEVICE
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.routes import THROW, UNREACHABLE, Hop, Kind, Target, Tunnel
from sidestep.core.plan import Color, NextHop, Repair


def family_of(text: str) -> int:
    return 6 if ":" in text else 4


def host_prefix(address: str) -> str:
    return f"{address}/128" if ":" in address else f"{address}/32"


class Targets:
    def __init__(
        self, decision: Decision, resolver: NextHopResolver, interfaces: Interfaces, config: Config
    ) -> None:
        self._situation, self._wiring, self._config = decision, resolver, config
        self._up = {interface.index for interface in interfaces.values() if interface.up}
        self._device = interfaces[TUNNEL_DEVICE].index if TUNNEL_DEVICE in interfaces else 0
        self._sources = _sources(decision, interfaces)

    def trees(self, own_addresses: Collection[str]) -> dict[str, Target]:
        """The trees table. It has no backups and never falls through to the main table."""
        if self._situation.overlap:
            return {}
        trees = dict.fromkeys(self._situation.strays, THROW)
        for area in self._situation.areas:
            for router, hops in area.trees.items():
                for address, via in zip(
                    self._situation.members[area.key][router], hops, strict=True
                ):
                    if found := self._hops(via, family_of(address)):
                        trees[host_prefix(address)] = Target(Kind.UNICAST, found)
        # These keep the tunnel's end open while the addresses are gone and others still use them.
        if self._device:
            local = Target(Kind.LOCAL, (Hop(self._device),))
            trees.update((host_prefix(address), local) for address in own_addresses)
        for family in {family_of(prefix) for prefix in trees}:
            trees["0.0.0.0/0" if family == 4 else "::/0"] = UNREACHABLE
        return trees

    def repair(self, repair: Repair, family: int, avoid: int) -> Target | str:
        """The repair's route, not by the interface `avoid`; or the reason why there is none."""
        wires = [wire for hop in repair.via if (wire := self._wiring.wires.get(hop))]
        banned = self._config.repair.exclude_interfaces
        allowed = [
            hop
            for hop in repair.via
            if (wire := self._wiring.wires.get(hop))
            and wire.ifindex != avoid
            and wire.adjacency.interface not in banned
        ]
        if not wires:
            return "the backup neighbor's interface is not known"
        # A tunnel follows the tree, whichever of its next hops that takes.
        if not allowed or (repair.endpoint and len(allowed) < len(wires)):
            excluded = any(wire.adjacency.interface in banned for wire in wires)
            return f"the backup leaves by {'an excluded' if excluded else 'the same'} interface"
        if repair.endpoint is None:
            hops = self._hops(allowed, family)
            return Target(Kind.UNICAST, hops) if hops else f"the backup has no IPv{family} path"
        pair = self._situation.members[repair.via[0].area][repair.endpoint]
        address = pair.blue if repair.color is Color.BLUE else pair.red
        if not self._device or not self._hops(allowed, family_of(address)):
            return "the tunnel has no way out"
        tunnel = Tunnel(address, self._sources[family_of(address)], self._config.tunnel.dscp)
        # Without a source, the router's own new connections would take a color address.
        return Target(Kind.UNICAST, (Hop(self._device),), tunnel, self._sources[family])

    def _hops(self, via: Iterable[NextHop], family: int) -> tuple[Hop, ...]:
        wires = filter(None, map(self._wiring.wires.get, via))
        hops = {Hop(wire.ifindex, wire.gateway(family)) for wire in wires}
        return tuple(sorted(hop for hop in hops if hop.gateway and hop.ifindex in self._up))


def _sources(decision: Decision, interfaces: Interfaces) -> dict[int, str]:
    """This router's best address in each family: advertised, and on the loopback."""
    advertised = {
        entry.prefix
        for area in decision.own_areas()
        for entry in area.prefixes
        if entry.node == decision.router[area.key.protocol]
    }
    ranked = sorted(
        (str(own.reaches.network) not in advertised, not interface.loopback, own.local)
        for interface in interfaces.values()
        for own in interface.addresses
        if not interface.own
        and not (ip_address(own.local).is_loopback or ip_address(own.local).is_link_local)
    )
    # Where the IGP advertises some, any other (management, say) may have no route back.
    usable = [address for hidden, remote, address in ranked if not (hidden and remote)]
    return {f: next((a for a in usable if family_of(a) == f), "") for f in (4, 6)}
