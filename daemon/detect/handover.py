"""A detector outlives its daemon. The next detector, or `cleanup`, tells it to go.

Each detector listens on an abstract socket, of which each network namespace has its own. A
connection from its own user makes it exit, leaving its pins in the kernel.
"""

from __future__ import annotations

import os
import socket
from contextlib import suppress
from struct import Struct

_NAME = "\0sidestep-detector"
_CREDENTIALS = Struct("iII")
_PATIENCE_SECONDS = 2


def dismiss() -> None:
    """Returns once any earlier detector has gone."""
    with socket.socket(socket.AF_UNIX) as sock, suppress(OSError):
        sock.settimeout(_PATIENCE_SECONDS)
        sock.connect(_NAME)
        sock.recv(1)


def listen() -> socket.socket | None:
    """None if some other program has the name."""
    sock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    try:
        sock.bind(_NAME)
    except OSError:
        sock.close()
        return None
    sock.listen()
    return sock


def is_dismissed(listener: socket.socket) -> bool:
    with suppress(OSError), listener.accept()[0] as caller:
        credentials = caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if _CREDENTIALS.unpack(credentials)[1] in (0, os.geteuid()):
            listener.close()
            return True
    return False
