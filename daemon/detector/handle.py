"""The daemon's end of a process of its own: the detector's, or the forwarder's."""

from __future__ import annotations

import asyncio
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sidestep.daemon.detector import launch
from sidestep.daemon.detector.channel import Channel
from sidestep.daemon.detector.priority import is_real_time


class Child(NamedTuple):
    channel: socket.socket
    pid: int
    process: subprocess.Popen[bytes] | None = None
    """There is none for a process that an earlier daemon started."""


def spawn(module: str, arguments: Sequence[object], descriptors: Sequence[int]) -> Child:
    """The module gets its channel's descriptor, the arguments, and then the other descriptors."""
    ours, theirs = socket.socketpair()
    command = [sys.executable, "-P", "-S", launch.__file__, module]
    with theirs:
        # In a session of its own, it outlives a daemon whose whole process group is killed.
        process = subprocess.Popen(
            [*command, *map(str, (theirs.fileno(), *arguments, *descriptors))],
            pass_fds=[theirs.fileno(), *descriptors],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
    return Child(ours, process.pid, process)


class ProcessHandle:
    def __init__(
        self, child: Child, on_report: Callable[[Any], None], on_death: Callable[[], None]
    ) -> None:
        self._child, ours = child, child.channel
        self._channel, self._on_report, self._on_death = Channel(ours), on_report, on_death
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(ours, self.read)

    @property
    def real_time(self) -> bool:
        return is_real_time(self._child.pid)

    def order(self, order: object) -> None:
        self._channel.send(order)
        self._flush()

    def read(self) -> None:
        if self._channel.open:
            for report in self._channel.receive():
                self._on_report(report)
            if not self._channel.open:
                self._hang_up()
                self._on_death()

    def stop(self) -> None:
        """Without this, a detector goes on after the daemon."""
        if self._child.process:
            self._child.process.kill()
            self._child.process.wait()
        elif self._channel.open:
            with suppress(OSError):
                os.kill(self._child.pid, signal.SIGKILL)
                self._channel.socket.settimeout(1)
                while self._channel.socket.recv(1 << 16):
                    pass
        if self._channel.open:
            self._channel.open = False
            self._hang_up()

    def _flush(self) -> None:
        if self._channel.open:
            self._channel.flush()
            if self._channel.unsent:
                self._loop.add_writer(self._channel.socket, self._flush)
            else:
                self._loop.remove_writer(self._channel.socket)

    def _hang_up(self) -> None:
        self._loop.remove_reader(self._channel.socket)
        self._loop.remove_writer(self._channel.socket)
        self._channel.socket.close()
