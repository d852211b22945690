"""NetworkX's edge list with data: `a b {'weight': 3}`."""

from __future__ import annotations

import ast
import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.text import excerpt, located, numbered_lines
from sidestep.daemon.formats.topology.attributes import AttributedGraph

_LINE = re.compile(r"^([^\s,{]++)[ \t,]++([^\s,{]++)[ \t,]++(\{(?:'.{0,9999})?\}) *$", re.MULTILINE)


def _read(document: Document, collector: Collector) -> None:
    graph = AttributedGraph(collector)
    for number, line in numbered_lines(document.text):
        if line.startswith("#"):
            continue
        found = _LINE.match(line)
        with located(f"line {number}"):
            try:
                data = found and ast.literal_eval(found[3])
            except (RecursionError, SyntaxError, TypeError, ValueError):
                data = None
            if not found or not isinstance(data, dict):
                raise InputError(f"expected `a b {{'weight': 3}}` but found {excerpt(line)}")
            graph.edge(found[1], found[2], data, directed=False)
    graph.deliver()


FORMAT = Format(
    "NetworkX's edge lists", lambda document: bool(_LINE.search(document.text[:4096])), _read
)
