"""What goes before a packet between two forwarders. docs/how-it-works.md has the format."""

from __future__ import annotations

from ipaddress import ip_address
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.forwarder.search import MOST_ROUTERS

VERSION = 1
FIXED_SIZE, ROUTER_SIZE = 6, 4


class Header(NamedTuple):
    route: tuple[int, ...]
    """From the first forwarder on, less the dead ends."""
    dead_ends: tuple[int, ...] = ()

    def pack(self) -> bytes:
        routers = *self.route, *self.dead_ends
        fixed = bytes((VERSION, 0)) + len(routers).to_bytes(2) + len(self.route).to_bytes(2)
        return fixed + b"".join(router.to_bytes(ROUTER_SIZE) for router in routers)


def router_number(blue_address: str) -> int:
    """How a header names a router."""
    return int.from_bytes(ip_address(blue_address).packed[-ROUTER_SIZE:])


def parse(datagram: bytes) -> tuple[Header, bytes]:
    """The header, and the packet behind it."""
    if len(datagram) < FIXED_SIZE or datagram[0] != VERSION:
        raise InputError(f"a forwarder's datagram does not begin with a version {VERSION} header")
    count, on_route = int.from_bytes(datagram[2:4]), int.from_bytes(datagram[4:6])
    size = FIXED_SIZE + ROUTER_SIZE * count
    if not 0 < on_route <= count <= MOST_ROUTERS or size > len(datagram):
        raise InputError("a forwarder's header has a wrong number of routers")
    starts = range(FIXED_SIZE, size, ROUTER_SIZE)
    routers = tuple(int.from_bytes(datagram[at : at + ROUTER_SIZE]) for at in starts)
    if len(set(routers)) < count:
        raise InputError("a forwarder's header names a router twice")
    return Header(routers[:on_route], routers[on_route:]), datagram[size:]
