"""The formats that sidestep reads, and which of them a file is in."""

from __future__ import annotations

from sidestep.core.errors import InputError
from sidestep.daemon.formats import brief, lookalikes, lsdb_json, vendors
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
    dot,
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
FORMATS: list[list[Format]] = [
    [pcap.FORMAT],
    [dot.FORMAT],
    [gml.FORMAT, graphml.FORMAT],
    [containerlab.FORMAT, repetita.FORMAT, sndlib.FORMAT],
    [netlab.FORMAT],
    [lsdb_json.FORMAT],
    [yang_isis.FORMAT, yang_ospf.FORMAT],
    [
        bird.FORMAT,
        frr_isis.FORMAT,
        frr_isis_json.FORMAT,
        frr_ospf.FORMAT,
        frr_ospf6.FORMAT,
        vendors.FORMAT,
    ],
    [brief.FORMAT],
    [node_link.FORMAT],
    [rocketfuel.FORMAT, networkx_list.FORMAT],
    [lookalikes.FORMAT],
    [edge_list.FORMAT],
]


def recognise(document: Document) -> list[Format]:
    for peers in FORMATS:
        if found := [entry for entry in peers if entry.recognise(document)]:
            return found
    if not document.text.strip():
        raise InputError("it is empty")
    what = "this JSON is" if document.json else "this is"
    known = ", ".join(dict.fromkeys(e.name for peers in FORMATS for e in peers if e.name))
    raise InputError(f"{what} no database or topology that sidestep knows. It reads: {known}")
