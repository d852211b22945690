"""A netlab topology, as the OSPF or IS-IS that it configures would see it."""

from __future__ import annotations

import re
from collections import Counter

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.limits import MAX_METRIC
from sidestep.daemon.formats.text import excerpt, located
from sidestep.daemon.formats.topology.cabling import DEFAULT_METRIC, Port, add_cables, some
from sidestep.daemon.formats.topology.graph import TopologyBuilder
from sidestep.daemon.formats.topology.netlab_file import NetlabFile, NetlabLink, is_off, is_on

_KEYS = re.compile(r"^(nodes|links|module|defaults|groups|provider|plugin)[:.]", re.MULTILINE)
_COSTS = {"ospf": ("ospf.cost",), "isis": ("isis.metric", "isis.cost")}


def _read(document: Document, collector: Collector) -> None:
    file = NetlabFile(document.text)
    bridges = {name for name in file.nodes if file.role(name) == "bridge"}
    running = {
        igp: [name for name in file.nodes if igp in file.modules(name) and name not in bridges]
        for igp in _COSTS
    }
    igp = max(running, key=lambda igp: (len(running[igp]), _costs_given(file, igp)))
    routers = running[igp]
    if all(running.values()):
        collector.note(f"the lab runs both ospf and isis; read {igp}")
    if not routers:
        igp, routers = "", [n for n in file.nodes if file.role(n) not in ("host", "bridge")]
        collector.note("the lab runs neither ospf nor isis, so each link counts 1")
    members = set(routers)
    if others := [name for name in file.nodes if name not in members and name not in bridges]:
        collector.note(f"left out the nodes that do not run {igp or 'as routers'}: {some(others)}")

    reader = _Ports(file, igp, members)
    cables = []
    for link in file.links:
        with located(link.place):
            cables.append(reader.of(link))
    for note in [*file.notes, *reader.notes()]:
        collector.note(note)
    topology = TopologyBuilder()
    for name in routers:
        topology.node(name, {})
    add_cables(topology, cables, bridges)
    topology.deliver(collector, cables=True)


def _costs_given(file: NetlabFile, igp: str) -> int:
    ports = ((link, node) for link in file.links for node in link.ends)
    return sum(link.get(node, key) is not None for link, node in ports for key in _COSTS[igp])


class _Ports:
    """Works out each port's metric, and keeps count of what had to be assumed or left out."""

    def __init__(self, file: NetlabFile, igp: str, routers: set[str]) -> None:
        self._file, self._igp, self._routers = file, igp, routers
        self._uncosted: Counter[bool] = Counter()
        """The ports that have no cost, by whether they have a bandwidth."""
        self._areas: set[str] = set()
        self._overlays = list(file.overlays)

    def of(self, link: NetlabLink) -> list[Port]:
        if len(link.ends) < 2:
            return []
        if any(_is_overlay(link, node) for node in link.ends):
            self._overlays.append("-".join(link.ends))
            return []
        return [
            Port(node, self._metric(link, node) if self._is_active(link, node) else None)
            for node in link.ends
        ]

    def notes(self) -> list[str]:
        notes = []
        if self._overlays:
            notes.append(f"left out the links of VLANs, VRFs and tunnels: {some(self._overlays)}")
        if self._uncosted:
            bandwidth = ", whatever its bandwidth" if self._uncosted[True] else ""
            key = _COSTS[self._igp][0]
            notes.append(f"an interface with no {key} counts {DEFAULT_METRIC}{bandwidth}")
        if len(self._areas) > 1:
            notes.append("the lab's areas and levels were taken for one area")
        return notes

    def _is_active(self, link: NetlabLink, node: str) -> bool:
        if node not in self._routers or is_on(link.get(node, "shutdown")):
            return False
        if not self._file.has_address(link, node):
            return False
        if not self._igp:
            return True
        role = link.get(node, "role")
        if role is None and self._file.joins_systems(link):
            role = "external"
        passive = self._setting(link, node, "passive")
        if role == "external" or is_off(link.get(node, self._igp)):
            return False
        return role != "passive" if passive is None else not is_on(passive)

    def _setting(self, link: NetlabLink, node: str, name: str) -> object:
        key = f"{self._igp}.{name}"
        own = link.get(node, key)
        return self._file.setting(node, key) if own is None else own

    def _metric(self, link: NetlabLink, node: str) -> int:
        if not self._igp:
            return 1
        area = self._setting(link, node, "area" if self._igp == "ospf" else "type")
        name = str(area) if isinstance(area, str | int) else ""
        self._areas.add("" if name in ("0", "0.0.0.0", "level-2") else name.removeprefix("0.0.0."))
        for key in _COSTS[self._igp]:
            if (cost := link.get(node, key)) is not None:
                text = str(cost) if isinstance(cost, str | int) else ""
                if not re.fullmatch(r"[0-9]{1,10}", text) or not 0 < int(text) <= MAX_METRIC:
                    raise InputError(f"{key} must be a whole number from 1, not {excerpt(text)}")
                return int(text)
        self._uncosted[link.get(node, "bandwidth") is not None] += 1
        return DEFAULT_METRIC


def _is_overlay(link: NetlabLink, node: str) -> bool:
    keys = "vlan", "vrf", "lag.mlag"
    return link.get(node, "type") == "tunnel" or any(link.get(node, key) for key in keys)


def _recognise(document: Document) -> bool:
    keys = set(_KEYS.findall(document.text))
    return len(keys) > 1 and bool(keys & {"nodes", "links", "groups", "plugin"})


FORMAT = Format("netlab topologies", _recognise, _read)
