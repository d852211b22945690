"""The TLVs of an IS-IS LSP, as a record."""

from __future__ import annotations

from collections.abc import Iterator
from socket import AF_INET, AF_INET6, inet_ntop
from struct import error as StructError
from struct import iter_unpack, unpack_from

from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp.isis_records import IpReach, IsReach, Lsp, MultiTopologyEntry
from sidestep.daemon.formats.igp.records import canonical_prefix
from sidestep.daemon.formats.wire import Malformed

HEADER_LENGTH = 27
_PROTOCOLS, _HOSTNAME, _TOPOLOGIES = 129, 137, 229
_NLPIDS = {4: 0xCC, 6: 0x8E}
_NARROW_NEIGHBORS, _NARROW_PREFIXES = 2, (128, 130)
_NEIGHBORS, _IPV4, _IPV6 = 22, 135, 236
_PER_TOPOLOGY = {222: _NEIGHBORS, 235: _IPV4, 237: _IPV6}
"""RFC 5120's TLVs are the plain ones behind a topology ID."""


def tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset + 2 <= len(data):
        end = offset + 2 + data[offset + 1]
        if end > len(data):
            raise Malformed("IS-IS packets with a TLV that overruns them")
        yield data[offset], data[offset + 2 : end]
        offset = end


def identifier(data: bytes) -> str:
    """A system ID, a node ID or an LSP ID, by its length."""
    return data[:7].hex(".", -2) + (f"-{data[7]:02x}" if len(data) > 7 else "")


def decode(level: int, pdu: bytes) -> Lsp:
    """Of a purge, only the header counts."""
    lifetime, system, pseudonode, fragment, flags = unpack_from("!H6sBB6xB", pdu, 10)
    hostname, protocols = "", b""
    topologies: list[MultiTopologyEntry] = []
    neighbors: list[IsReach] = []
    prefixes: list[IpReach] = []
    try:
        for kind, value in tlvs(pdu[HEADER_LENGTH:] if lifetime else b""):
            topology = isis.STANDARD
            if kind in _PER_TOPOLOGY:
                kind, topology = _PER_TOPOLOGY[kind], int.from_bytes(value[:2]) & 0xFFF
                value = value[2:] if topology else b""
            if kind == _NEIGHBORS:
                neighbors += _neighbors(value, topology)
            elif kind in (_IPV4, _IPV6):
                prefixes += _prefixes(value, topology, is_ipv6=kind == _IPV6)
            elif kind == _NARROW_NEIGHBORS:
                for metric, node in iter_unpack("!B3x7s", value[1:]):
                    neighbors.append(IsReach(identifier(node), metric & 0x3F, narrow=True))
            elif kind in _NARROW_PREFIXES:
                prefixes += _narrow_prefixes(value)
            elif kind == _TOPOLOGIES:
                topologies += (MultiTopologyEntry.of(word) for (word,) in iter_unpack("!H", value))
            elif kind == _PROTOCOLS:
                protocols += value
            elif kind == _HOSTNAME:
                hostname = value.rstrip(b"\0").decode(errors="backslashreplace")
    except (StructError, IndexError, ValueError):
        raise Malformed("LSPs with a malformed TLV") from None
    return Lsp(
        level,
        identifier(system),
        pseudonode,
        fragment,
        hostname=hostname,
        overloaded=bool(flags & 0x04),
        attached=bool(flags & 0x78),
        topologies=tuple(topologies),
        neighbors=tuple(neighbors),
        prefixes=tuple(prefixes),
        families=tuple(family for family, nlpid in _NLPIDS.items() if nlpid in protocols),
    )


def _neighbors(value: bytes, topology: int) -> Iterator[IsReach]:
    offset = 0
    while offset < len(value):
        node, word = unpack_from("!7sI", value, offset)
        yield IsReach(identifier(node), word >> 8, topology)
        offset += 11 + (word & 0xFF)


def _prefixes(value: bytes, topology: int, *, is_ipv6: bool) -> Iterator[IpReach]:
    """RFC 5305 4 and RFC 5308 2."""
    family, size = (AF_INET6, 16) if is_ipv6 else (AF_INET, 4)
    offset = 0
    while offset < len(value):
        metric, control = unpack_from("!IB", value, offset)
        length = value[offset + 5] if is_ipv6 else control & 0x3F
        offset += 5 + is_ipv6
        (address,) = unpack_from(f"{(length + 7) // 8}s", value, offset)
        offset += len(address)
        if control & (0x20 if is_ipv6 else 0x40):
            offset += 1 + value[offset]
        prefix = canonical_prefix(inet_ntop(family, address.ljust(size, b"\0")), length)
        yield IpReach(prefix, metric, topology, down=bool(control & 0x80))


def _narrow_prefixes(value: bytes) -> Iterator[IpReach]:
    """RFC 1195 5.3.4. The metric's byte also holds the up/down and the I/E bit."""
    for byte, address, mask in iter_unpack("!B3x4sI", value):
        prefix = canonical_prefix(inet_ntop(AF_INET, address), mask.bit_count())
        down, external = bool(byte & 0x80), bool(byte & 0x40)
        yield IpReach(prefix, byte & 0x3F, narrow=True, down=down, external_metric=external)
