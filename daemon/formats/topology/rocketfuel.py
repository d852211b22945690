"""Rocketfuel's inferred weights: `from to weight`, one line for each direction of a link."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.text import excerpt, located, numbered_lines
from sidestep.daemon.formats.topology.graph import TopologyBuilder, weight

# A router is its city and a number, with plus signs for spaces: `Perth,+Australia4162`.
_LINE = re.compile(r"^[^\s,]{1,80},\+\S{1,80}\d[ \t]+\S{1,160}\d[ \t]+[\d.]+[ \t]*$", re.MULTILINE)


def _read(document: Document, collector: Collector) -> None:
    topology, lines = TopologyBuilder(collector), {}
    for number, line in numbered_lines(document.text):
        if (cells := line.split())[0].startswith("#"):
            continue
        with located(f"line {number}"):
            if len(cells) != 3:
                raise InputError(f"expected `from to weight` but found {excerpt(line)}")
            topology.link(cells[0], cells[1], weight(cells[2]), directed=True)
        lines[cells[0], cells[1]] = number
    if one_way := [number for ends, number in lines.items() if ends[::-1] not in lines]:
        collector.partial(f"the link on line {one_way[0]} has no way back; is the file cut short?")
    topology.deliver()


FORMAT = Format(
    "Rocketfuel weights", lambda document: bool(_LINE.search(document.text[:4096])), _read
)
