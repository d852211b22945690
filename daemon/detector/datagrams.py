"""The datagrams between neighboring detectors, byte by byte.

Numbers are big-endian. An address is its length in bytes and then those bytes; a prefix is an
address and one more byte for its length in bits.

    version 1, kind 1 | the address asked | (prefix, 4: number, 1: hop limit) ...       questions
    version 1, kind 2 | the address asked | (prefix, 4: number, 1: N, 4 x N: routers) ...  answers
    version 1, kind 3 | 4: origin, 4: number, 1: whether the trees are in use               an alert

Kinds 4 and 5 are like 1 and 2, and are about the way in use.
"""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator
from io import BytesIO

from sidestep.core.detector.messages import Alert, Answer, Answers, Datagram, Question, Questions
from sidestep.core.fib.routes import Hop
from sidestep.daemon.kernel.routes import packed

_ALERT = b"\1\3"
_QUESTIONS, _ANSWERS = (b"\1\1", b"\1\4"), (b"\1\2", b"\1\5")
_TAIL, _ALERT_BODY = struct.Struct("!BIB"), struct.Struct("!II?")
_FAMILIES = {4: socket.AF_INET, 16: socket.AF_INET6}
_ENTRIES, _MOST_PASSED = 32, 255


def _address(text: str) -> bytes:
    return bytes([len(data := packed(text))]) + data


def _entry(entry: Question | Answer) -> bytes:
    address, _, length = entry.prefix.partition("/")
    passed = [] if isinstance(entry, Question) else sorted(entry.passed)[:_MOST_PASSED]
    last = entry.hop_limit if isinstance(entry, Question) else len(passed)
    tail = _TAIL.pack(int(length), entry.number, last) + struct.pack(f"!{len(passed)}I", *passed)
    return _address(address) + tail


def encode(message: Datagram) -> Iterator[bytes]:
    if isinstance(message, Alert):
        yield _ALERT + _ALERT_BODY.pack(*message[1:])
        return
    kinds = _QUESTIONS if isinstance(message, Questions) else _ANSWERS
    head = kinds[message.in_use] + _address(message.asked_as)
    for start in range(0, len(message.entries), _ENTRIES):
        yield head + b"".join(map(_entry, message.entries[start : start + _ENTRIES]))


def decode(sender: Hop, data: bytes) -> Datagram | None:
    """None for anything that is not whole and of this version."""
    stream = BytesIO(data)

    def address() -> str:
        size = stream.read(1)[0]
        return socket.inet_ntop(_FAMILIES[size], stream.read(size))

    try:
        if (kind := stream.read(2)) == _ALERT:
            return Alert(sender, *_ALERT_BODY.unpack(stream.read()))
        asked_as, questions, answers = address(), [], []
        while stream.tell() < len(data):
            network = address()
            length, number, last = _TAIL.unpack(stream.read(_TAIL.size))
            if length > (128 if ":" in network else 32):
                return None
            if kind in _QUESTIONS:
                questions.append(Question(f"{network}/{length}", number, last))
            else:
                passed = frozenset(struct.unpack(f"!{last}I", stream.read(4 * last)))
                answers.append(Answer(f"{network}/{length}", number, passed))
    except (LookupError, ValueError, struct.error):
        return None
    if kind in _QUESTIONS:
        return Questions(sender, asked_as, tuple(questions), kind == _QUESTIONS[True])
    if kind in _ANSWERS:
        return Answers(sender, asked_as, tuple(answers), kind == _ANSWERS[True])
    return None
