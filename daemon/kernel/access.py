"""The right to change a namespace's routing: the privilege, and being the only daemon in it."""

from __future__ import annotations

import socket
from pathlib import Path

from sidestep.core.errors import SetupError

_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13, "CAP_SYS_NICE": 23}


def has_capability(name: str) -> bool:
    lines = Path("/proc/self/status").read_text().splitlines()
    effective = next(line.split()[1] for line in lines if line.startswith("CapEff:"))
    return bool(int(effective, 16) >> _CAPABILITIES[name] & 1)


def require_capability(name: str, purpose: str) -> None:
    if not has_capability(name):
        raise SetupError(f"{name} is needed to {purpose}; run sidestep as root, or by its unit")


def claim_namespace() -> socket.socket:
    """A lock that lasts until it is closed or the process dies. Each namespace has its own."""
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    try:
        lock.bind("\0sidestep")
    except OSError:
        lock.close()
        raise SetupError(
            "a sidestep daemon is already running in this network namespace; stop it first"
        ) from None
    return lock
