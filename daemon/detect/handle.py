"""The daemon's end of the detector's process."""

from __future__ import annotations

import asyncio
import socket
import subprocess
import sys
from collections.abc import Callable

from sidestep.core.control.detect.messages import Order
from sidestep.core.control.events import DetectorDied, Event
from sidestep.daemon.detect.channel import Channel


class DetectorHandle:
    def __init__(self, tunnel_port: int, post: Callable[[Event], None]) -> None:
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-m", "sidestep.daemon.detect.process"]
        with theirs:
            # In a session of its own, it outlives a daemon whose whole process group is killed.
            self._process = subprocess.Popen(
                [*command, str(theirs.fileno()), str(tunnel_port)],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._channel, self._post = Channel(ours), post
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(ours, self.read)

    def order(self, order: Order) -> None:
        self._channel.send(order)
        self._flush()

    def read(self) -> None:
        if self._channel.open:
            for report in self._channel.receive():
                self._post(report)
            if not self._channel.open:
                self._hang_up()
                self._post(DetectorDied())

    def stop(self) -> None:
        """Without this, the process goes on after the daemon."""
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
