"""The body of an OSPFv2 or OSPFv3 LSA, as a record (RFC 2328 A.4, RFC 5340 A.4)."""

from __future__ import annotations

from collections.abc import Callable
from socket import AF_INET6, inet_ntoa, inet_ntop
from struct import error as StructError
from struct import iter_unpack, unpack_from

from sidestep.core.model import Protocol
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.ospf_records import Body, Lsa, LsaType
from sidestep.daemon.formats.igp.records import canonical_address, canonical_prefix
from sidestep.daemon.formats.wire import Malformed

HEADER_LENGTH = 20
E_OPTION = 0x02
_V6_AND_R_OPTIONS = 0x11
_NO_UNICAST = 0x01
_METRIC = 0xFFFFFF

_V2_TYPES = {kind.value: kind for kind in LsaType if kind is not LsaType.PREFIXES}
_V3_TYPES = {(0x4000 if kind is LsaType.EXTERNAL else 0x2000) | kind: kind for kind in LsaType}


def lsa_type(protocol: Protocol, header: bytes) -> LsaType | None:
    """None for an LSA that has no say in unicast routes, such as a link or an opaque LSA."""
    if protocol is Protocol.OSPFV2:
        return _V2_TYPES.get(header[3])
    return _V3_TYPES.get(int.from_bytes(header[2:4]) & 0x7FFF)


def decode(protocol: Protocol, area: str, kind: LsaType, data: bytes, *, flushed: bool) -> Lsa:
    read: Callable[[LsaType, bytes], Body | None] = _v2 if protocol is Protocol.OSPFV2 else _v3
    try:
        body = None if flushed else read(kind, data)
    except (StructError, IndexError, ValueError, OSError):
        raise Malformed("LSAs with a malformed body") from None
    return Lsa(protocol, area, kind, inet_ntoa(data[4:8]), inet_ntoa(data[8:12]), body)


def _routers(data: bytes) -> tuple[str, ...]:
    return tuple(inet_ntoa(router) for (router,) in iter_unpack("4s", data))


def _v2(kind: LsaType, data: bytes) -> Body:
    if kind is LsaType.ROUTER:
        links, offset = [], 24
        for _ in range(unpack_from("!H", data, 22)[0]):
            target, own, link_type, extra, metric = unpack_from("!4s4sBBH", data, offset)
            links.append(ospf.v2_link(link_type, inet_ntoa(target), inet_ntoa(own), metric))
            offset += 12 + 4 * extra
        return ospf.RouterBody(tuple(links), bool(data[2] & E_OPTION))
    (word,) = unpack_from("!I", data, 24)
    if kind is LsaType.BOUNDARY:
        return ospf.BoundaryBody(inet_ntoa(data[4:8]), word & _METRIC)
    prefix = ospf.v2_prefix(inet_ntoa(data[4:8]), inet_ntoa(data[20:24]))
    if kind is LsaType.NETWORK:
        return ospf.NetworkBody(_routers(data[24:]), prefix)
    if kind is LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, word & _METRIC)
    return ospf.ExternalBody(prefix, word & _METRIC, bool(word >> 31), inet_ntoa(data[28:32]))


def _v3(kind: LsaType, data: bytes) -> Body | None:
    (word,) = unpack_from("!I", data, 20)
    if kind is LsaType.ROUTER:
        links = ospf.v3_links(
            (link_type, metric, own, far, inet_ntoa(router))
            for link_type, metric, own, far, router in iter_unpack("!BxHII4s", data[24:])
        )
        transit = word & _V6_AND_R_OPTIONS == _V6_AND_R_OPTIONS
        return ospf.RouterBody(links, bool(word & E_OPTION), transit)
    if kind is LsaType.NETWORK:
        return ospf.NetworkBody(_routers(data[24:]))
    if kind is LsaType.BOUNDARY:
        metric, router = unpack_from("!I4s", data, 24)
        return ospf.BoundaryBody(inet_ntoa(router), metric & _METRIC)
    if kind is LsaType.PREFIXES:
        interface_id, router = unpack_from("!I4s", data, 24)
        prefixes, offset = [], 32
        for _ in range(word >> 16):
            prefix, metric, offset = _v3_prefix(data, offset)
            prefixes += [(prefix, metric)] if prefix else []
        is_lan = word & 0x1FFF == LsaType.NETWORK
        return ospf.PrefixesBody(
            ospf.v3_lan(inet_ntoa(router), interface_id) if is_lan else "", tuple(prefixes)
        )
    prefix, _, offset = _v3_prefix(data, 24)
    if not prefix:
        return None
    if kind is LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, word & _METRIC)
    type_2, forwards = bool(word & 0x04000000), word & 0x02000000
    forwarding = inet_ntop(AF_INET6, data[offset : offset + 16]) if forwards else ""
    return ospf.ExternalBody(prefix, word & _METRIC, type_2, canonical_address(forwarding))


def _v3_prefix(data: bytes, offset: int) -> tuple[str, int, int]:
    """The prefix (empty if it is not for unicast), the field beside it, and where it ends."""
    length, options, field = unpack_from("!BBH", data, offset)
    (address,) = unpack_from(f"{(length + 31) // 32 * 4}s", data, offset + 4)
    prefix = canonical_prefix(inet_ntop(AF_INET6, address.ljust(16, b"\0")), length)
    return "" if options & _NO_UNICAST else prefix, field, offset + 4 + len(address)
