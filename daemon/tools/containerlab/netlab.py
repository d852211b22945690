"""netlab's own `clab.yml`, made into a testbed that configures itself.

`netlab create` writes each node's configuration as scripts, which `netlab up` runs once the
containers are there. Here each node gets an `exec` line that runs them instead.
"""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import msgspec

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon.formats.base import Document
from sidestep.daemon.formats.registry import recognise
from sidestep.daemon.formats.text import read_text
from sidestep.daemon.formats.topology import netlab
from sidestep.daemon.formats.topology.clab_file import ClabFile
from sidestep.daemon.formats.topology.yaml_text import MOST_BYTES
from sidestep.daemon.tools.containerlab import image

SCRIPT = image.DATA / "configure.sh"
CONFIGURE = "/usr/local/bin/sidestep-configure"
SCRATCH_FILES = ("/root/.bash_profile", "/tmp/config", "/var/log/frr/frr.log")
"""What netlab's scripts write, and so what a node in a namespace needs its own copies of."""
_SECONDS = 300


class _Template(msgspec.Struct):
    source: str
    target: str | None = None
    mode: str = ""


class _Clab(msgspec.Struct):
    config_templates: list[_Template] = []


class _Variables(msgspec.Struct):
    box: str = ""
    clab: _Clab = msgspec.field(default_factory=_Clab)


def is_topology(name: str) -> bool:
    path = Path(name)
    if not path.is_file() or path.stat().st_size > MOST_BYTES:
        return False
    with suppress(InputError, OSError):
        return recognise(Document(name, path.read_bytes())) == [netlab.FORMAT]
    return False


def create(topology: Path, folder: Path) -> Path:
    """Have netlab write a topology's files into a folder, with FRR as the default device."""
    places = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if not (program := shutil.which("netlab", path=places)):
        raise SetupError(
            f"{topology} needs netlab: in sidestep's checkout, run pip install '.[netlab]'."
            " With --igp, only its routers and links are taken, which needs none"
        )
    command = [program, "create", "--provider", "clab", "--device", "frr", topology.resolve()]
    try:
        result = subprocess.run(
            command, cwd=folder, input="", capture_output=True, text=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{topology}: `netlab create` took over {_SECONDS} s") from None
    if result.returncode:
        raise InputError(
            f"{topology}: `netlab create` failed. If the topology names files, run that in its"
            f" folder, and give the clab.yml.\n{(result.stderr or result.stdout).strip()[-2000:]}"
        )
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
            variables = msgspec.json.decode(read_text(path, MOST_BYTES), type=_Variables)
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
