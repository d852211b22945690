"""The formats that sidestep reads, and which of them a file is in."""

from __future__ import annotations

from importlib import import_module

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Document, Format

# The rows are asked in turn, the surest signs first. Every format of the first row that answers
# reads the file, since one terminal session may hold the output of several commands.
_ROWS = [
    ["wire.pcap"],
    ["topology.gml", "topology.graphml"],
    ["topology.containerlab", "topology.repetita", "topology.sndlib"],
    ["topology.netlab"],
    ["lsdb_json"],
    ["igp.yang_isis", "igp.yang_ospf"],
    ["igp.bird", "igp.frr_isis", "igp.frr_isis_json", "igp.frr_ospf", "igp.frr_ospf6", "vendors"],
    ["lookalikes"],
    ["topology.node_link"],
    ["topology.rocketfuel", "topology.networkx_list"],
    ["topology.edge_list"],
]
FORMATS: list[list[Format]] = [
    [import_module(f".{name}", __package__).FORMAT for name in row] for row in _ROWS
]


def recognise(document: Document) -> list[Format]:
    for peers in FORMATS:
        if found := [entry for entry in peers if entry.recognise(document)]:
            return found
    if not document.text.strip():
        raise InputError("it is empty")
    what = "this JSON is" if document.json else "this is"
    known = ", ".join(dict.fromkeys(entry.name for peers in FORMATS for entry in peers))
    raise InputError(f"{what} no database or topology that sidestep knows. It reads: {known}")
