"""FRR's `show ip ospf database router`, and the same for the other types of LSA, as text or JSON.

Each type has a command of its own, and any of them may have been left out. The router LSAs say
which are needed: summaries where there is a border router, externals where there is a boundary
router. A printout has a section for each of the router's areas, even an empty one.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp import lsa_text
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.blocks import ADDRESS, FRR, blocks, error_at
from sidestep.daemon.formats.igp.lsa_text import BORDER, BOUNDARY, IOS, Known
from sidestep.daemon.formats.igp.ospf_records import Body, LinkType, Lsa, LsaType, RouterLink
from sidestep.daemon.formats.igp.records import canonical_prefix, dotted
from sidestep.daemon.formats.text import parsing
from sidestep.daemon.formats.values import Object, member, objects, unsigned

# A type has one name in the command, one in the text's title, and one in the JSON.
_NAMES = {
    LsaType.ROUTER: ("router", "Router", "routerLinkStates"),
    LsaType.NETWORK: ("network", "Net", "networkLinkStates"),
    LsaType.SUMMARY: ("summary", "Summary", "summaryLinkStates"),
    LsaType.BOUNDARY: ("asbr-summary", "ASBR-Summary", "asbrSummaryLinkStates"),
    LsaType.EXTERNAL: ("external", "AS External", "asExternalLinkStates"),
    LsaType.NSSA: ("nssa-external", "NSSA-external", "nssaExternalLinkStates"),
}
KEYWORDS = {kind: keyword for kind, (keyword, _, _) in _NAMES.items()}
TITLES = {title: kind for kind, (_, title, _) in _NAMES.items()}
_JSON_KEYS = {key: kind for kind, (_, _, key) in _NAMES.items()}
COMMANDS = (
    f"for type in {' '.join(KEYWORDS.values())}; "
    'do vtysh -c "show ip ospf database $type json"; done'
)
_LINK_KEYS = {
    LinkType.POINT_TO_POINT: ("neighborRouterId", "routerInterfaceAddress"),
    LinkType.TRANSIT: ("designatedRouterAddress", "routerInterfaceAddress"),
    LinkType.STUB: ("networkAddress", "networkMask"),
    LinkType.VIRTUAL: ("neighborRouterId", "routerInterfaceAddress"),
}

# Other makers' routers go on to name a process or an instance.
_OWN_ID = re.compile(rf"OSPF Router with ID \({ADDRESS}\)(?!\s{{0,40}}\()")
_MARKS = re.compile(
    rf"LS age: |(?:({'|'.join(TITLES)}) Link States|Opaque-LSA)"
    rf"(?: \(Area {ADDRESS})?(?=[^\n]{{0,40}}\s{{0,40}}+(Link ID)?)"
)
# An LSA that another maker's router printed in the same session.
_FOREIGN = re.compile(r"Options: (?:0x\w{1,2} )?\(")
_HEADER = re.compile(
    r"\ALS age: (\d{1,5})\b[^\n]*+\s++Options: 0x([0-9a-f]{1,2})\b[^\n]*+\s++"
    r"LS Flags:[^\n]*+\s++"
    r"(?:Flags: 0x([0-9a-f]{1,2})\b[^\n]*+\s++)?LS Type:[^\n]*+\s++"
    rf"Link State ID: {ADDRESS}[^\n]*+\s++Advertising Router: {ADDRESS}\s++"
    r"LS Seq Number: ([0-9a-f]{8})\s++Checksum: 0x([0-9a-f]{4})\s++Length: (\d{1,5})\s"
)


@dataclass
class Printout:
    """What one or more of the commands printed."""

    lsas: list[Lsa] = field(default_factory=list)
    sections: list[tuple[LsaType, str]] = field(default_factory=list)
    """The type and the area of each, in order."""
    roles: set[tuple[int, str]] = field(default_factory=set)
    """The flags of each router, with its area."""
    printers: set[str] = field(default_factory=set)

    def finish(self, collector: Collector) -> None:
        records = collector.part(ospf.OspfRecords)
        records.printers |= self.printers
        for lsa in self.lsas:
            records.add(lsa)
        if absent := sorted({kind for kind, _ in self._needed() - set(self.sections)}):
            commands = ", ".join(f"`show ip ospf database {KEYWORDS[kind]}`" for kind in absent)
            collector.partial(f"the output of {commands} is missing or cut short; use: {COMMANDS}")

    def _needed(self) -> set[tuple[LsaType, str]]:
        needed = {(LsaType.ROUTER, area) for _, area in self.sections if area}
        ordinary = set()
        for lsa in self.lsas:
            if isinstance(lsa.body, ospf.RouterBody):
                if any(link.type == LinkType.TRANSIT for link in lsa.body.links):
                    needed.add((LsaType.NETWORK, lsa.area))
                if lsa.body.takes_externals:
                    ordinary.add(lsa.area)
            elif lsa.type == LsaType.BOUNDARY:
                needed.add((LsaType.EXTERNAL, ""))
        for flags, area in self.roles:
            if flags & BORDER:
                needed.add((LsaType.SUMMARY, area))
            if flags & BORDER and area in ordinary:
                needed.add((LsaType.BOUNDARY, area))
            if flags & BOUNDARY:
                needed.add((LsaType.EXTERNAL, "") if area in ordinary else (LsaType.NSSA, area))
        return needed

    def add_text(self, text: str, known: Known | None = None) -> None:
        kind, area = None, ""
        for mark, block in blocks(_MARKS, text):
            try:
                if mark[0] != "LS age: ":
                    # With column heads, it is a section of the brief listing.
                    kind, area = None if mark[3] else TITLES.get(mark[1]), mark[2] or ""
                    if kind and (area or kind is LsaType.EXTERNAL):
                        self.sections.append((kind, area and dotted(area)))
                    else:
                        kind = None
                elif kind and not _FOREIGN.search(block, 0, 200):
                    self._add_block(kind, area, block, known or {})
            except ValueError as error:
                raise error_at(mark, error) from None

    def _add_block(self, kind: LsaType, area: str, block: str, known: Known) -> None:
        age, options, flags, *fields, length = lsa_text.find(_HEADER, block).groups()
        header = lsa_text.v2_header(area, kind, [*fields, age])
        if not (lsa := lsa_text.unchanged(header, known)):
            body = IOS.body(header, block, takes_externals=bool(int(options, 16) & 2))
            IOS.check(body, block, int(length))
            lsa = header._replace(body=body)
        self.lsas.append(lsa)
        if flags:
            self.roles.add((int(flags, 16), area))

    def add_json(self, value: Object) -> None:
        for key in _JSON_KEYS.keys() & value.keys():
            kind = _JSON_KEYS[key]
            areas = {"": value[key]}
            if kind is not LsaType.EXTERNAL:
                areas = member(member(value, key, dict), "areas", dict)
            for area in areas:
                with parsing(f"in {key}"):
                    self.sections.append((kind, area and dotted(area)))
                    for entry in objects(areas, area):
                        self.lsas.append(_json_lsa(kind, area, entry))
                        self.roles.add((unsigned(entry, "flags", 0), area))


def _json_lsa(kind: LsaType, area: str, entry: Object) -> Lsa:
    keys = "linkStateId", "advertisingRouter", "lsaSeqNumber", "checksum"
    fields = [*(member(entry, key, str) for key in keys), str(unsigned(entry, "lsaAge"))]
    header = lsa_text.v2_header(area, kind, fields)
    return header._replace(body=_json_body(kind, header.id, entry))


def _json_body(kind: LsaType, link_state_id: str, entry: Object) -> Body:
    if kind is LsaType.ROUTER:
        links = member(entry, "routerLinks", dict)
        found = tuple(_json_link(member(links, key, dict)) for key in links)
        return ospf.RouterBody(found, "E" in member(entry, "options", str).split("|"))
    if kind is LsaType.BOUNDARY:
        return ospf.BoundaryBody(link_state_id, unsigned(entry, "tos0Metric"))
    prefix = canonical_prefix(link_state_id, unsigned(entry, "networkMask"))
    if kind is LsaType.NETWORK:
        spelling = "attchedRouters" if "attchedRouters" in entry else "attachedRouters"
        return ospf.NetworkBody(tuple(map(dotted, member(entry, spelling, dict))), prefix)
    if kind is LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, unsigned(entry, "tos0Metric"))
    type_2 = member(entry, "metricType", str).startswith("E2")
    via = member(entry, "nssaForwardAddress" if kind is LsaType.NSSA else "forwardAddress", str)
    return ospf.ExternalBody(prefix, unsigned(entry, "metric"), type_2, dotted(via))


def _json_link(link: Object) -> RouterLink:
    id_key, data_key = _LINK_KEYS[ospf.link_type(description := member(link, "linkType", str))]
    link_id, data = member(link, id_key, str), member(link, data_key, str)
    return lsa_text.v2_link(description, link_id, data, unsigned(link, "tos0Metric"))


def _json_printouts(document: Document) -> Iterator[Object]:
    if "LinkStates" in document.text:
        for value in document.objects:
            # With `vrf all`, each VRF's printout stands under its name.
            inner = value.get("default", value)
            if (
                isinstance(inner, dict)
                and "areas" not in inner
                and _JSON_KEYS.keys() & inner.keys()
            ):
                yield inner


def _is_text(document: Document) -> bool:
    text = document.text
    if "LS Flags: " in text:
        return True
    return bool(_OWN_ID.search(text)) and ("LS age: " in text or "ADV Router" not in text)


def _read(document: Document, collector: Collector) -> None:
    printout = collector.part(Printout)
    own = set(_OWN_ID.findall(document.text))
    if _is_text(document):
        printout.add_text(document.text)
    for value in _json_printouts(document):
        printout.add_json(value)
        own.add(member(value, "routerId", str, ""))
    for router in own & {lsa.router for lsa in printout.lsas}:
        collector.saved_on(Protocol.OSPFV2, router)
        printout.printers.add(router)


FORMAT = Format(FRR, lambda document: _is_text(document) or any(_json_printouts(document)), _read)
