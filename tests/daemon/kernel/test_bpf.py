import socket

import pytest

from sidestep.daemon.kernel.bpf import DROP, Op, Step, attach_filter

PROGRAM = (
    Step(Op.LOAD_BYTE, 0),
    Step(Op.IF_GREATER, 200, then="drop"),
    Step(Op.COPY_TO_INDEX),
    Step(Op.LOAD_HALF, 1),
    Step(Op.IF_EQUAL_INDEX, then="keep"),
    Step(Op.LOAD_WORD, 0),
    Step(Op.IF_EQUAL, 0x01020304, otherwise="drop"),
    "keep",
    Step(Op.RETURN, 3),
    "drop",
    DROP,
)


def test_the_kernel_runs_a_program_as_written():
    sender, receiver = socket.socketpair(type=socket.SOCK_DGRAM)
    with sender, receiver:
        attach_filter(receiver, PROGRAM)
        for packet in b"\xff\0\xff\0", b"\7\0\7\0", b"\7\0\6\0", b"\1\2\3\4":
            sender.send(packet)
        receiver.setblocking(False)
        assert [receiver.recv(9), receiver.recv(9)] == [b"\7\0\7", b"\1\2\3"]
        with pytest.raises(BlockingIOError):
            receiver.recv(9)
