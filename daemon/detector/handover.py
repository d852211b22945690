"""A detector outlives its daemon. The next daemon adopts it if their versions match, or ends it.

Each detector listens on an abstract socket, of which each network namespace has its own. A caller
of its own user says who it is. The detector greets one that is like itself, and otherwise exits.
"""

from __future__ import annotations

import os
import signal
import socket
from contextlib import suppress
from struct import Struct

_NAME = "\0sidestep-detector"
_CREDENTIALS = Struct("iII")
_PATIENCE_SECONDS = 2
GREETING = b"!"


def trusted_peer(sock: socket.socket) -> int | None:
    """The peer's process ID, if it is root's or this user's. That is 0 in another container."""
    credentials = sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    pid, user, _ = _CREDENTIALS.unpack(credentials)
    return int(pid) if user in (0, os.geteuid()) else None


def adopt(identity: str) -> tuple[socket.socket, int] | None:
    """The channel to a running detector, and its process ID. With None, there is none any more."""
    sock, pid = socket.socket(socket.AF_UNIX), None
    sock.settimeout(_PATIENCE_SECONDS)
    try:
        sock.connect(_NAME)
        if (pid := trusted_peer(sock)) is not None:
            sock.sendall((identity if pid else "-").encode())
            if sock.recv(1) == GREETING:
                return sock, pid
    except TimeoutError:
        with suppress(OSError):
            if pid:
                os.kill(pid, signal.SIGKILL)
                sock.recv(1)
    except OSError:
        pass
    sock.close()
    return None


def dismiss() -> None:
    """Returns once any earlier detector has gone."""
    adopt("-")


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
