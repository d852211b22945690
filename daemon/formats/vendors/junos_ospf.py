"""Junos's `show ospf database extensive`, or `detail`: a row for each LSA, and its body below."""

from __future__ import annotations

import re

from sidestep.daemon.formats.igp.blocks import ADDRESS, blocks
from sidestep.daemon.formats.igp.lsa_text import Wording, find, v2_header
from sidestep.daemon.formats.igp.ospf_records import LsaType
from sidestep.daemon.formats.vendors.ospf import Section
from sidestep.daemon.formats.vendors.platforms import JUNOS
from sidestep.daemon.formats.vendors.processes import Process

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
_BITS = re.compile(r"bits 0x([0-9a-f]{1,2}), link count")
_JUNOS = Wording(
    # A link's type is printed after its ID and its data, so the pattern looks ahead for it.
    link=re.compile(
        rf"id (?=\S++ data \S++ [Tt]ype \w{{1,20}} \(([1-4])\)){ADDRESS}, data {ADDRESS}, [^)]++\)"
        r"\s++(?:Topology count: \d++, Default metric:|TOS count \d++, TOS 0 metric) (\d{1,5})"
    ),
    link_count=re.compile(r"link count (\d{1,5})"),
    mask=re.compile(rf"mask {ADDRESS}"),
    attached=re.compile(rf"attached router {ADDRESS}"),
    metric=re.compile(r"(?:\(ID 0\) -> Metric:|TOS 0x0, metric) (\d{1,8})"),
    external=re.compile(
        r"Type:? ([12]), (?:Metric:|TOS 0x0, metric) (\d{1,8}),\s++"
        rf"[Ff]wd\s++addr:?\s++{ADDRESS},"
    ),
)


def recognise(text: str) -> bool:
    return "Adv Rtr" in text and bool(_BODY.search(text))


def sections(text: str) -> list[Section]:
    found = [Section(JUNOS, Process())]
    area: str | None = ""
    for mark, block in blocks(_MARKS, text):
        section = found[-1]
        if mark["instance"]:
            found.append(Section(JUNOS, Process.of("", mark["instance"])))
        elif mark["area"]:
            area = None if mark["v3"] else mark["area"]
        elif mark["type"] in _TYPES and area is not None and _BODY.search(block):
            try:
                _add_lsa(section, _TYPES[mark["type"]], area, block)
            except ValueError as error:
                section.damage = section.damage or (mark, error)
            # A star marks the printing router's own LSAs, so a second ID starts a new printout.
            if mark[0].endswith("*") and section.lsas:
                if section.own not in ("", own := section.lsas[-1].router):
                    found.append(Section(JUNOS, section.process, lsas=[section.lsas.pop()]))
                found[-1].own = own
    return found


def _add_lsa(section: Section, kind: LsaType, area: str, block: str) -> None:
    link_state_id, router, sequence, age, options, checksum, length = find(_HEADER, block).groups()
    lsa = v2_header(area, kind, [link_state_id, router, sequence, checksum, age])
    body = _JUNOS.body(lsa, block, takes_externals=bool(int(options, 16) & 2))
    section.lsas.append(lsa._replace(body=body))
    if kind is LsaType.ROUTER:
        section.roles |= int(find(_BITS, block)[1], 16)
    _JUNOS.check(body, block, int(length))
