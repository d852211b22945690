"""The netlink form of routes.

A full table has a million routes but only a few targets. So a message is treated as a prefix and
a rest, and the rest is encoded or decoded once and then looked up.
"""

from __future__ import annotations

import errno
import socket
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import product, takewhile
from struct import Struct

from sidestep.core.fib.layout import MAIN_TABLE, PROTOCOL, SHARE_METRIC, TABLE_METRIC
from sidestep.core.fib.routes import (
    THROW,
    Hop,
    KernelRoute,
    Kind,
    Refusal,
    RouteWrite,
    Target,
    Tunnel,
)
from sidestep.core.prefixes import host_prefix
from sidestep.daemon.kernel.bpf import DROP, Op, Program, Step
from sidestep.daemon.kernel.netlink import (
    CREATE,
    NESTED,
    REPLACE,
    SOL_NETLINK,
    U16,
    U32,
    Message,
    Netlink,
    attribute,
    attributes,
    number,
)

NEW_ROUTE, DELETE_ROUTE, GET_ROUTE = 24, 25, 26
ROUTE_GROUPS = 0x40 | 0x400
HEADER = Struct("=BBBBBBBBI")
_KIND_AT, _TABLE_AT = 4, 32
"""These offsets count from the start of the netlink header, as a socket filter does."""

_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _MULTIPATH = 1, 4, 5, 6, 7, 9
_TABLE, _VIA, _ENCAP_TYPE, _ENCAP, _NEXTHOP_OBJECT = 15, 18, 21, 22, 30
_TUNNEL_ID, _TUNNEL_DESTINATION, _TUNNEL_SOURCE, _TUNNEL_TTL, _TUNNEL_TOS = 1, 2, 3, 4, 5
_TUNNEL_FLAGS, _NO_CACHE = 6, b"\x20\x00"
"""With the route cached, all of a tunnel's flows would take one of its equal-cost next hops."""
_FROM = 2
_METRICS, _MTU = 8, 2
_ENCAP_MPLS, _ENCAP_IP, _ENCAP_IP6 = 1, 2, 4
_AF_MPLS, _STRICT_DUMPS = 28, 12
_SCOPE_HOST, _SCOPE_ANY = 254, 255
ONLINK, _CLONED = 0x4, 0x200
_WITH_TABLE, _WHOLE_ROUTE = 0x1000, 0x2000
_NEXT_HOP = Struct("=HBBi")


def keep_tables(netlink: Netlink, tables: Iterable[int], writer_port: int) -> None:
    """Drop the notices of routes in other tables, and all that one socket's writes cause."""
    program: Program = (
        Step(Op.LOAD_HALF, _KIND_AT),
        Step(Op.IF_EQUAL, socket.htons(NEW_ROUTE), then="route"),
        Step(Op.IF_EQUAL, socket.htons(DELETE_ROUTE), otherwise="keep"),
        "route",
        Step(Op.LOAD_WORD, _TABLE_AT),
        *(Step(Op.IF_EQUAL, socket.htonl(table), then="keep") for table in tables),
        DROP,
        "keep",
    )
    netlink.ignore(writer_port, program)


def stream_messages(tables: Iterable[int] = (), protocol: int = 0) -> Iterator[bytes]:
    """The undecoded routes of some tables, or of all. The kernel does the choosing."""
    with Netlink() as netlink:
        netlink.socket.setsockopt(SOL_NETLINK, _STRICT_DUMPS, 1)
        places = [attribute(_TABLE, U32.pack(table)) for table in tables] or [b""]
        for family, place in product((socket.AF_INET, socket.AF_INET6), places):
            request = HEADER.pack(family, 0, 0, 0, 0, protocol, 0, 0, 0) + place
            with suppress(FileNotFoundError):  # The table has never had a route.
                # With no IPv6, the kernel answers for all families.
                yield from (
                    m.body for m in netlink.stream(GET_ROUTE, request) if m.body[0] == family
                )


def stream_routes(tables: Iterable[int] = (), protocol: int = 0) -> Iterator[KernelRoute]:
    return filter(None, map(decode_route, stream_messages(tables, protocol)))


def others_routes() -> Iterator[KernelRoute]:
    """Everyone else's in the main table."""
    return (route for route in stream_routes([MAIN_TABLE]) if route.protocol != PROTOCOL)


def matching_route(address: str) -> KernelRoute | None:
    """The one that a packet of this router's would take, in any table, unless it is discarded."""
    family, length, destination = _destination(host_prefix(address))
    request = HEADER.pack(family, length, 0, 0, 0, 0, 0, 0, _WITH_TABLE | _WHOLE_ROUTE)
    with Netlink() as netlink:
        reply = netlink.get(GET_ROUTE, request + destination)
    # Without its table in the header, a route of the local table is decoded too.
    return decode_route(reply.body[:4] + b"\0" + reply.body[5:]) if reply else None


def count_label_routes() -> int:
    """Those that switch MPLS packets."""
    with Netlink() as netlink:
        replies = netlink.stream(GET_ROUTE, HEADER.pack(_AF_MPLS, *bytes(8)))
        return sum(1 for _ in takewhile(lambda reply: reply.body[0] == _AF_MPLS, replies))


def write_routes(netlink: Netlink, writes: Sequence[RouteWrite]) -> list[Refusal]:
    """A route that was to be deleted may have gone with its link already, which is no refusal."""
    refusals = netlink.write_in_batches(list(map(route_message, writes)))
    return [
        Refusal(writes[position], text)
        for position, (code, text) in refusals.items()
        if writes[position].target or code not in (errno.ESRCH, errno.ENOENT)
    ]


def route_message(write: RouteWrite) -> Message:
    if write.target is None:
        return delete_route(write.table, write.prefix, TABLE_METRIC)
    family, length, destination = _destination(write.prefix)
    head, tail = _target(family, write.table, write.target)
    return Message(NEW_ROUTE, CREATE | REPLACE, bytes((family, length)) + head + destination + tail)


def delete_route(table: int, prefix: str, metric: int) -> Message:
    """The message names sidestep's protocol, so it cannot match anyone else's route."""
    family, length, destination = _destination(prefix)
    head = HEADER.pack(family, length, 0, 0, 0, PROTOCOL, _SCOPE_ANY, 0, 0)
    return Message(DELETE_ROUTE, 0, head + destination + _place(table, metric))


def _destination(prefix: str) -> tuple[int, int, bytes]:
    address, _, length = prefix.partition("/")
    if ":" in address:
        return 10, int(length), _V6_DESTINATION + socket.inet_pton(socket.AF_INET6, address)
    return 2, int(length), _V4_DESTINATION + socket.inet_aton(address)


_V4_DESTINATION = attribute(_DESTINATION, bytes(4))[:4]
_V6_DESTINATION = attribute(_DESTINATION, bytes(16))[:4]


def socket_family(address: str) -> int:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def packed(address: str) -> bytes:
    return socket.inet_pton(socket_family(address), address)


def _via(family: int, gateway: str) -> bytes:
    if family == socket.AF_INET and ":" in gateway:
        return attribute(_VIA, U16.pack(socket.AF_INET6) + packed(gateway))
    return attribute(_GATEWAY, packed(gateway))


def _text(data: bytes) -> str:
    if not any(data):
        return ""
    return socket.inet_ntop(socket.AF_INET if len(data) == 4 else socket.AF_INET6, data)


@lru_cache(maxsize=1024)
def _place(table: int, metric: int) -> bytes:
    return attribute(_TABLE, U32.pack(table)) + attribute(_METRIC, U32.pack(metric))


@lru_cache(maxsize=4096)
def _target(family: int, table: int, target: Target) -> tuple[bytes, bytes]:
    """All of a route's message but its prefix. Thousands of routes share each one."""
    tail = _place(table, SHARE_METRIC if target.shared else TABLE_METRIC)
    # An IPv4 neighbor on an unnumbered link is in no subnet of ours.
    onlink = ONLINK if family == socket.AF_INET and any(hop.gateway for hop in target.hops) else 0
    gateways = [_via(family, hop.gateway) if hop.gateway else b"" for hop in target.hops]
    if len(target.hops) == 1:
        tail += attribute(_INTERFACE, U32.pack(target.hops[0].ifindex)) + gateways[0]
    elif target.hops:
        paths = (
            _NEXT_HOP.pack(_NEXT_HOP.size + len(gateway), onlink, 0, hop.ifindex) + gateway
            for hop, gateway in zip(target.hops, gateways, strict=True)
        )
        tail += attribute(_MULTIPATH, b"".join(paths))
    if target.source:
        tail += attribute(_SOURCE, packed(target.source))
    if target.mtu:
        tail += attribute(_METRICS, attribute(_MTU, U32.pack(target.mtu)))
    if target.group:
        tail += attribute(_NEXTHOP_OBJECT, U32.pack(target.group))
    scope = _SCOPE_HOST if target.kind == Kind.LOCAL else 0
    flags = onlink if len(target.hops) == 1 else 0
    return HEADER.pack(family, 0, 0, 0, 0, PROTOCOL, scope, target.kind, flags)[2:], tail


def encapsulation(tunnel: Tunnel, type_attribute: int, details_attribute: int) -> bytes:
    encap = attribute(_TUNNEL_ID, tunnel.vni.to_bytes(8)) + attribute(_TUNNEL_TTL, b"\xff")
    encap += attribute(_TUNNEL_TOS, bytes([tunnel.dscp << 2])) + attribute(_TUNNEL_FLAGS, _NO_CACHE)
    encap += attribute(_TUNNEL_DESTINATION, packed(tunnel.destination))
    if tunnel.source:
        encap += attribute(_TUNNEL_SOURCE, packed(tunnel.source))
    kind = U16.pack(_ENCAP_IP6 if ":" in tunnel.destination else _ENCAP_IP)
    return attribute(type_attribute, kind) + attribute(details_attribute | NESTED, encap)


def decode_route(body: bytes) -> KernelRoute | None:
    """A route of the main table or of sidestep's, or None for any other."""
    family, length, from_length, tos, table, protocol, _, kind, flags = HEADER.unpack_from(body)
    if family not in (2, 10) or flags & _CLONED or table in (253, 255):
        return None
    # The kernel puts the table first and the destination next; what follows repeats a lot.
    table = U32.unpack_from(body, 16)[0]
    size = 4 if family == 2 else 16
    if length:
        prefix = f"{socket.inet_ntop(family, body[24 : 24 + size])}/{length}"
        rest = body[24 + size :]
    else:
        prefix, rest = "0.0.0.0/0" if family == 2 else "::/0", body[20:]
    metric, target, labeled = _decode_target(kind, rest)
    if from_length or tos:
        # It is for some of the prefix's packets only, so the prefix must be left to the main table.
        # It therefore counts as the winner, under a metric that no other route of the prefix has.
        selector = attributes(rest).get(_FROM, b"") + bytes((from_length, tos)) + U32.pack(metric)
        return KernelRoute(table, prefix, -int.from_bytes(selector), protocol, THROW)
    return KernelRoute(table, prefix, metric, protocol, target, labeled)


@lru_cache(maxsize=4096)
def _decode_target(kind: int, data: bytes) -> tuple[int, Target, bool]:
    found = attributes(data)
    hops, encaps = [], {found.get(_ENCAP_TYPE)}
    if paths := found.get(_MULTIPATH):
        while paths:
            size, _, _, ifindex = _NEXT_HOP.unpack_from(paths)
            details = attributes(paths[:size], _NEXT_HOP.size)
            hops.append(Hop(ifindex, _gateway(details)))
            encaps.add(details.get(_ENCAP_TYPE))
            paths = paths[size:]
    elif _INTERFACE in found and kind in (Kind.UNICAST, Kind.LOCAL):
        hops.append(Hop(number(found, _INTERFACE), _gateway(found)))
    tunnel = None
    if _ENCAP in found and U16.unpack(found[_ENCAP_TYPE])[0] in (_ENCAP_IP, _ENCAP_IP6):
        encap = attributes(found[_ENCAP])
        ends = _text(encap[_TUNNEL_DESTINATION]), _text(encap[_TUNNEL_SOURCE])
        tunnel = Tunnel(*ends, encap[_TUNNEL_TOS][0] >> 2, int.from_bytes(encap[_TUNNEL_ID]))
    mtu = number(attributes(found.get(_METRICS, b"")), _MTU)
    metric, group = number(found, _METRIC), number(found, _NEXTHOP_OBJECT)
    target = Target(kind, tuple(hops), tunnel, _text(found.get(_SOURCE, b"")), mtu, group)
    return metric, target, U16.pack(_ENCAP_MPLS) in encaps


def _gateway(found: dict[int, bytes]) -> str:
    return _text(found.get(_GATEWAY) or found.get(_VIA, b"")[2:])
