"""With `plugin: [ sidestep ]`, each FRR container that runs IS-IS or OSPF also runs sidestep.

netlab loads a copy of this file, perhaps under another Python, so it imports nothing of sidestep.
netlab calls the public functions by their names.
"""

from __future__ import annotations

import re
from pathlib import Path

from box import Box
from netsim import api
from netsim.augment import devices
from netsim.cli import external_commands
from netsim.data import append_to_list
from netsim.utils import log

NAME = "sidestep"


def init(topology: Box) -> None:
    topology.defaults.attributes.node[NAME] = "bool"
    append_to_list(topology.defaults.netlab.up, "plugin", NAME)


def post_transform(topology: Box) -> None:
    for node in topology.nodes.values():
        routes = node.get("isis.af") or node.get("ospf.af")
        if not routes or not node.get(NAME, True):
            continue
        if node.device != "frr" or devices.get_provider(node, topology.defaults) != "clab":
            log.warning(text=f"{node.name} gets no sidestep: it is no FRR container", module=NAME)
            continue
        # `box` keeps the image that ours is built on, which netlab checks for and Docker can pull.
        node.box = node.get("clab.image") or node.box
        tag = re.sub(r"^(quay\.io/)?frrouting/frr:", "", node.box)
        node.clab.image = "sidestep-frr:" + re.sub(r"[^A-Za-z0-9_.]+", "-", tag).strip("-.")[-128:]
        api.node_config(node, NAME)
    if not _images(topology):
        log.error(
            "No node can run sidestep. It takes provider clab, device frr, and module isis or ospf",
            category=log.MissingValue,
            module=NAME,
        )


def pre_shell_pre_start_lab(topology: Box) -> None:
    """`netlab up` builds the images each time, which Docker's cache makes quick."""
    context = str(Path(__file__).parent / "image")
    for name, base in _images(topology).items():
        command = ["docker", "build", "-t", name, "--build-arg", f"FRR_IMAGE={base}", context]
        if not external_commands.run_command(command):
            log.fatal(f"Cannot build {name} on {base}, which must be FRR 9.0 or later", NAME)


def _images(topology: Box) -> dict[str, str]:
    ours = (node for node in topology.nodes.values() if NAME in node.get("config", []))
    return {node.clab.image: node.box for node in ours}
