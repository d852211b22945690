"""A netlink socket, and the framing of its messages and attributes.

It is written by hand for the paths where pyroute2 is too slow or too large: that writes about 2,600
routes a second where packed batches reach over 100,000, and it adds megabytes to each process.
"""

from __future__ import annotations

import errno
import os
import socket
from collections.abc import Iterator, Sequence
from struct import Struct
from typing import NamedTuple, Self

from sidestep.daemon.kernel.bpf import DROP, Op, Program, Step, attach_filter

REQUEST = 0x1
REPLACE, EXCLUSIVE, CREATE, APPEND = 0x100, 0x200, 0x400, 0x800
DUMP, DUMP_INTERRUPTED = 0x300, 0x10
NESTED = 0x8000
_ERROR, _DONE = 2, 3
SOL_NETLINK, _CAP_ACK, _EXT_ACK = 270, 10, 11
_SO_RCVBUFFORCE = 33
_SENDER_AT = 12

_HEADER = Struct("=IHHII")
_ATTRIBUTE = Struct("=HH")
_INT = Struct("=i")
U16, U32 = Struct("=H"), Struct("=I")
BATCH = 64
"""About half a millisecond in the kernel: the longest that a repair can wait for its lock."""

KEEP_EVENT = Step(Op.RETURN, 2**31)
"""A filter that shortened an event would shorten it for the other listeners too."""


class Message(NamedTuple):
    kind: int
    flags: int
    body: bytes


class Refusal(NamedTuple):
    code: int
    text: str


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(len(value) + 4, kind) + value + b"\0" * (-len(value) % 4)


def attributes(data: bytes, start: int = 0) -> dict[int, bytes]:
    found = {}
    end = len(data) - 4
    while start <= end:
        length, kind = _ATTRIBUTE.unpack_from(data, start)
        if length < 4:
            break
        found[kind & 0x3FFF] = data[start + 4 : start + length]
        start += (length + 3) & ~3
    return found


def number(found: dict[int, bytes], kind: int) -> int:
    """An attribute of 32 bits, or 0 if it is absent."""
    return int(U32.unpack_from(found.get(kind, bytes(4)))[0])


def text(found: dict[int, bytes], kind: int) -> str:
    return os.fsdecode(found.get(kind, b"").partition(b"\0")[0])


def _split(data: bytes) -> Iterator[tuple[int, Message]]:
    offset = 0
    while offset + 16 <= len(data):
        length, kind, flags, sequence, _ = _HEADER.unpack_from(data, offset)
        yield sequence, Message(kind, flags, data[offset + 16 : offset + length])
        offset += (max(length, 16) + 3) & ~3


def enlarge_queue(sock: socket.socket, size: int) -> None:
    """Any kind of socket. Without the privilege to force it, the system's limit applies."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)


class Netlink:
    def __init__(self, protocol: int = socket.NETLINK_ROUTE, groups: int = 0, buffer: int = 0):
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
        self.socket.setsockopt(SOL_NETLINK, _CAP_ACK, 1)
        self.socket.setsockopt(SOL_NETLINK, _EXT_ACK, 1)
        if buffer:
            enlarge_queue(self.socket, buffer)
        self.socket.bind((0, groups))
        self.port: int = self.socket.getsockname()[0]
        self.interrupted = False
        """Whether something changed in the middle of the last dump, which may then lack objects."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.socket.close()

    def ignore(self, port: int, then: Program = ()) -> None:
        """Drop the events that another socket's own writes cause, and what `then` drops."""
        program: Program = (
            Step(Op.LOAD_WORD, _SENDER_AT),
            Step(Op.IF_EQUAL, socket.htonl(port), otherwise="others"),
            DROP,
            "others",
            *then,
            KEEP_EVENT,
        )
        attach_filter(self.socket, program)

    def write(self, messages: Sequence[Message]) -> dict[int, Refusal]:
        """Send one batch, and return the kernel's refusals by position in it.

        The kernel handles a batch inside `send`, so every refusal is queued when that returns
        and a success needs no acknowledgement. Keep batches small enough for all to fit.
        """
        pack = _HEADER.pack
        self.socket.send(
            b"".join(
                [
                    pack(len(body) + 16, kind, flags | REQUEST, position, 0) + body
                    for position, (kind, flags, body) in enumerate(messages)
                ]
            )
        )
        refusals = {}
        while data := self._receive_now():
            for position, reply in _split(data):
                if reply.kind == _ERROR and (code := -_INT.unpack_from(reply.body)[0]):
                    detail = attributes(reply.body, 20).get(1, b"").rstrip(b"\0")
                    why = detail.decode(errors="replace") or os.strerror(code)
                    refusals[position] = Refusal(code, why)
        return refusals

    def write_in_batches(self, messages: Sequence[Message]) -> dict[int, Refusal]:
        return {
            start + position: refusal
            for start in range(0, len(messages), BATCH)
            for position, refusal in self.write(messages[start : start + BATCH]).items()
        }

    def get(self, kind: int, body: bytes) -> Message | None:
        """One object, or None if the kernel refuses."""
        self.socket.send(_HEADER.pack(len(body) + 16, kind, REQUEST, 0, 0) + body)
        reply = next(_split(self.socket.recv(65536)))[1]
        return None if reply.kind == _ERROR else reply

    def dump(self, kind: int, body: bytes) -> list[Message]:
        """All objects of a kind. A dump that a change interrupted is taken again, a few times."""
        for _ in range(4):
            messages = list(self.stream(kind, body))
            if not self.interrupted:
                break
        return messages

    def stream(self, kind: int, body: bytes) -> Iterator[Message]:
        self.socket.send(_HEADER.pack(len(body) + 16, kind, REQUEST | DUMP, 0, 0) + body)
        self.interrupted = False
        while True:
            for _, message in _split(self.socket.recv(65536)):
                if message.flags & DUMP_INTERRUPTED:
                    self.interrupted = True
                if message.kind not in (_ERROR, _DONE):
                    yield message
                elif code := -_INT.unpack_from(message.body)[0]:
                    raise OSError(code, os.strerror(code))
                else:
                    return

    def events(self, limit: int = 4096) -> tuple[list[Message], bool]:
        """The events that are waiting, and whether the kernel had to drop some.

        After an overflow the rest are discarded, for they are older than the dump that follows.
        """
        messages: list[Message] = []
        overflowed = False
        while len(messages) < limit:
            try:
                data = self._receive_now()
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                overflowed, messages = True, []
                continue
            if not data:
                break
            if not overflowed:
                messages.extend(message for _, message in _split(data))
        return messages, overflowed

    def _receive_now(self) -> bytes:
        try:
            return self.socket.recv(65536, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return b""
