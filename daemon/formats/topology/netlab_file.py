"""A netlab topology file's nodes and links, with its many shorthands undone.

Any key may be dotted, so that `ospf.cost: 5` means `ospf: {cost: 5}`. A node takes a setting from
itself, its groups (the innermost first), the topology or the defaults, whichever has it first.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.limits import MAX_NESTING
from sidestep.daemon.formats.text import excerpt, located
from sidestep.daemon.formats.values import node_id

Settings = dict[str, Any]

_GENERATORS = ("fabric", "node.clone", "kind")
"""The plugins that make nodes."""
_LINK_KEY = re.compile(
    "bandwidth|bfd|bgp|bridge|clab|dhcp|disable|eigrp|gateway|interfaces|ipv[46]|isis|lag|libvirt"
    "|linkindex|mpls|mtu|name|node_count|ospf|pool|prefix|ra|ripv2|role|routing|shutdown|stp|type"
    "|unnumbered|vlan|vlan_name|vrf|_.*"
)
_TRANSFORM = "give what `netlab create -o yaml:nodefault` prints instead"


def is_on(value: object) -> bool:
    """netlab reads YAML 1.1, in which `yes` and `on` are true."""
    return isinstance(value, int | str) and str(value).lower() in ("true", "yes", "on", "1")


def is_off(value: object) -> bool:
    return isinstance(value, int | str) and str(value).lower() in ("false", "no", "off", "0")


def _expanded(value: object) -> Settings:
    """A mapping with the first part of each dotted key made a key of its own."""
    if not isinstance(value, dict):
        return {}
    result = {str(key): entry for key, entry in value.items() if "." not in str(key)}
    dotted: dict[str, Settings] = {}
    for key, entry in value.items():
        head, dot, rest = str(key).partition(".")
        if dot:
            dotted.setdefault(head, {})[rest] = entry
    for head, entries in dotted.items():
        if not isinstance(plain := result.get(head), dict | None):
            raise InputError(f"{excerpt(head)} has dotted keys, but is not a mapping")
        result[head] = {**(plain or {}), **entries}
    return result


def _first(layers: list[Settings], path: str) -> Any:
    head, *rest = path.split(".")
    for layer in layers:
        value = layer.get(head)
        for key in rest:
            value = _expanded(value).get(key)
        if value is not None:
            return value
    return None


def _words(value: object) -> list[str]:
    """A list of names, for which one name may stand."""
    entries = value if isinstance(value, list) else [] if value is None else [value]
    for entry in entries:
        if not isinstance(entry, str | int):
            raise InputError("expected a name, or a list of names")
    return [str(entry) for entry in entries]


class NetlabLink(NamedTuple):
    place: str
    ends: dict[str, Settings]
    layers: list[Settings]
    """The link's own settings, and then those of its group."""

    def get(self, node: str, path: str) -> Any:
        return _first([self.ends[node], *self.layers], path)


class NetlabFile:
    def __init__(self, text: str) -> None:
        from sidestep.daemon.formats.topology.yaml_text import (
            parse_yaml,  # Only YAML needs the library.
        )

        self._top = _expanded(parse_yaml(text))
        self._defaults = _expanded(self._top.get("defaults"))
        self._steps_left = 100_000 + 20 * len(text)
        self.notes: list[str] = []
        self.nodes: dict[str, list[Settings]] = {}
        """Each node's own settings, and then those of its groups."""
        with located("plugin"):
            plugins = _words(self._top.get("plugin"))
        self._transformed = "input" in self._top
        makers: list[str] = [key for key in ("components", "_include") if key in self._top]
        if not self._transformed and (makers := makers + [p for p in plugins if p in _GENERATORS]):
            raise InputError(f"{excerpt(makers[0])} makes further nodes; {_TRANSFORM}")
        with located("nodes"):
            self._read_nodes(self._top.get("nodes"))
        with located("groups"):
            self._read_groups(_expanded(self._top.get("groups")))
        if not self.nodes:
            raise InputError("it has no nodes")
        self._systems = {
            member: number
            for number, entry in _expanded(_first([self._top], "bgp.as_list")).items()
            for member in _words(_expanded(entry).get("members"))
        }
        self.overlays = [
            name
            for kind in ("vlans", "vrfs")
            for name, entry in _expanded(self._top.get(kind)).items()
            if isinstance(entry, dict) and entry.get("links")
        ]
        """The VLANs and VRFs that list links of their own."""
        if not self._top.get("links"):
            raise InputError("it has nothing under 'links'")
        self.links = list(self._links(self._top["links"], "links", [], 0))

    def setting(self, node: str, path: str) -> Any:
        return _first([*self.nodes[node], self._top, self._defaults], path)

    def role(self, node: str) -> str:
        role = _first(self.nodes[node], "role")
        if isinstance(role, str):
            return role
        return "host" if self.setting(node, "device") in ("linux", "dnsmasq") else "router"

    def modules(self, node: str) -> list[str]:
        """A host has only those that it names itself, unless it is a routing daemon."""
        host = self.role(node) == "host" and self.setting(node, "device") != "bird"
        alone = host or self._transformed
        with located(f"the modules of {node}"):
            return _words(
                _first(self.nodes[node], "module") if alone else self.setting(node, "module")
            )

    def joins_systems(self, link: NetlabLink) -> bool:
        """Whether its ends are in several BGP autonomous systems, which keeps the IGP off it."""
        numbers = []
        for node in link.ends:
            if "bgp" in self.modules(node):
                numbers.append(self._systems.get(node) or self.setting(node, "bgp.as"))
                numbers.append(link.get(node, "bgp.local_as") or self.setting(node, "bgp.local_as"))
        return len({str(number) for number in numbers if isinstance(number, str | int)}) > 1

    def has_address(self, link: NetlabLink, node: str) -> bool:
        if self._transformed:
            return any(link.ends[node].get(family) for family in ("ipv4", "ipv6"))
        prefix, pool = link.get(node, "prefix"), link.get(node, "pool")
        if not isinstance(pool, str):
            pool = "p2p" if len(link.ends) == 2 else "lan"
        for family in "ipv4", "ipv6":
            given = link.get(node, family)
            if given is None and isinstance(prefix, dict):
                given = prefix.get(family)
            elif given is None and prefix is not None:
                given = prefix if family == "ipv4" else None
            elif given is None:
                pools = _expanded(_first([self._top, self._defaults], f"addressing.{pool}"))
                given = pools.get(family, family == "ipv4")
            if given is not None and not is_off(given):
                return True
        return is_on(link.get(node, "unnumbered"))

    def _step(self, count: int = 1) -> None:
        """Aliases let a few lines stand for billions of entries."""
        self._steps_left -= count
        if self._steps_left < 0:
            raise InputError("its aliases or groups expand to more than sidestep reads")

    def _read_nodes(self, nodes: object) -> None:
        if isinstance(nodes, list):
            entries = [(n.get("name"), n) if isinstance(n, dict) else (n, None) for n in nodes]
        elif isinstance(nodes, dict | None):
            entries = list(_expanded(nodes).items())
        else:
            raise InputError("expected a list or a mapping")
        for name, settings in entries:
            if not isinstance(name, str | int) or not isinstance(settings, dict | None):
                raise InputError("each node needs a name, and may have a mapping of settings")
            self._step(len(settings or ()))
            self.nodes[node_id(str(name))] = [_expanded(settings)]

    def _read_groups(self, entries: Settings) -> None:
        groups = {}
        for name, entry in entries.items():
            group = {"members": entry} if isinstance(entry, list) else _expanded(entry)
            self._step(len(group))
            if not name.startswith("_") and group.get("type", "node") == "node":
                groups[name] = _expanded(group.get("node_data")) | group
        parents: dict[str, list[str]] = {}
        members = {name: _words(group.get("members")) for name, group in groups.items()}
        for name, group in groups.items():
            self._step(len(members[name]))
            if is_on(_first([group, entries], "_auto_create")):
                for member in members[name]:
                    if member not in entries and not re.search(r"[~*?\[]", member):
                        self.nodes.setdefault(node_id(member), [{}])
        for name in groups:
            for member in members[name]:
                for match in [member] if member in groups else self._matching(member):
                    parents.setdefault(match, []).append(name)
        for node, layers in self.nodes.items():
            found = list(dict.fromkeys(parents.get(node, ())))
            for name in found:
                self._step(len(found))
                found += [parent for parent in parents.get(name, ()) if parent not in found]
            layers += [groups[name] for name in found]
            for name in self.setting(node, "device"), "all":
                if isinstance(name, str) and name in groups and not members[name]:
                    layers.append(groups[name])

    def _matching(self, member: str) -> list[str]:
        """The nodes that a group's member stands for: a name, a wildcard or a `~` pattern."""
        if member in self.nodes:
            return [member]
        self._step(len(self.nodes))
        if not member.startswith("~"):
            return [name for name in self.nodes if fnmatchcase(name, member)]
        # Repeats within repeats can take for ever to match.
        if re.search(r"\)[*+{]", member) or len(re.findall(r"[*+{?(]", member)) > 3:
            raise InputError(f"the pattern {excerpt(member)} is too involved; list the nodes")
        try:
            return [name for name in self.nodes if re.match(member[1:], name)]
        except (re.error, OverflowError) as error:
            raise InputError(f"{excerpt(member)} is not a pattern: {error}") from None

    def _links(
        self, value: object, place: str, outer: list[Settings], depth: int
    ) -> Iterator[NetlabLink]:
        """A list of links, or a mapping of such lists."""
        if depth > MAX_NESTING:
            raise InputError(f"the links are nested more than {MAX_NESTING} deep")
        self._step()
        if isinstance(value, dict):
            for key, entry in value.items():
                yield from self._links(entry, f"links.{str(key)[:40]}", outer, depth + 1)
            return
        for number, entry in enumerate(value if isinstance(value, list) else [value] * bool(value)):
            here = f"{place[:80]}[{number + 1}]"
            with located(here):
                link = self._link(entry, here, outer)
            own = link.layers[0]
            if is_on(own.get("disable")):
                continue
            if "members" in own:
                yield from self._links(own["members"], here, link.layers, depth + 1)
            elif bundle := _first([own], "lag.members"):
                cables = self._links(bundle, here, [], depth + 1)
                ends: dict[str, Settings] = {node: {} for cable in cables for node in cable.ends}
                yield link._replace(ends=ends | link.ends)
            else:
                yield link

    def _link(self, entry: object, place: str, outer: list[Settings]) -> NetlabLink:
        settings = _expanded(entry)
        listed: object = settings.get("interfaces", [])
        if isinstance(entry, str):
            listed = [name.strip() for name in entry.split("-")]
        elif not isinstance(entry, dict):
            listed = entry
        if not isinstance(listed, list):
            raise InputError("expected a link, such as r1-r2; is the file cut short?")
        self._step(1 + len(settings) + len(listed))
        ends = {}
        for end in listed:
            name = end.get("node") if isinstance(end, dict) else end
            if not isinstance(name, str | int) or str(name) not in self.nodes:
                what = excerpt(str(name)) if isinstance(name, str | int) else "an end"
                raise InputError(f"{what} is not a listed node")
            ends[str(name)] = _expanded(end)
        if "interfaces" not in settings:
            for name in [key for key in settings if key in self.nodes]:
                ends[name] = _expanded(settings.pop(name))
        self._step(sum(map(len, ends.values())))
        if not settings.keys() & {"members", "lag"}:
            for key in [key for key in settings if not _LINK_KEY.fullmatch(key)]:
                if settings[key] is None or not ends:
                    raise InputError(f"{excerpt(key)} is not a listed node")
                if len(ends) < 2:
                    self.notes.append(f"{place}: took {excerpt(key)} for a setting, not a node")
        return NetlabLink(place, ends, [settings, *outer])
