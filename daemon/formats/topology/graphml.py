"""GraphML, as the Topology Zoo, NetworkX, igraph and yEd write it."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.limits import MAX_NESTING
from sidestep.daemon.formats.topology.graph import TopologyBuilder
from sidestep.daemon.formats.topology.xml_text import parse_xml

_ROOT = re.compile(r"<(?:\w{1,20}:)?graphml[\s>]")


class _Builder:
    """Takes the parser's events, so that no tree is ever built."""

    def __init__(self) -> None:
        self.topology = TopologyBuilder()
        self._keys: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._open: list[tuple[str, dict[str, str]]] = []
        self._values: list[dict[str, str]] = []
        self._text: list[str] = []
        self._graphs = 0
        self._directed = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition("}")[2]
        self._open.append((tag, attributes))
        self._text.clear()
        if len(self._open) > MAX_NESTING:
            raise InputError(f"the XML is nested more than {MAX_NESTING} deep")
        if tag == "key":
            self._keys[attributes.get("id", "")] = attributes.get("attr.name", "")
        elif tag in self._defaults:
            self._values.append(dict(self._defaults[tag]))
        elif tag == "hyperedge":
            raise InputError("a hyperedge is no link; draw the LAN as a node")
        elif tag == "graph" and len(self._open) == 2:
            self._directed = attributes.get("edgedefault") == "directed"
            self._graphs += 1
            if self._graphs > 1:
                raise InputError("a second graph starts here, and one input is one network")

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, _: str) -> None:
        tag, attributes = self._open.pop()
        text = "".join(self._text).strip()
        self._text.clear()
        if tag == "default" and self._open:
            key = self._open[-1][1]
            for kind, defaults in self._defaults.items():
                if key.get("for", "all") in (kind, "all"):
                    defaults[key.get("attr.name", "")] = text
        elif tag == "data" and self._values and text:
            key_id = attributes.get("key", "")
            self._values[-1][self._keys.get(key_id) or key_id] = text
        elif tag == "NodeLabel" and self._values and text:
            self._values[-1].setdefault("label", text)
        elif tag == "node":
            values = self._values.pop()
            if "yfiles.foldertype" not in attributes:
                self.topology.node(_need(attributes, tag, "id"), values)
        elif tag == "edge":
            ends = _need(attributes, tag, "source"), _need(attributes, tag, "target")
            directed = attributes.get("directed", str(self._directed).lower()) == "true"
            self.topology.edge(*ends, attributes | self._values.pop(), directed=directed)


def _need(attributes: dict[str, str], tag: str, key: str) -> str:
    if key not in attributes:
        raise InputError(f"this {tag} has no {key}")
    return attributes[key]


def _read(document: Document, collector: Collector) -> None:
    builder = _Builder()
    parse_xml(document.text, builder)
    builder.topology.deliver(collector)


FORMAT = Format("GraphML", lambda document: bool(_ROOT.search(document.text[:8192])), _read)
