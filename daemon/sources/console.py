"""A conversation with a routing daemon over its Unix socket: one command, one whole reply."""

from __future__ import annotations

import asyncio
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import ParamSpec, TypeVar

from sidestep.daemon.formats.limits import MAX_BYTES
from sidestep.daemon.sources.base import SourceError

TIMEOUT_SECONDS = 20.0
"""For one reply. A daemon answers nothing while it installs tens of thousands of routes."""
_SMALL_REPLY = 16_384
_P = ParamSpec("_P")
_T = TypeVar("_T")


class AbsentError(SourceError):
    """Nothing listens on the socket."""


class Console(ABC):
    """The connection is made when first needed, kept, and made again if the daemon restarts."""

    group: str
    """The group whose members may use the socket."""

    def __init__(self, path: Path, daemon: str) -> None:
        self.path = path
        self.daemon = daemon
        self.seconds = 0.0
        """Spent waiting for replies, in all."""
        self.connections = 0
        self._socket: socket.socket | None = None
        self._lock = asyncio.Lock()

    @abstractmethod
    async def _greet(self) -> None:
        """Begin a new connection."""

    @abstractmethod
    async def _exchange(self, command: str) -> str:
        """Send one command, and return its reply without the framing."""

    async def ask(self, command: str) -> str:
        async with self._lock:
            began = time.monotonic()
            try:
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    return await self._ask(command)
            except OSError as error:
                raise self._explained(error, command) from None
            finally:
                self.seconds += time.monotonic() - began

    async def _ask(self, command: str) -> str:
        # A reply that was abandoned halfway would be taken for the next command's.
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            try:
                reply = await self._exchange(command) if self._socket else None
            except ConnectionError:
                reply = None
            if reply is None:
                await self._connect()
                reply = await self._exchange(command)
            on_failure.pop_all()
        return reply

    async def _connect(self) -> None:
        self.close()
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.setblocking(False)
        self._socket.connect(str(self.path))  # On a Unix socket this never waits.
        self.connections += 1
        await self._greet()

    async def _transfer(self, request: bytes, is_whole: Callable[[bytearray], bool]) -> bytearray:
        assert self._socket
        loop = asyncio.get_running_loop()
        if request:
            await loop.sock_sendall(self._socket, request)
        reply = bytearray()
        while not is_whole(reply):
            if not (chunk := await loop.sock_recv(self._socket, 65_536)):
                raise ConnectionResetError
            reply += chunk
            if len(reply) > MAX_BYTES:
                raise SourceError(f"{self.daemon}'s reply is larger than {MAX_BYTES >> 20} MiB")
            if len(reply) > _SMALL_REPLY:
                await asyncio.sleep(0)  # `sock_recv` does not yield while there is more to read.
        return reply

    def _explained(self, error: OSError, command: str) -> SourceError:
        if isinstance(error, FileNotFoundError | ConnectionRefusedError | NotADirectoryError):
            return AbsentError(
                f"{self.daemon} is not running: nothing answers at {self.path}. "
                "Start it, or correct the source's path"
            )
        if isinstance(error, PermissionError):
            return SourceError(
                f"no permission to open {self.path}; run as root or in the group {self.group}"
            )
        if isinstance(error, TimeoutError | BlockingIOError):
            return SourceError(
                f"{self.daemon} does not answer `{command}`; it is stopped or overloaded"
            )
        if isinstance(error, ConnectionError):
            return SourceError(f"{self.daemon} hung up during `{command}`; it may be restarting")
        return SourceError(f"cannot use {self.path}: {error.strerror or error}")

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None


async def off_loop(size: int, work: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """Do the work in a thread, unless its input is so small that the thread would cost more."""
    if size <= _SMALL_REPLY:
        return work(*args, **kwargs)
    return await asyncio.to_thread(work, *args, **kwargs)
