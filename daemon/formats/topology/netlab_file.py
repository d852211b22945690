"""A plain netlab topology, for when netlab itself is not there to transform it.

Only nodes, links, groups that list their nodes, and the settings of the IGPs are followed. A key
that takes netlab's own rules to apply is refused, and any other is named in a note.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.text import excerpt, located, read_text, some
from sidestep.daemon.formats.values import node_id

Settings = dict[str, Any]
"""By dotted key, so that `ospf: {cost: 5}` is `ospf.cost`."""

_READ = re.compile(
    r"module|device|role|disable|shutdown|bandwidth|name|provider|group|members|interfaces|node"
    r"|(?:ospf|isis)(?:\.(?:cost|metric|passive|area|type))?|bgp\.(?:as|ebgp_role)"
)
_NEEDS_NETLAB = re.compile(
    r"(?:components|include|_include|_top|node_data|vlans?|vrfs?|lag|pool|tunnel)\b.*"
    r"|bgp\.(?:as_list|local_as|confederation).*|type"
)
_ADDRESS = re.compile(r"(?:.*\.)?(?:prefix|ipv[46])")
_MAKE_NODES = {"fabric", "node.clone", "kind"}


class Lab(NamedTuple):
    nodes: dict[str, Settings]
    cables: dict[str, dict[str, Settings]]
    """By its place in the file, the settings of each node's interface on it."""


class NeedsNetlabError(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"only netlab can apply {what}; install it (`pipx install networklab`) and name the "
            "file, or give what `netlab create -o yaml:nodefault` prints"
        )


def is_on(value: object) -> bool:
    """netlab reads YAML 1.1, in which `yes` and `on` are true."""
    return isinstance(value, int | str) and str(value).lower() in ("true", "yes", "on", "1")


def is_off(value: object) -> bool:
    return isinstance(value, int | str) and str(value).lower() in ("false", "no", "off", "0")


def words(value: object) -> list[str]:
    """A list of names, for which one name may stand."""
    entries = value if isinstance(value, list) else [] if value is None else [value]
    if not all(isinstance(entry, str | int) for entry in entries):
        raise InputError(f"expected a name, or a list of names, but found {excerpt(value)}")
    return [str(entry) for entry in entries]


def flat(value: object, prefix: str = "") -> Settings:
    if not isinstance(value, dict) or not value:
        return {prefix[:-1]: value} if prefix else {}
    return {k: v for key in value for k, v in flat(value[key], f"{prefix}{key}.").items()}


def parse(text: str) -> dict[str, Any]:
    from sidestep.daemon.formats.topology.yaml_text import parse_yaml

    # Aliases let a few lines stand for billions of entries, or for an endless nest.
    entries = [(top := parse_yaml(text), 0)]
    for entry, depth in entries:
        inner = list(entry.values()) if isinstance(entry, dict) else entry
        entries += ((each, depth + 1) for each in inner) if isinstance(inner, list) else ()
        if len(entries) > 100_000 + len(text) or depth > 100:
            raise InputError("its aliases expand to more than sidestep reads")
    return top if isinstance(top, dict) else {}


def _by_head(settings: Settings) -> dict[str, Settings]:
    """What stands under the first part of each key."""
    found: dict[str, Settings] = {}
    for key, value in settings.items():
        head, _, rest = key.partition(".")
        found.setdefault(head, {}).update({rest: value} if rest or value else {})
    return found


class PlainLab:
    def __init__(self, top: dict[str, Any], path: Path | None) -> None:
        self._unread: dict[str, None] = {}
        for name in words(top.pop("_include", None)):
            if not path or not (included := path.parent / name).is_file():
                raise NeedsNetlabError(f"the _include of {excerpt(name)}")
            top[included.stem] = parse(read_text(included))
        whole = flat(top)
        parts = _by_head(whole)
        if makers := _MAKE_NODES.intersection(words(whole.get("plugin"))):
            raise NeedsNetlabError(f"the plugin {min(makers)}")
        own = {
            k: v for k, v in whole.items() if not re.match(r"(nodes|links|groups|defaults)\b", k)
        }
        self._shared = self._checked(parts.get("defaults", {}) | own)
        with located("nodes"):
            self._nodes = self._read_nodes(parts.get("nodes", {}))
        with located("groups"):
            self._apply_groups(_by_head(parts.get("groups", {})))
        for settings in self._nodes.values():
            device = settings.get("device", self._shared.get("device"))
            settings.setdefault("role", "host" if device in ("linux", "dnsmasq") else "router")
            if settings["role"] == "host" and device != "bird":
                settings.setdefault("module", [])
            settings.update(self._shared | settings)
        lists = parts.get("links", {}).items()
        cables = (each for key, links in lists for each in self._cables(links, f"links.{key}", {}))
        self.lab = Lab(self._nodes, dict(cables))
        if not self.lab.cables:
            raise InputError("it has nothing under 'links'")

    @property
    def note(self) -> str:
        keys = f", nor the keys {some(list(self._unread), 20)}" if self._unread else ""
        return f"read the lab without netlab, so its defaults files were not applied{keys}"

    def _checked(self, settings: Settings) -> Settings:
        for key, value in settings.items():
            unaddressed = _ADDRESS.fullmatch(key) and is_off(value)
            if unaddressed or "._" in key or _NEEDS_NETLAB.fullmatch(key):
                raise NeedsNetlabError(excerpt(key))
            if not _READ.fullmatch(key):
                self._unread[key.partition(".")[0][:40] if key.count(".") > 1 else key[:40]] = None
        return settings

    def _read_nodes(self, nodes: Settings) -> dict[str, Settings]:
        listed = nodes.pop("", [])
        if not isinstance(listed, list):
            raise InputError("expected a list or a mapping")
        named = [(n.get("name"), flat(n)) if isinstance(n, dict) else (n, {}) for n in listed]
        named += _by_head(nodes).items()
        return {node_id("".join(words([name]))): self._checked(own) for name, own in named}

    def _apply_groups(self, groups: dict[str, Settings]) -> None:
        given: dict[tuple[str, str], object] = {}
        for name, group in groups.items():
            members = words(group.pop("", None) or group.pop("members", None))
            if not members or not self._nodes.keys() >= set(members):
                raise NeedsNetlabError(f"{excerpt(name)}, whose members are not all listed nodes")
            for key, value in self._checked(group).items():
                for member in members:
                    if given.setdefault((member, key), value) != value:
                        raise NeedsNetlabError(f"two groups' {excerpt(key)} to {excerpt(member)}")
                    self._nodes[member].setdefault(key, value)

    def _cables(
        self, links: object, place: str, outer: Settings
    ) -> Iterator[tuple[str, dict[str, Settings]]]:
        for number, entry in enumerate(links if isinstance(links, list) else [links], start=1):
            here = f"{place[:80].rstrip('.')}[{number}]"
            with located(here):
                ends, settings = self._link(entry)
                members, settings = settings.pop("members", None), outer | settings
                if is_on(settings.get("disable")):
                    continue
                routers = [self._nodes[name] for name in ends]
                if sum(node["role"] == "bridge" for node in routers) > 1:
                    raise NeedsNetlabError("a link between two bridges")
                speakers = [node for node in routers if "bgp" in words(node.get("module"))]
            if len({str(node.get("bgp.as")) for node in speakers}) > 1:
                settings.setdefault("role", self._shared.get("bgp.ebgp_role", "external"))
            yield here, {name: settings | own for name, own in ends.items()}
            yield from self._cables(members, here, settings) if members else ()

    def _link(self, entry: object) -> tuple[dict[str, Settings], Settings]:
        """The settings of each end, and those of the link itself."""
        settings = flat(entry)
        ends = {name: own for name, own in _by_head(settings).items() if name in self._nodes}
        settings = {k: v for k, v in settings.items() if k.partition(".")[0] not in ends}
        listed = settings.get("interfaces", []) if isinstance(entry, dict) else entry
        listed = [name.strip() for name in entry.split("-")] if isinstance(entry, str) else listed
        if not isinstance(listed, list):
            raise InputError("expected a link, such as r1-r2; is the file cut short?")
        for end in listed:
            ends["".join(words([end.get("node") if isinstance(end, dict) else end]))] = flat(end)
        strays = [key for key, value in settings.items() if value in (None, {})]
        if strays := strays + [name for name in ends if name not in self._nodes]:
            raise InputError(f"{excerpt(strays[0])} is not a listed node")
        return {name: self._checked(own) for name, own in ends.items()}, self._checked(settings)
