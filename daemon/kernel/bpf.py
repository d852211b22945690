"""Socket filters in classic BPF, with named operations and labels to jump to.

The machine has an accumulator and an index register. Loads read the packet in network byte order,
and a load past its end drops it. Jumps go forward only.
"""

from __future__ import annotations

import socket
from array import array
from collections.abc import Sequence
from enum import IntEnum
from struct import Struct
from typing import NamedTuple

_SO_ATTACH_FILTER = 26
_INSTRUCTION = Struct("=HBBI")
_PROGRAM = Struct("HP")

PROTOCOL, PACKET_TYPE, INTERFACE, VLAN_TAGGED = (2**32 - 0x1000 + at for at in (0, 4, 8, 48))
"""Offsets at which `LOAD_WORD` reads what the kernel knows of a packet (`SKF_AD_*`)."""


class Op(IntEnum):
    LOAD_WORD = 0x20
    LOAD_HALF = 0x28
    LOAD_BYTE = 0x30
    COPY_TO_INDEX = 0x07
    IF_EQUAL = 0x15
    IF_EQUAL_INDEX = 0x1D
    IF_GREATER = 0x25
    RETURN = 0x06
    """Pass this many bytes of the packet to the socket; 0 drops it."""


class Step(NamedTuple):
    op: Op
    operand: int = 0
    then: str = ""
    """The label to jump to if the test holds; by default the next step."""
    otherwise: str = ""


Program = Sequence[Step | str]
"""A string labels the step after it."""

DROP = Step(Op.RETURN, 0)


def assemble(program: Program) -> bytes:
    steps: list[Step] = []
    labels: dict[str, int] = {}
    for entry in program:
        if isinstance(entry, str):
            labels[entry] = len(steps)
        else:
            steps.append(entry)
    return b"".join(
        _INSTRUCTION.pack(op, *(labels[to] - at - 1 if to else 0 for to in jumps), operand)
        for at, (op, operand, *jumps) in enumerate(steps)
    )


def attach_filter(sock: socket.socket, program: Program) -> None:
    """Have the kernel pass only what the program accepts."""
    code = assemble(program)
    buffer = array("B", code)
    description = _PROGRAM.pack(len(code) // _INSTRUCTION.size, buffer.buffer_info()[0])
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, description)
