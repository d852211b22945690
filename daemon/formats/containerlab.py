"""The wiring of a containerlab topology file. It has no metrics, so each link counts 1."""

from __future__ import annotations

import re

from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.topology import TopologyBuilder

_TOPOLOGY = re.compile(r"^topology:[ \t]*(?:#.*)?$", re.MULTILINE)
_NOT_NODES = ("host", "mgmt-net", "macvlan")


def _read(document: Document, collector: Collector) -> None:
    from sidestep.daemon.formats.clab_file import ClabFile  # Other inputs need no YAML library.

    file, topology = ClabFile(document.text), TopologyBuilder()
    for name in file.names:
        topology.node(str(name), {})
    for wire in file.wires:
        ends = [end.node for end in wire.endpoints]
        if len(ends) == 2 and not any(end in _NOT_NODES and end not in file.names for end in ends):
            topology.link(ends[0], ends[1])
    collector.note("every node of the lab, host or bridge alike, was taken for a router")
    topology.deliver(collector, cables=True)


FORMAT = Format(
    "containerlab topologies",
    lambda document: bool(_TOPOLOGY.search(document.text)),
    _read,
    rank=30,
)
