"""netlab's own `clab.yml`, made into a testbed that configures itself.

`netlab create` writes each node's configuration as scripts, which `netlab up` runs once the
containers are there. Here each node gets an `exec` line that runs them instead.
"""

from __future__ import annotations

import shlex
from contextlib import suppress
from pathlib import Path

import msgspec

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon.formats.base import Document
from sidestep.daemon.formats.limits import MAX_YAML_BYTES
from sidestep.daemon.formats.registry import recognise
from sidestep.daemon.formats.text import located, read_text
from sidestep.daemon.formats.topology.clab_file import ClabFile
from sidestep.daemon.formats.topology.netlab import FORMAT
from sidestep.daemon.sources.netlab import create, find_netlab
from sidestep.daemon.tools.containerlab import image

SCRIPT = image.DATA / "configure.sh"
CONFIGURE = "/usr/local/bin/sidestep-configure"
SCRATCH_FILES = ("/root/.bash_profile", "/tmp/config", "/var/log/frr/frr.log")
"""What netlab's scripts write, and so what a node in a namespace needs its own copies of."""


class _Template(msgspec.Struct):
    source: str
    target: str | None = None
    mode: str = ""


class _Clab(msgspec.Struct):
    config_templates: list[_Template] = []


class _Variables(msgspec.Struct):
    box: str = ""
    clab: _Clab = msgspec.field(default_factory=_Clab)


def topology_file(name: str) -> Path | None:
    """The netlab topology that an input is, or that it holds if it is a folder."""
    with suppress(InputError, OSError):
        path = Path(name, "topology.yml") if Path(name).is_dir() else Path(name)
        small = path.is_file() and path.stat().st_size <= MAX_YAML_BYTES
        if small and recognise(Document(name, path.read_bytes())) == [FORMAT]:
            return path
    return None


def write_files(topology: Path, folder: Path) -> Path:
    """Have netlab write its `clab.yml` and the nodes' files, with FRR as the default device."""
    if not (program := find_netlab()):
        raise SetupError(
            f"{topology} needs netlab: pipx install networklab. Or give --igp, which takes only"
            " its routers and links"
        )
    with located(str(topology)):
        create(program, topology, folder, "--provider", "clab", "--device", "frr")
    return folder / "clab.yml"


def adopt(topology: ClabFile, base_images: bool = False) -> list[str]:
    """Change the nodes that netlab wrote, if any, and return those that only it can configure.

    With `base_images`, a node that sidestep's plugin has changed gets its FRR image back.
    """
    unconfigured = []
    for name, node in topology.nodes.items():
        path = topology.folder / "host_vars" / name / "topology.json"
        if not (path.is_file() and (topology.folder / "node_files" / name).is_dir()):
            continue
        try:
            variables = msgspec.json.decode(read_text(path, MAX_YAML_BYTES), type=_Variables)
        except msgspec.DecodeError as error:
            raise InputError(f"{path}: {error}; run `netlab create` again") from None
        binds, scripts = [], []
        for template in variables.clab.config_templates:
            if template.mode in ("sh", "cp_sh", "ns"):
                scripts.append(template.target or f"/etc/config/{template.source}")
                binds.append(f"node_files/{name}/{template.source}:{scripts[-1]}")
        if not scripts or node.kind != "linux":
            unconfigured.append(name)
            continue
        settings = topology.body["nodes"][name]
        own = settings.get("binds") or []
        binds.append(f"{SCRIPT}:{CONFIGURE}:ro")
        settings["binds"] = [*own, *(bind for bind in binds if bind not in own)]
        frr = ["--frr"] if node.file("/etc/frr/daemons") else []
        line = shlex.join(["sh", CONFIGURE, *frr, *scripts])
        settings["exec"] = [*(settings.get("exec") or []), line]
        if base_images and node.image.startswith(image.PREFIX):
            settings["image"] = variables.box
    del topology.nodes  # They are read again, with their new settings.
    return unconfigured
