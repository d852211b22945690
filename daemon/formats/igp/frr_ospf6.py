"""FRR's `show ipv6 ospf6 database detail`, as text or JSON.

It prints each area's LSAs, then each interface's, then the AS-wide ones. That last section is there
even when it is empty, so a printout without it was filtered or cut short.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from ipaddress import IPv4Address

from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp import frr_text
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.blocks import ADDRESS, blocks, error_at
from sidestep.daemon.formats.igp.frr_text import Known
from sidestep.daemon.formats.igp.lsa_text import attached_routers, check_attached, check_count, find
from sidestep.daemon.formats.igp.ospf_records import Body, LinkType, Lsa, LsaType, RouterLink
from sidestep.daemon.formats.igp.records import area_id, canonical_address, dotted, parse_prefix
from sidestep.daemon.formats.text import excerpt, parsing
from sidestep.daemon.formats.values import Object, member, objects, unsigned

COMMAND = "vtysh -c 'show ipv6 ospf6 database detail json'"
_TYPES = {
    "Router": LsaType.ROUTER,
    "Network": LsaType.NETWORK,
    "Inter-Prefix": LsaType.SUMMARY,
    "Inter-Router": LsaType.BOUNDARY,
    "AS-External": LsaType.EXTERNAL,
    "NSSA": LsaType.NSSA,
    "Intra-Prefix": LsaType.PREFIXES,
}
_LINKS = {
    "Point-To-Point": LinkType.POINT_TO_POINT,
    "Transit-Network": LinkType.TRANSIT,
    "Virtual-Link": LinkType.VIRTUAL,
}
_AREAS, _EXTERNALS = "areaScopedLinkStateDb", "asScopedLinkStateDb"
_LAST_TITLE = "AS Scoped Link State Database"

_MARKS = re.compile(r"Age: |(Area|I/F|AS) Scoped Link State Database(?: \(Area ([\d.]{1,15})\))?")
_HEADER = re.compile(
    rf"\AAge: ++(\d{{1,5}}) Type: (\S++)[^\n]*+\s++Link State ID: {ADDRESS}\s++"
    rf"Advertising Router: {ADDRESS}\s++LS Sequence Number: (?:0x)?([0-9a-f]{{8,10}})\s++"
    r"CheckSum: (?:0x)?([0-9a-f]{4,6}) Length: (\d{1,5})\s++Duration"
)
_PREFIX = r"Prefix Options: (\S{1,30})\s++Prefix: (\S{1,50})"
_ROUTER = re.compile(r"Bits: \S{8} Options: (\S{1,60})")
_LINK = re.compile(
    rf"Type: (\S{{1,30}}) Metric: (\d{{1,5}})\s++Interface ID: {ADDRESS}\s++"
    rf"Neighbor Interface ID: {ADDRESS}\s++Neighbor Router ID: {ADDRESS}"
)
_SUMMARY = re.compile(rf"Metric: (\d{{1,8}})\s++{_PREFIX}")
_BOUNDARY = re.compile(rf"Metric: (\d{{1,8}})\s++Destination Router ID: {ADDRESS}")
_EXTERNAL = re.compile(
    r"Bits: (\S{3})\s++Metric: ++(\d{1,8})\s++Prefix Options: (\S{1,30})\s++"
    r"Referenced LSType: \d++\s++Prefix: (\S{1,50})(?:\s++Forwarding-Address: (\S{1,50}))?"
)
_REFERENCE = re.compile(
    rf"Number of Prefix: (\d{{1,5}})\s++Reference: (\S{{1,30}}) Id: {ADDRESS} Adv: {ADDRESS}"
)
_INTRA = re.compile(rf"{_PREFIX}\s++Metric: (\d{{1,5}})")


def parse_text(text: str, known: Known | None = None) -> Iterator[Lsa]:
    area = None
    for mark, block in blocks(_MARKS, text):
        try:
            if mark[1]:
                area = "" if mark[1] == "AS" else mark[2] and area_id(mark[2])
            elif area is not None:
                age, name, *names, sequence, checksum, length = find(_HEADER, block).groups()
                if name in _TYPES:
                    numbers = int(sequence, 16), int(checksum, 16), int(age)
                    header = _header(area, name, names[0], names[1], *numbers)
                    body = partial(_text_body, header.type, block, int(length))
                    yield frr_text.with_body(header, known or {}, body)
        except ValueError as error:
            raise error_at(mark, error) from None


def _header(area: str, name: str, link_state_id: str, router: str, *numbers: int) -> Lsa:
    sequence, checksum, age = numbers
    ids = dotted(link_state_id), dotted(router)
    return Lsa(Protocol.OSPFV3, area, _TYPES[name], *ids, None, sequence, checksum, age)


def _text_body(kind: int, block: str, length: int) -> Body | None:
    if kind == LsaType.ROUTER:
        links = [_link(name, int(metric), *ids) for name, metric, *ids in _LINK.findall(block)]
        check_count(len(links), (length - 24) // 16, "links")
        return _router(find(_ROUTER, block)[1], links)
    if kind == LsaType.NETWORK:
        routers = attached_routers(block)
        check_attached(routers, length)
        return ospf.NetworkBody(routers)
    if kind == LsaType.SUMMARY:
        metric, options, prefix = find(_SUMMARY, block).groups()
        return _summary(options, prefix, int(metric))
    if kind == LsaType.BOUNDARY:
        metric, router = find(_BOUNDARY, block).groups()
        return ospf.BoundaryBody(dotted(router), int(metric))
    if kind == LsaType.PREFIXES:
        count, reference, link_state_id, router = find(_REFERENCE, block).groups()
        found = [
            (options, prefix, int(metric)) for options, prefix, metric in _INTRA.findall(block)
        ]
        check_count(len(found), int(count), "prefixes")
        return _prefixes(reference, link_state_id, router, found)
    bits, metric, options, prefix, forwarding = find(_EXTERNAL, block).groups()
    return _external(bits, options, prefix, int(metric), forwarding or "")


def parse_json(value: Object) -> Iterator[Lsa]:
    for key in _AREAS, _EXTERNALS:
        for scope in objects(value, key):
            with parsing(f"in {key}"):
                area = area_id(member(scope, "areaId", str)) if key == _AREAS else ""
                for entry in objects(scope, "lsa"):
                    if (name := member(entry, "type", str)) in _TYPES:
                        header = _header(
                            area,
                            name,
                            member(entry, "linkStateId", str),
                            member(entry, "advertisingRouter", str),
                            *(unsigned(entry, k) for k in ("lsSequenceNumber", "checksum", "age")),
                        )
                        yield header._replace(body=_json_body(header.type, entry))


def _json_body(kind: int, entry: Object) -> Body | None:
    def text(key: str, holder: Object = entry) -> str:
        return member(holder, key, str)

    if kind == LsaType.ROUTER:
        keys = "interfaceId", "neighborInterfaceId", "neighborRouterId"
        links = [
            _link(text("type", link), unsigned(link, "metric"), *(text(k, link) for k in keys))
            for link in objects(entry, "lsaDescription")
        ]
        return _router(text("options"), links)
    if kind == LsaType.NETWORK:
        return ospf.NetworkBody(
            tuple(dotted(str(r)) for r in member(entry, "attachedRouter", list))
        )
    if kind == LsaType.PREFIXES:
        found = [
            (text("prefixOption", item), text("prefix", item), unsigned(item, "metric"))
            for item in objects(entry, "prefix")
        ]
        return _prefixes(text("reference"), text("referenceId"), text("referenceAdv"), found)
    metric = unsigned(entry, "metric")
    if kind == LsaType.BOUNDARY:
        return ospf.BoundaryBody(dotted(text("destinationRouterId")), metric)
    if kind == LsaType.SUMMARY:
        return _summary(text("prefixOptions"), text("prefix"), metric)
    forwarding = member(entry, "forwardingAddress", str, "")
    return _external(text("bits"), text("prefixOptions"), text("prefix"), metric, forwarding)


def _link(name: str, metric: int, *ids: str) -> RouterLink:
    if name not in _LINKS:
        raise ValueError(f"{excerpt(name)} is no type of link")
    interface, neighbor_interface = (int(IPv4Address(dotted(text))) for text in ids[:2])
    return ospf.v3_link(_LINKS[name], metric, interface, neighbor_interface, dotted(ids[2]))


def _router(options: str, links: list[RouterLink]) -> ospf.RouterBody:
    bits = set(options.split("|"))
    return ospf.RouterBody(tuple(links), takes_externals="E" in bits, transit=bits >= {"R", "V6"})


def _is_unicast(options: str) -> bool:
    return "NU" not in options


def _prefix(text: str) -> str:
    """FRR prints an external default route without its length."""
    return parse_prefix("::/0" if text == "::" else text)


def _summary(options: str, prefix: str, metric: int) -> Body | None:
    return ospf.SummaryBody(_prefix(prefix), metric) if _is_unicast(options) else None


def _external(bits: str, options: str, prefix: str, metric: int, forwarding: str) -> Body | None:
    if "F" in bits and not forwarding:
        raise ValueError("this LSA lacks its forwarding address; it is cut short")
    if not _is_unicast(options):
        return None
    return ospf.ExternalBody(_prefix(prefix), metric, "E" in bits, canonical_address(forwarding))


def _prefixes(
    reference: str, link_state_id: str, router: str, found: list[tuple[str, str, int]]
) -> Body:
    lan = ospf.v3_lan(dotted(router), int(IPv4Address(dotted(link_state_id))))
    kept = ((_prefix(prefix), metric) for options, prefix, metric in found if _is_unicast(options))
    return ospf.PrefixesBody(lan if reference == "Network" else "", tuple(kept))


def _json_printouts(document: Document) -> list[Object]:
    if '"lsSequenceNumber"' not in document.text or '"reTxCount"' in document.text:
        return []
    detailed = (value for value in document.objects if _AREAS in value or _EXTERNALS in value)
    return [value for value in detailed if not _is_brief(value)]


def _is_brief(value: Object) -> bool:
    return any("lsId" in lsa for area in objects(value, _AREAS) for lsa in objects(area, "lsa")[:1])


def _is_text(document: Document) -> bool:
    return "Scoped Link State Database" in document.text and "Duration: " in document.text


def _read(document: Document, collector: Collector) -> None:
    records = collector.part(ospf.OspfRecords)
    whole = []
    if _is_text(document):
        for lsa in parse_text(document.text):
            records.add(lsa)
        text = document.text
        whole.append(text.rfind(_LAST_TITLE) > text.rfind("Area Scoped Link") >= 0)
    for value in _json_printouts(document):
        for lsa in parse_json(value):
            records.add(lsa)
        whole.append(_AREAS in value and _EXTERNALS in value)
    if not all(whole):
        collector.partial(f"the OSPFv3 printout shows chosen LSAs or is cut short; use {COMMAND}")


FORMAT = Format(
    frr_text.NAME, lambda document: _is_text(document) or bool(_json_printouts(document)), _read
)
