"""UDP sockets between neighbors. Each IGP link has its own, so no other link can reach it."""

from __future__ import annotations

import socket
import sys
from contextlib import suppress
from struct import Struct

_HOP_LIMIT = 255
FROM_THE_LINK = _HOP_LIMIT.to_bytes(4, sys.byteorder)
"""The hop limit of a datagram that no router has forwarded (RFC 5082)."""
_SO_RCVBUFFORCE, _SO_MEMINFO, _SO_BINDTOIFINDEX = 33, 55, 62
_IP_MTU_DISCOVER, _IP_RECVTTL, _MAY_FRAGMENT = 10, 12, 0
_DROPS = Struct("=32xI")
_QUEUE_BYTES = 1 << 19

LinkKey = tuple[int, bool]
"""An interface's index, and whether the neighbors there are spoken to over IPv6."""


def address_of(ifindex: int, address: str, port: int) -> tuple[object, ...]:
    return (address, port, 0, ifindex) if ":" in address else (address, port)


def open_link(key: LinkKey, port: int) -> socket.socket:
    ifindex, ipv6 = key
    domain = socket.AF_INET6 if ipv6 else socket.AF_INET
    sock = socket.socket(domain, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTOIFINDEX, ifindex)
        with suppress(PermissionError):
            sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _QUEUE_BYTES)
        if ipv6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, _HOP_LIMIT)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
        else:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, _HOP_LIMIT)
            sock.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
            sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _MAY_FRAGMENT)
        sock.bind(("", port))
    except OSError:
        sock.close()
        raise
    return sock


def dropped_at(sock: socket.socket) -> int:
    """The datagrams that found its queue full."""
    return int(_DROPS.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))[0])
