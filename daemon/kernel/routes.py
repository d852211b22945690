"""Routes as values, and their netlink form."""

from __future__ import annotations

import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import product, takewhile
from struct import Struct

from sidestep.core.fib.layout import EXIT_TABLES, MAIN_TABLE, MARKS_TABLE, PROBE_PORT, PROTOCOL
from sidestep.core.fib.main_table import IGP_PROTOCOLS
from sidestep.core.fib.routes import (
    Hop,
    KernelRoute,
    Kind,
    Target,
    Tunnel,
    own_metric,
)
from sidestep.core.prefixes import host_prefix
from sidestep.daemon.kernel.bpf import DROP, Op, Program, Step, attach_filter
from sidestep.daemon.kernel.netlink import (
    CREATE,
    EXCLUSIVE,
    KEEP_EVENT,
    NESTED,
    REPLACE,
    SOL_NETLINK,
    U32,
    Message,
    Netlink,
    attribute,
    attributes,
)

NEW_ROUTE, DELETE_ROUTE, GET_ROUTE = 24, 25, 26
ROUTE_GROUPS = 0x40 | 0x400
HEADER = Struct("=BBBBBBBBI")
_LENGTH_AT, _TABLE_AT, _PROTOCOL_AT = 17, 20, 21
"""In a whole message."""

_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _MULTIPATH = 1, 4, 5, 6, 7, 9
_TABLE, _VIA, _ENCAP_TYPE, _ENCAP, _NEXTHOP_OBJECT = 15, 18, 21, 22, 30
_TUNNEL_ID, _TUNNEL_DESTINATION, _TUNNEL_SOURCE, _TUNNEL_TTL, _TUNNEL_TOS = 1, 2, 3, 4, 5
_IP_PROTOCOL, _SOURCE_PORT, _DESTINATION_PORT = 27, 28, 29
_METRICS, _MTU = 8, 2
_ENCAP_MPLS, _ENCAP_IP, _ENCAP_IP6 = 1, 2, 4
_AF_MPLS, _STRICT_DUMPS = 28, 12
_SCOPE_LINK, _SCOPE_HOST, _SCOPE_ANY = 253, 254, 255
_ONLINK, _CLONED, _FIB_MATCH = 0x4, 0x200, 0x2000
_NEXT_HOP = Struct("=HBBi")
_U16 = Struct("=H")


def listen_to_igp(netlink: Netlink, *, hosts_only: bool) -> None:
    """From now on the socket gets the IGP's changes to the main table."""
    hosts: Program = (
        Step(Op.LOAD_BYTE, _LENGTH_AT),
        Step(Op.IF_EQUAL, 32, then="table"),
        Step(Op.IF_EQUAL, 128, otherwise="drop"),
    )
    program: Program = (
        *(hosts if hosts_only else ()),
        "table",
        Step(Op.LOAD_BYTE, _TABLE_AT),
        Step(Op.IF_EQUAL, MAIN_TABLE, otherwise="drop"),
        Step(Op.LOAD_BYTE, _PROTOCOL_AT),
        *(Step(Op.IF_EQUAL, protocol, then="keep") for protocol in sorted(IGP_PROTOCOLS)),
        "drop",
        DROP,
        "keep",
        KEEP_EVENT,
    )
    attach_filter(netlink.socket, program)
    netlink.socket.bind((netlink.port, ROUTE_GROUPS))


def stream_routes(tables: Iterable[int] = (), protocol: int = 0) -> Iterator[KernelRoute]:
    """Those of some tables, or of all. The kernel does the choosing."""
    with Netlink() as netlink:
        netlink.socket.setsockopt(SOL_NETLINK, _STRICT_DUMPS, 1)
        places = [attribute(_TABLE, U32.pack(table)) for table in tables] or [b""]
        for family, place in product((socket.AF_INET, socket.AF_INET6), places):
            request = HEADER.pack(family, 0, 0, 0, 0, protocol, 0, 0, 0) + place
            with suppress(FileNotFoundError):  # The table has never had a route.
                # With no IPv6, the kernel answers for all families.
                bodies = (m.body for m in netlink.stream(GET_ROUTE, request) if m.body[0] == family)
                yield from filter(None, map(decode_route, bodies))


def own_routes() -> list[KernelRoute]:
    """sidestep's, less those for recursive routes."""
    recursive = {MARKS_TABLE, *EXIT_TABLES}
    return [route for route in stream_routes(protocol=PROTOCOL) if route.table not in recursive]


def others_routes() -> Iterator[KernelRoute]:
    """Everyone else's in the main table."""
    return (route for route in stream_routes([MAIN_TABLE]) if route.protocol != PROTOCOL)


def count_label_routes() -> int:
    """Those that switch MPLS packets."""
    with Netlink() as netlink:
        replies = netlink.stream(GET_ROUTE, HEADER.pack(_AF_MPLS, *bytes(8)))
        return sum(1 for _ in takewhile(lambda reply: reply.body[0] == _AF_MPLS, replies))


def has_other_route(netlink: Netlink, address: str) -> bool:
    """Whether the route is someone else's. It asks as for a probe, which no pin takes."""
    family, length, destination = _destination(host_prefix(address))
    head = HEADER.pack(family, length, 0, 0, 0, 0, 0, 0, _FIB_MATCH)
    probe = attribute(_IP_PROTOCOL, bytes([socket.IPPROTO_UDP]))
    for end in (_SOURCE_PORT, _DESTINATION_PORT):
        probe += attribute(end, PROBE_PORT.to_bytes(2))
    reply = netlink.get(GET_ROUTE, head + destination + probe)
    return reply is not None and HEADER.unpack_from(reply.body)[5] != PROTOCOL


def add_route(table: int, prefix: str, target: Target, *, replace: bool) -> Message:
    family, length, destination = _destination(prefix)
    head, tail = _target(family, table, target)
    flags = CREATE | (REPLACE if replace else EXCLUSIVE)
    return Message(NEW_ROUTE, flags, bytes((family, length)) + head + destination + tail)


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


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def _via(family: int, gateway: str) -> bytes:
    if family == socket.AF_INET and ":" in gateway:
        return attribute(_VIA, _U16.pack(socket.AF_INET6) + _packed(gateway))
    return attribute(_GATEWAY, _packed(gateway))


def _text(packed: bytes) -> str:
    if not any(packed):
        return ""
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


@lru_cache(maxsize=1024)
def _place(table: int, metric: int) -> bytes:
    return attribute(_TABLE, U32.pack(table)) + attribute(_METRIC, U32.pack(metric))


@lru_cache(maxsize=4096)
def _target(family: int, table: int, target: Target) -> tuple[bytes, bytes]:
    """All of a route's message but its prefix. Thousands of routes share each one."""
    tail = _place(table, own_metric(table))
    # An IPv4 neighbor on an unnumbered link is in no subnet of ours.
    onlink = _ONLINK if family == socket.AF_INET and any(hop.gateway for hop in target.hops) else 0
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
        tail += attribute(_SOURCE, _packed(target.source))
    if target.mtu:
        tail += attribute(_METRICS, attribute(_MTU, U32.pack(target.mtu)))
    if tunnel := target.tunnel:
        encap = attribute(_TUNNEL_ID, (1).to_bytes(8)) + attribute(_TUNNEL_TTL, b"\xff")
        encap += attribute(_TUNNEL_TOS, bytes([tunnel.dscp << 2]))
        encap += attribute(_TUNNEL_DESTINATION, _packed(tunnel.destination))
        if tunnel.source:
            encap += attribute(_TUNNEL_SOURCE, _packed(tunnel.source))
        encap_type = _ENCAP_IP6 if ":" in tunnel.destination else _ENCAP_IP
        tail += attribute(_ENCAP_TYPE, _U16.pack(encap_type)) + attribute(_ENCAP | NESTED, encap)
    scope = _SCOPE_HOST if target.kind == Kind.LOCAL else _SCOPE_LINK if target.tunnel else 0
    flags = onlink if len(target.hops) == 1 else 0
    return HEADER.pack(family, 0, 0, 0, 0, PROTOCOL, scope, target.kind, flags)[2:], tail


def decode_route(body: bytes) -> KernelRoute | None:
    """A route of the main table or of sidestep's, or None for any other."""
    family, length, _, _, table, protocol, _, kind, flags = HEADER.unpack_from(body)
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
    metric, target, by_object, labeled = _decode_target(kind, rest)
    return KernelRoute(table, prefix, metric, protocol, target, by_object, labeled)


@lru_cache(maxsize=4096)
def _decode_target(kind: int, data: bytes) -> tuple[int, Target, bool, bool]:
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
        hops.append(Hop(U32.unpack(found[_INTERFACE])[0], _gateway(found)))
    tunnel = None
    if _ENCAP in found and _U16.unpack(found[_ENCAP_TYPE])[0] in (_ENCAP_IP, _ENCAP_IP6):
        encap = attributes(found[_ENCAP])
        ends = _text(encap[_TUNNEL_DESTINATION]), _text(encap[_TUNNEL_SOURCE])
        tunnel = Tunnel(*ends, encap[_TUNNEL_TOS][0] >> 2)
    mtu = U32.unpack(attributes(found.get(_METRICS, b"")).get(_MTU, bytes(4)))[0]
    target = Target(kind, tuple(hops), tunnel, _text(found.get(_SOURCE, b"")), mtu)
    metric = U32.unpack(found.get(_METRIC, bytes(4)))[0]
    return metric, target, _NEXTHOP_OBJECT in found, _U16.pack(_ENCAP_MPLS) in encaps


def _gateway(found: dict[int, bytes]) -> str:
    return _text(found.get(_GATEWAY) or found.get(_VIA, b"")[2:])
