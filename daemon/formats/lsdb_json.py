"""sidestep's own `lsdb --json`, written and read.

It holds the whole model, so a database comes back equal. Keys beyond the few that every entry has
are written only where they differ from the default, and none of them is needed for reading.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import TypeVar

from sidestep.core.errors import InputError
from sidestep.core.model import (
    Area,
    AreaKey,
    BoundarySummary,
    Database,
    Link,
    Node,
    Prefix,
    PrefixKind,
    Protocol,
)
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats import limits
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.text import excerpt, located, safe_name, some
from sidestep.daemon.formats.values import (
    Object,
    canonical_address,
    canonical_prefix,
    member,
    node_id,
    objects,
    unsigned,
)

VERSION = 1
_KEYS = {
    "areas": {*AreaKey._fields, "nodes", "links", "prefixes", "boundaries"},
    "nodes": {*Node._fields},
    "links": {"from", "to", *Link._fields[2:]},
    "prefixes": {*Prefix._fields},
    "boundaries": {*BoundarySummary._fields},
}
_E = TypeVar("_E", bound=StrEnum)


def to_json(database: Database, gaps: Sequence[str] = ()) -> Object:
    """`gaps` marks a partial database, so that it is not taken for a whole one later."""
    areas = [_area_to_json(area) for area in database.areas]
    return {"version": VERSION, **_given(partial=list(gaps)), "areas": areas}


def _given(**values: object) -> Object:
    return {key: value for key, value in values.items() if value}


def _area_to_json(area: Area) -> Object:
    return {
        "protocol": area.key.protocol.value,
        "area": area.key.area,
        **_given(topology=area.key.topology),
        "nodes": [
            {"id": node.id, "name": node.name, "pseudonode": node.pseudonode}
            | _given(**{flag: getattr(node, flag) for flag in Node._fields[3:]})
            for node in area.nodes
        ],
        "links": [
            {"from": link.source, "to": link.target, "metric": link.metric}
            | _given(address=link.address, interface_id=link.interface_id, virtual=link.virtual)
            for link in area.links
        ],
        "prefixes": [
            {"prefix": entry.prefix, "node": entry.node, "metric": entry.metric}
            | _given(
                kind=entry.kind is not PrefixKind.INTRA and entry.kind.value,
                forwarding_address=entry.forwarding_address,
            )
            for entry in area.prefixes
        ],
        **_given(boundaries=[summary._asdict() for summary in area.boundaries]),
    }


def _is_ours(value: Object) -> bool:
    areas = value.get("areas")
    if not isinstance(areas, list):
        return False
    return any(isinstance(area, dict) and {"nodes", "links"} & area.keys() for area in areas)


def _read(document: Document, collector: Collector) -> None:
    for value in filter(_is_ours, document.objects):
        if (version := member(value, "version", int, VERSION)) != VERSION:
            raise InputError(
                f"this is version {excerpt(version)} of the format, and this sidestep reads "
                f"version {VERSION}; upgrade sidestep"
            )
        for reason in member(value, "partial", list, []):
            collector.partial(safe_name(str(reason)))
        areas = []
        for index, entry in enumerate(objects(value, "areas")):
            with located(f"areas[{index}]"):
                areas.append(_area(entry))
            if unread := [f"{kind}.{key}" for kind in _KEYS for key in _unread(entry, kind)]:
                collector.note(f"left out the keys {some(unread, 20)}")
        collector.add(Snapshot(Database.of(areas)))


def _unread(area: Object, kind: str) -> list[str]:
    holders = [area] if kind == "areas" else objects(area, kind)
    return sorted(set().union(*holders) - _KEYS[kind])


def _choice(holder: Object, key: str, kind: type[_E], default: _E | None = None) -> _E:
    text = member(holder, key, str, default and default.value)
    try:
        return kind(text)
    except ValueError:
        raise InputError(f"{key!r} is {excerpt(text)}, not one of {', '.join(kind)}") from None


def _area(value: Object) -> Area:
    for key, limit in ("nodes", limits.MAX_NODES), ("links", limits.MAX_LINKS):
        limits.check_count(len(member(value, key, list)), limit, key)
    limits.check_count(len(member(value, "prefixes", list, [])), limits.MAX_PREFIXES, "prefixes")
    if value.get("protocol") == "ospf":
        value = value | {"protocol": Protocol.OSPFV2.value}
    area_key = AreaKey(
        _choice(value, "protocol", Protocol),
        safe_name(member(value, "area", str)),
        safe_name(member(value, "topology", str, "")),
    )
    nodes: dict[str, Node] = {}
    for entry in objects(value, "nodes"):
        flags = (member(entry, key, bool, False) for key in Node._fields[2:])
        node = Node(node_id(entry.get("id")), member(entry, "name", str, ""), *flags)
        if nodes.setdefault(node.id, node) is not node:
            raise InputError(f"two nodes have the ID {excerpt(node.id)}")

    def node_at(entry: Object, key: str) -> str:
        found = entry.get(key)
        if type(found) is str and found in nodes:
            return nodes[found].id
        if found is None:
            raise InputError(f"{key!r} is missing from {excerpt(entry)}")
        # A router may advertise a link to one that is gone. In a plain graph that is a slip.
        name = node_id(found)
        if name not in nodes and (key == "from" or area_key.protocol is Protocol.TOPOLOGY):
            raise InputError(f"{excerpt(entry)} names {excerpt(name)}, which is not in 'nodes'")
        return name

    links = [
        Link(
            node_at(entry, "from"),
            node_at(entry, "to"),
            unsigned(entry, "metric"),
            canonical_address(member(entry, "address", str, "")),
            unsigned(entry, "interface_id", 0),
            member(entry, "virtual", bool, False),
        )
        for entry in objects(value, "links")
    ]
    prefixes = [
        Prefix(
            canonical_prefix(member(entry, "prefix", str)),
            node_at(entry, "node"),
            unsigned(entry, "metric", 0),
            _choice(entry, "kind", PrefixKind, PrefixKind.INTRA),
            canonical_address(member(entry, "forwarding_address", str, "")),
        )
        for entry in objects(value, "prefixes")
    ]
    boundaries = [
        BoundarySummary(
            node_at(entry, "node"), node_at(entry, "boundary_router"), unsigned(entry, "metric")
        )
        for entry in objects(value, "boundaries")
    ]
    return Area.of(area_key, nodes.values(), links, prefixes, boundaries)


FORMAT = Format(
    "sidestep lsdb --json", lambda document: any(map(_is_ours, document.objects)), _read
)
