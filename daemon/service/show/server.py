"""Answers on the control socket. It only shows; no request can change anything."""

from __future__ import annotations

import asyncio
import errno
import json
import os
import shutil
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from ipaddress import ip_network
from pathlib import Path

from sidestep.core.errors import SetupError
from sidestep.daemon import VERSION

MAX_REQUEST_BYTES = 1024
MAX_CLIENTS = 16
REQUEST_SECONDS = 2
ANSWER_SECONDS = 20

Views = Mapping[str, Callable[..., Mapping[str, object]]]


def remove_if_dead(path: Path) -> None:
    """A killed daemon leaves its socket. A live one, in another namespace, may be using it."""
    with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
        probe.setblocking(False)
        if path.is_socket() and probe.connect_ex(str(path)) == errno.ECONNREFUSED:
            path.unlink()


def _listen(path: Path, group: str) -> socket.socket:
    remove_if_dead(path)
    if path.is_socket():
        raise SetupError(f"another daemon answers at {path}; set another control_socket")
    sock = socket.socket(socket.AF_UNIX)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        os.fchmod(sock.fileno(), 0o600)  # The file is born with the socket's mode.
        sock.bind(str(path))
        if group:
            shutil.chown(path, group=group)
            path.chmod(0o660)
    except (OSError, LookupError) as error:
        sock.close()
        raise SetupError(f"cannot open the control socket {path}: {error}") from None
    return sock


@asynccontextmanager
async def serving(path: Path, group: str, views: Views) -> AsyncIterator[None]:
    clients: set[asyncio.StreamWriter] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        try:
            with suppress(OSError, ValueError, asyncio.CancelledError):
                if len(clients) <= MAX_CLIENTS:
                    await _answer(reader, writer, views)
        finally:
            clients.discard(writer)
            writer.transport.abort()

    server = await asyncio.start_unix_server(
        serve, sock=_listen(path, group), limit=MAX_REQUEST_BYTES
    )
    try:
        yield
    finally:
        server.close()
        path.unlink(missing_ok=True)


async def _answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, views: Views) -> None:
    async with asyncio.timeout(REQUEST_SECONDS):
        line = await reader.readline()
    try:
        view = views[topic := (request := json.loads(line))["show"]]
        address = request.get("address") if topic == "routes" else None
        wanted = [ip_network(str(address), strict=False)] if address else []
    except (ValueError, KeyError, TypeError, RecursionError):
        answer: object = {"error": f'send {{"show": TOPIC}}, where TOPIC is {", ".join(views)}'}
    else:
        answer = {**view(*wanted), "version": VERSION}
    writer.transport.set_write_buffer_limits(0)
    writer.write(json.dumps(answer).encode() + b"\n")
    async with asyncio.timeout(ANSWER_SECONDS):
        await writer.drain()
