"""The daemon's end of a child process: it starts it, gives it orders and hears its reports."""

from __future__ import annotations

import asyncio
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from sidestep.daemon.children import launch
from sidestep.daemon.children.channel import Channel


def spawn(module: str, arguments: Sequence[object], descriptors: Sequence[int]) -> Child:
    """The module's `main` gets its channel, the arguments, and then the descriptors."""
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


class Child:
    def __init__(
        self, sock: socket.socket, pid: int, process: subprocess.Popen[bytes] | None = None
    ) -> None:
        """There is no `process` for a detector that an earlier daemon started."""
        self._channel, self.pid, self._process = Channel(sock), pid, process
        self._loop = asyncio.get_running_loop()

    def listen(self, on_report: Callable[[Any], None], on_death: Callable[[], None]) -> None:
        def read() -> None:
            for report in self._channel.receive():
                on_report(report)
            if not self._channel.open:
                self._hang_up()
                on_death()

        self._loop.add_reader(self._channel.socket, read)

    def order(self, order: object) -> None:
        self._channel.send(order)
        self._flush()

    def stop(self) -> None:
        """Without this, a detector goes on after the daemon."""
        if self._process:
            self._process.kill()
            self._process.wait()
        elif self._channel.open:
            with suppress(OSError):
                os.kill(self.pid, signal.SIGKILL)
                self._channel.socket.settimeout(1)
                while self._channel.socket.recv(1 << 16):
                    pass
        if self._channel.open:
            self._hang_up()

    def _flush(self) -> None:
        if self._channel.open:
            self._channel.flush()
            if self._channel.unsent:
                self._loop.add_writer(self._channel.socket, self._flush)
            else:
                self._loop.remove_writer(self._channel.socket)

    def _hang_up(self) -> None:
        self._channel.open = False
        self._loop.remove_reader(self._channel.socket)
        self._loop.remove_writer(self._channel.socket)
        self._channel.socket.close()
