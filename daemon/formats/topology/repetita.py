"""Repetita's `.graph` and `.demands` files.

Each section has a count, a header and that many rows. Edges are directed, and they and the demands
name a node by its place in the list of nodes, from 0.
"""

from __future__ import annotations

import re
from collections import Counter

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Demand, Demands, Document, Format
from sidestep.daemon.formats.igp.blocks import blocks
from sidestep.daemon.formats.table.cells import Row
from sidestep.daemon.formats.table.rows import amount
from sidestep.daemon.formats.text import excerpt, located
from sidestep.daemon.formats.topology.graph import TopologyBuilder, weight
from sidestep.daemon.formats.values import node_id

_SECTION = re.compile(r"^[ \t]*(NODES|EDGES|DEMANDS)[ \t]+([0-9]{1,9})[ \t]*$", re.MULTILINE)
_SHAPES = {
    "NODES": "label x y",
    "EDGES": "label src dest weight bw delay",
    "DEMANDS": "label src dest bw",
}


def _rows(kind: str, count: int, text: str, first_line: int) -> list[Row]:
    shape, rows = tuple(_SHAPES[kind].split()), list[Row]()
    for line, content in enumerate(text.split("\n")[1:], start=first_line + 1):
        cells = tuple(content.split())
        if cells[:2] == shape[:2] and not rows:
            if cells[:4] != shape[:4]:
                raise InputError(f"line {line}: expected the header `{_SHAPES[kind]}`")
        elif cells and not cells[0].startswith("#"):
            if len(cells) != len(shape):
                found = excerpt(content)
                raise InputError(f"line {line}: expected `{_SHAPES[kind]}` but found {found}")
            rows.append(Row(line, cells))
    if len(rows) != count:
        hint = "; is the file cut short?" if len(rows) < count else ""
        raise InputError(f"line {first_line}: {kind} says {count}, but {len(rows)} follow{hint}")
    return rows


def _read(document: Document, collector: Collector) -> None:
    sections: dict[str, list[Row]] = {}
    for mark, block in blocks(_SECTION, document.text):
        rows = _rows(mark[1], int(mark[2]), block, document.text.count("\n", 0, mark.start()) + 1)
        if sections.setdefault(mark[1], rows) is not rows:
            raise InputError(f"it has two lists of {mark[1]}, and one input is one network")
    if "DEMANDS" in sections:
        entries = [Demand(f"line {line}", *cells[1:]) for line, cells in sections.pop("DEMANDS")]
        collector.demands.append(Demands(document.name, entries, by_place=True))
    if len(sections) == 1:
        raise InputError("it needs both NODES and EDGES; is the file cut short?")
    if sections:
        _read_graph(sections["NODES"], sections["EDGES"], collector)


def _read_graph(nodes: list[Row], edges: list[Row], collector: Collector) -> None:
    topology, names = TopologyBuilder(collector), {}
    uses = Counter(cells[0] for _, cells in nodes)
    for place, (line, (label, *_)) in enumerate(nodes):
        with located(f"line {line}"):
            names[str(place)] = node_id(label if uses[label] == 1 else f"{label}-{place}")
            topology.node(names[str(place)])
    if len(uses) < len(nodes):
        collector.note("nodes that share a label had their numbers added to it")
    for line, (_, source, target, metric, speed, _) in edges:
        with located(f"line {line}"):
            for end in source, target:
                if end not in names:
                    raise InputError(f"{excerpt(end)} is not the number of a node")
            ends = names[source], names[target]
            size = amount(speed) if collector.layout.capacities else 0.0
            topology.link(*ends, weight(metric), directed=True, capacity=size)
    collector.numbered.append(list(names.values()))
    topology.deliver()


FORMAT = Format("Repetita", lambda document: bool(_SECTION.search(document.text[:4096])), _read)
