"""The detector's test packets, byte by byte.

Each carries a *tag*, and then a 16-bit number and its complement. The two cancel out in any
Internet checksum, so a packet is built once and only its last four bytes change.
"""

from __future__ import annotations

import socket
from struct import Struct, pack

from sidestep.core.fib.layout import PROBE_PORT, PROOF_SOURCE_PORT
from sidestep.core.fib.routes import Tunnel
from sidestep.daemon.kernel.routes import packed

ETHERTYPES = {4: 0x0800, 6: 0x86DD}
ARP = 0x0806
PAYLOAD_AT = {4: 28, 6: 48}
"""A UDP header is as long as an ICMP echo's."""
ECHO_REQUEST = {4: 8, 6: 128}
NEIGHBOR_ADVERTISEMENT = 136
NUMBER = Struct("!HH")

_NEIGHBOR_SOLICITATION = 135
_ICMP = {4: socket.IPPROTO_ICMP, 6: socket.IPPROTO_ICMPV6}
_NETWORK_CONTROL = 0xC0
_DO_NOT_FRAGMENT = 0x4000
_ECHO_HOPS = 2
"""A probe can come straight back from the neighbor, and by no longer way."""
_PING_HOPS = 64
"""The answer starts with as many, so more would only make a loop cost more."""
_GPE_FLAGS, _GPE_PROTOCOLS = 0x0C, {4: 1, 6: 2}


def family_of(address: str) -> int:
    return 6 if ":" in address else 4


def numbered(template: bytes, number: int) -> bytes:
    return template[: -NUMBER.size] + NUMBER.pack(number, number ^ 0xFFFF)


def _checksum(data: bytes) -> bytes:
    return (0xFFFF - int.from_bytes(data) % 0xFFFF).to_bytes(2)


def _ip(source: str, destination: str, protocol: int, body: bytes, hops: int, tos: int) -> bytes:
    ends = packed(source) + packed(destination)
    if family_of(source) == 6:
        return pack("!IHBB", 6 << 28 | tos << 20, len(body), protocol, hops) + ends + body
    head = pack("!BBHIBB", 0x45, tos, 20 + len(body), _DO_NOT_FRAGMENT, hops, protocol)
    return head + _checksum(head + ends) + ends + body


def _udp(source: str, destination: str, ports: tuple[int, int], payload: bytes) -> bytes:
    head = pack("!HHH", *ports, 8 + len(payload))
    pseudo = (
        packed(source) + packed(destination) + pack("!HH", socket.IPPROTO_UDP, 8 + len(payload))
    )
    return head + _checksum(pseudo + head + payload) + payload


def _icmp(source: str, destination: str, kind: int, body: bytes, hops: int) -> bytes:
    family, pseudo = family_of(source), b""
    if family == 6:
        pseudo = packed(source) + packed(destination) + pack("!HH", _ICMP[6], 4 + len(body))
    message = bytes((kind, 0)) + _checksum(pseudo + bytes((kind, 0)) + body) + body
    return _ip(source, destination, _ICMP[family], message, hops, _NETWORK_CONTROL)


def _payload(tag: bytes) -> bytes:
    return tag + NUMBER.pack(0, 0xFFFF)


def echo(address: str, tag: bytes) -> bytes:
    """From this router's own address to the same. A neighbor that is handed it routes it back."""
    udp = _udp(address, address, (PROBE_PORT, PROBE_PORT), _payload(tag))
    return _ip(address, address, socket.IPPROTO_UDP, udp, _ECHO_HOPS, _NETWORK_CONTROL)


def ping(source: str, destination: str, tag: bytes) -> bytes:
    kind = ECHO_REQUEST[family_of(source)]
    return _icmp(source, destination, kind, tag[-2:] + bytes(2) + _payload(tag), _PING_HOPS)


def hop_limit(island: int) -> int:
    """While routers have different trees a test can loop, at real-time priority on each hop."""
    return min(2 * island, 255) or 255


def proof(source: str, back_to: str, tag: bytes, hops: int) -> bytes:
    """What goes into a tunnel to prove it. The far end unwraps it, and sends it back."""
    udp = _udp(source, back_to, (PROOF_SOURCE_PORT, PROBE_PORT), _payload(tag))
    return _ip(source, back_to, socket.IPPROTO_UDP, udp, hops, _NETWORK_CONTROL)


def tunneled(inner: bytes, tunnel: Tunnel, port: int, hops: int) -> bytes:
    """The packet wrapped in VXLAN-GPE, as the kernel would wrap it for a repair."""
    destination, source, dscp, vni = tunnel
    vxlan = pack("!BxxBI", _GPE_FLAGS, _GPE_PROTOCOLS[inner[0] >> 4], vni << 8)
    outer = _udp(source, destination, (PROOF_SOURCE_PORT, port), vxlan + inner)
    return _ip(source, destination, socket.IPPROTO_UDP, outer, hops, dscp << 2)


def arp_request(own_mac: bytes, own_address: str, address: str) -> bytes:
    ethernet, request = 1, 1
    head = pack("!HHBBH", ethernet, ETHERTYPES[4], 6, 4, request)
    return head + own_mac + packed(own_address) + bytes(6) + packed(address)


def neighbor_solicitation(own_mac: bytes, own_address: str, address: str) -> bytes:
    source_link_address = bytes((1, 1)) + own_mac
    body = bytes(4) + packed(address) + source_link_address
    return _icmp(own_address, address, _NEIGHBOR_SOLICITATION, body, 255)
