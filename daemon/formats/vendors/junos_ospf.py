"""Junos's `show ospf database extensive`, or `detail`: a row for each LSA, and its body below."""

from __future__ import annotations

import re

from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.blocks import ADDRESS, blocks
from sidestep.daemon.formats.igp.lsa_text import check_attached, check_count, find, v2_header
from sidestep.daemon.formats.igp.ospf_records import Body, LinkType, LsaType
from sidestep.daemon.formats.igp.records import dotted
from sidestep.daemon.formats.vendors.instances import Instance
from sidestep.daemon.formats.vendors.ospf import Section
from sidestep.daemon.formats.vendors.platforms import JUNOS

_TYPES = {
    "Router": LsaType.ROUTER,
    "Network": LsaType.NETWORK,
    "Summary": LsaType.SUMMARY,
    "ASBRSum": LsaType.BOUNDARY,
    "Extern": LsaType.EXTERNAL,
    "NSSA": LsaType.NSSA,
}
_MARKS = re.compile(
    rf"(?P<type>{'|'.join(_TYPES)}|Opaq\w{{1,5}})[ *]{{1,9}}+(?=\d{{1,3}}\.\d)"
    r"|OSPF(?P<v3>3?) (?:link state )?database, [Aa]rea (?P<area>[\d.]{7,15})"
    r"|(?:logical-system|OSPF instance|Instance): (?P<instance>\S{1,64})"
)
_HEADER = re.compile(
    rf"\A\w++[ *]++{ADDRESS}\s++{ADDRESS}\s++0x([0-9a-f]{{1,8}})\s++(\d{{1,5}})\s++"
    r"0x([0-9a-f]{1,2})\s++0x([0-9a-f]{1,4})\s++(\d{1,5})"
)
_BODY = re.compile(r"bits 0x\w{1,2}, link count|mask \d{1,3}\.")
_BITS = re.compile(r"bits 0x([0-9a-f]{1,2}), link count (\d{1,5})")
_LINK = re.compile(
    rf"id {ADDRESS}, data {ADDRESS}, [Tt]ype \w{{1,20}} \(([1-4])\)\s++"
    r"(?:Topology count: \d++, Default metric:|TOS count \d++, TOS 0 metric) (\d{1,5})"
)
_MASK = re.compile(rf"mask {ADDRESS}")
_ATTACHED = re.compile(rf"attached router {ADDRESS}")
_METRIC = re.compile(r"(?:\(ID 0\) -> Metric:|TOS 0x0, metric) (\d{1,8})")
_EXTERNAL = re.compile(
    r"Type:? ([12]), (?:Metric:|TOS 0x0, metric) (\d{1,8}),\s++"
    rf"[Ff]wd\s++addr:?\s++{ADDRESS},"
)


def recognise(text: str) -> bool:
    return "Adv Rtr" in text and bool(_BODY.search(text))


def sections(text: str) -> list[Section]:
    found = [Section(JUNOS)]
    area: str | None = ""
    for mark, block in blocks(_MARKS, text):
        section = found[-1]
        if mark["instance"]:
            found.append(Section(JUNOS, Instance.of("", mark["instance"])))
        elif mark["area"]:
            area = None if mark["v3"] else mark["area"]
        elif mark["type"] in _TYPES and area is not None and _BODY.search(block):
            try:
                _add_lsa(section, _TYPES[mark["type"]], area, block)
            except ValueError as error:
                section.damage = section.damage or (mark, error)
            if mark[0].endswith("*") and section.lsas:
                if section.router not in ("", own := section.lsas[-1].router):
                    found.append(Section(JUNOS, section.instance, lsas=[section.lsas.pop()]))
                found[-1].router = own
    return found


def _add_lsa(section: Section, kind: LsaType, area: str, block: str) -> None:
    link_state_id, router, sequence, age, options, checksum, length = find(_HEADER, block).groups()
    lsa = v2_header(area, kind, [link_state_id, router, sequence, checksum, age])
    body = _body(kind, link_state_id, int(options, 16), block)
    section.lsas.append(lsa._replace(body=body))
    if isinstance(body, ospf.RouterBody):
        bits, count = find(_BITS, block).groups()
        section.roles |= int(bits, 16)
        check_count(len(body.links), int(count), "links")
    elif isinstance(body, ospf.NetworkBody):
        check_attached(body.routers, int(length))


def _body(kind: LsaType, link_state_id: str, options: int, block: str) -> Body:
    if kind is LsaType.ROUTER:
        links = (
            ospf.v2_link(LinkType(int(number)), dotted(link_id), dotted(data), int(metric))
            for link_id, data, number, metric in _LINK.findall(block)
        )
        return ospf.RouterBody(tuple(links), takes_externals=bool(options & 2))
    if kind is LsaType.BOUNDARY:
        return ospf.BoundaryBody(link_state_id, int(find(_METRIC, block)[1]))
    prefix = ospf.v2_prefix(link_state_id, find(_MASK, block)[1])
    if kind is LsaType.NETWORK:
        return ospf.NetworkBody(tuple(map(dotted, _ATTACHED.findall(block))), prefix)
    if kind is LsaType.SUMMARY:
        return ospf.SummaryBody(prefix, int(find(_METRIC, block)[1]))
    metric_type, metric, forwarding = find(_EXTERNAL, block).groups()
    return ospf.ExternalBody(prefix, int(metric), metric_type == "2", dotted(forwarding))
