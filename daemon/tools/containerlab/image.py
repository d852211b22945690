"""The container image: its names, its paths, and a build context made of this very sidestep."""

from __future__ import annotations

import json
import re
import shlex
from importlib import metadata
from pathlib import Path

from sidestep import core, daemon
from sidestep.core.errors import InputError

DATA = Path(__file__).parent / "data"
FRR_IMAGE = "quay.io/frrouting/frr:10.5.1"
PREFIX = "sidestep-frr:"
START = "/usr/local/bin/sidestep-start"
START_BIND = f"start.sh:{START}:ro"
CONFIG = "/etc/sidestep/sidestep.toml"
FRR_START = "/usr/lib/frr/docker-start"
CHECKOUT_CONTEXT = ["-f", "config/container/Dockerfile", "."]
OLDEST_FRR = 9
"""The first release whose official image has Python 3.11."""
OLDEST_CONTAINERLAB = "0.69"
"""The first release that has `groups`."""

SYSCTLS = {"net.ipv4.conf.all.rp_filter": 0, "net.ipv4.conf.default.rp_filter": 0}
"""A container inherits these from its host, and a strict filter drops repaired packets."""


def image_name(base: str) -> str:
    """What to call the image that is built on this one."""
    tag = re.sub(r"^(quay\.io/)?frrouting/frr:", "", base)
    return PREFIX + re.sub(r"[^A-Za-z0-9_.]+", "-", tag).strip("-.")[-128:]


def is_too_old(base: str) -> bool:
    if re.fullmatch(r"((index\.)?docker\.io/)?frrouting/frr(-debian)?([:@].*)?", base):
        return True  # FRR stopped publishing on Docker Hub at 8.4.
    match = re.search(r"frrouting/frr:(?:v|frr-|stable[_-])?([0-9]{1,2})(?![0-9a-z])", base)
    return bool(match and int(match[1]) < OLDEST_FRR)


def require_python(base: str) -> None:
    """By the image's name. One that hides its age is refused by the Dockerfile's first step."""
    if not base or is_too_old(base):
        raise InputError(
            f"its image, {base or 'none'}, has no Python 3.11; choose FRR {OLDEST_FRR} or"
            f" later with --frr-image {FRR_IMAGE}"
        )


def build_command(name: str, base: str, *context: str) -> str:
    choice = [] if base == FRR_IMAGE else ["--build-arg", f"FRR_IMAGE={base}"]
    return shlex.join(["docker", "build", "-t", name, *choice, *context])


def image_files() -> dict[str, str | Path]:
    """The start script, and a build context that needs no checkout."""
    return {
        "start.sh": DATA / "start.sh",
        "image/Dockerfile": DATA / "Dockerfile",
        "image/README.md": "A copy of sidestep's source, from which the routers' image is built.\n",
        "image/pyproject.toml": _project(),
        "image/core": Path(core.__file__).parent,
        "image/daemon": Path(daemon.__file__).parent,
    }


def _project() -> str:
    """An installed package has no `pyproject.toml`, but its metadata says the same."""
    installed = metadata.distribution("sidestep")
    dependencies = [line for line in installed.requires or () if "extra ==" not in line]
    return f"""\
[build-system]
requires = ["setuptools>=77"]
build-backend = "setuptools.build_meta"

[project]
name = "sidestep"
version = "{installed.version}"
requires-python = "{installed.metadata["Requires-Python"]}"
dependencies = {json.dumps(dependencies, indent=4)}
scripts = {{ sidestep = "{installed.entry_points["sidestep"].value}" }}

[tool.setuptools]
package-dir = {{ "sidestep.core" = "core", "sidestep.daemon" = "daemon" }}
package-data = {{ "*" = ["py.typed", "data/**/*"] }}
"""
