"""The FRR config of a containerlab node: its IGPs, and its interfaces' addresses and metrics.

A config is a series of blocks, such as `interface eth1` or `router ospf`, whose ends are often not
marked. So each line is matched together with the last head above it. Lines that match nothing, and
blocks in other VRFs, are passed over.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Interface, IPv6Interface, ip_interface, ip_network
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from sidestep.core.colors import Network
from sidestep.core.fib import layout
from sidestep.core.model import Protocol
from sidestep.daemon.formats.limits import MAX_YAML_BYTES
from sidestep.daemon.formats.text import excerpt, parsing, read_text
from sidestep.daemon.formats.topology.cabling import DEFAULT_METRIC
from sidestep.daemon.formats.topology.clab_file import Node

FRR_CONFIG = "/etc/frr/frr.conf"

Level = Literal["level-1", "level-2", "level-1-2"]
Address = IPv4Interface | IPv6Interface

_VETH_MEGABITS = 10_000
_REFERENCE_MEGABITS = 100_000
_SPLIT_FILES = ("zebra", "isisd", "fabricd", "ospfd", "ospf6d")
_NETLAB_SCRIPT = re.compile(r"/etc/config/[0-9]+-[^/]+\.sh")
_PROCESSES = {"isis": Protocol.ISIS, "ospf": Protocol.OSPFV2, "ospf6": Protocol.OSPFV3}
_LEVELS: dict[str, Level] = {level: level for level in get_args(Level)}
_LEVELS["level-2-only"] = "level-2"
_HEADS = {"interface", "router", "vrf", "line", "route-map", "bfd", "mpls", "segment-routing"}


class Statement(NamedTuple):
    """An OSPF `network` statement."""

    network: Network
    area: str
    line: int


@dataclass
class Interface:
    addresses: list[Address] = field(default_factory=list)
    isis: bool = False
    area: str = ""
    level: Level | None = None
    ospf: set[Protocol] = field(default_factory=set)
    """The versions of OSPF that have it in an area by name."""
    costs: dict[Protocol, int] = field(default_factory=dict)
    level_costs: dict[str, int] = field(default_factory=dict)
    passive: dict[Protocol, bool] = field(default_factory=dict)
    megabits: int = _VETH_MEGABITS
    shutdown: bool = False


class FrrConfig:
    """A node's config in the default VRF: `frr.conf`, each daemon's file, or netlab's scripts."""

    def __init__(self, node: Node) -> None:
        self.texts: dict[str, str] = {}
        """By path in the container."""
        self.protocols: dict[Protocol, str] = {}
        """The path of the file that configures each."""
        self.interfaces: defaultdict[str, Interface] = defaultdict(Interface)
        self.isis_instance = ""
        self.openfabric = False
        self.isis_area = ""
        self.level: Level = "level-1-2"
        self.isis_families: set[int] = set()
        self.areas: defaultdict[Protocol, set[str]] = defaultdict(set)
        self.statements: list[Statement] = []
        self.ospf_area_keyword = "area"
        self._references: dict[Protocol, int] = {}
        self._passive_by_default = False
        split = [f"/etc/frr/{daemon}.conf" for daemon in _SPLIT_FILES]
        targets = sorted(str(bind.target) for bind in node.binds)
        split += filter(_NETLAB_SCRIPT.fullmatch, targets)
        for inside in [FRR_CONFIG] if node.file(FRR_CONFIG) else split:
            if path := node.file(inside):
                self._read(inside, path)
        for name, address in _other_addresses(node):
            with suppress(ValueError):
                self.interfaces[name].addresses.append(ip_interface(address))

    @property
    def has_sidestep(self) -> bool:
        listed = any("prefix-list sidestep" in text for text in self.texts.values())
        return layout.device_name(0) in self.interfaces or (self.openfabric and listed)

    @property
    def families(self) -> set[int]:
        """The IP versions that its IGPs route."""
        ospf = {Protocol.OSPFV2: 4, Protocol.OSPFV3: 6}
        return self.isis_families | {ospf[p] for p in self.protocols if p in ospf}

    def _read(self, inside: str, path: Path) -> None:
        self.texts[inside] = read_text(path, MAX_YAML_BYTES)
        block: list[str] = []
        for number, line in enumerate(self.texts[inside].split("\n")):
            words = line.split()
            if not words:
                continue
            if words[:2] == ["router", "openfabric"]:  # It is IS-IS at level 2, by another name.
                self.openfabric, self.level = True, "level-2"
            if "openfabric" in words[:3]:
                words[words.index("openfabric")] = "isis"
            with parsing(f"{path}, line {number + 1}"):
                self._note_cost(block, words)
                if self._inside(block, words, number):
                    continue
            if words[0] in _HEADS or words[0] in ("exit", "end"):
                block = self._enter(words, inside)

    def _enter(self, words: list[str], inside: str) -> list[str]:
        if "vrf" in words[:-1] and words[words.index("vrf") + 1] != "default":
            return []
        match words:
            case ["interface", name, *_]:
                self.interfaces.setdefault(name, Interface())
            case ["router", process, *rest] if process in _PROCESSES:
                self.protocols.setdefault(_PROCESSES[process], inside)
                if process == "isis" and rest:
                    self.isis_instance = self.isis_instance or rest[0]
                elif process == "ospf" and rest and rest[0].isdigit():
                    self.ospf_area_keyword = f"{rest[0]} area"
        return words[:2]

    def _inside(self, block: list[str], words: list[str], number: int) -> bool:
        """Take in a line of a block, if it is one that matters."""
        match block, words:
            case ["interface", name], ["ip" | "ipv6", "address", address, *_] if "/" in address:
                self.interfaces[name].addresses.append(ip_interface(address))
            case ["interface", name], ["ip" | "ipv6" as family, "router", "isis", *_]:
                self.interfaces[name].isis = True
                self.isis_families.add(4 if family == "ip" else 6)
            case ["interface", name], [_, "ospf" | "ospf6", *rest] if "area" in rest[:-1][:2]:
                self._put_in_area(_PROCESSES[words[1]], name, rest[rest.index("area") + 1])
            case ["interface", name], ["isis", "circuit-type", level]:
                self.interfaces[name].level = _LEVELS.get(level)
            case ["router", "isis"], ["is-type", level]:
                self.level = _LEVELS.get(level, self.level)
            case ["router", "isis"], ["net", address]:
                self.isis_area = ".".join(address.lower().split(".")[:-4])
            case ["router", "ospf"], ["network", prefix, "area", area]:
                self.statements.append(Statement(ip_network(prefix, False), _area(area), number))
                self.areas[Protocol.OSPFV2].add(_area(area))
            case ["router", "ospf6"], ["interface", name, "area", area]:
                self._put_in_area(Protocol.OSPFV3, name, area)
            case _:
                return False
        return True

    def _note_cost(self, block: list[str], words: list[str]) -> None:
        """Take in what a line says of an interface's cost, or of whether it has neighbors."""
        wanted = words[0] != "no"
        match block, words[not wanted :]:
            case ["interface", name], ["isis", "metric", "level-1" | "level-2" as level, cost]:
                self.interfaces[name].level_costs[level] = _number(cost)
            case ["interface", name], ["isis", "metric", cost] if wanted:
                self.interfaces[name].costs[Protocol.ISIS] = _number(cost)
            case ["interface", name], [_, "ospf" | "ospf6" as igp, "cost", cost, *_] if wanted:
                self.interfaces[name].costs[_PROCESSES[igp]] = _number(cost)
            case ["interface", name], (
                ["isis" as igp, "passive"] | [_, "ospf" | "ospf6" as igp, "passive", *_]
            ):
                self.interfaces[name].passive[_PROCESSES[igp]] = wanted
            case ["interface", name], ["bandwidth", megabits] if wanted:
                self.interfaces[name].megabits = _number(megabits) or _VETH_MEGABITS
            case ["interface", name], ["shutdown"]:
                self.interfaces[name].shutdown = wanted
            case ["router", "ospf"], ["passive-interface", "default"]:
                self._passive_by_default = wanted
            case ["router", "ospf"], ["passive-interface", name, *_]:
                self.interfaces[name].passive[Protocol.OSPFV2] = wanted
            case ["router", "ospf" | "ospf6" as igp], ["auto-cost", _, megabits] if wanted:
                self._references[_PROCESSES[igp]] = _number(megabits)

    def _put_in_area(self, protocol: Protocol, interface: str, area: str) -> None:
        self.interfaces[interface].ospf.add(protocol)
        self.interfaces[interface].area = _area(area)
        self.areas[protocol].add(_area(area))

    def matching(self, interface: str) -> list[Statement]:
        """The `network` statements that cover an interface, the one that counts first."""
        addresses = self.interfaces[interface].addresses
        found = [s for s in self.statements if any(a.ip in s.network for a in addresses)]
        return sorted(found, key=lambda statement: -statement.network.prefixlen)

    def area_of(self, interface: str) -> str:
        """The interface's OSPF area, or nothing."""
        matches = self.matching(interface)
        return matches[0].area if matches else self.interfaces[interface].area

    def in_igp(self, interface: str) -> bool:
        return self.interfaces[interface].isis or bool(self.area_of(interface))

    def has_neighbors(self, name: str, protocol: Protocol) -> bool:
        """Whether the interface may form an adjacency."""
        interface = self.interfaces[name]
        version_2 = protocol is Protocol.OSPFV2
        passive = interface.passive.get(protocol, version_2 and self._passive_by_default)
        if interface.shutdown or passive:
            return False
        if protocol is Protocol.ISIS:
            return interface.isis
        if version_2 and self.statements:
            # An address that a script assigns may well be covered.
            known = any(address.version == 4 for address in interface.addresses)
            return bool(self.matching(name)) or not known
        return protocol in interface.ospf

    def metric(self, name: str, protocol: Protocol | None) -> int:
        interface = self.interfaces[name]
        if protocol in (Protocol.OSPFV2, Protocol.OSPFV3):
            ratio = self._references.get(protocol, _REFERENCE_MEGABITS) / interface.megabits
            return max(1, interface.costs.get(protocol, min(int(ratio + 0.5), 65535)))
        level = "level-1" if "level-1" in (self.level, interface.level) else "level-2"
        either = interface.costs.get(Protocol.ISIS, DEFAULT_METRIC)
        return max(1, interface.level_costs.get(level, either))

    def area_names(self, protocol: Protocol) -> set[str]:
        if protocol is Protocol.ISIS:
            return {"level-2" if self.level == "level-2" else self.isis_area}
        return self.areas[protocol]


def _number(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,8}", text):
        raise ValueError(f"{excerpt(text)} is not a whole number of up to 8 digits")
    return int(text)


def _area(text: str) -> str:
    return str(IPv4Address(int(text) if text.isdigit() else text))


def _other_addresses(node: Node) -> Iterator[tuple[str, str]]:
    """The interfaces and addresses in a node's `exec` lines, and in netlab's scripts."""
    scripts = (node.file(str(b.target)) for b in node.binds if b.target.match("/etc/config/*"))
    texts = [*map(" ".join, node.setup), *(read_text(p, MAX_YAML_BYTES) for p in scripts if p)]
    pattern = r"\bip (?:-[46] )?a\w* (?:a\w*|replace) (\S+/\d+) dev ([\w.-]+)"
    yield from ((name, address) for text in texts for address, name in re.findall(pattern, text))
