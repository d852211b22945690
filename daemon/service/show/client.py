"""Asks a running daemon."""

from __future__ import annotations

import json
import socket
import sys
from pathlib import Path
from typing import Any

from sidestep.core.errors import SetupError
from sidestep.daemon import VERSION

TOPICS = ("status", "routes", "trees", "neighbors", "events")


def ask(
    socket_path: str | Path, topic: str, timeout: float = 30, *, address: str = ""
) -> dict[str, Any]:
    """What `sidestep show TOPIC [ADDRESS] --json` prints."""
    try:
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(timeout)
            sock.connect(str(socket_path))
            sock.sendall(json.dumps({"show": topic, "address": address}).encode() + b"\n")
            with sock.makefile("rb") as stream:
                answer: dict[str, Any] = json.load(stream)
    except (FileNotFoundError, ConnectionRefusedError):
        raise SetupError(
            f"no daemon answers at {socket_path}; start `sidestep run`, or give --socket"
        ) from None
    except PermissionError:
        raise SetupError(
            f"no permission to use {socket_path}; be root, or in the config's control_group"
        ) from None
    except (OSError, ValueError) as error:
        raise SetupError(f"the daemon at {socket_path} gave no whole answer: {error}") from None
    if "error" in answer:
        raise SetupError(f"the daemon at {socket_path} says: {answer['error']}")
    return answer


def of_this_version(answer: dict[str, Any]) -> dict[str, Any]:
    """Between an upgrade and the restart, the daemon may not answer as this command expects."""
    if answer.get("version") != VERSION:
        raise SetupError(
            f"the daemon runs another version than this command, {VERSION}; restart it"
        )
    return answer


def daemon_pid(socket_path: str | Path) -> int:
    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(str(socket_path))
        credentials = sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    if not (pid := int.from_bytes(credentials[:4], sys.byteorder)):
        raise SetupError(f"the daemon at {socket_path} runs in another container; reload it there")
    return pid
