"""A copy of someone's testbed in which each FRR node that runs IS-IS or OSPF also runs sidestep.

Files inside the original's folder are copied to the same place in the new one. Those outside it
stay where they are, under absolute paths. All changes to the topology are made on the nodes
themselves, which win over whatever they inherit.
"""

from __future__ import annotations

import os
import re
from copy import deepcopy
from pathlib import Path
from typing import Any

from sidestep.core.errors import InputError
from sidestep.daemon.formats.text import located, some
from sidestep.daemon.formats.topology.clab_file import ClabFile, Node, merged, split_bind
from sidestep.daemon.formats.topology.frr_config import FRR_CONFIG, FrrConfig
from sidestep.daemon.formats.topology.yaml_text import dump_yaml
from sidestep.daemon.tools.containerlab import image, netlab
from sidestep.daemon.tools.containerlab.folder import Folder
from sidestep.daemon.tools.containerlab.frr import with_sidestep

_FILE_SETTINGS = ("startup-config", "license")


def extend(topology: ClabFile, config: str, base: str = "", with_image: bool = True) -> Folder:
    """`config` is every router's `sidestep.toml`; `base` replaces the nodes' own FRR images."""
    testbed = Folder(topology.path.name)
    keys = {str(key): key for key in topology.body["nodes"]}
    with located(str(topology.path)):
        if others := netlab.adopt(topology, base_images=True):
            testbed.notes.append(f"only `netlab up` can configure {some(others)}")
        for name, key in keys.items():
            with located(f"node {name}"):
                _copy_files(testbed, topology, topology.nodes[name], topology.layers(key))
        _pin_outside_paths(topology)
        _take_in(testbed, topology, netlab.SCRIPT)
        for name, node in topology.nodes.items():
            with located(f"node {name}"):
                frr = FrrConfig(node)
                if reason := _why_not(node, frr):
                    if frr.texts or "frr" in node.image:
                        testbed.notes.append(f"{name} is left as it is: {reason}")
                    continue
                settings = _own_settings(topology, keys[name])
                _set_image(testbed, node, settings, base or node.image)
                binds = _add_configs(testbed, topology, node, frr, config)
                binds += [image.START_BIND] * with_image
                settings["binds"] = _with_binds(settings.get("binds") or [], binds)
                settings["sysctls"] = {**(settings.get("sysctls") or {}), **image.SYSCTLS}
                testbed.routers.append(name)
        if not testbed.routers:
            reasons = "".join(f"; {note}" for note in testbed.notes[:1])
            raise InputError(f"found no FRR node to add sidestep to{reasons}")
        if with_image:
            if clash := {"start.sh", "image"} & {Path(name).parts[0] for name in testbed.files}:
                raise InputError(f"it uses {min(clash)}, a name that sidestep needs; rename that")
            testbed.files |= image.image_files()
    testbed.files[testbed.topology_file] = dump_yaml(topology.document)
    return testbed


def _why_not(node: Node, frr: FrrConfig) -> str:
    if node.kind != "linux":
        return f"its kind is {node.kind or 'not given'}, not linux"
    if not frr.texts:
        return f"it has no bind for {FRR_CONFIG}"
    if not frr.protocols:
        return "it runs neither IS-IS nor OSPF in the default VRF"
    if frr.has_sidestep and node.file(image.CONFIG):
        return "it already has sidestep"
    return ""


def _inside(topology: ClabFile, path: Path) -> str | None:
    return str(path.relative_to(topology.folder)) if topology.folder in path.parents else None


def _copy_files(
    testbed: Folder, topology: ClabFile, node: Node, layers: list[dict[str, Any]]
) -> None:
    for bind in node.binds:
        made_on_deploy = _inside(topology, bind.source / "x") or ""
        if not bind.source.exists() and not made_on_deploy.startswith(f"clab-{topology.name}/"):
            raise InputError(f"it binds {bind.source}, which does not exist")
    written = [bind.written for bind in node.binds] + merged(layers, "env-files")
    written += [str(layer[key]) for layer in layers for key in _FILE_SETTINGS if layer.get(key)]
    for text in written:
        path = topology.resolve(text, node.name)
        if (name := _inside(topology, path)) and os.path.exists(path):  # noqa: PTH110
            testbed.files[name] = path


def _pin_outside_paths(topology: ClabFile) -> None:
    """Relative paths that leave the folder would mean something else from the copy."""

    def pinned(entry: str) -> str:
        path, colon, rest = entry.partition(":")
        if re.fullmatch(r"\.\.?|\.\./.*", os.path.normpath(path or "/")):
            return os.path.normpath(topology.folder / path) + colon + rest
        return entry

    for settings in topology.definitions():
        for key in ("binds", "env-files"):
            for position, entry in enumerate(settings.get(key) or ()):
                if isinstance(entry, str):
                    settings[key][position] = pinned(entry)
        for key in _FILE_SETTINGS:
            if isinstance(value := settings.get(key), str) and pinned(value) != value:
                settings[key] = pinned(value)


def _take_in(testbed: Folder, topology: ClabFile, file: Path) -> None:
    """A file of sidestep's own goes into the testbed, which may be run on another machine."""
    for settings in topology.definitions():
        for position, entry in enumerate(settings.get("binds") or ()):
            if entry.startswith(f"{file}:"):
                settings["binds"][position] = f"sidestep/{file.name}{entry.removeprefix(str(file))}"
                testbed.files[f"sidestep/{file.name}"] = file


def _own_settings(topology: ClabFile, key: object) -> dict[str, Any]:
    """The node's mapping, shared with nothing else through a YAML anchor."""
    nodes = topology.body["nodes"]
    if nodes[key] is None or nodes[key].anchor.value:
        nodes[key] = deepcopy(dict(nodes[key] or {}))
    settings: dict[str, Any] = nodes[key]
    return settings


def _with_binds(own: list[str], added: list[str]) -> list[str]:
    targets = {split_bind(entry)[1] for entry in added}
    return [entry for entry in own if split_bind(entry)[1] not in targets] + added


def _set_image(testbed: Folder, node: Node, settings: dict[str, Any], base: str) -> None:
    image.require_python(base)
    settings["image"] = image.image_name(base)
    settings["image-pull-policy"] = "Never"
    testbed.images[settings["image"]] = base
    if node.entrypoint:
        settings["entrypoint"] = f"/sbin/tini -- bash {image.START} {node.entrypoint}"
    elif node.command:
        settings["cmd"] = f"bash {image.START} {node.command}"


def _add_configs(
    testbed: Folder, topology: ClabFile, node: Node, frr: FrrConfig, config: str
) -> list[str]:
    """Write the node's configs, and return the binds that they need."""
    home = f"sidestep/{node.name}"
    files = {f"{home}/sidestep.toml": (config, image.CONFIG)}
    for inside, text in ({} if frr.has_sidestep else with_sidestep(frr)).items():
        original = node.file(inside)
        users = sum(other.file(inside) == original for other in topology.nodes.values())
        if original and users == 1 and (name := _inside(topology, original)):
            testbed.files.pop(name, None)
            testbed.files[name] = text
        else:
            files[f"{home}/{Path(inside).name}"] = text, inside
    testbed.files |= {name: text for name, (text, _) in files.items()}
    return [f"{name}:{inside}" for name, (_, inside) in files.items()]
