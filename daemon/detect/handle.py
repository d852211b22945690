"""The daemon's end of a process of its own: the detector's, or the forwarder's."""

from __future__ import annotations

import asyncio
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

from sidestep.daemon.detect.channel import Channel
from sidestep.daemon.detect.priority import is_real_time


class ProcessHandle:
    def __init__(
        self,
        module: str,
        arguments: Sequence[int],
        on_report: Callable[[Any], None],
        on_death: Callable[[], None],
        keep: Sequence[int] = (),
    ) -> None:
        """The module gets its channel's descriptor and the arguments. Those to `keep` stay open."""
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-m", module]
        with theirs:
            # In a session of its own, it outlives a daemon whose whole process group is killed.
            self._process = subprocess.Popen(
                [*command, str(theirs.fileno()), *map(str, arguments)],
                pass_fds=[theirs.fileno(), *keep],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._channel, self._on_report, self._on_death = Channel(ours), on_report, on_death
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(ours, self.read)

    @property
    def real_time(self) -> bool:
        return is_real_time(self._process.pid)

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
        if self._channel.open:
            self._channel.open = False
            self._hang_up()
        self._process.kill()
        self._process.wait()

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
