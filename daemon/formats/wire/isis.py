"""IS-IS hellos, LSPs and sequence number PDUs (ISO 10589 9)."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache
from struct import iter_unpack, unpack_from
from typing import Any

from sidestep.core.model import Protocol
from sidestep.daemon.formats.igp.isis_records import MAX_SEQUENCE, IsisRecords
from sidestep.daemon.formats.wire import Malformed, lsp, scapy
from sidestep.daemon.formats.wire.frames import CutShort, Packet
from sidestep.daemon.formats.wire.instance import Hello, Instance
from sidestep.daemon.formats.wire.store import Header, Store, Summary

_HELLO, _LSP, _CSNP, _PSNP = range(4)
_POINT_TO_POINT = 0
# By PDU type: the kind, the level and the length of the header.
_PDUS = {
    15: (_HELLO, 1, 27),
    16: (_HELLO, 2, 27),
    17: (_HELLO, _POINT_TO_POINT, 20),
    18: (_LSP, 1, 27),
    20: (_LSP, 2, 27),
    24: (_CSNP, 1, 33),
    25: (_CSNP, 2, 33),
    26: (_PSNP, 1, 17),
    27: (_PSNP, 2, 17),
}
_AREAS, _HEARD, _INSTANCE, _ENTRIES, _IPV4, _IPV6, _THREE_WAY = 1, 6, 7, 9, 132, 232, 240
_DOWN = 2
_LAST_SYSTEM = b"\xff" * 6


def is_hello(pdu: bytes) -> bool:
    return len(pdu) > 4 and pdu[4] & 0x1F in (15, 16, 17)


def instance_id(pdu: bytes) -> int:
    """RFC 8202 puts the instance's TLV first, or right after authentication."""
    offset = pdu[1] if len(pdu) > 1 else 0
    for _ in range(2):
        if offset + 4 > len(pdu):
            break
        if pdu[offset] == _INSTANCE:
            return int.from_bytes(pdu[offset + 2 : offset + 4])
        offset += 2 + pdu[offset + 1]
    return 0


def _restarts(purge: Header, new: Header, _seconds: float) -> bool:
    return purge.sequence == MAX_SEQUENCE and new.sequence < MAX_SEQUENCE // 2


class Isis(Instance):
    refresh_seconds = 1200.0

    def __init__(self, now: float, faults: Counter[str]) -> None:
        super().__init__(Protocol.ISIS, now, faults)
        self._series: dict[tuple[str, bytes, str], tuple[Summary, int]] = {}

    def hear(self, packet: Packet) -> None:
        pdu = packet.data
        if len(pdu) < 8:
            raise CutShort
        if pdu[4] & 0x1F not in _PDUS:
            return
        kind, level, header_length = _PDUS[pdu[4] & 0x1F]
        if pdu[1] != header_length or pdu[3] not in (0, 6):
            raise Malformed("IS-IS packets with a malformed header")
        if len(pdu) < header_length:
            raise CutShort
        if kind == _HELLO:
            self._hello(packet, level, header_length)
            return
        length = int.from_bytes(pdu[8:10])
        if not header_length <= length <= len(pdu):
            raise CutShort
        scope = f"level-{level}"
        if self.is_foreign(packet, scope):
            return
        if scope not in self.stores:
            self.stores[scope] = Store(_restarts)
        if kind == _LSP:
            self._lsp(packet, level, pdu[:length])
            return
        keys = self._entries(packet, scope, pdu[header_length:length])
        if kind == _CSNP:
            self._csnp(packet, scope, keys)

    def _hello(self, packet: Packet, level: int, header_length: int) -> None:
        pdu = packet.data[: int.from_bytes(packet.data[17:19])]
        kept = []
        try:
            for kind, value in lsp.tlvs(pdu[header_length:]):
                if kind in (_AREAS, _HEARD, _IPV4, _IPV6, _THREE_WAY):
                    kept.append(bytes((kind, len(value))) + value)
        except Malformed:
            pass  # A short snap length takes only the padding.
        hello = _dissect(level, packet.data[8:header_length], tuple(kept[:40]))
        self.greet(packet, hello._replace(hardware_address=packet.frame.hardware_address.hex(":")))

    def _lsp(self, packet: Packet, level: int, pdu: bytes) -> None:
        now, store = packet.frame.time, self.stores[f"level-{level}"]
        lifetime, key, sequence, checksum = unpack_from("!H8sIH", pdu, 10)
        header = Header(key, sequence, checksum, now + lifetime, lifetime == 0)
        if not store.is_news(header, now, packet.frame.outgoing is not None):
            return
        if lifetime and (not checksum or scapy("utils").fletcher16_checksum(pdu[12:])):
            raise Malformed("LSPs with a wrong checksum")
        self.refresh_seconds = max(self.refresh_seconds, lifetime)
        try:
            store.put(header, now, pdu[26:], lambda: lsp.decode(level, pdu))
        except Malformed:
            store.listed(header, now)
            raise

    def _entries(self, packet: Packet, scope: str, body: bytes) -> list[bytes]:
        keys, now = [], packet.frame.time
        for kind, value in lsp.tlvs(body):
            whole = value[: len(value) // 16 * 16] if kind == _ENTRIES else b""
            for lifetime, key, sequence, checksum in iter_unpack("!H8sIH", whole):
                keys.append(key)
                if sequence:  # Zero asks for the LSP, and says nothing of it.
                    header = Header(key, sequence, checksum, now + lifetime, lifetime == 0)
                    self.listed(packet, self.stores[scope], header)
        return keys

    def _csnp(self, packet: Packet, scope: str, keys: list[bytes]) -> None:
        """A series of CSNPs is whole when its ranges follow on from the first ID to the last."""
        frame = packet.frame
        sender, start, end = unpack_from("!6sxQ8s", packet.data, 10)
        name = frame.interface, sender, scope
        summary, following = self._series.pop(name, (None, 0))
        if start == 0:
            summary = Summary(frame.time)
        if summary is None or start > following:
            return
        summary.keys.update(keys)
        if not end.startswith(_LAST_SYSTEM):
            self._series[name] = summary, int.from_bytes(end) + 1
            return
        self.exchanged.add(scope)
        if frame.outgoing:
            self.stores[scope].keep_only(summary)

    def add_to(self, records: IsisRecords) -> None:
        for store in self.stores.values():
            for header, record in store.records():
                lifetime = 0 if header.withdrawn else record.lifetime
                records.add(record._replace(sequence=header.sequence, lifetime=lifetime))

    def describe(self, scope: str, key: bytes) -> str:
        return f"the {scope} LSP {lsp.identifier(key)}"

    def title(self, scope: str) -> str:
        return f"IS-IS {scope}"


@lru_cache(maxsize=1024)
def _dissect(level: int, fixed: bytes, kept: tuple[bytes, ...]) -> Hello:
    """A hello less its padding and authentication, and so nearly always one seen before."""
    isis = scapy("contrib.isis")
    circuit_type, system, holding_time = unpack_from("!B6sH", fixed)
    lists: dict[int, list[str]] = {_AREAS: [], _HEARD: [], _IPV4: [], _IPV6: []}
    three_way: Any = None
    try:
        for tlv in kept:
            if tlv[0] == _AREAS:
                lists[_AREAS] += (area.areaid for area in isis.ISIS_AreaTlv(tlv).areas)
            elif tlv[0] == _HEARD:
                lists[_HEARD] += isis.ISIS_IsNeighbourTlv(tlv).neighbours
            elif tlv[0] == _IPV4:
                lists[_IPV4] += isis.ISIS_IpInterfaceAddressTlv(tlv).addresses
            elif tlv[0] == _IPV6:
                lists[_IPV6] += isis.ISIS_Ipv6InterfaceAddressTlv(tlv).addresses
            else:
                three_way = isis.ISIS_P2PAdjacencyStateTlv(tlv)
    except Exception:  # scapy names no exception of its own for a field that does not fit.
        raise Malformed("IS-IS hellos with a malformed TLV") from None
    hears: tuple[str, ...] | None = tuple(lists[_HEARD])
    if level == _POINT_TO_POINT and (three_way is None or three_way.state != _DOWN):
        named = three_way and three_way.neighboursystemid
        hears = (named.lower(),) if named else None
    levels = [level] if level else [each for each in (1, 2) if circuit_type & each]
    return Hello(
        lsp.identifier(system),
        tuple(f"level-{each}" for each in levels),
        holding_time,
        hears,
        tuple(lists[_IPV4]),
        tuple(lists[_IPV6]),
        lsp.identifier(fixed[12:19]) if level and fixed[18] else "",
        isis_areas=tuple(lists[_AREAS]),
    )
