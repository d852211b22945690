"""Node-link JSON, as NetworkX and D3 write it, or a bare `{"links": [[a, b, metric], ...]}`."""

from __future__ import annotations

from functools import lru_cache

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.table.headings import ENDS, by_heading, link_heading
from sidestep.daemon.formats.text import excerpt, located
from sidestep.daemon.formats.topology.attributes import AttributedGraph
from sidestep.daemon.formats.topology.graph import weight
from sidestep.daemon.formats.values import Object, member

_READ = "nodes", "directed", "multigraph", "graph", "name"


def _links_key(value: object) -> str | None:
    if not isinstance(value, dict):
        return None
    return next((key for key in ("links", "edges") if isinstance(value.get(key), list)), None)


def _graphs(document: Document) -> list[Object]:
    """Each network in the file, which may be a list of them."""
    values = (each for top in document.json for each in (top if isinstance(top, list) else [top]))
    return [value for value in values if _links_key(value)]


def _read(document: Document, collector: Collector) -> None:
    graphs = _graphs(document)
    if len(graphs) > 1:
        raise InputError(f"it holds {len(graphs)} separate networks, and one input is one network")
    graph, built = graphs[0], AttributedGraph(collector)
    identities = []
    for index, node in enumerate(member(graph, "nodes", list, [])):
        attributes = node if isinstance(node, dict) else {"id": node}
        identities.append(attributes.get("id", attributes.get("name", index)))
        with located(f"nodes[{index}]"):
            built.node(identities[-1], attributes)

    key = _links_key(graph) or ""
    # D3, and NetworkX before 2.0, name an end by its place in the list of nodes.
    by_place = bool(identities) and not any(str(each).isdigit() for each in identities)

    def end(value: object) -> object:
        if by_place and type(value) is int and 0 <= value < len(identities):
            return identities[value]
        return value

    for index, link in enumerate(graph[key]):
        with located(f"{key}[{index}]"):
            if isinstance(link, list) and 2 <= len(link) <= 4:
                built.topology.link(end(link[0]), end(link[1]), *map(weight, link[2:]))
            elif isinstance(link, dict) and len(ends := _end_keys(tuple(link))) == 2:
                rest = {name: value for name, value in link.items() if name not in ends}
                # `from` and `to` are how sidestep itself writes one direction of a link.
                directed = graph.get("directed", "from" in ends) is True
                built.edge(end(link[ends[0]]), end(link[ends[1]]), rest, directed=directed)
            else:
                raise InputError(f"expected a source and a target but found {excerpt(link)}")
    built.leave_out("file", (name for name in graph if graph[name] and name not in (key, *_READ)))
    built.deliver()


@lru_cache(maxsize=64)
def _end_keys(keys: tuple[str, ...]) -> list[str]:
    if {"source", "target"} <= set(keys):
        return ["source", "target"]
    places = by_heading([link_heading(key) for key in keys], {})
    return [keys[places[end]] for end in ENDS if end in places]


FORMAT = Format("node-link JSON", lambda document: bool(_graphs(document)), _read)
