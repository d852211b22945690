"""Walks packets through the model kernels. A walk is kept until an answer that it used changes."""

from collections import defaultdict
from enum import StrEnum, auto
from functools import cache
from math import prod
from typing import NamedTuple
from zlib import crc32

from sidestep.core.fib.layout import TUNNEL_DEVICE
from sidestep.core.fib.routes import PLAIN_VNI, Hop, Kind, Target, Tunnel
from tests.simulation.hardware import Drop
from tests.simulation.kernel import FROM_A_COLOR, LOCAL, Lookup


class Packet(NamedTuple):
    start: int
    source: str
    destination: str
    lookup: Lookup = Lookup.ORDINARY
    tunnel: Tunnel | None = None
    """Set if it starts out wrapped."""
    sniffed: bool = False
    """Whether it is read from a packet socket, ahead of the last router's checks."""
    via: Hop | None = None
    """Set if it is handed straight to a neighbor."""


class End(StrEnum):
    DELIVERED = auto()
    NO_ROUTE = auto()
    DEAD_LINK = auto()
    EXPIRED = auto()
    """It has come back to a router with the same addresses, and so would go round for ever."""
    FILTERED = auto()
    NO_WAY_BACK = auto()
    """Dropped by reverse-path filtering."""


class Walk(NamedTuple):
    end: End
    chance: float
    """That it arrives, given the loss on its links."""
    routers: tuple
    segments: tuple
    wrapped: bool
    """Whether it ended inside a tunnel."""
    backtracked: bool = False
    returned: bool = False
    """Whether its first router has seen it again, outside any tunnel."""

    def __str__(self):
        routers = " ".join(map(str, self.routers[:14]))
        return f"{routers}: {self.end}{' in a tunnel' * self.wrapped} ({self.chance:.0%})"


@cache
def _hash(router, source, destination):
    return crc32(f"{router} {source} {destination}".encode()) >> 8


def by_addresses(router, source, destination, hops):
    """Linux's default choice among equal-cost next hops."""
    return hops[_hash(router, source, destination) % len(hops)]


class Forwarding:
    def __init__(self, routers, rp_filter):
        self._routers, self._rp_filter = routers, rp_filter
        self._walks = {}
        self._users = defaultdict(set)
        self.outdated = set()
        """The packets whose walks were dropped, until someone takes them."""

    def forget(self):
        self.outdated.update(self._walks)
        self._walks.clear()
        self._users.clear()

    def revise(self, router):
        """To be called after each change to a router's kernel."""
        for key, old, new in router.kernel.revise():
            users = self._users.pop((router.number, key), set())
            if not (old and new):
                users |= self._users.pop((router.number, key, "source"), set())
            self._drop(users)

    def revise_filter(self, router):
        self._drop(self._users.pop((router.number, "filter"), ()))

    def revise_forwarder(self, router):
        self._drop(self._users.pop((router.number, "forwarder"), ()))

    def _drop(self, packets):
        for packet in packets:
            if self._walks.pop(packet, None):
                self.outdated.add(packet)

    def walk(self, packet):
        if packet not in self._walks:
            self._walks[packet] = self.walk_anew(packet)
        return self._walks[packet]

    def walk_anew(self, packet, choose=by_addresses):
        router, lookup = self._routers[packet.start], packet.lookup
        source, destination, seen = packet.source, packet.destination, set()
        inner, passed, crossed, chance = [], [packet.start], [], 1.0
        tunnel, arrival, backtracked, unwrapped = packet.tunnel, None, False, 0

        def ended(end):
            arrives = chance * (end is End.DELIVERED)
            returned = (packet.start, packet.source, packet.destination, False) in seen
            return Walk(end, arrives, (*passed,), (*crossed,), bool(inner), backtracked, returned)

        while router.on:
            if tunnel:
                inner.append((source, destination, tunnel.vni))
                source, destination = tunnel.source, tunnel.destination
            kernel = router.kernel
            vni, unwrapped = unwrapped, 0
            self._users[router.number, (destination, lookup, vni)].add(packet)
            target = kernel.route(destination, lookup, vni)
            if packet.via and not crossed:
                target = Target(Kind.UNICAST, (packet.via,))
            if not target or (tunnel and target.tunnel):
                return ended(End.NO_ROUTE)
            local = target.kind == Kind.LOCAL
            if local and packet.sniffed and not inner:
                return ended(End.DELIVERED)
            checked = arrival and self._rp_filter
            if checked and not self._has_way_back(router, source, packet, in_tunnel=bool(inner)):
                return ended(End.NO_WAY_BACK)
            if local and not inner:
                return ended(End.DELIVERED if _is_for(target, destination) else End.NO_ROUTE)
            if local:
                self._users[router.number, "filter"].add(packet)
                if not (arrival and self._unwraps(router, arrival)):
                    return ended(End.FILTERED)
                source, destination, unwrapped = inner.pop()
                tunnel = None
                continue
            if arrival:
                if destination in router.unforwarded:
                    return ended(End.FILTERED)
                if inner and Drop.TUNNEL_TRANSIT in router.drops:
                    return ended(End.FILTERED)
                if (place := (router.number, source, destination, vni > PLAIN_VNI)) in seen:
                    return ended(End.EXPIRED)
                seen.add(place)
            if tunnel := target.tunnel:
                arrival = None
                continue
            hop = choose(router.number, source, destination, target.hops)
            if hop.ifindex not in router.ports:
                if not router.forwarder or hop.ifindex != router.forwarder.ifindex:
                    return ended(End.NO_ROUTE)
                backtracked = True
                for port, arrival in self._backtrack(router, destination, packet):
                    if not arrival:
                        return ended(End.NO_ROUTE)
                    if not (chance := chance * port.reaches(arrival)):
                        return ended(End.DEAD_LINK)
                    router = arrival.router
                    passed.append(router.number)
                    crossed.append(port.segment)
                continue
            port = router.ports[hop.ifindex]
            arrival = port.others.get(hop.gateway or destination)
            if not arrival or not (chance := chance * port.reaches(arrival)):
                break
            router = arrival.router
            passed.append(router.number)
            crossed.append(port.segment)
        return ended(End.DEAD_LINK)

    def _backtrack(self, router, destination, packet):
        """Each hop's two ports, up to the forwarder that delivers; no ports if one drops it."""
        self._users[router.number, "forwarder"].add(packet)
        sending = router.forwarder.from_kernel(destination)
        while sending and (neighbor := sending[0]):
            port = router.ports[neighbor.ifindex]
            yield port, (arrival := port.others[neighbor.address])
            router = arrival.router
            self._users[router.number, "forwarder"].add(packet)
            reachable = router.forwarder and Drop.TUNNEL_INPUT not in router.drops
            sending = reachable and router.forwarder.from_link(arrival, sending[1])
        if not sending:
            yield None, None

    def every_walk(self, packet, *, in_tunnels):
        """For each way to choose among equal-cost next hops, its share of flows and its walk.

        All that one tunnel carries has the same outer addresses, and so in fact takes one way.
        """
        waiting = [{}]
        while waiting:
            chosen, shares = waiting.pop(), {}

            def choose(router, source, destination, hops, chosen=chosen, shares=shares):
                if destination != packet.destination and not in_tunnels:
                    return by_addresses(router, source, destination, hops)
                if (key := (router, destination, hops)) not in chosen:
                    waiting.extend(chosen | {key: hop} for hop in hops[1:])
                shares[key] = 1 / len(hops)
                return chosen.setdefault(key, hops[0])

            walk = self.walk_anew(packet, choose)
            yield prod(shares.values()), walk

    def _has_way_back(self, router, source, packet, *, in_tunnel):
        key = source, packet.lookup, FROM_A_COLOR * in_tunnel
        self._users[router.number, key, "source"].add(packet)
        return router.kernel.route(*key) is not None

    def _unwraps(self, router, arrival):
        device, links = router.kernel.interfaces.get(TUNNEL_DEVICE), router.tunnel_links
        return (
            device
            and (device.addresses or not self._rp_filter)
            and router.drops.isdisjoint((Drop.TUNNEL_INPUT, Drop.UNWRAPPED))
            and (links is None or arrival.name in links)
        )


def _is_for(target, address):
    """A default route's owner has a way out, but not to the addresses of the network itself."""
    return target is LOCAL or bool(target.hops) or address.startswith("172.")
