"""From a captured frame to the IGP packet inside it, if there is one.

Nearly every frame of a capture is something else, so this looks at a few bytes and no more. It
also covers what scapy leaves undecoded: Cisco HDLC, Frame Relay, Juniper's framing, and OSPFv3
behind an authentication header.
"""

from __future__ import annotations

from collections.abc import Callable
from socket import AF_INET, AF_INET6, inet_ntop
from struct import unpack_from
from typing import NamedTuple

from sidestep.core.model import Protocol
from sidestep.daemon.formats.wire import Malformed

IPV4, IPV6, LLC, JUMBO_LLC, OSI = 0x0800, 0x86DD, 0x0004, 0x8870, 0x00FE
OSPF, FRAGMENT, AUTHENTICATION, GRE, ESP = 89, 44, 51, 47, 50
ISIS_NLPID = b"\x83"
_VLAN = (0x8100, 0x88A8, 0x9100)
_OUTGOING = 4
_REASSEMBLY_SECONDS = 60
_MAX_DATAGRAMS = 1024


class Frame(NamedTuple):
    """What follows the link-layer header."""

    ethertype: int
    data: bytes
    time: float = 0.0
    interface: str = ""
    outgoing: bool | None = None
    """Whether the capturing router sent it, where that is known."""
    hardware_address: bytes = b""
    """The sender's."""


class Packet(NamedTuple):
    """One IS-IS PDU or OSPF packet. `frame` is the last one that it came in."""

    protocol: Protocol
    data: bytes
    frame: Frame
    source: str = ""
    destination: str = ""


def _ethernet(data: bytes) -> Frame:
    offset, tags = 12, ""
    while (ethertype := int.from_bytes(data[offset : offset + 2])) in _VLAN and offset < 32:
        tags += f".{int.from_bytes(data[offset + 2 : offset + 4]) & 0xFFF}"
        offset += 4
    ethertype = LLC if ethertype <= 1500 else ethertype
    return Frame(ethertype, data[offset + 2 :], interface=tags, hardware_address=data[6:12])


def _by_first_byte(data: bytes) -> Frame:
    first = data[0] if data else 0
    return Frame(OSI if first == ISIS_NLPID[0] else {4: IPV4, 6: IPV6}.get(first >> 4, 0), data)


def _cisco(data: bytes) -> Frame:
    """Cisco HDLC, whose OSI packets may start with a byte of padding."""
    ethertype = int.from_bytes(data[2:4])
    if ethertype == 0xFEFE:
        return Frame(OSI, data[4:] if data[4:5] == ISIS_NLPID != data[5:6] else data[5:])
    return Frame(ethertype, data[4:])


def _ppp(data: bytes) -> Frame:
    if data[:1] in (b"\x0f", b"\x8f"):
        return _cisco(data)
    data = data.removeprefix(b"\xff\x03")
    return Frame({0x21: IPV4, 0x57: IPV6, 0x23: OSI}.get(int.from_bytes(data[:2]), 0), data[2:])


def _frame_relay(data: bytes) -> Frame:
    """RFC 2427, or else Cisco's encapsulation."""
    if data[2:3] != b"\x03":
        return _cisco(data)
    data = data[3:].removeprefix(b"\0")
    if data[:1] == b"\x80":
        return Frame(int.from_bytes(data[4:6]), data[6:])
    return _by_first_byte(data if data[:1] == ISIS_NLPID else data[1:])


def _juniper(inner: Callable[[bytes], Frame]) -> Callable[[bytes], Frame]:
    def unwrap(data: bytes) -> Frame:
        flags = int.from_bytes(data[3:4])
        data = data[6 + int.from_bytes(data[4:6]) if flags & 0x80 else 4 :]
        return _by_first_byte(data[4:]) if flags & 0x02 else inner(data)

    return unwrap


def _cooked(kind: bytes, ethertype: bytes, sender: bytes, index: bytes, data: bytes) -> Frame:
    """Linux's `any` device. A router's own IS-IS frames have their length as their protocol."""
    number = int.from_bytes(ethertype)
    return Frame(
        LLC if number <= 1500 else number,
        data,
        interface=f"#{int.from_bytes(index)}" if index else "",
        outgoing=int.from_bytes(kind) == _OUTGOING,
        hardware_address=sender,
    )


LINK_TYPES: dict[int, Callable[[bytes], Frame]] = {
    **dict.fromkeys((0, 108), lambda data: _by_first_byte(data[4:])),
    **dict.fromkeys((12, 14, 101, 228, 229), _by_first_byte),
    **dict.fromkeys((9, 50), _ppp),
    1: _ethernet,
    104: _cisco,
    107: _frame_relay,
    113: lambda data: _cooked(data[:2], data[14:16], data[6:12], b"", data[16:]),
    178: _juniper(_ethernet),
    179: _juniper(_ppp),
    180: _juniper(_frame_relay),
    181: _juniper(_cisco),
    276: lambda data: _cooked(data[10:11], data[:2], data[12:18], data[4:8], data[20:]),
}


class CutShort(Malformed):
    def __init__(self) -> None:
        super().__init__("packets that are cut short")


class _Datagram(NamedTuple):
    started: float
    pieces: dict[int, tuple[bytes, bool]]


class Unwrapper:
    """Takes off LLC and IP, and puts IP fragments together."""

    def __init__(self) -> None:
        self._datagrams: dict[tuple[object, ...], _Datagram] = {}

    def unwrap(self, frame: Frame) -> Packet | None:
        data = frame.data
        if frame.ethertype == IPV4 and len(data) >= 20 and data[9] in (OSPF, AUTHENTICATION, GRE):
            return self._ipv4(frame)
        if frame.ethertype == IPV6 and len(data) >= 40:
            return self._ipv6(frame)
        if frame.ethertype in (LLC, JUMBO_LLC) and data.startswith(b"\xfe\xfe\x03" + ISIS_NLPID):
            return Packet(Protocol.ISIS, data[3:], frame)
        if frame.ethertype == OSI and data.startswith(ISIS_NLPID):
            return Packet(Protocol.ISIS, data, frame)
        return None

    def _ipv4(self, frame: Frame) -> Packet | None:
        data = frame.data
        length, identity, fragment = unpack_from("!HHH", data, 2)
        payload: bytes | None = data[(data[0] & 15) * 4 : length]
        if data[9] == GRE:
            return None if fragment & 0x3FFF else self._tunneled(frame, payload or b"")
        if fragment & 0x3FFF:
            if length > len(data):
                raise CutShort
            key = frame.interface, data[12:20], identity
            offset, more = (fragment & 0x1FFF) * 8, bool(fragment & 0x2000)
            payload = self._reassemble(key, frame.time, offset, more, payload or b"")
        ends = inet_ntop(AF_INET, data[12:16]), inet_ntop(AF_INET, data[16:20])
        return _ospf(Protocol.OSPFV2, data[9], payload, frame, *ends)

    def _ipv6(self, frame: Frame) -> Packet | None:
        data = frame.data
        header, length = data[6], int.from_bytes(data[4:6])
        if header == ESP and data[24:40] == b"\xff\x02" + bytes(13) + b"\x05":
            raise Malformed("OSPFv3 packets that IPsec encrypts")
        if header not in (OSPF, FRAGMENT, AUTHENTICATION):
            return None
        payload: bytes | None = data[40 : 40 + length]
        if header == FRAGMENT:
            if len(data) < 48 or data[40] not in (OSPF, AUTHENTICATION):
                return None
            if 40 + length > len(data):
                raise CutShort
            header, fragment, identity = unpack_from("!BxHI", data, 40)
            key = frame.interface, data[8:40], identity
            piece = data[48 : 40 + length]
            payload = self._reassemble(key, frame.time, fragment & ~7, bool(fragment & 1), piece)
        ends = inet_ntop(AF_INET6, data[8:24]), inet_ntop(AF_INET6, data[24:40])
        return _ospf(Protocol.OSPFV3, header, payload, frame, *ends)

    def _tunneled(self, frame: Frame, gre: bytes) -> Packet | None:
        if len(gre) < 4 or frame.interface.endswith("+gre"):
            return None
        start = 4 + 4 * (gre[0] & 0xB0).bit_count()
        inner = Frame(int.from_bytes(gre[2:4]), gre[start:], frame.time, f"{frame.interface}+gre")
        return self.unwrap(inner)

    def _reassemble(
        self, key: tuple[object, ...], now: float, offset: int, more: bool, piece: bytes
    ) -> bytes | None:
        if key in self._datagrams and now - self._datagrams[key].started > _REASSEMBLY_SECONDS:
            del self._datagrams[key]
        pieces = self._datagrams.setdefault(key, _Datagram(now, {})).pieces
        pieces[offset] = piece, more
        whole = bytearray()
        while len(whole) in pieces and pieces[len(whole)][0]:
            piece, more = pieces[len(whole)]
            whole += piece
            if not more:
                del self._datagrams[key]
                return bytes(whole)
        if len(pieces) > 256:
            del self._datagrams[key]
        if len(self._datagrams) > _MAX_DATAGRAMS:
            del self._datagrams[next(iter(self._datagrams))]
        return None


def _ospf(
    protocol: Protocol, header: int, data: bytes | None, frame: Frame, source: str, destination: str
) -> Packet | None:
    if data and header == AUTHENTICATION and len(data) > 1:
        header, data = data[0], data[(data[1] + 2) * 4 :]
    if data is None or header != OSPF:
        return None
    return Packet(protocol, data, frame, source, destination)
