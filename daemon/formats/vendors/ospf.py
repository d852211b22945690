"""The OSPFv2 sections of all files, as one database.

These printouts have no end mark, and print nothing for a type of LSA of which there is none. So a
missing router or LAN is a gap, while missing summaries or externals get only a note: the graph is
whole without them, and there may truly be none.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from sidestep.core.model import Database, Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp.blocks import error_at
from sidestep.daemon.formats.igp.lsa_text import BORDER, BOUNDARY
from sidestep.daemon.formats.igp.ospf_records import (
    Lsa,
    LsaType,
    OspfRecords,
    RouterBody,
    SummaryBody,
)
from sidestep.daemon.formats.text import safe_name
from sidestep.daemon.formats.vendors.instances import Instance, choose
from sidestep.daemon.formats.vendors.platforms import Platform

VERSION_3 = re.compile(r"OSPF(?:v3 Router with ID|3 database, Area)")
NO_VERSION_3 = "OSPFv3 printouts are read only from FRR and BIRD; a packet capture will serve"
_BACKBONE = "0.0.0.0"


@dataclass
class Section:
    """What one command printed of one process."""

    platform: Platform
    instance: Instance = field(default_factory=Instance)
    router: str = ""
    """The one that printed it."""
    lsas: list[Lsa] = field(default_factory=list)
    roles: int = 0
    """The B and E bits of all its router LSAs together."""
    prints_options: bool = True
    """Whether it shows the bit that tells a stub area or an NSSA from an ordinary one."""
    damage: tuple[re.Match[str], ValueError] | None = None
    """The first LSA that is not whole."""


class Printouts:
    def __init__(self) -> None:
        self.files: list[tuple[str, list[Section]]] = []

    def finish(self, collector: Collector) -> None:
        sections = self._chosen(collector)
        advice = sections[0].platform.ospf_advice
        records = collector.part(OspfRecords)
        records.advice = advice
        lsas = [lsa for section in sections for lsa in section.lsas]
        closed = _closed_areas(lsas)
        for section in sections:
            for lsa in section.lsas:
                if isinstance(lsa.body, RouterBody) and not section.prints_options:
                    lsa = lsa._replace(body=RouterBody(lsa.body.links, lsa.area not in closed))
                records.add(lsa)
        for router in {s.router for s in sections} & {lsa.router for lsa in lsas}:
            collector.add(Snapshot(Database(()), {Protocol.OSPFV2: router}))
            records.printers.add(router)
        if not lsas:
            collector.note(f"the OSPF printout holds no LSA; {advice}")
        elif absent := _absent_types(sections, lsas):
            collector.note(
                f"there are no {absent} LSAs, though the routers' flags suggest some, so those "
                f"routes are left out; {advice}"
            )

    def _chosen(self, collector: Collector) -> list[Section]:
        sections = [section for _, found in self.files for section in found]
        filled = [section for section in sections if section.lsas or section.damage]
        routers = {
            (section.instance, lsa.router)
            for section in filled
            for lsa in section.lsas
            if lsa.type in (LsaType.ROUTER, LsaType.NETWORK)
        }
        sizes = Counter(instance for instance, _ in routers)
        kept = choose(
            "OSPF",
            ({section.instance for section in found} for _, found in self.files),
            {section.instance: sizes[section.instance] for section in filled},
            collector,
        )
        for name, found in self.files:
            if damaged := next((s for s in found if s.instance in kept and s.damage), None):
                assert damaged.damage
                place = f"{safe_name(name)}, " if len(self.files) > 1 else ""
                collector.partial(f"{place}{error_at(*damaged.damage)}")
        return [section for section in filled if section.instance in kept] or sections


def _closed_areas(lsas: list[Lsa]) -> set[str]:
    """Stub areas and NSSAs, known by a border router's default route or by type-7 LSAs."""
    return {
        lsa.area
        for lsa in lsas
        if lsa.type == LsaType.NSSA
        or (isinstance(lsa.body, SummaryBody) and lsa.body.prefix == "0.0.0.0/0")
    } - {_BACKBONE, *(lsa.area for lsa in lsas if lsa.type == LsaType.BOUNDARY)}


def _absent_types(sections: list[Section], lsas: list[Lsa]) -> str:
    present = {lsa.type for lsa in lsas}
    absent = []
    if any(section.roles & BORDER for section in sections) and LsaType.SUMMARY not in present:
        absent.append("summary")
    if present.isdisjoint({LsaType.EXTERNAL, LsaType.NSSA}) and (
        any(section.roles & BOUNDARY for section in sections)
    ):
        absent.append("external")
    return " or ".join(absent)
