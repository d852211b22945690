"""netlab's own transformation of a topology, where netlab is installed."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.daemon.formats.text import safe_name
from sidestep.daemon.formats.values import Object

TIMEOUT_SECONDS = 300


def find_netlab() -> str | None:
    """It may lie beside this Python, in an environment that was not activated."""
    return shutil.which(
        "netlab", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    )


def create(program: str, path: Path, folder: Path, *options: str) -> None:
    """Run `netlab create` in a folder of its own, away from a lab that may be running."""
    try:
        done = subprocess.run(
            [program, "create", *options, str(path.absolute())],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=TIMEOUT_SECONDS,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"netlab gave no result: {error}") from None
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        causes = (s for s in lines if not s.startswith(("Errors encountered", "Warning")))
        raise InputError(f"netlab refuses it: {safe_name(next(causes, 'no cause given'))}")


def transform(path: Path) -> Object:
    """Empty if there is no netlab. Raises `InputError` if netlab refuses the topology."""
    if not (program := find_netlab()):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        create(program, path, Path(folder), "-o", "json:nodefault=lab.json")
        try:
            result: Object = json.loads(Path(folder, "lab.json").read_bytes())
        except (OSError, json.JSONDecodeError) as error:
            raise InputError(f"netlab gave no result: {error}") from None
    return result
