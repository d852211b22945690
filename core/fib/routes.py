"""The kernel's routes as values."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

IGP_PROTOCOLS = frozenset({11, 12, 187, 188, 197})
"""zebra, BIRD, and FRR's IS-IS, OSPF and OpenFabric."""
RECURSIVE_PROTOCOLS = frozenset({12, 186, 196})
"""BIRD, and FRR's BGP and static routes."""
PLAIN_VNI = 1
"""That of a tunnel which names no link."""


class Kind(IntEnum):
    UNICAST = 1
    LOCAL = 2
    UNREACHABLE = 7
    THROW = 9


class Hop(NamedTuple):
    ifindex: int
    gateway: str = ""


Hops = tuple[Hop, ...]
"""Their order decides which one a flow takes, so a copy of a route keeps it."""


class Leg(NamedTuple):
    """The way to one neighbor, whichever of its addresses a route names."""

    ifindex: int
    gateways: tuple[str, ...] = ()
    """There are none for the only neighbor on an interface."""

    def carries(self, hop: Hop) -> bool:
        return hop.ifindex == self.ifindex and (not self.gateways or hop.gateway in self.gateways)


class Tunnel(NamedTuple):
    destination: str
    source: str = ""
    dscp: int = 0
    vni: int = PLAIN_VNI


class Target(NamedTuple):
    """What a route does with a packet."""

    kind: int
    hops: Hops = ()
    tunnel: Tunnel | None = None
    source: str = ""
    mtu: int = 0
    group: int = 0
    """The ID of a nexthop object, if the hops are in one."""
    shared: bool = False
    """Whether it is for multipath's second route, which stands ahead of the usual one."""


THROW = Target(Kind.THROW)
UNREACHABLE = Target(Kind.UNREACHABLE)


class KernelRoute(NamedTuple):
    table: int
    prefix: str
    metric: int
    protocol: int
    target: Target
    labeled: bool = False
    """Whether it pushes an MPLS label."""


class RouteChange(NamedTuple):
    route: KernelRoute
    added: bool
    alone: bool = False
    """Whether an added route is the only one of its prefix and metric."""


class RouteWrite(NamedTuple):
    table: int
    prefix: str
    target: Target | None
    """None deletes the route."""


class Refusal(NamedTuple):
    write: RouteWrite
    text: str
