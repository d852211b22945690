"""A containerlab topology, with the metrics that its nodes' FRR configs give.

Where there are no such configs, only the wiring is read, and each link counts 1.
"""

from __future__ import annotations

import re

from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.text import located, some
from sidestep.daemon.formats.topology.cabling import DEFAULT_METRIC, Port, deliver_lab
from sidestep.daemon.formats.topology.clab_file import ClabFile
from sidestep.daemon.formats.topology.frr_config import FrrConfig
from sidestep.daemon.formats.topology.graph import TopologyBuilder

_TOPOLOGY = re.compile(r"^topology:[ \t]*(?:#.*)?$", re.MULTILINE)
_NOT_NODES = ("host", "mgmt-net", "macvlan")
_PREFERRED = Protocol.ISIS, Protocol.OSPFV2, Protocol.OSPFV3


def _read(document: Document, collector: Collector) -> None:
    file = ClabFile(document.text, document.path) if document.path else ClabFile(document.text)
    wiring = TopologyBuilder(collector)
    for name in file.names:
        wiring.node(str(name))
    for wire in file.wires:
        ends = [end.node for end in wire.endpoints]
        if len(ends) == 2 and not any(end in _NOT_NODES and end not in file.names for end in ends):
            wiring.link(ends[0], ends[1])
    wiring.check_ends()
    if document.path and (configs := _configs(file)):
        _read_configured(file, configs, collector)
    else:
        collector.note(
            "found no FRR config of an IGP, so every node of the lab, host or bridge alike, "
            "was taken for a router"
        )
        wiring.deliver(cables=True)


def _configs(file: ClabFile) -> dict[str, FrrConfig]:
    """Those that run an IGP."""
    configs = {}
    for name, node in file.nodes.items():
        with located(f"node {name}"):
            if (config := FrrConfig(node)).protocols:
                configs[name] = config
    return configs


def _read_configured(file: ClabFile, configs: dict[str, FrrConfig], collector: Collector) -> None:
    counts = {igp: sum(igp in each.protocols for each in configs.values()) for igp in _PREFERRED}
    igp = max(_PREFERRED, key=counts.__getitem__)
    if sum(map(bool, counts.values())) > 1:
        collector.note(f"the lab runs several IGPs; read {igp}")
    routers = {name: config for name, config in configs.items() if igp in config.protocols}
    switches = {name for name, node in file.nodes.items() if node.is_switch}
    others = [node for name, node in file.nodes.items() if not (name in routers or node.is_switch)]
    unread = {node.name for node in others if node.name not in configs and node.may_route}
    if unread:
        collector.note(
            f"found no FRR config for {some(sorted(unread))}, which were taken for routers with "
            f"a metric of {DEFAULT_METRIC} on each link"
        )
    if hosts := [node.name for node in others if node.name not in unread]:
        collector.note(f"left out the nodes that have no FRR config of {igp}: {some(hosts)}")

    def metric(node: str, interface: str) -> int | None:
        if node in routers:
            config = routers[node]
            return config.metric(interface, igp) if config.has_neighbors(interface, igp) else None
        return DEFAULT_METRIC if node in unread else None

    cables = [[Port(end.node, metric(*end)) for end in wire.endpoints] for wire in file.wires]
    idle = [
        f"{end.node}:{end.interface}"
        for wire, ports in zip(file.wires, cables, strict=True)
        if len(ports) == 2 and all(p.node in routers or p.node in switches for p in ports)
        for end, port in zip(wire.endpoints, ports, strict=True)
        if end.node in routers and port.metric is None
    ]
    if idle:
        collector.note(
            f"left out the interfaces that are passive, down or not in {igp}: {some(idle)}"
        )
    areas = {area for config in routers.values() for area in config.area_names(igp)}
    deliver_lab([*routers, *unread], cables, collector, areas=areas, switches=switches)


FORMAT = Format("containerlab topologies", lambda file: bool(_TOPOLOGY.search(file.text)), _read)
