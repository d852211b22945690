"""Reads the operator's own routes in the main table: those that no routing protocol has learned.

The table may hold a full BGP feed, so the others are passed over before they are decoded.
"""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_network

from sidestep.core.fib.layout import MAIN_TABLE, PROTOCOL
from sidestep.core.fib.routes import IGP_PROTOCOLS
from sidestep.core.policy.routing import OperatorsRoute
from sidestep.daemon.kernel.bpf import DROP, Op, Program, Step, attach_filter
from sidestep.daemon.kernel.netlink import KEEP_EVENT, Netlink
from sidestep.daemon.kernel.routes import (
    ROUTE_GROUPS,
    decode_route,
    matching_route,
    stream_messages,
)

_TABLE_AT, _PROTOCOL_AT, _KIND_AT = 4, 5, 7
_UNICAST, _BLACKHOLE, _UNREACHABLE, _PROHIBIT = 1, 6, 7, 8
_CONNECTED, _BIRD, _BGP = 2, 12, 186
_NOT_THE_OWNERS = {_CONNECTED, PROTOCOL, *IGP_PROTOCOLS} - {_BIRD}
"""The kernel's, sidestep's, and those of FRR's IGPs."""
_LEARNED = {(_BGP, _UNICAST), (_BIRD, _UNICAST), (_BIRD, _UNREACHABLE)}
"""BIRD makes a route unreachable while its next hop is lost. Its static ones are known apart."""


def watch_routes() -> Netlink:
    """A socket that hears of each change to what `read_routes` gives, and of little else."""
    at = 16  # The netlink header comes first.
    program: Program = (
        Step(Op.LOAD_BYTE, at + _TABLE_AT),
        Step(Op.IF_EQUAL, MAIN_TABLE, otherwise="drop"),
        Step(Op.LOAD_BYTE, at + _PROTOCOL_AT),
        *(Step(Op.IF_EQUAL, protocol, then="drop") for protocol in _NOT_THE_OWNERS),
        Step(Op.IF_EQUAL, _BGP, then="learned"),
        Step(Op.IF_EQUAL, _BIRD, otherwise="keep"),
        "learned",
        Step(Op.LOAD_BYTE, at + _KIND_AT),
        Step(Op.IF_EQUAL, _BLACKHOLE, then="keep"),
        Step(Op.IF_EQUAL, _PROHIBIT, then="keep"),
        "drop",
        DROP,
        "keep",
        KEEP_EVENT,
    )
    netlink = Netlink(groups=ROUTE_GROUPS)
    attach_filter(netlink.socket, program)
    return netlink


def read_routes() -> Iterator[OperatorsRoute]:
    for body in stream_messages([MAIN_TABLE]):
        protocol, kind = body[_PROTOCOL_AT], body[_KIND_AT]
        learned = protocol in _NOT_THE_OWNERS or (protocol, kind) in _LEARNED
        route = None if learned else decode_route(body)
        if route and not route.prefix.startswith(("169.254.", "fe80:", "224.", "ff00:")):
            yield OperatorsRoute(route.prefix, discards=kind != _UNICAST)


def is_inside_learned(prefix: str) -> bool:
    """Whether BGP has a less specific route. That would serve the addresses next door too."""
    network = ip_network(prefix)
    parent = network.supernet()
    protocol, length = _look_up(parent[-1] if network[0] == parent[0] else parent[0])
    return protocol in (_BGP, _BIRD, PROTOCOL) and length < network.prefixlen


def is_connected(prefix: str) -> bool:
    network = ip_network(prefix)
    protocol, length = _look_up(network[-1])
    return protocol == _CONNECTED and length >= network.prefixlen


def _look_up(address: IPv4Address | IPv6Address) -> tuple[int, int]:
    """The protocol and the prefix length of the route that forwards an address, or zeros."""
    route = matching_route(str(address))
    return (route.protocol, int(route.prefix.partition("/")[2])) if route else (0, 0)
