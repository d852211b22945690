"""Echo probes: a UDP packet to one's own address, handed to the neighbor's MAC address.

The neighbor routes it straight back, so it needs to run nothing, and bfdd keeps its ports. The IP
stack takes the answer for a martian, so it is read from a packet socket. A probe carries two
random numbers that never leave the link: one for the kernel's filter, and one for the neighbor.
The filter also checks that an answer came in by the interface that it names.
"""

from __future__ import annotations

import os
import socket
from contextlib import suppress
from struct import pack

from sidestep.core.fib.layout import PROBE_PORT
from sidestep.daemon.kernel.bpf import DROP, INTERFACE, PACKET_TYPE, Op, Step, attach_filter

NO_MAC = "none"
"""For a link such as PPP or WireGuard, which has one far end and no address for it."""

_ETHERTYPES = {4: 0x0800, 6: 0x86DD}
_PAYLOAD_AT = {4: 28, 6: 48}
_TOKEN_BYTES = 12
_NETWORK_CONTROL = 0xC0
_HOPS = 2
"""Enough to come back, and too few to come back by any other way."""


def _checksum(data: bytes) -> bytes:
    return (0xFFFF - int.from_bytes(data) % 0xFFFF).to_bytes(2)


def _packet(family: int, address: str, payload: bytes) -> bytes:
    ends = socket.inet_pton(socket.AF_INET if family == 4 else socket.AF_INET6, address) * 2
    size = 8 + len(payload)
    ports = pack("!HHH", PROBE_PORT, PROBE_PORT, size)
    udp = ports + _checksum(ends + pack("!HH", socket.IPPROTO_UDP, size) + ports + payload)
    if family == 6:
        head = pack("!IHBB", 6 << 28 | _NETWORK_CONTROL << 20, size, socket.IPPROTO_UDP, _HOPS)
    else:
        head = pack("!BBHIBB", 0x45, _NETWORK_CONTROL, 20 + size, 0x4000, _HOPS, socket.IPPROTO_UDP)
        head += _checksum(head + ends)
    return head + ends + udp + payload


def _link_address(text: str) -> bytes:
    """A multipoint GRE link has IP addresses where Ethernet has MAC addresses."""
    for family in (socket.AF_INET, socket.AF_INET6):
        with suppress(OSError):
            return socket.inet_pton(family, text)[:8]
    return b"" if text == NO_MAC else bytes.fromhex(text.replace(":", ""))[:8]


class Probe:
    """One neighbor's probe, ready to send."""

    __slots__ = ("destination", "family", "packet", "token")

    def __init__(self, secret: bytes, ifindex: int, interface: str, address: str, mac: str) -> None:
        self.family = 6 if ":" in address else 4
        self.token = ifindex.to_bytes(4) + os.urandom(_TOKEN_BYTES - 4)
        self.packet = _packet(self.family, address, secret + self.token)
        self.destination = interface, _ETHERTYPES[self.family], 0, 0, _link_address(mac)


class Prober:
    """One socket for each family serves all interfaces: closing one would block for a while."""

    def __init__(self) -> None:
        self.secret = os.urandom(4)
        self._sockets: dict[int, socket.socket] = {}
        self._sent = {4: 0, 6: 0}

    def send(self, probe: Probe) -> bool:
        """Returns whether it left."""
        sock = self._sockets.get(probe.family) or self._open(probe.family)
        self._sent[probe.family] += 1
        try:
            sock.sendto(probe.packet, probe.destination)
        except OSError:
            return False
        return True

    def answers(self, *, thorough: bool) -> list[bytes]:
        """The token of each answer that came. Unless `thorough`, no more than were just sent."""
        found = []
        for family, sock in self._sockets.items():
            start = _PAYLOAD_AT[family] + len(self.secret)
            most, self._sent[family] = 4096 if thorough else self._sent[family], 0
            try:
                for _ in range(most):
                    found.append(sock.recv(128)[start : start + _TOKEN_BYTES])
            except OSError:
                continue
        return found

    def _open(self, family: int) -> socket.socket:
        protocol = socket.htons(_ETHERTYPES[family])
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, protocol)
        attach_filter(
            sock,
            [
                Step(Op.LOAD_WORD, _PAYLOAD_AT[family]),
                Step(Op.IF_EQUAL, int.from_bytes(self.secret), otherwise="drop"),
                Step(Op.LOAD_WORD, PACKET_TYPE),
                Step(Op.IF_EQUAL, socket.PACKET_HOST, otherwise="drop"),
                Step(Op.LOAD_WORD, _PAYLOAD_AT[family] + len(self.secret)),
                Step(Op.COPY_TO_INDEX),
                Step(Op.LOAD_WORD, INTERFACE),
                Step(Op.IF_EQUAL_INDEX, otherwise="drop"),
                Step(Op.RETURN, 128),
                "drop",
                DROP,
            ],
        )
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
        self._sockets[family] = sock
        return sock
