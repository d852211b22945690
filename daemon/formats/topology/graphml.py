"""GraphML, as the Topology Zoo, NetworkX, igraph and yEd write it.

NetworkX decodes the keys and the data. Its graph is not used, since it forgets the order of an
edge's ends, merges edges that share an ID, and skips nested graphs.
"""

from __future__ import annotations

import re
import warnings
from typing import Any
from xml.etree.ElementTree import Element

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.topology.attributes import AttributedGraph
from sidestep.daemon.formats.topology.xml_text import need, parse_xml

_ROOT = re.compile(r"<(?:\w{1,20}:)?graphml[\s>]")


def _read(document: Document, collector: Collector) -> None:
    import networkx

    root = parse_xml(document.text)
    if len(graphs := root.findall("{*}graph")) != 1:
        raise InputError(f"it holds {len(graphs)} graphs, and one input is one network")
    if root.find(".//{*}hyperedge") is not None:
        raise InputError("a hyperedge is no link; draw the LAN as a node")
    try:
        with warnings.catch_warnings(action="ignore"):
            _add(root, graphs[0], graph := AttributedGraph(collector), networkx.GraphMLReader())
    except (networkx.NetworkXError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"not valid GraphML: {str(error)[:200]}") from None
    graph.deliver()


def _add(root: Element, top: Element, graph: AttributedGraph, reader: Any) -> None:
    reader.NS_GRAPHML = root.tag[1:].rpartition("}")[0]
    keys, defaults = reader.find_graphml_keys(root)

    def data(element: Element, kind: str) -> dict[str, object]:
        shared = (key for key in defaults if keys[key]["for"] in (kind, "all", None))
        own: dict[str, object] = reader.decode_data_elements(keys, element)
        return {keys[key]["name"]: defaults[key] for key in shared} | own

    for node in top.iterfind(".//{*}node"):
        if "yfiles.foldertype" not in node.attrib:
            graph.node(need(node, "id"), data(node, "node"))
    for edge in top.iterfind(".//{*}edge"):
        ends = need(edge, "source"), need(edge, "target")
        way = edge.get("directed", top.get("edgedefault"))
        own = {k: v for k, v in edge.items() if k not in ("source", "target", "directed")}
        graph.edge(*ends, own | data(edge, "edge"), directed=way in ("true", "directed"))


FORMAT = Format("GraphML", lambda document: bool(_ROOT.search(document.text[:8192])), _read)
