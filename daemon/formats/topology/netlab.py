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
from sidestep.daemon.formats.topology import netlab_file
from sidestep.daemon.formats.topology.cabling import DEFAULT_METRIC, Port, deliver_lab
from sidestep.daemon.formats.topology.netlab_file import Lab, Settings, flat, is_on, words
from sidestep.daemon.formats.values import Object, member, node_id, objects

_KEYS = re.compile(r"^(nodes|links|module|defaults|groups|provider|plugin)[:.]", re.MULTILINE)
_COSTS = {"ospf": ("ospf.cost",), "isis": ("isis.metric", "isis.cost")}


def _read(document: Document, collector: Collector) -> None:
    lab = _lab(document, collector)
    nodes = {name: node for name, node in lab.nodes.items() if node["role"] != "bridge"}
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
    cables: list[list[Port]] = []
    for place, cable in lab.cables.items():
        cables.append([])
        for name in routers & cable.keys() if len(cable) > 1 else ():
            port = {k: v for k, v in nodes[name].items() if k.startswith(f"{igp}.")} | cable[name]
            if _is_active(port, igp):
                area = str(port.get("ospf.area" if igp == "ospf" else "isis.type", 0))
                areas.add("0" if area == "level-2" else area.removeprefix("0.0.0."))
                with located(place):
                    cables[-1].append(Port(name, _cost(cable[name], igp, collector) if igp else 1))
    deliver_lab(routers, cables, collector, areas=areas if igp else ())


def _lab(document: Document, collector: Collector) -> Lab:
    top, refusal = next(iter(_json(document)), None) or netlab_file.parse(document.text), ""
    try:
        result = top if _is_transformed(top) else document.ask_netlab()
    except InputError as error:
        result, refusal = {}, str(error)
    if result:
        return _transformed(result, collector)
    try:
        lab, note = netlab_file.plain_lab(top, document.path)
    except netlab_file.NeedsNetlabError as error:
        raise InputError(refusal or str(error)) from None
    collector.note(f"{refusal}; {note}" if refusal else note)
    return lab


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
                # Its role has been applied, and has left only the IGPs that run on it.
                runs = {igp: igp in interface for igp in _COSTS}
                ports[own] = runs | flat(interface) | {"role": ""}
                far = ((n.get("node"), n.get("ifname")) for n in objects(interface, "neighbors"))
                segments.append({own, *((str(node), str(port)) for node, port in far)})
    cables = {}
    for segment in segments:
        ends = sorted(segment & ports.keys())
        cables["-".join(map(":".join, ends))] = {end[0]: ports[end] for end in ends}
    return Lab(nodes, cables)


def _is_active(port: Settings, igp: str) -> bool:
    turned_off = str(port.get(igp)).lower() in ("false", "no", "off")
    outside = turned_off or port.get("role") == "external"
    passive = is_on(port.get(f"{igp}.passive", port.get("role") == "passive"))
    return not (is_on(port.get("shutdown")) or (igp and (outside or passive)))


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
    found = document.objects if document.text.lstrip().startswith("{") else []
    return list(filter(_is_transformed, found))


def _is_transformed(top: Object) -> bool:
    return "input" in top and "provider" in top and isinstance(top.get("nodes"), dict)


def _recognise(document: Document) -> bool:
    keys = set(_KEYS.findall(document.text))
    plain = len(keys) > 1 and bool(keys & {"nodes", "links", "groups", "plugin"})
    return plain or bool(_json(document))


FORMAT = Format("netlab topologies", _recognise, _read)
