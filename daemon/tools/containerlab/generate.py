"""Writes a containerlab testbed for a network of FRR routers that all run sidestep.

The switch of a LAN runs the routers' image with nothing started, so a testbed needs only one image
and no bridge on the host. zebra assigns the routers' addresses as their links appear.
"""

from __future__ import annotations

import json
from itertools import count
from typing import Any

from ruamel.yaml.comments import CommentedSeq
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from sidestep.core.model import Protocol
from sidestep.daemon.formats.text import located
from sidestep.daemon.formats.topology.clab_file import SWITCH_LABEL
from sidestep.daemon.formats.topology.frr_config import FRR_CONFIG
from sidestep.daemon.formats.topology.yaml_text import dump_yaml
from sidestep.daemon.tools.containerlab import image
from sidestep.daemon.tools.containerlab.folder import Folder
from sidestep.daemon.tools.lab import configs
from sidestep.daemon.tools.lab.spec import Link, Network, Router
from sidestep.daemon.tools.lab.topologies import safe_names

_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
"""Names that containerlab, which reads YAML 1.1, would not take as text."""


def lab_name(text: str) -> str:
    return safe_names({"lab": text})["lab"]


def generate(
    network: Network, name: str, base: str = image.FRR_IMAGE, with_image: bool = True
) -> Folder:
    """Without the image's source, the testbed relies on an image built from a checkout."""
    with located(name):
        image.require_python(base)
    tag = image.image_name(base)
    testbed = Folder(f"{name}.clab.yml", images={tag: base})
    nodes = {router.name: _add_router(testbed, network, router) for router in network.routers}
    links = []
    taken = {node.lower() for node in nodes}
    switches = (switch for n in count(1) if (switch := f"lan{n}") not in taken)
    for link in network.links:
        ends = [f"{port.node}:{port.interface}" for port in link.ports]
        if len(ends) == 2:
            links.append(_wire(link, *ends))
            continue
        switch = next(switches)
        nodes[switch] = _switch(len(ends))
        links += [_wire(link, end, f"{switch}:eth{n}") for n, end in enumerate(ends, 1)]

    shared = ["daemons:/etc/frr/daemons", *[image.START_BIND] * with_image]
    topology = {
        "defaults": {"kind": "linux", "image": tag, "image-pull-policy": "Never"},
        "groups": {"routers": {"binds": shared, "sysctls": dict(image.SYSCTLS)}},
        "nodes": {_quoted(node): settings for node, settings in nodes.items()},
        "links": links,
    }
    context = ["image"] if with_image else image.CHECKOUT_CONTEXT
    where = "here" if with_image else "in a checkout of sidestep"
    head = f"# It needs containerlab {image.OLDEST_CONTAINERLAB} or later.\n"
    head += f"# First build the image, {where}:\n#   {image.build_command(tag, base, *context)}\n"
    testbed.files[testbed.topology_file] = head + dump_yaml(
        {"name": _quoted(name), "topology": topology}
    )
    testbed.files["daemons"] = _daemons(network)
    if with_image:
        testbed.files |= image.image_files()
    return testbed


def _quoted(name: str) -> str:
    plain = name[0].isalpha() and name.lower() not in _YAML_WORDS
    return name if plain else DoubleQuotedScalarString(name)


def _add_router(testbed: Folder, network: Network, router: Router) -> dict[str, Any]:
    home = f"routers/{router.name}"
    renamed = router.label not in ("", router.name)
    origin = f"! Called {json.dumps(router.label[:200])} in the input.\n" if renamed else ""
    testbed.files[f"{home}/frr.conf"] = origin + configs.frr_config(network, router.name)
    testbed.files[f"{home}/sidestep.toml"] = configs.sidestep_config(network, router.name)
    testbed.routers.append(router.name)
    binds = [f"{home}/frr.conf:{FRR_CONFIG}", f"{home}/sidestep.toml:{image.CONFIG}"]
    node: dict[str, Any] = {"group": "routers", "binds": binds}
    if _needs_igp_default(network, router):
        node["exec"] = [f"ip -{family} route del default dev eth0" for family in network.versions]
    return node


def _needs_igp_default(network: Network, router: Router) -> bool:
    """Whether it leaves its area by a default route, which zebra ranks below the management one."""
    if Protocol.ISIS in network.protocols:
        return router.level == "level-1" and any(r.level != "level-1" for r in network.routers)
    return set(network.areas_of(router.name)) <= {*network.stub_areas, *network.nssa_areas}


def _switch(size: int) -> dict[str, Any]:
    ports = [f"ip link set eth{n} master br0" for n in range(1, size + 1)]
    setup = ["ip link add br0 up type bridge mcast_snooping 0", *ports]
    return {"cmd": "sleep infinity", "labels": {SWITCH_LABEL: "true"}, "exec": setup}


def _wire(link: Link, *ends: str) -> dict[str, Any]:
    endpoints = CommentedSeq(map(DoubleQuotedScalarString, ends))
    endpoints.fa.set_flow_style()
    # An ordinary link gets containerlab's 9500 bytes, which leave room for the tunnel's header.
    return {"endpoints": endpoints} | ({} if link.mtu == Link.mtu else {"mtu": link.mtu})


def _daemons(network: Network) -> str:
    needed = {d for router in network.routers for d in configs.frr_daemons(network, router.name)}
    lines = [f"{daemon}=yes" for daemon in sorted(needed)]
    lines += ["vtysh_enable=yes", 'zebra_options="-s 90000000"', 'frr_global_options="-P 0"']
    return "\n".join([*lines, ""])
