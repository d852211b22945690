"""UDP between neighboring routers, for the detectors' questions and the forwarders' packets.

Each IGP link has sockets of its own, so nothing that comes by another link can reach them. Every
datagram leaves with the highest hop limit, and one that arrives with less has been forwarded, so
it is not a neighbor's (RFC 5082).
"""

from __future__ import annotations

import select
import socket
import sys
from collections.abc import Iterator, Set
from contextlib import suppress
from struct import Struct

from sidestep.daemon.kernel.netlink import enlarge_queue

_HOP_LIMIT = 255
_UNFORWARDED = _HOP_LIMIT.to_bytes(4, sys.byteorder)
_SO_MEMINFO, _SO_BINDTOIFINDEX = 55, 62
_IP_MTU_DISCOVER, _IP_RECVTTL, _MAY_FRAGMENT = 10, 12, 0
_DROPS = Struct("=32xI")
_QUEUE_BYTES, _LARGEST, _ANCILLARY = 1 << 19, 65535, 32
BATCH = 32
"""Packets from one queue, before the others get a turn."""

LinkKey = tuple[int, bool]
"""An interface's index, and whether the neighbors there are spoken to over IPv6."""


class LinkSockets:
    def __init__(self, port: int) -> None:
        self._port = port
        self.poll = select.epoll()
        self.by_link: dict[LinkKey, socket.socket] = {}
        self.by_descriptor: dict[int, tuple[socket.socket, int]] = {}
        self._dropped_at_closed = 0

    def open(self, links: Set[LinkKey]) -> None:
        """A socket that cannot be opened leaves its neighbors unheard until the next call."""
        for key in links - self.by_link.keys():
            with suppress(OSError):
                sock = self.by_link[key] = _open(key, self._port)
                self.by_descriptor[sock.fileno()] = sock, key[0]
                self.poll.register(sock, select.EPOLLIN)

    def close(self, links: Set[LinkKey]) -> None:
        for key in links & self.by_link.keys():
            with self.by_link.pop(key) as sock:
                self._dropped_at_closed += _dropped_at(sock)
                del self.by_descriptor[sock.fileno()]

    def send(self, ifindex: int, address: str, data: bytes) -> None:
        if sock := self.by_link.get((ifindex, ipv6 := ":" in address)):
            to = (address, self._port, 0, ifindex) if ipv6 else (address, self._port)
            try:  # noqa: SIM105 (`suppress` would slow the forwarder down)
                sock.sendto(data, to)
            except OSError:  # The link has just failed, or its queue is full.
                pass

    def receive(self, descriptor: int) -> Iterator[tuple[int, str, bytes]]:
        """A batch, each with its interface and sender. One that was forwarded is given as empty."""
        sock, ifindex = self.by_descriptor[descriptor]
        for _ in range(BATCH):
            try:
                data, ((_, _, hop_limit),), _, sender = sock.recvmsg(_LARGEST, _ANCILLARY)
            except OSError:
                return
            yield ifindex, sender[0], data if hop_limit == _UNFORWARDED else b""

    @property
    def dropped(self) -> int:
        """How many datagrams have ever found a queue full."""
        return self._dropped_at_closed + sum(map(_dropped_at, self.by_link.values()))


def _open(key: LinkKey, port: int) -> socket.socket:
    ifindex, ipv6 = key
    domain = socket.AF_INET6 if ipv6 else socket.AF_INET
    sock = socket.socket(domain, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTOIFINDEX, ifindex)
        enlarge_queue(sock, _QUEUE_BYTES)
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


def _dropped_at(sock: socket.socket) -> int:
    return int(_DROPS.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))[0])
