"""The wiring of a containerlab topology file. It has no metrics, so each link counts 1."""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.limits import MAX_NESTING
from sidestep.daemon.formats.topology import TopologyBuilder
from sidestep.daemon.formats.values import Object, member, node_id, objects

_MAX_CHARACTERS = 16 * 2**20
_TOPOLOGY = re.compile(r"^topology:[ \t]*(?:#.*)?$", re.MULTILINE)
_NOT_NODES = ("host", "mgmt-net", "macvlan")


def _parse(text: str) -> Object:
    import yaml

    if len(text) > _MAX_CHARACTERS:
        raise InputError("the YAML is larger than 16 MiB, which is the most that sidestep reads")
    # The base loader leaves all values as text and does not expand merge keys, so a node called
    # `no` keeps its name, and nested aliases cannot blow up.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_NESTING:
                raise InputError(f"the YAML is nested more than {MAX_NESTING} deep")
        value = yaml.load(text, loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError):
        raise InputError("not valid YAML: it holds a character that YAML forbids") from None
    return value if isinstance(value, dict) else {}


def _read(document: Document, collector: Collector) -> None:
    wiring = member(_parse(document.text), "topology", dict)
    topology = TopologyBuilder()
    for name in member(wiring, "nodes", dict):
        topology.node(name, {})
    for link in objects(wiring, "links"):
        endpoints = member(link, "endpoints", list, [])
        if len(endpoints) != 2:
            if "endpoint" in link:
                continue
            raise InputError(f"a link has {len(endpoints)} endpoints; is the file cut short?")
        ends = [
            node_id(end.get("node") if isinstance(end, dict) else end).partition(":")[0]
            for end in endpoints
        ]
        if not any(end in _NOT_NODES and end not in wiring["nodes"] for end in ends):
            topology.link(ends[0], ends[1])
    collector.note("every node of the lab, host or bridge alike, was taken for a router")
    topology.deliver(collector)


FORMAT = Format(
    "containerlab topologies",
    lambda document: bool(_TOPOLOGY.search(document.text)),
    _read,
    rank=30,
)
