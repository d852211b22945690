"""Node-link JSON, as NetworkX and D3 write it, or a bare `{"links": [[a, b, metric], ...]}`."""

from __future__ import annotations

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.text import excerpt, located
from sidestep.daemon.formats.topology.graph import TopologyBuilder, weight
from sidestep.daemon.formats.values import Object, member


def _links_key(value: object) -> str | None:
    if not isinstance(value, dict):
        return None
    return next((key for key in ("links", "edges") if isinstance(value.get(key), list)), None)


def _graphs(document: Document) -> list[Object]:
    """Each network in the file, which may be a list of them."""
    values = (each for top in document.json for each in (top if isinstance(top, list) else [top]))
    return [value for value in values if _links_key(value)]


def _is_collection(value: object) -> bool:
    if not isinstance(value, list) or len(value) < 2:
        return False
    return all(isinstance(each, dict) and isinstance(each.get("routers"), list) for each in value)


def _read(document: Document, collector: Collector) -> None:
    graphs = _graphs(document) or next(filter(_is_collection, document.json))
    if len(graphs) > 1:
        raise InputError(f"it holds {len(graphs)} separate networks, and one input is one network")
    graph, topology = graphs[0], TopologyBuilder()
    identities = []
    for index, node in enumerate(member(graph, "nodes", list, [])):
        attributes = node if isinstance(node, dict) else {"id": node}
        identities.append(attributes.get("id", attributes.get("name", index)))
        with located(f"nodes[{index}]"):
            topology.node(identities[-1], attributes)

    key = _links_key(graph) or ""
    # D3, and NetworkX before 2.0, name an end by its place in the list of nodes.
    by_place = bool(identities) and not any(str(each).isdigit() for each in identities)

    def end(value: object) -> object:
        if by_place and type(value) is int and 0 <= value < len(identities):
            return identities[value]
        return value

    for index, link in enumerate(graph[key]):
        try:
            if isinstance(link, list) and 2 <= len(link) <= 4:
                topology.link(end(link[0]), end(link[1]), *map(weight, link[2:]))
            elif isinstance(link, dict) and {"source", "target"} <= link.keys():
                ends = end(link["source"]), end(link["target"])
                topology.edge(*ends, link, directed=graph.get("directed") is True)
            elif isinstance(link, dict) and {"from", "to"} <= link.keys():
                topology.edge(end(link["from"]), end(link["to"]), link, directed=True)
            else:
                raise InputError(f"expected a source and a target but found {excerpt(link)}")
        except InputError as error:
            raise InputError(f"{key}[{index}]: {error}") from None
    if unread := [name for name in ("prefixes", "members", "gadag_root") if graph.get(name)]:
        collector.note(f"read only the nodes and links, not {', '.join(unread)}")
    topology.deliver(collector)


def _recognise(document: Document) -> bool:
    return bool(_graphs(document)) or any(map(_is_collection, document.json))


FORMAT = Format("node-link JSON", _recognise, _read)
