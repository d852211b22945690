"""Printouts that are easily taken for a database, but hold none. Each gets the right command."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats import bird, frr_isis, frr_ospf, frr_ospf6
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.frr_text import NAME

_HEADERS = "lists the LSAs without their links"
_SIGNS = [
    (r'Link ID {1,20}ADV Router|"advertisedRouter"', _HEADERS, frr_ospf.COMMANDS),
    (r'Scoped Link State Database|ScopedLinkStateDb"', _HEADERS, frr_ospf6.COMMAND),
    (r"Type {1,9}LS ID {1,20}Router {1,20}Sequence", _HEADERS, bird.COMMAND),
    (r"IS-IS L[12] IPv[46] routing table|IS-IS paths to level", "shows routes", frr_isis.COMMANDS),
    (r"OSPF network routing table", "shows routes", frr_ospf.COMMANDS),
    (r"System Id {1,20}Interface {1,20}L ", "shows neighbors", frr_isis.COMMANDS),
    (r"There are multiple OSPF protocols", "is an error from BIRD", f"{bird.COMMAND} NAME"),
    (r"\ABIRD \S{1,20} ready\.", "is another of BIRD's printouts", bird.COMMAND),
]


def _advice(document: Document) -> str:
    head = document.text[:8192]
    for sign, what, command in _SIGNS:
        if re.search(sign, head):
            return f"this {what}; to save the database, use: {command}"
    return ""


def _read(document: Document, collector: Collector) -> None:
    raise InputError(_advice(document))


FORMAT = Format(NAME, lambda document: bool(_advice(document)), _read, rank=60)
