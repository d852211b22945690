"""The daemon's end of the detector process."""

from __future__ import annotations

import asyncio
import json
import socket
import subprocess
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from sidestep.core.control.hold import Cause
from sidestep.core.control.liveness import Answering


class TableReport(NamedTuple):
    table: int
    cause: Cause | None
    """Why the table's link is down; None if it works."""
    failure: int | None
    """The number of the failure that the table is pinned for; None if it is not pinned."""
    detected: float
    done: float


class Watched(NamedTuple):
    ifindex: int
    neighbor: str
    table: int
    interface: str
    own_address: str
    mac: str


class DetectorHandle:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._channel, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        command = [sys.executable, "-P", "-m", "sidestep.daemon.detect.detector"]
        with theirs:
            self._process = subprocess.Popen(
                [*command, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
            )
        self._channel.setblocking(False)
        self._wake = wake
        self._watching: object = None
        self._reports: list[TableReport] = []
        self._open_orders = 0
        self.alive = True
        self.peers: dict[tuple[int, str], Answering] = {}
        self.errors: list[str] = []
        asyncio.get_running_loop().add_reader(self._channel, self._read)

    @property
    def busy(self) -> bool:
        """Whether it has yet to act on what it was told to watch."""
        return self._open_orders > 0

    async def adopt(self, ports: Iterable[int]) -> None:
        """Take over the pins that are in the kernel, and watch these ports' carrier."""
        self._open_orders += 1
        await self._order(order="adopt", ports=sorted(ports))

    async def watch(
        self, ports: Iterable[int], peers: list[Watched], interval: float, multiplier: int
    ) -> None:
        order = {"ports": sorted(ports), "peers": peers, "interval": interval}
        if self._watching != (order, multiplier):
            self._watching = order, multiplier
            keys = {(peer.ifindex, peer.neighbor) for peer in peers}
            self.peers = {key: state for key, state in self.peers.items() if key in keys}
            self._open_orders += 1
            await self._order(order="watch", multiplier=multiplier, **order)

    async def release(self, table: int, failure: int) -> None:
        await self._order(order="release", table=table, failure=failure)

    async def audit(self) -> None:
        await self._order(order="audit")

    def reports(self) -> list[TableReport]:
        self._read(wake=False)
        reports, self._reports = self._reports, []
        return reports

    def close(self) -> None:
        self._hang_up()
        self._process.kill()
        self._process.wait()

    async def _order(self, **fields: object) -> None:
        if self.alive:
            try:
                data = json.dumps(fields).encode()
                await asyncio.get_running_loop().sock_sendall(self._channel, data)
            except ConnectionError:
                self._hang_up()

    def _read(self, *, wake: bool = True) -> None:
        while self.alive:
            try:
                data = self._channel.recv(4096)
            except BlockingIOError:
                break
            except ConnectionError:
                data = b""
            if data:
                self._take(json.loads(data))
            else:
                self._hang_up()
        if wake:
            self._wake()

    def _take(self, report: dict[str, Any]) -> None:
        match report.pop("report"):
            case "table":
                cause = report["cause"] and Cause(report["cause"])
                self._reports.append(TableReport(**{**report, "cause": cause}))
            case "peer":
                self.peers[report["ifindex"], report["neighbor"]] = Answering(report["state"])
            case "error":
                self.errors.append(report["text"])
            case "done":
                self._open_orders -= 1

    def _hang_up(self) -> None:
        if self.alive:
            self.alive = False
            asyncio.get_running_loop().remove_reader(self._channel)
            self._channel.close()
