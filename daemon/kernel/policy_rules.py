"""Reads what the owner's policy refers to: devices, policy rules, and their tables' routes."""

from __future__ import annotations

import errno
import socket
from ipaddress import ip_network
from itertools import islice
from struct import Struct, unpack

from sidestep.core.colors import Network
from sidestep.core.fib.layout import PROTOCOL
from sidestep.core.fib.routes import Kind
from sidestep.core.policy.routing_rules import RoutingRule, RuleAction
from sidestep.core.policy.ruleset import Device
from sidestep.daemon.kernel.netlink import U32, Netlink, attribute, attributes
from sidestep.daemon.kernel.nftables import text

MOST_ROUTES = 50_000

_GET_LINK, _GET_ROUTE, _GET_RULE = 18, 26, 34
_SOL_NETLINK, _STRICT_CHECK = 270, 12
_FAMILIES: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 6}
_HEADER = Struct("=BBBBBBBBI")
_LINK = Struct("=BxHiII")
_IFLA_NAME, _IFLA_LINKINFO, _IFLA_GROUP, _IFLA_INFO_KIND = 3, 18, 27, 1
_RTA_DST, _RTA_TABLE = 1, 15
_FRA_DST, _FRA_SRC, _FRA_IIFNAME, _FRA_GOTO, _FRA_PRIORITY, _FRA_FWMARK = 1, 2, 3, 4, 6, 10
_FRA_TUN_ID, _FRA_SUPPRESS_PREFIXLEN, _FRA_TABLE, _FRA_FWMASK, _FRA_OIFNAME = 12, 14, 15, 16, 17
_FRA_L3MDEV, _FRA_UID_RANGE, _FRA_PROTOCOL, _FRA_IP_PROTO, _FRA_DPORT_RANGE = 19, 20, 21, 22, 24
_FRA_SUPPRESS_IFGROUP, _FRA_SPORT_RANGE, _FRA_DSCP, _FRA_FLOWLABEL = 13, 23, 25, 26
_UNDECIDED = _FRA_SUPPRESS_IFGROUP, _FRA_SPORT_RANGE, _FRA_DSCP, _FRA_FLOWLABEL
_INVERT = 0x2


def read_devices(netlink: Netlink) -> list[Device]:
    devices = []
    for message in netlink.dump(_GET_LINK, bytes(_LINK.size)):
        _, hardware_type, index, _, _ = _LINK.unpack_from(message.body)
        found = attributes(message.body, _LINK.size)
        kind = text(attributes(found.get(_IFLA_LINKINFO, b"")).get(_IFLA_INFO_KIND, b""))
        name, group = text(found[_IFLA_NAME]), _number(found, _IFLA_GROUP)
        devices.append(Device(name, index, group, hardware_type, kind))
    return devices


def read_rules(netlink: Netlink) -> list[RoutingRule]:
    """All but sidestep's own, in the kernel's order."""
    rules = []
    for message in netlink.dump(_GET_RULE, bytes(_HEADER.size)):
        family, to_length, from_length, tos, _, _, _, action, flags = _HEADER.unpack_from(
            message.body
        )
        found = attributes(message.body, _HEADER.size)
        if family not in _FAMILIES or found.get(_FRA_PROTOCOL) == bytes([PROTOCOL]):
            continue
        others = [f"{kind}:{found[kind].hex()}" for kind in _UNDECIDED if kind in found]
        ports = found.get(_FRA_DPORT_RANGE)
        rules.append(
            RoutingRule(
                _number(found, _FRA_PRIORITY),
                _FAMILIES[family],
                action,
                _number(found, _FRA_GOTO if action == RuleAction.GOTO else _FRA_TABLE),
                inverted=bool(flags & _INVERT),
                source=_prefix(family, found.get(_FRA_SRC), from_length),
                destination=_prefix(family, found.get(_FRA_DST), to_length),
                iif=text(found.get(_FRA_IIFNAME, b"")),
                mark=_number(found, _FRA_FWMARK) & _number(found, _FRA_FWMASK),
                protocol=found.get(_FRA_IP_PROTO, b"\0")[0],
                ports=unpack("=HH", ports) if ports else None,
                suppressed_length=unpack("=i", found.get(_FRA_SUPPRESS_PREFIXLEN, b"\xff" * 4))[0],
                only_local=bool(found.keys() & {_FRA_OIFNAME, _FRA_L3MDEV, _FRA_TUN_ID})
                or _number(found, _FRA_UID_RANGE) > 0,
                other_selectors=" ".join([f"tos:{tos}"] * bool(tos) + others),
            )
        )
    return rules


def routes_over(table: int, colors: Network) -> dict[Network, bool]:
    """A table's prefixes that overlap the color range, each with whether it ends the lookup.

    Of a very large table only the start is read.
    """
    family = socket.AF_INET if colors.version == 4 else socket.AF_INET6
    request = _HEADER.pack(family, 0, 0, 0, 0, 0, 0, 0, 0) + attribute(_RTA_TABLE, U32.pack(table))
    start, routes = int(colors.network_address), {}
    with Netlink() as netlink:
        netlink.socket.setsockopt(_SOL_NETLINK, _STRICT_CHECK, 1)
        try:
            for message in islice(netlink.stream(_GET_ROUTE, request), MOST_ROUTES):
                _, length, _, _, _, _, _, kind, _ = _HEADER.unpack_from(message.body)
                address = attributes(message.body, _HEADER.size).get(_RTA_DST, b"")
                free_bits = colors.max_prefixlen - min(length, colors.prefixlen)
                if not (int.from_bytes(address) ^ start) >> free_bits:
                    packed = address or bytes(colors.max_prefixlen // 8)
                    routes[ip_network((packed, length), strict=False)] = kind != Kind.THROW
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise
    return routes


def _number(found: dict[int, bytes], kind: int) -> int:
    return int(U32.unpack_from(found.get(kind, bytes(4)))[0])


def _prefix(family: int, address: bytes | None, length: int) -> str:
    return f"{socket.inet_ntop(family, address)}/{length}" if address and length else ""
