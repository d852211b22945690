"""What systemd is told: the service's state, and the priority of each line for its journal."""

from __future__ import annotations

import os
import socket
import sys
from contextlib import suppress

_SYSLOG_PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}


def notify(message: str) -> None:
    """sd_notify(3). Outside systemd it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, suppress(OSError):
            sock.sendto(message.encode(), socket.MSG_DONTWAIT, address.replace("@", "\0", 1))


def stderr_is_journal() -> bool:
    """The variable is inherited, so it counts only if it names this very stream."""
    if not (named := os.environ.get("JOURNAL_STREAM")):
        return False
    stream = os.fstat(sys.stderr.fileno())
    return named == f"{stream.st_dev}:{stream.st_ino}"


def with_priority(level: str, text: str) -> str:
    """The journal takes each line's priority from its start."""
    return "\n".join(f"<{_SYSLOG_PRIORITIES[level]}>{line}" for line in text.splitlines())
