"""GML, as the Topology Zoo, NetworkX, igraph and yEd write it."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.text import safe_name
from sidestep.daemon.formats.topology.attributes import AttributedGraph

_GRAPH = re.compile(r"^[ \t]{0,8}graph\s{0,20}\[", re.MULTILINE)
_DIRECTED = re.compile(r'"[^"]*+"|#.*|\b(directed)\s++"?1')
_BARE_EXPONENT = re.compile(r'(?:"[^"]*+")|(?<=\s)(\d++)([eE][-+]?\d++)(?=[\s\]])')


def _read(document: Document, collector: Collector) -> None:
    import networkx

    # NetworkX keeps repeated edges, and the order of their ends, only in a directed multigraph.
    text = _GRAPH.sub(r"\g<0> directed 1 multigraph 1 ", document.text, count=1)
    # It takes `1e+05` for a 1 and a further key, and reads nothing but ASCII.
    text = _BARE_EXPONENT.sub(lambda m: f"{m[1]}.{m[2]}" if m[1] else m[0], text)
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    try:
        parsed = networkx.parse_gml(text, label="id")
    except networkx.NetworkXError as error:
        if "found EOF" in str(error):
            raise InputError("the GML is cut short: a '[' is never closed") from None
        place = re.search(r" at \((\d+), \d+\)$", cause := str(error))
        line, cause = (f"line {place[1]}: ", cause[: place.start()]) if place else ("", cause)
        raise InputError(f"{line}not valid GML: {safe_name(cause)}") from None
    except RecursionError:
        raise InputError("the GML is nested too deeply") from None
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError("not valid GML: a node or an edge is malformed") from None
    graph, directed = AttributedGraph(collector), any(_DIRECTED.findall(document.text))
    for node, attributes in parsed.nodes(data=True):
        graph.node(node, attributes)
    for source, target, attributes in parsed.edges(data=True):
        graph.edge(source, target, attributes, directed=directed)
    graph.deliver()


def _recognise(document: Document) -> bool:
    """DOT has `graph [` too, but inside braces."""
    found = _GRAPH.search(document.text[:4096])
    return bool(found and not re.search(r"graph\b[^{]{0,200}\{", document.text[: found.start()]))


FORMAT = Format("GML", _recognise, _read)
