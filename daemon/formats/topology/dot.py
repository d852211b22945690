"""Graphviz's DOT. An edge's label is its metric if it is a number and no key names one."""

from __future__ import annotations

import re
from typing import Any

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.table.headings import Role, link_heading
from sidestep.daemon.formats.topology.attributes import AttributedGraph

_START = re.compile(
    r'^[ \t]{0,8}(?:strict\s+)?(?:di)?graph\s*+(?:\w++|"[^"\n]*+")?\s*+\{',
    re.MULTILINE | re.IGNORECASE,
)
_END = re.compile(r'("(?:\\.|[^"\\])*"|[^:]*)(?::("[^"]*"|[^:]*))?', re.DOTALL)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_MAX_CHARACTERS = 2**20
_MAX_DEPTH = 6
"""pydot is slow, and each level of subgraphs doubles its time."""

_Settings = dict[str, str]


def _read(document: Document, collector: Collector) -> None:
    from pydot.dot_parser import GraphParser
    from pyparsing import ParseBaseException

    _check_size(document.text)
    try:
        top, *others = GraphParser.parser.parse_string(document.text, parse_all=True)
    except ParseBaseException as error:
        raise InputError(f"line {error.lineno}: not valid DOT at column {error.column}") from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise InputError("not valid DOT: a node or an edge is malformed") from None
    if others:
        raise InputError(f"it holds {len(others) + 1} graphs, and one input is one network")
    nodes: dict[str, _Settings] = {}
    edges: list[tuple[str, str, _Settings]] = []
    _gather(top.obj_dict, {}, nodes, edges)
    directed = top.get_type().lower() == "digraph"
    if top.get_strict():
        edges = list({e[:2] if directed else frozenset(e[:2]): e for e in edges}.values())

    graph = AttributedGraph(collector)
    for name, settings in nodes.items():
        graph.node(name, settings)
    for source, target, settings in edges:
        named = any(link_heading(key).role is Role.VALUE for key in settings)
        if not named and _NUMBER.fullmatch(settings.get("label", "")):
            settings["metric"] = settings.pop("label")
            collector.note("took the numbers in the edges' labels for their metrics")
        way = settings.pop("dir", "forward" if directed else "none")
        ends = (target, source) if way == "back" else (source, target)
        graph.edge(*ends, settings, directed=way not in ("none", "both"))
    graph.deliver()


def _check_size(text: str) -> None:
    depth = 0
    for mark in re.findall(r'"(?:\\.|[^"\\])*+"?|[{}]', text[:_MAX_CHARACTERS]):
        depth += (mark == "{") - (mark == "}")
        if depth > _MAX_DEPTH or len(text) > _MAX_CHARACTERS:
            raise InputError(
                f"DOT is read up to 1 MiB and {_MAX_DEPTH} levels of braces; save it as GraphML"
            )


def _gather(
    graph: Any,
    defaults: _Settings,
    nodes: dict[str, _Settings],
    edges: list[tuple[str, str, _Settings]],
) -> None:
    """Go through the statements in order, since `edge [...]` holds for those that follow it."""
    groups = (same for kind in ("nodes", "edges", "subgraphs") for same in graph[kind].values())
    for entry in sorted((each for same in groups for each in same), key=lambda e: e["sequence"]):
        settings = {_plain(key): _plain(value or "") for key, value in entry["attributes"].items()}
        if entry["type"] == "subgraph":
            _gather(entry, defaults, nodes, edges)
        elif entry["type"] == "edge":
            (source, near), (target, far) = map(_end, entry["points"])
            edges.append((source, target, defaults | settings | {"a_port": near, "b_port": far}))
            nodes |= {name: {} for name in (source, target) if name not in nodes}
        elif entry["name"].lower() == "edge":
            defaults = defaults | settings
        elif entry["name"].lower() not in ("node", "graph"):
            nodes.setdefault(_end(entry["name"])[0], {}).update(settings)


def _end(point: object) -> tuple[str, str]:
    """The node and the port."""
    if not isinstance(point, str) or not (found := _END.match(point)):
        raise InputError("an edge of this DOT graph ends at a group; write one for each link")
    return _plain(found[1]), _plain(found[2] or "")


def _plain(text: str) -> str:
    return text[1:-1].replace('\\"', '"') if text.startswith('"') else text


FORMAT = Format("DOT", lambda document: bool(_START.search(document.text[:4096])), _read)
