"""Turns the plan's trees and repairs into what a kernel route does with a packet."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from ipaddress import ip_address
from typing import NamedTuple

from sidestep.core.config import Config
from sidestep.core.decision import Decision
from sidestep.core.fib.interfaces import Interfaces
from sidestep.core.fib.layout import FORWARDER_DEVICE, TUNNEL_DEVICE, link_table
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.policy import Obstacle, OperatorPolicy
from sidestep.core.fib.reasons import Reason, Unprotected
from sidestep.core.fib.routes import PLAIN_VNI, THROW, UNREACHABLE, Hop, Kind, Target, Tunnel
from sidestep.core.model import AreaKey, PrefixKind
from sidestep.core.plan import Filtering, Method, NextHop, Repair
from sidestep.core.prefixes import family_of, host_prefix
from sidestep.core.rib.preference import is_backbone

OVERHEAD = {4: 36, 6: 56}
"""The bytes that a tunnel of each IP version adds."""
_HALVES = {4: ("0.0.0.0/1", "128.0.0.0/1"), 6: ("::/1", "8000::/1")}
_DEFAULT = {4: "0.0.0.0/0", 6: "::/0"}
_ETHERNET_MTU, _LEAST_IPV6_MTU = 1500, 1280
_FRAGMENTING_MTU = _LEAST_IPV6_MTU + OVERHEAD[4] - 1
"""For IPv4 trees that carry IPv6 over links with no room for the tunnel's header.

The kernel gives a tunnel route the MTU of the tree less the overhead, and from then on answers a
larger IPv6 packet with "packet too big". But it ignores an MTU that IPv6 does not allow. Then the
packet enters the tunnel whole, and the outer packet is fragmented.
"""


def full_size(links: Collection[int], interfaces: Interfaces) -> int:
    """The largest packet that may come from outside the IGP's links."""
    edges = (
        interface.mtu
        for interface in interfaces.values()
        if interface.up and interface.addresses and interface.index not in links
        if not (interface.own or interface.loopback)
    )
    return max([_ETHERNET_MTU, *edges])


def _has_room(family: int, links: Collection[int], interfaces: Interfaces) -> bool:
    """Whether the IGP's links take a full-size packet in a tunnel of this IP version."""
    needed = full_size(links, interfaces) + OVERHEAD[family]
    return all(link.mtu >= needed for link in interfaces.values() if link.index in links)


class Targets:
    def __init__(
        self,
        decision: Decision,
        resolver: NextHopResolver,
        interfaces: Interfaces,
        config: Config,
        policy: OperatorPolicy,
    ) -> None:
        self._decision, self._resolver, self._config = decision, resolver, config
        self._policy = policy
        self._up = {interface.index for interface in interfaces.values() if interface.up}
        self._device = interfaces[TUNNEL_DEVICE].index if TUNNEL_DEVICE in interfaces else 0
        forwarder = interfaces.get(FORWARDER_DEVICE)
        self.forwarder = forwarder.index if forwarder and forwarder.own and forwarder.up else 0
        self._sources = _sources(decision, interfaces)
        self._split_off = _split_off(decision)
        links = {hop.ifindex for hop in resolver.hops.values()}
        carries_ipv6 = any(":" in prefix for prefix in decision.routes)
        colors = (pair.blue for pairs in decision.members.values() for pair in pairs.values())
        self._families = {*map(family_of, decision.routes), *map(family_of, colors)}
        cramped = carries_ipv6 and not _has_room(4, links, interfaces)
        self._tree_mtu = _FRAGMENTING_MTU if cramped else 0
        self.narrow = carries_ipv6 and not _has_room(6, links, interfaces)

    def trees(self, own_addresses: Collection[str]) -> dict[str, Target]:
        """The trees table. Its only backup is the forwarder: it never falls through."""
        if self._decision.overlap:
            return {}
        trees = dict.fromkeys(sorted(self._decision.strays), THROW)
        for area in self._decision.areas:
            for router in area.trees:
                for color, address in self._decision.tunnel_ends(area.key, router).items():
                    if found := self._hops(area.towards(router, color), family_of(address)):
                        mtu = self._tree_mtu if family_of(address) == 4 else 0
                        trees[host_prefix(address)] = Target(Kind.UNICAST, found, mtu=mtu)
                    else:  # A direct address is among the strays, and must not be thrown.
                        trees.pop(host_prefix(address), None)
        # These keep the tunnel's end open while the addresses are gone and others still use them.
        if self._device:
            local = Target(Kind.LOCAL, (Hop(self._device),))
            trees.update((host_prefix(address), local) for address in sorted(own_addresses))
        for family in {family_of(prefix) for prefix in trees}:
            trees[_DEFAULT[family]] = UNREACHABLE
            if self.forwarder:
                mtu = self._tree_mtu if family == 4 else 0
                colors = str(self._config.tunnel.ranges.network(family))
                trees[colors] = Target(Kind.UNICAST, (Hop(self.forwarder),), mtu=mtu)
        return trees

    def links(self) -> dict[int, dict[str, Target]]:
        """For each neighbor, the table that hands it all packets, or drops them if it cannot."""
        tables: dict[int, dict[str, Target]] = {}
        for area in self._decision.areas:
            for neighbor, via in area.links.items():
                table = tables[link_table(self._decision.members[area.key][neighbor].blue)] = {}
                for family in self._families:
                    table[_DEFAULT[family]] = UNREACHABLE
                    if hops := self._hops(via, family):
                        table |= dict.fromkeys(_HALVES[family], Target(Kind.UNICAST, hops))
        return tables

    def repair(
        self, repair: Repair, family: int, failed: ResolvedNextHop, whole_port: bool
    ) -> Target | Unprotected:
        """The route for when a next hop fails, alone or with all others on its interface."""
        dropped = repair.endpoint and self._policy.obstacle is Obstacle.DROPS_TUNNEL
        if dropped or (self._policy.filters and not self._heeds_own_filters(repair)):
            return Unprotected(Reason.OWNER_POLICY, self._policy.obstacle_place)
        banned = self._config.repair.exclude_interfaces
        known = {hop: self._resolver.hops[hop] for hop in repair.via if hop in self._resolver.hops}
        allowed = [
            hop
            for hop, resolved in known.items()
            if not (whole_port and resolved.ifindex == failed.ifindex)
            and resolved.adjacency.interface not in banned
        ]
        if not known:
            return Unprotected(Reason.UNKNOWN_BACKUP)
        exits = {resolved.adjacency.interface for resolved in known.values()}
        # A tunnel follows the tree, whichever of its next hops that takes.
        if not allowed or (repair.endpoint and len(allowed) < len(known)):
            excluded = not exits.isdisjoint(banned)
            return Unprotected(Reason.EXCLUDED_BACKUP if excluded else Reason.SAME_INTERFACE)
        if repair.endpoint is None:
            if hops := self._hops(allowed, family):
                return Target(Kind.UNICAST, hops)
            return Unprotected(Reason.NO_BACKUP_PATH, str(family))
        address, vni = self.tunnel_of(repair)
        find_hops = self._resolver.kernel_hops if self.forwarder else self._hops
        if not self._device or not (hops := find_hops(allowed, family_of(address))):
            return Unprotected(Reason.NO_TREE)
        outer = self._tunnel_source(repair.via[0].area, family_of(address), hops[0].ifindex)
        tunnel = Tunnel(address, outer, self._config.tunnel.dscp, vni)
        # Without a source, the router's own new connections would take a color address.
        inner = self.source(family, hops[0].ifindex)
        return Target(Kind.UNICAST, (Hop(self._device),), tunnel, inner)

    def _heeds_own_filters(self, repair: Repair) -> bool:
        """The planner knows of them only once the IGP has advertised that this router filters."""
        area = repair.failed.area
        known = self._decision.filtering.get(area, Filtering()).routers
        return repair.method is Method.ECMP or self._decision.router[area.protocol] in known

    def _tunnel_source(self, area: AreaKey, family: int, ifindex: int) -> str:
        """Reverse-path filters need a route to it.

        A color address is the last choice, for a failure takes some routers' routes to it.
        """
        usual = self.source(family, ifindex)
        own = self._decision.members[area].get(self._decision.router[area.protocol])
        if not own or area not in self._split_off:
            return usual
        inside = [s for s in self._sources if area in s.areas and family_of(s.address) == family]
        fitting = (s.address for s in inside if s.address == usual or s.ifindex == ifindex)
        return min(fitting, default=own.blue)

    def tunnel_of(self, repair: Repair) -> tuple[str, int]:
        assert repair.endpoint
        decision, area, beyond = self._decision, repair.via[0].area, repair.link_to
        vni = link_table(decision.members[area][beyond].blue) if beyond else PLAIN_VNI
        return decision.tunnel_ends(area, repair.endpoint)[repair.color], vni

    def source(self, family: int, ifindex: int) -> str:
        """An address that others still have a route to, for a repair out of this interface.

        That is an advertised loopback, or else the interface's own: any other may have just failed.
        """
        choices = (
            (not (s.areas and s.loopback), s.ifindex != ifindex, not s.areas, s.address)
            for s in self._sources
            if family_of(s.address) == family
            # One that the IGP does not advertise (management, say) may have no route back.
            if s.areas or s.loopback or s.ifindex == ifindex
        )
        return min(choices, default=("",))[-1]

    def _hops(self, via: Iterable[NextHop], family: int) -> tuple[Hop, ...]:
        return tuple(h for h in self._resolver.kernel_hops(via, family) if h.ifindex in self._up)


def _split_off(decision: Decision) -> set[AreaKey]:
    """The OSPF areas with a border router that this one cannot reach in the backbone.

    That router ignores this one's summaries, so it has no route to its addresses in other areas.
    """
    backbones = {plan.key.protocol: plan for plan in decision.areas if is_backbone(plan.key)}
    return {
        area.key
        for area in decision.own_areas()
        if (backbone := backbones.get(area.key.protocol)) and area.key != backbone.key
        for entry in area.prefixes
        if entry.kind is PrefixKind.INTER and entry.node not in backbone.destinations
        if entry.node != decision.router[area.key.protocol]
    }


class _Source(NamedTuple):
    address: str
    ifindex: int
    areas: Collection[AreaKey]
    """Those that it is advertised in, other than by a summary."""
    loopback: bool


def _sources(decision: Decision, interfaces: Interfaces) -> list[_Source]:
    advertised: dict[str, set[AreaKey]] = {}
    for area in decision.own_areas():
        own_id = decision.router[area.key.protocol]
        for entry in area.prefixes:
            if entry.node == own_id and entry.kind is not PrefixKind.INTER:
                advertised.setdefault(entry.prefix, set()).add(area.key)
    return [
        _Source(own.local, link.index, advertised.get(str(own.reaches.network), ()), link.loopback)
        for link in interfaces.values()
        for own in link.addresses
        if not link.own
        and not (ip_address(own.local).is_loopback or ip_address(own.local).is_link_local)
    ]
