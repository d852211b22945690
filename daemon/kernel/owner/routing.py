"""Reads the owner's policy rules and routes, and the devices that a firewall may name."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_network
from struct import Struct

from sidestep.core.fib.layout import MAIN_TABLE, PROTOCOL
from sidestep.core.policy.routing import OwnersRoute, RoutingRule
from sidestep.core.policy.ruleset import Device
from sidestep.daemon.kernel.bpf import DROP, Op, Program, Step, attach_filter
from sidestep.daemon.kernel.netlink import (
    KEEP_EVENT,
    SOL_NETLINK,
    U32,
    Netlink,
    attribute,
    attributes,
)

_GET_LINK, _GET_ROUTE, _GET_RULE = 18, 26, 34
_ROUTE_GROUPS, _STRICT_DUMPS, _FIB_MATCH = 0x40 | 0x400, 12, 0x2000
_FAMILIES: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 6}
_HEADER = Struct("=BBBBBBBBI")
_LINK_HEADER_SIZE, _IFLA_NAME, _IFLA_GROUP = 16, 3, 27
_DST, _IIFNAME, _PRIORITY, _SUPPRESS_LENGTH, _TABLE, _PROTOCOL = 1, 3, 6, 14, 15, 21
_OIFNAME, _L3MDEV = 17, 19
_LOOKUP, _NOP, _INVERT = 1, 3, 0x2

_TABLE_AT, _PROTOCOL_AT, _KIND_AT = 4, 5, 7
_UNICAST, _BLACKHOLE, _UNREACHABLE, _PROHIBIT = 1, 6, 7, 8
_CONNECTED, _BIRD, _BGP = 2, 12, 186
_NOT_THE_OWNERS = (_CONNECTED, PROTOCOL, 11, 187, 188, 197)
"""The kernel's, sidestep's, and those of FRR's IGPs."""
_LEARNED = {(_BGP, _UNICAST), (_BIRD, _UNICAST), (_BIRD, _UNREACHABLE)}
"""BIRD makes a route unreachable while its next hop is lost. Its static ones are known apart."""


def read_devices() -> dict[str, Device]:
    with Netlink() as netlink:
        links = netlink.dump(_GET_LINK, bytes(_LINK_HEADER_SIZE))
    found = (attributes(link.body, _LINK_HEADER_SIZE) for link in links)
    devices = (Device(_text(each[_IFLA_NAME]), _number(each, _IFLA_GROUP)) for each in found)
    return {device.name: device for device in devices}


def read_rules() -> list[RoutingRule]:
    """All but sidestep's own, in the kernel's order."""
    with Netlink() as netlink:
        messages = netlink.dump(_GET_RULE, bytes(_HEADER.size))
    rules = []
    for message in messages:
        family, length, _, tos, _, _, _, action, flags = _HEADER.unpack_from(message.body)
        found = attributes(message.body, _HEADER.size)
        if family not in _FAMILIES or action == _NOP or found.get(_PROTOCOL) == bytes([PROTOCOL]):
            continue
        if found.get(_SUPPRESS_LENGTH) == b"\xff" * 4:
            del found[_SUPPRESS_LENGTH]
        inverted = bool(flags & _INVERT)
        selectors = found.keys() - {_DST, _PRIORITY, _TABLE, _PROTOCOL}
        local = _text(found.get(_IIFNAME, b"")) == "lo" or bool(selectors & {_OIFNAME, _L3MDEV})
        rules.append(
            RoutingRule(
                _number(found, _PRIORITY),
                _FAMILIES[family],
                _number(found, _TABLE) if action == _LOOKUP else 0,
                _prefix(message.body) if length and not inverted else "",
                selective=bool(selectors or tos or inverted),
                only_local=local and not inverted,
            )
        )
    return rules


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
    netlink = Netlink(groups=_ROUTE_GROUPS)
    attach_filter(netlink.socket, program)
    return netlink


def read_routes() -> Iterator[OwnersRoute]:
    with Netlink() as netlink:
        netlink.socket.setsockopt(SOL_NETLINK, _STRICT_DUMPS, 1)
        for family in _FAMILIES:
            request = _HEADER.pack(family, *bytes(8)) + attribute(_TABLE, U32.pack(MAIN_TABLE))
            with suppress(FileNotFoundError):  # The table has never had a route.
                for _, _, body in netlink.stream(_GET_ROUTE, request):
                    protocol, kind = body[_PROTOCOL_AT], body[_KIND_AT]
                    learned = protocol in _NOT_THE_OWNERS or (protocol, kind) in _LEARNED
                    if body[0] == family and not learned:
                        prefix = _prefix(body)
                        if not prefix.startswith(("169.254.", "fe80:", "224.", "ff00:")):
                            yield OwnersRoute(prefix, discards=kind != _UNICAST)


def is_inside_learned(netlink: Netlink, prefix: str) -> bool:
    """Whether BGP has a less specific route. That would serve the addresses next door too."""
    network = ip_network(prefix)
    parent = network.supernet()
    beside = parent[-1] if network[0] == parent[0] else parent[0]
    protocol, length = _look_up(netlink, beside)
    return protocol in (_BGP, _BIRD, PROTOCOL) and length < network.prefixlen


def is_connected(netlink: Netlink, prefix: str) -> bool:
    network = ip_network(prefix)
    protocol, length = _look_up(netlink, network[-1])
    return protocol == _CONNECTED and length >= network.prefixlen


def _look_up(netlink: Netlink, address: IPv4Address | IPv6Address) -> tuple[int, int]:
    """The protocol and the prefix length of the route that forwards an address, or zeros."""
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    request = _HEADER.pack(family, address.max_prefixlen, *bytes(6), _FIB_MATCH)
    reply = netlink.get(_GET_ROUTE, request + attribute(_DST, address.packed))
    return (reply.body[_PROTOCOL_AT], reply.body[1]) if reply else (0, 0)


def _prefix(body: bytes) -> str:
    """The destination of a route or of a rule."""
    blank = bytes(4 if body[0] == socket.AF_INET else 16)
    address = attributes(body, _HEADER.size).get(_DST, blank)
    return f"{socket.inet_ntop(body[0], address)}/{body[1]}"


def _number(found: dict[int, bytes], kind: int) -> int:
    return int(U32.unpack_from(found.get(kind, bytes(4)))[0])


def _text(value: bytes) -> str:
    return value.partition(b"\0")[0].decode(errors="surrogateescape")
