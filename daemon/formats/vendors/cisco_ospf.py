"""OSPFv2 as IOS, IOS XR, NX-OS and EOS print it: a line that names the process, a title for each
area and type of LSA, and each LSA as labelled fields."""

from __future__ import annotations

import re
from itertools import pairwise

from sidestep.daemon.formats.igp import lsa_text
from sidestep.daemon.formats.igp.blocks import ADDRESS, blocks
from sidestep.daemon.formats.igp.lsa_text import BORDER, BOUNDARY, find
from sidestep.daemon.formats.igp.ospf_records import LsaType
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.vendors import platforms
from sidestep.daemon.formats.vendors.ospf import Section
from sidestep.daemon.formats.vendors.processes import Process

_PROCESS = re.compile(
    rf"OSPF Router with ID ?\({ADDRESS}\)\s++\((?:Process|Instance)\s++ID\s++([^\s,)]{{1,64}}+)"
    r"(?:[,)]?\s++\(?VRF\s++([^\s)]{1,64}))?"
)
_MARKS = re.compile(
    r"LS [Aa]ge: |OSPF(?:v3)? Router with ID|External Link States(?! \(Area)|\(Area ([\d.]{1,15})\)"
)
_TYPE = re.compile(r"LS Type: ([^\n]{1,60})")
_SIGN = re.compile(r"LS Type: (?:Router Links|Network|Summary|AS External L|Type-[57] AS)")
_HEADER = re.compile(
    r"\ALS [Aa]ge: (?:MAXAGE\()?(\d{1,5})[^\n]*+\s++Options: ([^\n]*+)\s++LS Type:[^\n]*+\s++"
    rf"Link State ID: {ADDRESS}[^\n]*+\s++Advertising Router: (\S{{1,255}})\s++"
    r"LS Seq Number: (?:0x)?([0-9a-fA-F]{1,8})\s++Checksum: 0x([0-9a-fA-F]{1,6})\s++"
    r"Length: (\d{1,5})"
)
_NO_MASK = re.compile(r"Mask: (?:/0|0\.0\.0\.0)")
_ROLES = {BORDER: re.compile("Area [Bb]order"), BOUNDARY: re.compile("AS (?:Boundary|border)")}


def recognise(text: str) -> bool:
    """A command that finds no LSA prints the process's line alone."""
    if "OSPF Router with ID" in text:
        has_lsas = bool(_SIGN.search(text))
        return bool(_PROCESS.search(text)) and (has_lsas or "ADV Router" not in text)
    return "OSPFv3" not in text and "LS Type: " in text and bool(_SIGN.search(text))


def sections(text: str) -> list[Section]:
    """One log may hold the printouts of several makers, so each process is judged by itself."""
    ends = [*(line.start() for line in _PROCESS.finditer(text)), len(text)]
    # IOS XR is known by the time that it prints above the process's line.
    makers = {a: platforms.of_ospf(text[max(0, a - 50) : b]) for a, b in pairwise([0, *ends])}

    def begin(start: int, process: Process, router: str) -> Section:
        prints_options = (platform := makers[start]) in (platforms.NX_OS, platforms.EOS)
        return Section(platform, process, own=router, prints_options=prints_options)

    found = [begin(0, Process(), "")]
    section: Section | None = found[0]
    title, area = "", ""
    for mark, block in blocks(_MARKS, text):
        if mark[0].startswith("OSPF"):
            section, title, area = None, "", ""
            if line := _PROCESS.match(block):
                section = begin(mark.start(), Process.of(line[2], line[3]), line[1])
                found.append(section)
        elif not mark[0].startswith("LS"):
            title = text[max(0, mark.start() - 40) : mark.start()].rpartition("\n")[2]
            area = mark[1] or ""
        elif section:
            try:
                _add_lsa(section, title, area, block)
            except ValueError as error:
                section.damage = section.damage or (mark, error)
    return found


def _type(name: str, title: str) -> LsaType | None:
    """IOS gives types 5 and 7 one name, so the title counts too."""
    words = name.lower()
    if "opaque" in words:
        return None
    if "summary" in words or "asbr" in words:
        is_boundary = "asb" in words or "boundary" in words or "ASB" in title
        return LsaType.BOUNDARY if is_boundary else LsaType.SUMMARY
    if "external" in words or "nssa" in words:
        is_nssa = re.search("type-7|nssa", f"{words} {title.lower()}")
        return LsaType.NSSA if is_nssa else LsaType.EXTERNAL
    if words.startswith(("router", "network")):
        return LsaType.ROUTER if words.startswith("router") else LsaType.NETWORK
    raise ValueError(f"{excerpt(name.strip())} is no type of LSA")


def _add_lsa(section: Section, title: str, area: str, block: str) -> None:
    if (kind := _type(find(_TYPE, block)[1], title)) is None:
        return
    age, options, link_state_id, router, sequence, checksum, length = find(_HEADER, block).groups()
    if kind is LsaType.ROUTER:
        router = link_state_id
    elif not re.fullmatch(ADDRESS, router):
        raise ValueError(
            f"no router LSA tells the ID of {excerpt(router)}; turn OSPF's name lookup off"
        )
    if kind is LsaType.SUMMARY and link_state_id != "0.0.0.0" and _NO_MASK.search(block):
        kind = LsaType.BOUNDARY
    lsa = lsa_text.v2_header(area, kind, [link_state_id, router, sequence, checksum, age])
    if lsa.flushed:
        section.lsas.append(lsa)
        return
    body = lsa_text.IOS.body(lsa, block, takes_externals=_has_e_bit(options))
    section.lsas.append(lsa._replace(body=body))
    if kind is LsaType.ROUTER:
        head = block.partition("Number of")[0]
        section.roles |= sum(bit for bit, words in _ROLES.items() if words.search(head))
    lsa_text.IOS.check(body, block, int(length))


def _has_e_bit(options: str) -> bool:
    """NX-OS prints the options in hex, and EOS by their letters."""
    if number := re.match(r"0x([0-9a-fA-F]{1,2})", options):
        return bool(int(number[1], 16) & 2)
    return bool(re.search(r"\bE\b", options))
