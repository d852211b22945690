"""FRR's `show ipv6 ospf6 database detail`, as text or JSON.

It prints each area's LSAs, then each interface's, then the AS-wide ones. That last section is there
even when it is empty, so a printout without it was filtered or cut short.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from socket import inet_aton

from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.blocks import ADDRESS, FRR, blocks, error_at
from sidestep.daemon.formats.igp.lsa_text import IOS, Known, check_count, find, unchanged
from sidestep.daemon.formats.igp.ospf_records import Body, Lsa, LsaType
from sidestep.daemon.formats.igp.records import area_id, canonical_address, dotted, parse_prefix
from sidestep.daemon.formats.text import parsing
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
_AREAS, _EXTERNALS = "areaScopedLinkStateDb", "asScopedLinkStateDb"
_LAST_TITLE = "AS Scoped Link State Database"

_MARKS = re.compile(r"Age: |(Area|I/F|AS) Scoped Link State Database(?: \(Area ([\d.]{1,15})\))?")
_HEADER = re.compile(
    rf"\AAge: ++(\d{{1,5}}) Type: (\S++)[^\n]*+\s++Link State ID: {ADDRESS}\s++"
    rf"Advertising Router: {ADDRESS}\s++LS Sequence Number: (?:0x)?([0-9a-f]{{8,10}})\s++"
    r"CheckSum: (?:0x)?([0-9a-f]{4,6}) Length: (\d{1,5})\s++Duration"
)
# Each group is named after the key that holds the same field in the JSON, so that one function can
# build a body from either.
_METRIC, _PREFIX = r"Metric: ++(?P<metric>\d{1,8})", r"Prefix: (?P<prefix>\S{1,50})"
_OPTIONS = r"Prefix Options: (?P<prefixOptions>\S{1,30})"
_EXTERNAL = re.compile(
    rf"Bits: (?P<bits>\S{{3}})\s++{_METRIC}\s++{_OPTIONS}\s++Referenced LSType: \d++\s++{_PREFIX}"
    r"(?:\s++Forwarding-Address: (?P<forwardingAddress>\S{1,50}))?"
)
_PATTERNS: dict[int, re.Pattern[str]] = {
    LsaType.ROUTER: re.compile(r"Bits: \S{8} Options: (?P<options>\S{1,60})"),
    LsaType.SUMMARY: re.compile(rf"{_METRIC}\s++{_OPTIONS}\s++{_PREFIX}"),
    LsaType.BOUNDARY: re.compile(
        rf"{_METRIC}\s++Destination Router ID: (?P<destinationRouterId>{ADDRESS})"
    ),
    LsaType.EXTERNAL: _EXTERNAL,
    LsaType.NSSA: _EXTERNAL,
    LsaType.PREFIXES: re.compile(
        r"Number of Prefix: (\d{1,5})\s++Reference: (?P<reference>\S{1,30})"
        rf" Id: (?P<referenceId>{ADDRESS}) Adv: (?P<referenceAdv>{ADDRESS})"
    ),
}
_LINK = re.compile(
    rf"Type: (?P<type>\S{{1,30}}) {_METRIC}\s++Interface ID: (?P<interfaceId>{ADDRESS})\s++"
    rf"Neighbor Interface ID: (?P<neighborInterfaceId>{ADDRESS})\s++"
    rf"Neighbor Router ID: (?P<neighborRouterId>{ADDRESS})"
)
_INTRA = re.compile(rf"Prefix Options: (?P<prefixOption>\S{{1,30}})\s++{_PREFIX}\s++{_METRIC}")

_Fields = re.Match[str] | Object


def parse_text(text: str, known: Known | None = None) -> Iterator[Lsa]:
    area = None
    for mark, block in blocks(_MARKS, text):
        try:
            if mark[1]:
                area = "" if mark[1] == "AS" else mark[2] and area_id(mark[2])
            elif area is not None:
                age, name, *ids, sequence, checksum, length = find(_HEADER, block).groups()
                if name in _TYPES:
                    lsa = _header(area, name, ids, [int(sequence, 16), int(checksum, 16), int(age)])
                    old = unchanged(lsa, known or {})
                    yield old or lsa._replace(body=_text_body(lsa.type, block, int(length)))
        except ValueError as error:
            raise error_at(mark, error) from None


def _text_body(kind: int, block: str, length: int) -> Body | None:
    if kind == LsaType.NETWORK:
        IOS.check(body := ospf.NetworkBody(IOS.routers(block)), block, length)
        return body
    entries = []
    if kind == LsaType.ROUTER:
        entries = list(_LINK.finditer(block))
        check_count(len(entries), (length - 24) // 16, "links")
    fields = find(_PATTERNS[kind], block)
    if kind == LsaType.PREFIXES:
        entries = list(_INTRA.finditer(block))
        check_count(len(entries), int(fields[1]), "prefixes")
    return _body(kind, fields, entries)


def _parse_json(value: Object) -> Iterator[Lsa]:
    for key in _AREAS, _EXTERNALS:
        for scope in objects(value, key):
            with parsing(f"in {key}"):
                area = area_id(member(scope, "areaId", str)) if key == _AREAS else ""
                for entry in objects(scope, "lsa"):
                    if (name := member(entry, "type", str)) in _TYPES:
                        ids = [member(entry, k, str) for k in ("linkStateId", "advertisingRouter")]
                        rest = [unsigned(entry, k) for k in ("lsSequenceNumber", "checksum", "age")]
                        lsa = _header(area, name, ids, rest)
                        yield lsa._replace(body=_json_body(lsa.type, entry))


def _json_body(kind: int, entry: Object) -> Body | None:
    def checked(pattern: re.Pattern[str], holder: Object) -> Object:
        return {
            key: unsigned(holder, key) if key == "metric" else member(holder, key, str)
            for key in pattern.groupindex
        }

    if kind == LsaType.NETWORK:
        routers = member(entry, "attachedRouter", list)
        return ospf.NetworkBody(tuple(dotted(str(router)) for router in routers))
    key, pattern = ("prefix", _INTRA) if kind == LsaType.PREFIXES else ("lsaDescription", _LINK)
    fields = checked(_PATTERNS[kind], {"forwardingAddress": ""} | entry)
    entries = objects(entry, key) if kind in (LsaType.ROUTER, LsaType.PREFIXES) else []
    return _body(kind, fields, [checked(pattern, each) for each in entries])


def _header(area: str, name: str, ids: list[str], numbers: list[int]) -> Lsa:
    link_state_id, router = map(dotted, ids)
    return Lsa(Protocol.OSPFV3, area, _TYPES[name], link_state_id, router, None, *numbers)


def _body(kind: int, fields: _Fields, entries: Sequence[_Fields]) -> Body | None:
    """`entries` are its links or its prefixes. A prefix with the NU option is not for unicast."""
    if kind == LsaType.ROUTER:
        options = set(fields["options"].split("|"))
        links = ospf.v3_links(map(_link, entries))
        return ospf.RouterBody(links, "E" in options, transit=options >= {"R", "V6"})
    if kind == LsaType.PREFIXES:
        lan = ospf.v3_lan(dotted(fields["referenceAdv"]), _number(fields["referenceId"]))
        prefixes = tuple(_route(each) for each in entries if "NU" not in each["prefixOption"])
        return ospf.PrefixesBody(lan if fields["reference"] == "Network" else "", prefixes)
    if kind == LsaType.BOUNDARY:
        return ospf.BoundaryBody(dotted(fields["destinationRouterId"]), int(fields["metric"]))
    if "NU" in fields["prefixOptions"]:
        return None
    if kind == LsaType.SUMMARY:
        return ospf.SummaryBody(*_route(fields))
    if not (forwarding := fields["forwardingAddress"] or "") and "F" in fields["bits"]:
        raise ValueError("this LSA lacks its forwarding address; it is cut short")
    return ospf.ExternalBody(*_route(fields), "E" in fields["bits"], canonical_address(forwarding))


def _link(entry: _Fields) -> tuple[int, int, int, int, str]:
    kind, router = ospf.link_type(entry["type"]), dotted(entry["neighborRouterId"])
    own, far = _number(entry["interfaceId"]), _number(entry["neighborInterfaceId"])
    return kind, int(entry["metric"]), own, far, router


def _number(text: str) -> int:
    """FRR prints an interface's ID as if it were an address."""
    return int.from_bytes(inet_aton(dotted(text)))


def _route(entry: _Fields) -> tuple[str, int]:
    """The prefix and its metric. FRR prints an external default route without its length."""
    prefix = entry["prefix"]
    return parse_prefix("::/0" if prefix == "::" else prefix), int(entry["metric"])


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
        for lsa in _parse_json(value):
            records.add(lsa)
        whole.append(_AREAS in value and _EXTERNALS in value)
    if not all(whole):
        collector.partial(f"the OSPFv3 printout shows chosen LSAs or is cut short; use {COMMAND}")


FORMAT = Format(FRR, lambda document: _is_text(document) or any(_json_printouts(document)), _read)
