"""The OSPFv2 sections of all files, as one database.

These printouts have no end mark, and print nothing for a type of LSA of which there is none. So a
missing router or LAN is a gap, while missing summaries or externals get only a note: the graph is
whole without them, and there may truly be none.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp import ospf_records as ospf
from sidestep.daemon.formats.igp.blocks import ADDRESS
from sidestep.daemon.formats.igp.lsa_text import BORDER, BOUNDARY
from sidestep.daemon.formats.igp.ospf_records import Lsa, LsaType, OspfRecords, RouterBody
from sidestep.daemon.formats.vendors.processes import Origin, Printed, choose

VERSION_3 = re.compile(r"OSPF(?:v3 Router with ID|3 database, Area)")
NO_VERSION_3 = "OSPFv3 printouts are read only from FRR and BIRD; a packet capture will serve"
_NAME = r"(?![\d.]++\s)(\S{1,255})"
_NAMED = re.compile(rf"((?:Advertising Router|Attached Router|Neighboring Router ID): ){_NAME}")
_NAMED_ROUTER_LSA = re.compile(
    rf"LS Type: Router Links\s++Link State ID: {ADDRESS}\s++Advertising Router: {_NAME}"
)
_BACKBONE = "0.0.0.0"


@dataclass
class Section(Printed):
    lsas: list[Lsa] = field(default_factory=list)
    roles: int = 0
    """The B and E bits of all its router LSAs together."""
    prints_options: bool = True
    """Whether it shows the bit that tells a stub area or an NSSA from an ordinary one."""

    def routers(self) -> set[str]:
        return {lsa.router for lsa in self.lsas if lsa.type in (LsaType.ROUTER, LsaType.NETWORK)}


class Printouts:
    def __init__(self) -> None:
        self.texts: list[tuple[Origin, str, Callable[[str], list[Section]]]] = []
        """Each with its parser. They wait here, since a later file may explain their names."""

    def finish(self, collector: Collector) -> None:
        sections = self._chosen(collector)
        advice = sections[0].platform.ospf_advice
        records = collector.part(OspfRecords)
        records.advice, records.may_lack_networks = advice, True
        lsas = [lsa for section in sections for lsa in section.lsas]
        closed = _closed_areas(lsas)
        for section in sections:
            for lsa in section.lsas:
                if isinstance(lsa.body, RouterBody) and not section.prints_options:
                    lsa = lsa._replace(body=RouterBody(lsa.body.links, lsa.area not in closed))
                records.add(lsa)
        for router in {s.own for s in sections} & {lsa.router for lsa in lsas}:
            collector.saved_on(Protocol.OSPFV2, router)
            records.printers.add(router)
        if not lsas:
            collector.note(f"the OSPF printout holds no LSA; {advice}")
        elif absent := " or ".join(_absent_types(sections, {lsa.type for lsa in lsas})):
            collector.note(
                f"there are no {absent} LSAs, though the routers' flags suggest some, so those "
                f"routes are left out; {advice}"
            )

    def _chosen(self, collector: Collector) -> list[Section]:
        ids = _router_ids(text for _, text, _ in self.texts)

        def by_id(field: re.Match[str]) -> str:
            return field[1] + ids.get(field[2], field[2])

        sections = [
            (origin, section)
            for origin, text, parse in self.texts
            for section in parse(_NAMED.sub(by_id, text))
        ]
        filled = [(origin, each) for origin, each in sections if each.lsas or each.damage]
        return choose("OSPF", filled, collector) or [section for _, section in sections]


def _router_ids(texts: Iterable[str]) -> dict[str, str]:
    """Name lookup prints names for router IDs, but a router LSA's Link State ID is that ID."""
    pairs = {found.groups() for text in texts for found in _NAMED_ROUTER_LSA.finditer(text)}
    uses = Counter(name for _, name in pairs)
    return {name: router for router, name in pairs if uses[name] == 1}


def _closed_areas(lsas: list[Lsa]) -> set[str]:
    """Stub areas and NSSAs, known by a border router's default route or by type-7 LSAs."""
    return {
        lsa.area
        for lsa in lsas
        if lsa.type == LsaType.NSSA
        or (isinstance(lsa.body, ospf.SummaryBody) and lsa.body.prefix == "0.0.0.0/0")
    } - {_BACKBONE, *(lsa.area for lsa in lsas if lsa.type == LsaType.BOUNDARY)}


def _absent_types(sections: list[Section], present: set[int]) -> Iterator[str]:
    if any(section.roles & BORDER for section in sections) and LsaType.SUMMARY not in present:
        yield "summary"
    externals = present & {LsaType.EXTERNAL, LsaType.NSSA}
    if any(section.roles & BOUNDARY for section in sections) and not externals:
        yield "external"
