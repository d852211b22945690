"""A plain netlab topology, for when netlab itself is not there to transform it.

Only nodes, links and the settings of the IGPs are followed. A key that takes netlab's own rules to
apply is refused, and any other is named in a note.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.text import excerpt, located, read_text, some
from sidestep.daemon.formats.values import node_id

Settings = dict[str, Any]
"""By dotted key, so that `ospf: {cost: 5}` is `ospf.cost`."""

_READ = re.compile(
    r"module|device|role|disable|shutdown|bandwidth|name|provider|interfaces|node"
    r"|(?:ospf|isis)(?:\.(?:cost|metric|passive|area|type))?|bgp\.(?:as|ebgp_role)"
)
# These are matched against `key=value`.
_NEEDS_NETLAB = re.compile(
    r"(?:.*\.)?_(?:include|top)\b|(?:.*\.)?(?:prefix|ipv[46])=(?:False|no|off)$"
    r"|(?:groups|members|components|include|vlans?|vrfs?|lag|pool|type)\b|role=bridge"
    r"|bgp\.(?:as_list|local_as|confederation)|plugin=.*\b(?:fabric|node\.clone|kind)\b"
)


class Lab(NamedTuple):
    nodes: dict[str, Settings]
    cables: dict[str, dict[str, Settings]]
    """By its place in the file, the settings of each node's interface on it."""


class NeedsNetlabError(InputError):
    def __init__(self, key: str) -> None:
        super().__init__(
            f"only netlab can apply {excerpt(key)}; install it (`pipx install networklab`) and "
            "name the file, or give what `netlab create -o yaml:nodefault` prints"
        )


def is_on(value: object) -> bool:
    """netlab reads YAML 1.1, in which `yes` and `on` are true."""
    return str(value).lower() in ("true", "yes", "on", "1")


def words(value: object) -> list[str]:
    """A list of names, for which one name may stand."""
    entries = value if isinstance(value, list) else [] if value is None else [value]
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


def plain_lab(top: dict[str, Any], path: Path | None) -> tuple[Lab, str]:
    """The lab, and a note on what was not applied."""
    for name in words(top.pop("_include", None)):
        if not path or not (included := path.parent / name).is_file():
            raise NeedsNetlabError("_include")
        top[included.stem] = parse(read_text(included))
    parts = _by_head(whole := flat(top))
    own = {k: v for k, v in whole.items() if not re.match(r"(?:nodes|links|defaults)\b", k)}
    unread = _unread(shared := parts.get("defaults", {}) | own)
    listed = _listed(parts.get("nodes", {}).pop("", []), "name") | _by_head(parts.get("nodes", {}))
    nodes = {node_id(name): _node(settings, shared) for name, settings in listed.items()}
    unread |= _unread(*listed.values())
    cables = {}
    for group, links in parts.get("links", {}).items():
        for number, entry in enumerate(links if isinstance(links, list) else [links], start=1):
            with located(place := f"links.{group[:40]}".rstrip(".") + f"[{number}]"):
                ends, settings = _link(entry, nodes)
                unread |= _unread(settings, *ends.values())
            speakers = [nodes[name] for name in ends if "bgp" in words(nodes[name].get("module"))]
            if len({str(node.get("bgp.as")) for node in speakers}) > 1:
                settings = {"role": shared.get("bgp.ebgp_role", "external")} | settings
            if not is_on(settings.get("disable")):
                cables[place] = {name: settings | own for name, own in ends.items()}
    if not cables:
        raise InputError("it has nothing under 'links'")
    keys = f", nor the keys {some(sorted(unread), 20)}" if unread else ""
    note = f"read the lab without netlab, so its defaults files were not applied{keys}"
    return Lab(nodes, cables), note


def _unread(*layers: Settings) -> set[str]:
    for key, value in (pair for layer in layers for pair in layer.items()):
        if _NEEDS_NETLAB.match(f"{key}={value}"[:1000]):
            raise NeedsNetlabError(key)
    return {key for layer in layers for key in layer if not _READ.fullmatch(key)}


def _by_head(settings: Settings) -> dict[str, Settings]:
    """What stands under the first part of each key."""
    found: dict[str, Settings] = {}
    for key, value in settings.items():
        head, _, rest = key.partition(".")
        found.setdefault(head, {}).update({rest: value} if rest or value else {})
    return found


def _listed(entries: object, key: str) -> dict[str, Settings]:
    """Nodes, each as its name alone or as a mapping that has it under that key."""
    if not isinstance(entries, list):
        raise InputError("expected a list of nodes, or a link such as r1-r2; is it cut short?")
    return {str(flat(each).get(key, each)): flat(each) for each in entries}


def _node(own: Settings, shared: Settings) -> Settings:
    """A host has only the modules that it names itself."""
    usual = "host" if (shared | own).get("device") in ("linux", "dnsmasq") else "router"
    role = own.get("role", usual)
    return shared | {"role": role} | ({"module": []} if role == "host" else {}) | own


def _link(entry: object, nodes: dict[str, Settings]) -> tuple[dict[str, Settings], Settings]:
    """The settings of each end, and those of the link itself."""
    ends = {name: own for name, own in _by_head(flat(entry)).items() if name in nodes}
    settings = {k: v for k, v in flat(entry).items() if k.partition(".")[0] not in ends}
    listed = [name.strip() for name in entry.split("-")] if isinstance(entry, str) else entry
    ends |= _listed(settings.get("interfaces", []) if isinstance(entry, dict) else listed, "node")
    strays = [key for key, value in settings.items() if value in (None, {})]
    if strays := strays + [name for name in ends if name not in nodes]:
        raise InputError(f"{excerpt(strays[0])} is not a listed node")
    return ends, settings
