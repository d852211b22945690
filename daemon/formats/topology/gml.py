"""GML, as the Topology Zoo, NetworkX, igraph and yEd write it.

NetworkX's reader is not used: it is no dependency of the daemon, it recurses, and it refuses the
many Zoo files that repeat a label or an edge.
"""

from __future__ import annotations

import html
import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.limits import MAX_NESTING
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.topology.graph import TopologyBuilder

_GRAPH = re.compile(r"^[ \t]{0,8}graph\s{0,20}\[", re.MULTILINE | re.IGNORECASE)
_PAIR = re.compile(r'(?:\s|#[^\n]*)*+(?:(\])|([A-Za-z_]\w*+)\s*+(\[|"[^"]*+"|[^\s\[\]"]++))')


def _read(document: Document, collector: Collector) -> None:
    text = document.text
    starts = [match.end() for match in _GRAPH.finditer(text)]
    position = starts[0]
    topology = TopologyBuilder()
    stack: list[tuple[str, dict[str, str]]] = [("graph", {})]
    try:
        while stack:
            if not (pair := _PAIR.match(text, position)):
                rest = text[position:].lstrip()
                if "]" not in rest:
                    raise InputError("the GML is cut short: a '[' is never closed")
                position = len(text) - len(rest)
                raise InputError(f"expected a key and a value but found {excerpt(rest)}")
            position = pair.end()
            close, key, value = pair.groups()
            if close:
                kind, attributes = stack.pop()
                if len(stack) == 1:
                    _add(topology, kind, attributes, directed=stack[0][1].get("directed") == "1")
            elif value == "[":
                stack.append((key.lower(), {}))
                if len(stack) > MAX_NESTING:
                    raise InputError(f"the GML is nested more than {MAX_NESTING} deep")
            elif len(value) < 1000:
                stack[-1][1][key.lower()] = html.unescape(value.strip('"'))
        if starts[-1] > position or re.search(r"\b(?:node|edge)\s*\[", text[position:]):
            raise InputError("the graph ends here, but more nodes or graphs follow")
    except InputError as error:
        line = text.count("\n", 0, position) + 1
        raise InputError(f"line {line}: {error}") from None
    topology.deliver(collector)


def _add(
    topology: TopologyBuilder, kind: str, attributes: dict[str, str], *, directed: bool
) -> None:
    for key in {"node": ["id"], "edge": ["source", "target"]}.get(kind, []):
        if key not in attributes:
            raise InputError(f"this {kind} has no {key}")
    if kind == "node":
        topology.node(attributes["id"], attributes)
    elif kind == "edge":
        topology.edge(attributes["source"], attributes["target"], attributes, directed=directed)


FORMAT = Format("GML", lambda document: bool(_GRAPH.search(document.text[:4096])), _read)
