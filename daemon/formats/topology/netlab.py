"""A netlab topology, as the OSPF or IS-IS that it configures would see it.

netlab's own transformation says which interfaces run an IGP, and what they face. Without it,
`netlab_file` reads the plain cases.
"""

from __future__ import annotations

import re

from sidestep.core.errors import InputError
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.limits import MAX_METRIC
from sidestep.daemon.formats.text import excerpt, located, some
from sidestep.daemon.formats.topology.cabling import DEFAULT_METRIC, Port, add_cables
from sidestep.daemon.formats.topology.graph import TopologyBuilder
from sidestep.daemon.formats.topology.netlab_file import (
    Lab,
    NeedsNetlabError,
    PlainLab,
    Settings,
    flat,
    is_off,
    is_on,
    parse,
    words,
)
from sidestep.daemon.formats.values import Object, member, node_id, objects

_KEYS = re.compile(r"^(nodes|links|module|defaults|groups|provider|plugin)[:.]", re.MULTILINE)
_COSTS = {"ospf": ("ospf.cost",), "isis": ("isis.metric", "isis.cost")}


def _read(document: Document, collector: Collector) -> None:
    lab = _lab(document, collector)
    bridges = {name for name, node in lab.nodes.items() if node.get("role") == "bridge"}
    nodes = {name: node for name, node in lab.nodes.items() if name not in bridges}
    running = {igp: [n for n in nodes if igp in words(nodes[n].get("module"))] for igp in _COSTS}
    ports = [port for cable in lab.cables.values() for port in cable.values()]
    costed = {igp: sum(key in p for p in ports for key in keys) for igp, keys in _COSTS.items()}
    igp = max(running, key=lambda igp: (len(running[igp]), costed[igp]))
    if all(running.values()):
        collector.note(f"the lab runs both ospf and isis; read {igp}")
    if not (routers := set(running[igp])):
        igp, routers = "", {name for name, node in nodes.items() if node.get("role") != "host"}
        collector.note("the lab runs neither ospf nor isis, so each link counts 1")
    if others := [name for name in nodes if name not in routers]:
        collector.note(f"left out the nodes that do not run {igp or 'as routers'}: {some(others)}")

    areas = set()

    def metric(name: str, port: Settings) -> int | None:
        settings = {k: v for k, v in lab.nodes[name].items() if k.startswith(f"{igp}.")} | port
        if name not in routers or not _is_active(settings, igp):
            return None
        area = str(settings.get("ospf.area" if igp == "ospf" else "isis.type", 0))
        areas.add("0" if area == "level-2" else area.removeprefix("0.0.0."))
        return _cost(port, igp, collector) if igp else 1

    topology, cables = TopologyBuilder(), []
    for place, cable in lab.cables.items():
        with located(place):
            cables += (
                [[Port(n, metric(n, port)) for n, port in cable.items()]] if len(cable) > 1 else []
            )
    if igp and len(areas) > 1:
        collector.note("the lab's areas and levels were taken for one area")
    for name in routers:
        topology.node(name)
    add_cables(topology, cables, bridges)
    topology.deliver(collector, cables=True)


def _lab(document: Document, collector: Collector) -> Lab:
    top = next(filter(_is_transformed, _json(document)), None) or parse(document.text)
    if _is_transformed(top):
        return _transformed(top, collector)
    try:
        result, refusal = document.ask_netlab(), ""
    except InputError as error:
        result, refusal = {}, str(error)
    if result:
        return _transformed(result, collector)
    try:
        plain = PlainLab(top, document.path)
    except NeedsNetlabError as error:
        raise InputError(refusal or str(error)) from None
    collector.note(f"{refusal}; {plain.note}" if refusal else plain.note)
    return plain.lab


def _transformed(top: Object, collector: Collector) -> Lab:
    """Each interface lists its neighbors, across any bridges, VLANs and LAGs between them."""
    nodes, ports, segments = {}, {}, []
    for key in member(top, "nodes", dict):
        node, name = member(top["nodes"], key, dict), node_id(key)
        nodes[name] = {"module": node.get("module"), "role": node.get("role")}
        for interface in objects(node, "interfaces"):
            own = name, member(interface, "ifname", str)
            if interface.get("vrf"):
                collector.note("left out the interfaces that are in a VRF")
            elif interface.get("ipv4") or interface.get("ipv6"):
                ports[own] = (
                    {igp: igp in interface for igp in _COSTS} | flat(interface) | {"role": ""}
                )
                neighbors = objects(interface, "neighbors")
                segments.append(
                    [own, *((str(n.get("node")), str(n.get("ifname"))) for n in neighbors)]
                )
    cables = {}
    for segment in segments:
        ends = sorted(end for end in set(segment) if end in ports)
        cables["-".join(map(":".join, ends))] = {end[0]: ports[end] for end in ends}
    return Lab(nodes, cables)


def _is_active(port: Settings, igp: str) -> bool:
    if is_on(port.get("shutdown")) or not igp:
        return not is_on(port.get("shutdown"))
    if port.get("role") == "external" or is_off(port.get(igp)):
        return False
    return not is_on(port.get(f"{igp}.passive", port.get("role") == "passive"))


def _cost(port: Settings, igp: str, collector: Collector) -> int:
    for key in (key for key in _COSTS[igp] if key in port):
        text = str(port[key])
        if not re.fullmatch(r"[0-9]{1,10}", text) or not 0 < int(text) <= MAX_METRIC:
            raise InputError(f"{key} must be a whole number from 1, not {excerpt(text)}")
        return int(text)
    bandwidth = ", whatever its bandwidth" if "bandwidth" in port else ""
    collector.note(f"an interface with no {_COSTS[igp][0]} counts {DEFAULT_METRIC}{bandwidth}")
    return DEFAULT_METRIC


def _json(document: Document) -> list[Object]:
    return document.objects if document.text.lstrip().startswith("{") else []


def _is_transformed(top: Object) -> bool:
    return "input" in top and "provider" in top and isinstance(top.get("nodes"), dict)


def _recognise(document: Document) -> bool:
    keys = set(_KEYS.findall(document.text))
    plain = len(keys) > 1 and bool(keys & {"nodes", "links", "groups", "plugin"})
    return plain or any(map(_is_transformed, _json(document)))


FORMAT = Format("netlab topologies", _recognise, _read)
