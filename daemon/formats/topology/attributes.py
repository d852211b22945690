"""A graph whose nodes and edges have named attributes, as in GML, GraphML and JSON.

An edge's keys mean what a table's headings mean. Each key that is not read is named in a note,
unless it only says how to draw the graph.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cache

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.table import headings
from sidestep.daemon.formats.table.headings import ENDS, NUMBERS, PORTS, QUANTITIES, Role, squashed
from sidestep.daemon.formats.table.rows import amount
from sidestep.daemon.formats.text import excerpt, located, some
from sidestep.daemon.formats.topology.edge_list import schema_of
from sidestep.daemon.formats.topology.graph import TopologyBuilder, weight

Attributes = Mapping[str, object]
_NAME_KEYS = "name", "hostname", "label"
_HARMLESS = re.compile(
    "id|key|[xyz]|pos|lat(?:itude)?|lon(?:gitude)?|(?:label)?graphics|shape(?:type)?|style"
    "|color|width|height"
)


class AttributedGraph:
    def __init__(self, collector: Collector) -> None:
        self.topology = TopologyBuilder(collector)
        self._collector = collector
        self._columns = schema_of(collector.layout).columns
        self._unread: dict[str, dict[str, None]] = {}
        self._keys = cache(self._choose_keys)

    def node(self, identity: object, attributes: Attributes) -> None:
        given = {key.lower(): value for key, value in _filled(attributes).items()}
        self.topology.node(identity, next((given[k] for k in _NAME_KEYS if k in given), None))
        self.leave_out("nodes", (key for key in given if key not in _NAME_KEYS))

    def edge(
        self, source: object, target: object, attributes: Attributes, *, directed: bool
    ) -> None:
        """`attributes` are those besides its ends."""
        given = _filled(attributes)
        with located(f"the link from {excerpt(source)} to {excerpt(target)}"):
            values = {role: given[key] for role, key in self._keys(tuple(given)).items()}
            metric, reverse = (weight(values[role]) if role in values else None for role in NUMBERS)
            near, far = (str(values.get(role, "")) for role in PORTS)
            one_way = directed and reverse is None
            size = amount(str(values.get(Role.BANDWIDTH, 0)))
            self.topology.link(
                source, target, metric, reverse, directed=one_way, ports=(near, far), capacity=size
            )

    def leave_out(self, owner: str, keys: Iterable[str]) -> None:
        self._unread.setdefault(owner, {}).update(dict.fromkeys(keys))

    def deliver(self) -> None:
        for owner, unread in self._unread.items():
            if keys := [key for key in unread if not _HARMLESS.fullmatch(squashed(key))]:
                self._collector.note(f"left out these keys of the {owner}: {some(keys, 20)}")
        self.topology.deliver()

    def _choose_keys(self, keys: tuple[str, ...]) -> dict[Role, str]:
        """Which of an edge's keys has each role."""
        chosen, plain = {}, [squashed(key) for key in keys]
        for name, key in self._collector.layout.columns.items():
            if self._columns[name] in QUANTITIES and not key.isdecimal():
                self._collector.used_flags.add("--columns")
                if key and squashed(key) not in plain:
                    raise InputError(f"--columns: it has no key {excerpt(key)}")
                chosen[self._columns[name]] = plain.index(squashed(key)) if key else -1
        if chosen.get(Role.VALUE) == -1:
            chosen.setdefault(Role.REVERSE, -1)
        meanings = [headings.link_heading(key) for key in keys]
        places = headings.by_heading(meanings, chosen)
        found = {}
        for name, role in self._columns.items():
            if role in ENDS or places.get(role, -1) < 0:
                continue
            found[role], tied = keys[places[role]], headings.rivals(meanings, places, role)
            if role in QUANTITIES and role not in chosen and tied[1:]:
                raise InputError(
                    f"cannot tell which of {some([keys[place] for place in tied])} is the "
                    f"{name}; name it with --columns {name}=KEY"
                )
        self.leave_out("links", (key for key in keys if key not in found.values()))
        return found


def _filled(attributes: Attributes) -> dict[str, object]:
    return {str(key): value for key, value in attributes.items() if value not in (None, "")}
