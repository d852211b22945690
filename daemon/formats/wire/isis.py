"""IS-IS hellos, LSPs and sequence number PDUs (ISO 10589 9).

An LSP goes into its level's store. A sequence number PDU lists LSPs that its sender holds, which
shows what the store lacks. A complete one (CSNP) lists all in a range of IDs, so a series of them
that covers every ID proves that nothing else is missing.
"""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from functools import lru_cache
from struct import iter_unpack, unpack_from
from typing import Any

from sidestep.core.model import Protocol
from sidestep.daemon.formats.igp.isis_records import MAX_SEQUENCE, IsisRecords, Lsp
from sidestep.daemon.formats.wire import Malformed, lsp, scapy
from sidestep.daemon.formats.wire.frames import CutShort, Packet
from sidestep.daemon.formats.wire.instance import Hello, Instance
from sidestep.daemon.formats.wire.store import Header, Inventory, Store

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
    restarts = staticmethod(_restarts)
    records_class = IsisRecords

    def __init__(self, protocol: Protocol, now: float, faults: Counter[str]) -> None:
        super().__init__(protocol, now, faults)
        self._series: dict[tuple[str, bytes, str], tuple[Inventory, int]] = {}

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
        store = self.stores[scope]
        if kind == _LSP:
            self._lsp(packet, store, level, pdu[:length])
            return
        keys = self._entries(packet, store, pdu[header_length:length])
        if kind == _CSNP:
            self._csnp(packet, scope, keys)

    def _hello(self, packet: Packet, level: int, header_length: int) -> None:
        pdu = packet.data[: int.from_bytes(packet.data[17:19])]
        kept = []
        with suppress(Malformed):  # A short snap length takes only the padding.
            for kind, value in lsp.tlvs(pdu[header_length:]):
                if kind in (_AREAS, _HEARD, _IPV4, _IPV6, _THREE_WAY):
                    kept.append(bytes((kind, len(value))) + value)
        hello = _dissect(level, packet.data[8:header_length], tuple(kept[:40]))
        self.greet(packet, hello._replace(hardware_address=packet.frame.hardware_address.hex(":")))

    def _lsp(self, packet: Packet, store: Store[Lsp], level: int, pdu: bytes) -> None:
        now = packet.frame.time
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

    def _entries(self, packet: Packet, store: Store[Lsp], body: bytes) -> list[bytes]:
        keys, now = [], packet.frame.time
        for kind, value in lsp.tlvs(body):
            whole = value[: len(value) // 16 * 16] if kind == _ENTRIES else b""
            for lifetime, key, sequence, checksum in iter_unpack("!H8sIH", whole):
                keys.append(key)
                if sequence:  # Zero asks for the LSP, and says nothing of it.
                    header = Header(key, sequence, checksum, now + lifetime, lifetime == 0)
                    self.listed(packet, store, header)
        return keys

    def _csnp(self, packet: Packet, scope: str, keys: list[bytes]) -> None:
        """A series of CSNPs is whole when its ranges follow on from the first ID to the last."""
        frame = packet.frame
        sender, start, end = unpack_from("!6sxQ8s", packet.data, 10)
        name = frame.interface, sender, scope
        inventory, following = self._series.pop(name, (None, 0))
        if start == 0:
            inventory = Inventory(frame.time)
        if inventory is None or start > following:
            return
        inventory.keys.update(keys)
        if not end.startswith(_LAST_SYSTEM):
            self._series[name] = inventory, int.from_bytes(end) + 1
            return
        self.exchanged.add(scope)
        if frame.outgoing:
            self.stores[scope].keep_only(inventory)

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

    def listed(kind: int, tlv: Any, field: str) -> tuple[Any, ...]:
        return tuple(entry for raw in kept if raw[0] == kind for entry in getattr(tlv(raw), field))

    try:
        areas = tuple(area.areaid for area in listed(_AREAS, isis.ISIS_AreaTlv, "areas"))
        hears: tuple[str, ...] | None = listed(_HEARD, isis.ISIS_IsNeighbourTlv, "neighbours")
        ipv4 = listed(_IPV4, isis.ISIS_IpInterfaceAddressTlv, "addresses")
        ipv6 = listed(_IPV6, isis.ISIS_Ipv6InterfaceAddressTlv, "addresses")
        three_way = [isis.ISIS_P2PAdjacencyStateTlv(raw) for raw in kept if raw[0] == _THREE_WAY]
    except Exception:  # scapy names no exception of its own for a field that does not fit.
        raise Malformed("IS-IS hellos with a malformed TLV") from None
    if level == _POINT_TO_POINT and not (three_way and three_way[-1].state == _DOWN):
        named = three_way and three_way[-1].neighboursystemid
        hears = (named.lower(),) if named else None
    levels = [level] if level else [each for each in (1, 2) if circuit_type & each]
    scopes = tuple(f"level-{each}" for each in levels)
    lan = lsp.identifier(fixed[12:19]) if level and fixed[18] else ""
    router = lsp.identifier(system)
    return Hello(router, scopes, holding_time, hears, ipv4, ipv6, lan, isis_areas=areas)
