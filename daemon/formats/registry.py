"""The formats that sidestep reads, and which of them a file is in."""

from __future__ import annotations

from types import ModuleType

from sidestep.core.errors import InputError
from sidestep.daemon.formats import lookalikes, lsdb_json, vendors
from sidestep.daemon.formats.base import Document, Format
from sidestep.daemon.formats.igp import (
    bird,
    frr_isis,
    frr_isis_json,
    frr_ospf,
    frr_ospf6,
    yang_isis,
    yang_ospf,
)
from sidestep.daemon.formats.topology import (
    containerlab,
    edge_list,
    gml,
    graphml,
    netlab,
    networkx_list,
    node_link,
    repetita,
    rocketfuel,
    sndlib,
)
from sidestep.daemon.formats.wire import pcap

# The rows are asked in turn, the surest signs first. Every format of the first row that answers
# reads the file, since one terminal session may hold the output of several commands.
_ROWS: list[list[ModuleType]] = [
    [pcap],
    [gml, graphml],
    [containerlab, repetita, sndlib],
    [netlab],
    [lsdb_json],
    [yang_isis, yang_ospf],
    [bird, frr_isis, frr_isis_json, frr_ospf, frr_ospf6, vendors],
    [lookalikes],
    [node_link],
    [rocketfuel, networkx_list],
    [edge_list],
]
FORMATS: list[list[Format]] = [[module.FORMAT for module in row] for row in _ROWS]


def recognise(document: Document) -> list[Format]:
    for peers in FORMATS:
        if found := [entry for entry in peers if entry.recognise(document)]:
            return found
    if not document.text.strip():
        raise InputError("it is empty")
    what = "this JSON is" if document.json else "this is"
    known = ", ".join(dict.fromkeys(entry.name for peers in FORMATS for entry in peers))
    raise InputError(f"{what} no database or topology that sidestep knows. It reads: {known}")
