"""OSPFv2 and OSPFv3 hellos, database descriptions, updates and acknowledgments.

The LSAs of an update go into their scope's store. Descriptions and acknowledgments list LSAs that
their sender holds, which shows what the store lacks. Two routers describe all that they hold when
they become neighbors, so hearing both sides of that exchange proves that nothing else is missing.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, partial
from socket import AF_INET6, inet_ntoa, inet_pton
from struct import iter_unpack, pack, unpack_from
from typing import Any

from sidestep.core.model import Protocol
from sidestep.daemon.formats.igp.ospf_records import MAX_AGE, MAX_SEQUENCE, LsaType, OspfRecords
from sidestep.daemon.formats.wire import Malformed, lsa, scapy
from sidestep.daemon.formats.wire.frames import OSPF, CutShort, Packet
from sidestep.daemon.formats.wire.instance import Hello, Instance
from sidestep.daemon.formats.wire.store import ZERO_AGE_SECONDS, Header, Inventory, Store

_HELLO, _DESCRIPTION, _UPDATE, _ACKNOWLEDGMENT = 1, 2, 4, 5
_INITIAL, _MORE = 0x04, 0x02
_DO_NOT_AGE = 0x8000
_MIN_LS_ARRIVAL = 1
_FLOODING_AGE = 30
"""How much an LSA may age on its way, since every hop adds a second."""
_MAX_DESCRIPTIONS = 1024
_EXTERNAL = ""
"""The scope of AS-external LSAs."""


def is_hello(data: bytes) -> bool:
    return data[1:2] == bytes((_HELLO,))


def instance_id(data: bytes) -> int:
    """The same byte in both versions (RFC 6549)."""
    return int.from_bytes(data[14:15])


def _is_multicast(packet: Packet) -> bool:
    return packet.destination.startswith(("224.", "ff"))


def _restarts(flush: Header, new: Header, seconds: float) -> bool:
    """Routers forget a flushed LSA at once, so one that was born since is new."""
    if flush.sequence == MAX_SEQUENCE:
        return new.sequence < 0
    born_since = new.expires - MAX_AGE + _FLOODING_AGE > flush.expires - ZERO_AGE_SECONDS
    return seconds >= _MIN_LS_ARRIVAL and born_since


@dataclass
class _Description:
    """One router's side of a database exchange."""

    inventory: Inventory
    from_the_start: bool
    own: bool
    finished: bool = False


class Ospf(Instance):
    refresh_seconds = float(MAX_AGE)
    restarts = staticmethod(_restarts)
    records_class = OspfRecords

    def __init__(self, protocol: Protocol, now: float, faults: Counter[str]) -> None:
        super().__init__(protocol, now, faults)
        self._is_v2 = protocol is Protocol.OSPFV2
        self._descriptions: dict[tuple[str, str, str, str], _Description] = {}
        """By interface, area, source and destination. A multicast destination is empty."""

    def hear(self, packet: Packet) -> None:
        data, start = packet.data, 24 if self._is_v2 else 16
        if len(data) < start or not start <= (length := int.from_bytes(data[2:4])) <= len(data):
            raise CutShort
        if data[0] != (2 if self._is_v2 else 3):
            raise Malformed("OSPF packets of an unknown version")
        self._verify(packet, length)
        router, area, body = inet_ntoa(data[4:8]), inet_ntoa(data[8:12]), data[start:length]
        if packet.frame.outgoing and self.router not in ("", router) and not _is_multicast(packet):
            return  # Another router's virtual link, passing through.
        if data[1] == _HELLO:
            self.greet(packet, _dissect(self._is_v2, router, area, packet.source, body))
        elif self.is_foreign(packet, area):
            return
        elif data[1] == _DESCRIPTION:
            self._description(packet, area, body)
        elif data[1] == _UPDATE:
            self._update(packet, area, body)
        elif data[1] == _ACKNOWLEDGMENT:
            self._listed(packet, area, body, flushes=False)

    def _verify(self, packet: Packet, length: int) -> None:
        """Cryptographic authentication replaces the checksum, and cannot be checked here."""
        data = packet.data
        if self._is_v2:
            covered = data[:16] + data[24:length] if data[15] < 2 else b""
        elif len(data) == length:
            ends = inet_pton(AF_INET6, packet.source) + inet_pton(AF_INET6, packet.destination)
            covered = ends + pack("!II", length, OSPF) + data
        else:
            covered = b""
        if covered and scapy("utils").checksum(covered):
            raise Malformed("OSPF packets with a wrong checksum")

    def _place(
        self, area: str, data: bytes, now: float
    ) -> tuple[Store[Any], Header, LsaType] | None:
        if (kind := lsa.lsa_type(self.protocol, data)) is None:
            return None
        age, sequence, checksum = unpack_from("!H10xiH", data)
        expires = float("inf") if age & _DO_NOT_AGE else now + MAX_AGE - age
        header = Header(data[3:12], sequence, checksum, expires, age & ~_DO_NOT_AGE >= MAX_AGE)
        return self.stores[_EXTERNAL if kind is LsaType.EXTERNAL else area], header, kind

    def _update(self, packet: Packet, area: str, body: bytes) -> None:
        now, offset = packet.frame.time, 4
        for _ in range(int.from_bytes(body[:4])):
            length = int.from_bytes(body[offset + 18 : offset + 20])
            if length < lsa.HEADER_LENGTH or offset + length > len(body):
                raise Malformed("OSPF updates with an LSA that overruns them")
            data, offset = body[offset : offset + length], offset + length
            if (place := self._place(area, data, now)) is None:
                continue
            store, header, kind = place
            if not store.is_news(header, now, packet.frame.outgoing is not None):
                continue
            if scapy("utils").fletcher16_checksum(data[2:]):
                self.faults["LSAs with a wrong checksum"] += 1
                continue
            decode = partial(lsa.decode, self.protocol, area, kind, data, flushed=header.withdrawn)
            try:
                store.put(header, now, data[2:3] + data[lsa.HEADER_LENGTH :], decode)
            except Malformed as error:
                self.faults[str(error)] += 1
                store.listed(header, now)

    def _listed(self, packet: Packet, area: str, headers: bytes, *, flushes: bool) -> list[bytes]:
        """An acknowledgment may come late, so one of a flush is no news of a flush."""
        keys = []
        for (data,) in iter_unpack("20s", headers[: len(headers) // 20 * 20]):
            if place := self._place(area, data, packet.frame.time):
                store, header, _ = place
                keys.append(header.key)
                if flushes or not header.withdrawn:
                    self.listed(packet, store, header)
        return keys

    def _description(self, packet: Packet, area: str, body: bytes) -> None:
        """An exchange is whole when both routers have gone from the first packet to the last."""
        options, flags, start = (2, 3, 8) if self._is_v2 else (3, 7, 12)
        if len(body) < start:
            raise CutShort
        frame, sides = packet.frame, self._descriptions
        destination = "" if _is_multicast(packet) else packet.destination
        name = frame.interface, area, packet.source, destination
        if (initial := bool(body[flags] & _INITIAL)) or name not in sides:
            sides[name] = _Description(Inventory(frame.time), initial, bool(frame.outgoing))
            if len(sides) > _MAX_DESCRIPTIONS:
                del sides[next(iter(sides))]
        if initial:
            self.began.add(area)
        side = sides[name]
        side.inventory.keys.update(self._listed(packet, area, body[start:], flushes=True))
        side.finished = not body[flags] & _MORE
        for other_name, other in sides.items() if side.finished else ():
            interface, other_area, source, target = other_name
            facing = destination in ("", source) and target in ("", packet.source)
            same_link = (interface, other_area) == name[:2] and source != packet.source
            if same_link and facing and other.finished:
                del sides[name], sides[other_name]
                self._exchanged(area, side, other, bool(body[options] & lsa.E_OPTION))
                return

    def _exchanged(self, area: str, one: _Description, two: _Description, externals: bool) -> None:
        if not (one.from_the_start or two.from_the_start):
            return
        self.exchanged.add(area)
        if one.own or two.own:
            # RFC 5243 lets a router leave out what its neighbor has already listed.
            started = min(one.inventory.started, two.inventory.started)
            both = Inventory(started, one.inventory.keys | two.inventory.keys)
            for scope in {area, _EXTERNAL if externals else area} & self.stores.keys():
                self.stores[scope].keep_only(both)

    def add_to(self, records: OspfRecords) -> None:
        for store in self.stores.values():
            for header, record in store.records():
                sequence, age = header.sequence & 0xFFFFFFFF, MAX_AGE * header.withdrawn
                records.add(record._replace(sequence=sequence, checksum=header.checksum, age=age))

    def describe(self, scope: str, key: bytes) -> str:
        kind = LsaType(key[0]).name.lower()
        where = f" in {self.title(scope)}" if scope else ""
        return f"the {kind} LSA {inet_ntoa(key[1:5])} of {inet_ntoa(key[5:])}{where}"

    def title(self, scope: str) -> str:
        return f"OSPFv{2 if self._is_v2 else 3} area {scope}"


@lru_cache(maxsize=1024)
def _dissect(is_v2: bool, router: str, area: str, source: str, body: bytes) -> Hello:
    """scapy is given the fixed part alone, since it would stop at 100 neighbors."""
    if len(body) < 20 or len(body) % 4:
        raise Malformed("malformed OSPF hellos")
    ospf = scapy("contrib.ospf")
    if is_v2:
        fixed = ospf.OSPF_Hello(body[:20], _underlayer=ospf.OSPF_Hdr(len=44))
    else:
        fixed = ospf.OSPFv3_Hello(body[:20], _underlayer=ospf.OSPFv3_Hdr(len=36))
    hears = tuple(inet_ntoa(neighbor) for (neighbor,) in iter_unpack("4s", body[20:]))
    addresses = ((source,), ()) if is_v2 else ((), (source,))
    return Hello(router, (area,), fixed.deadinterval, hears, *addresses)
