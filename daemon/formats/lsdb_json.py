"""sidestep's own `lsdb --json`, written and read.

It holds the whole model, so a database comes back equal. Keys beyond the few that every entry has
are written only where they differ from the default, and none of them is needed for reading.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from functools import lru_cache, partial
from itertools import repeat
from typing import Any

from sidestep.core import model
from sidestep.core.errors import InputError
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, PrefixKind, Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp.records import canonical_address, parse_prefix
from sidestep.daemon.formats.table.rows import amount
from sidestep.daemon.formats.text import excerpt, parsing, safe_name, some
from sidestep.daemon.formats.values import Object, member, node_id, objects, unsigned

VERSION = 1
_LISTS: dict[str, Any] = {
    "nodes": Node,
    "links": Link,
    "prefixes": Prefix,
    "boundaries": model.BoundarySummary,
}
_KEYS = {"source": "from", "target": "to"}
"""Every other field of the model is its own key."""
_ALWAYS = "name", "pseudonode", "metric"
_recent_id = lru_cache(maxsize=1024)(node_id)
"""Each of a router's links and prefixes repeats its ID."""


def to_json(database: Database, gaps: Sequence[str] = ()) -> Object:
    """`gaps` marks a partial database, so that it is not taken for a whole one later."""
    areas = [
        _written(area.key)
        | {key: list(map(_written, getattr(area, key))) for key in _LISTS if key != "boundaries"}
        | ({"boundaries": list(map(_written, area.boundaries))} if area.boundaries else {})
        for area in database.areas
    ]
    return {"version": VERSION, **({"partial": list(gaps)} if gaps else {}), "areas": areas}


def _written(record: Any) -> Object:
    return {
        _KEYS.get(field, field): value
        for field, value in zip(record._fields, record, strict=True)
        if field in _ALWAYS or value != record._field_defaults.get(field)
    }


def _is_ours(value: Object) -> bool:
    areas = value["areas"] if isinstance(value.get("areas"), list) else []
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
            with parsing(f"areas[{index}]"):
                areas.append(_area(entry, collector))
        collector.add(Snapshot(Database.of(areas)))


def _area(value: Object, collector: Collector) -> Area:
    for required in "nodes", "links":
        member(value, required, list)
    if value.get("protocol") == "ospf":
        value = value | {"protocol": Protocol.OSPFV2.value}
    unread = [f"areas.{key}" for key in sorted(value.keys() - {*AreaKey._fields, *_LISTS})]
    lists = []
    for name, kind in _LISTS.items():
        lists.append(_records(kind, entries := objects(value, name)))
        known = {_KEYS.get(field, field) for field in kind._fields}
        unread += (f"{name}.{key}" for key in sorted(set().union(*entries) - known))
    if unread:
        collector.note(f"left out the keys {some(unread, 20)}")
    area = Area.of(_records(AreaKey, [value])[0], *lists)
    ids = Counter(node.id for node in area.nodes)
    if twice := [name for name, count in ids.items() if count > 1]:
        raise InputError(f"two nodes have the ID {excerpt(twice[0])}")
    named = {link.source for link in area.links}
    # A router may advertise a link to one that is gone. In a plain graph that is a slip.
    if area.key.protocol is Protocol.TOPOLOGY:
        named.update((link.target for link in area.links), (each.node for each in area.prefixes))
    if unknown := named - ids.keys():
        raise InputError(f"it names {excerpt(min(unknown))}, which is not in 'nodes'")
    return area


def _records(kind: Any, entries: list[Object]) -> list[Any]:
    """They are read a field at a time, so that a field that no entry has costs nothing."""
    present = set().union(*entries)

    def column(field: str) -> Iterable[object]:
        key, read = _KEYS.get(field, field), _READERS[field]
        if (default := kind._field_defaults.get(field)) is None:
            return map(read, entries, repeat(key))
        if key not in present:
            return repeat(default)
        return (default if entry.get(key) is None else read(entry, key) for entry in entries)

    return list(map(kind, *map(column, kind._fields)))


def _choice(kind: type[StrEnum], entry: Object, key: str) -> StrEnum:
    if (text := member(entry, key, str)) not in list(kind):
        raise InputError(f"{key!r} is {excerpt(text)}, not one of {', '.join(kind)}")
    return kind(text)


def _text(parse: Callable[[str], str]) -> Callable[[Object, str], str]:
    return lambda entry, key: parse(member(entry, key, str))


def _node(entry: Object, key: str) -> str:
    value = entry.get(key)
    return _recent_id(value) if type(value) is str else node_id(member(entry, key, object))


_READERS: dict[str, Callable[[Object, str], object]] = {
    **dict.fromkeys(("id", "source", "target", "node", "boundary_router"), _node),
    **dict.fromkeys(("name", "area", "topology"), _text(safe_name)),
    **dict.fromkeys(("address", "forwarding_address"), _text(canonical_address)),
    **dict.fromkeys(("metric", "interface_id"), unsigned),
    "capacity": lambda entry, key: amount(str(entry[key])),
    **dict.fromkeys(("virtual", *Node._fields[2:]), partial(member, kind=bool)),
    "prefix": _text(parse_prefix),
    "protocol": partial(_choice, Protocol),
    "kind": partial(_choice, PrefixKind),
}
"""By field."""

FORMAT = Format(
    "sidestep lsdb --json", lambda document: any(map(_is_ours, document.objects)), _read
)
