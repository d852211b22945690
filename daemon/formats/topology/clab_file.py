"""A `.clab.yml`, read as containerlab reads it, and kept with its comments for writing back.

A node takes each setting from itself, its group, its kind or the defaults, whichever has it
first. Lists and mappings are merged from all four instead, and of two binds for one path in the
container the more specific one wins.
"""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.limits import MAX_YAML_BYTES
from sidestep.daemon.formats.text import excerpt, located, read_text
from sidestep.daemon.formats.values import member

DEFAULT_MTU = 9500
SWITCH_LABEL = "sidestep-switch"
"""Marks a node that only bridges its interfaces."""

_VARIABLE = re.compile(r"\$\{(\w+)(?::?[-=]([^}]*))?\}")
_PATTERNS = ("*.clab.yml", "*.clab.yaml", "clab.yml")


class Bind(NamedTuple):
    source: Path
    target: PurePosixPath
    written: str
    """The source as the topology file has it."""


class Endpoint(NamedTuple):
    node: str
    interface: str


class Wire(NamedTuple):
    kind: str
    endpoints: tuple[Endpoint, ...]
    mtu: int


@dataclass(frozen=True)
class Node:
    name: str
    kind: str
    image: str
    entrypoint: str
    command: str
    binds: tuple[Bind, ...]
    setup: tuple[tuple[str, ...], ...]
    """The `exec` lines, split into words."""
    environment: dict[str, str]
    sysctls: dict[str, str]
    labels: dict[str, str]

    @property
    def is_switch(self) -> bool:
        return self.kind in ("bridge", "ovs-bridge") or SWITCH_LABEL in self.labels

    @property
    def may_route(self) -> bool:
        """A network operating system, or a routing daemon's image."""
        return self.kind not in ("linux", "host", "") or bool(re.search("frr|bird", self.image))

    def file(self, inside: str) -> Path | None:
        """The file that the binds put at this path in the container."""
        for bind in sorted(self.binds, key=lambda bind: -len(bind.target.parts)):
            if PurePosixPath(inside).is_relative_to(bind.target):
                path = bind.source / PurePosixPath(inside).relative_to(bind.target)
                return path if path.is_file() else None
        return None


def is_testbed(path: str | Path) -> bool:
    """Whether this is a containerlab topology, or a folder that has one."""
    path = Path(path)
    if path.is_dir():
        return bool(_topology_files(path))
    if path.is_file() and path.stat().st_size <= MAX_YAML_BYTES:
        with suppress(InputError):
            return bool(re.search(r"^topology:", read_text(path), re.MULTILINE))
    return any(path.match(pattern) for pattern in _PATTERNS) and not path.exists()


def topology_file(folder: Path) -> Path:
    found = _topology_files(folder)
    if len(found) != 1:
        raise InputError(f"{folder} has {len(found)} .clab.yml files; name the one to use")
    return found[0]


def _topology_files(folder: Path) -> list[Path]:
    return sorted(path for pattern in _PATTERNS for path in folder.glob(pattern))


def words(command: str) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(command))
    except ValueError as error:
        raise InputError(f"cannot split the command {excerpt(command)}: {error}") from None


class ClabFile:
    """The wiring is read at once, and the nodes' settings when they are first asked for."""

    def __init__(self, text: str, path: Path = Path()) -> None:
        """Relative paths in the file start at the folder of `path`."""
        # Only a lab pays for importing the YAML library.
        from sidestep.daemon.formats.topology.yaml_text import parse_yaml

        self.path = path
        self.folder = path.resolve().parent
        try:
            document = parse_yaml(text)
        except InputError:
            _refuse_template(text)
            raise
        if not isinstance(document, dict):
            raise InputError("it has no 'topology'")
        self.document: dict[str, Any] = document
        self.body = _mapping(document, "topology")
        self.names: list[str] = list(_mapping(self.body, "nodes"))
        if not self.names:
            raise InputError("it has no nodes under 'topology'")
        self.wires = []
        for number, link in enumerate(member(self.body, "links", list, []), 1):
            with located(f"link {number}"):
                self.wires.append(_wire(link))

    @classmethod
    def open(cls, path: Path) -> ClabFile:
        """A file, or the folder that has one, with the settings of all nodes checked."""
        path = topology_file(path) if path.is_dir() else path
        with located(str(path)):
            text = read_text(path, MAX_YAML_BYTES)
            _refuse_template(text)
            file = cls(text, path)
            _ = file.name, file.nodes
        return file

    @cached_property
    def name(self) -> str:
        return _text(self.document, "name")

    @cached_property
    def nodes(self) -> dict[str, Node]:
        nodes = {}
        for name in self.names:
            with located(f"node {name}"):
                nodes[str(name)] = self._node(name)
        return nodes

    def definitions(self) -> Iterator[dict[str, Any]]:
        """Every mapping of node settings in the document."""
        yield _mapping(self.body, "defaults")
        for section in ("kinds", "groups", "nodes"):
            entries = _mapping(self.body, section)
            yield from (_mapping(entries, name) for name in entries)

    def layers(self, name: object) -> list[dict[str, Any]]:
        """Where a node's settings come from, the least specific first."""
        own = _mapping(self.body["nodes"], name)
        defaults = _mapping(self.body, "defaults")
        groups, kinds = _mapping(self.body, "groups"), _mapping(self.body, "kinds")
        named = [_mapping(groups, _text(layer, "group")) for layer in (defaults, own)]
        kind = _mapping(kinds, _setting([defaults, *named, own], "kind"))
        return [defaults, kind, _mapping(groups, _setting([defaults, kind, own], "group")), own]

    def resolve(self, written: str, node: str) -> Path:
        """A path on the host as containerlab understands it."""
        lab = f"clab-{self.name}"
        magic = {"Dir": lab, "LabName": lab, "NodeDir": f"{lab}/{node}", "NodeName": node}
        text = _expanded(written)
        for variable, value in magic.items():
            text = text.replace(f"__clab{variable}__", value)
        return Path(os.path.normpath(self.folder / os.path.expanduser(text)))  # noqa: PTH111

    def _node(self, key: object) -> Node:
        name, layers = str(key), self.layers(key)
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._|-]*", name):
            raise InputError("containerlab allows only letters, digits, '.', '-' and '_' in a name")
        binds = {}
        for entry in merged(layers, "binds"):
            source, target = split_bind(entry)
            binds[target] = Bind(self.resolve(source, name), target, source)

        def pairs(setting: str) -> dict[str, str]:
            tables = [_mapping(layer, setting) for layer in layers]
            return {str(key): _text(table, key) for table in tables for key in table}

        return Node(
            name,
            kind=_setting(layers, "kind"),
            image=_setting(layers, "image"),
            entrypoint=_setting(layers, "entrypoint"),
            command=_setting(layers, "cmd"),
            binds=tuple(binds.values()),
            setup=tuple(words(_expanded(line)) for line in merged(layers, "exec")),
            environment=pairs("env"),
            sysctls=pairs("sysctls"),
            labels=pairs("labels"),
        )


def split_bind(entry: str) -> tuple[str, PurePosixPath]:
    """The source as written, and the path in the container."""
    source, *rest = re.split(r":(?![^{]*\})", entry)
    target = PurePosixPath(_expanded(rest[0]) if rest else "")
    if not source or not target.is_absolute() or ".." in target.parts:
        raise InputError(f"the bind {excerpt(entry)} is not of the form FILE:/PATH/INSIDE")
    return source, target


def merged(layers: list[dict[str, Any]], key: str) -> list[str]:
    """The entries of a list setting from every layer, each once."""
    entries = [entry for layer in layers for entry in member(layer, key, list, [])]
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"each entry of '{key}' must be a line of text")
    return list(dict.fromkeys(entries))


def _refuse_template(text: str) -> None:
    if template := re.search(r"^[^#\n]*\{\{", text, re.MULTILINE):
        line = text.count("\n", 0, template.end()) + 1
        raise InputError(
            f"line {line}: this is a template; give the file that"
            " `containerlab deploy --export-rendered FILE` makes of it"
        )


def _wire(link: object) -> Wire:
    if not isinstance(link, dict):
        raise InputError("expected 'endpoints'")
    ends = [link["endpoint"]] if "endpoint" in link else member(link, "endpoints", list, [])
    if len(ends) != 2 and "endpoint" not in link:
        raise InputError(f"expected two endpoints, not {len(ends)}; is the file cut short?")
    endpoints = []
    for end in ends:
        if isinstance(end, dict):
            node, interface = _text(end, "node"), _text(end, "interface")
        else:
            node, _, interface = _expanded(end if isinstance(end, str) else "").partition(":")
        if not node or not interface:
            raise InputError("an endpoint needs a node and an interface, as in r1:eth1")
        endpoints.append(Endpoint(node, interface))
    mtu = _text(link, "mtu") or str(DEFAULT_MTU)
    if not re.fullmatch(r"[0-9]{1,5}", mtu):
        raise InputError(f"the MTU {excerpt(mtu)} is not a number of bytes")
    return Wire(_text(link, "type") or "veth", tuple(endpoints), int(mtu) or DEFAULT_MTU)


def _expanded(text: str) -> str:
    """`${NAME}` and `${NAME:=default}` filled in. An unset one with no default stays."""
    return _VARIABLE.sub(lambda m: os.environ.get(m[1]) or (m[0] if m[2] is None else m[2]), text)


def _setting(layers: list[dict[str, Any]], key: str) -> str:
    return next(filter(None, (_text(layer, key) for layer in reversed(layers))), "")


def _text(table: dict[Any, Any], key: object) -> str:
    value = table.get(key)
    if isinstance(value, dict | list):
        raise InputError(f"'{key}' must be a single value")
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else _expanded(str(value))


def _mapping(table: dict[Any, Any], key: Any) -> dict[Any, Any]:
    return member(table, key, dict, {})
