"""Breaking and mending one end of a cable."""

from __future__ import annotations

import fcntl
import os
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from sidestep.daemon.tools.lab.node import Node

_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_REQUEST = struct.Struct("16sH22x")
# One classic BPF instruction, "return TC_ACT_STOLEN": the packet is gone and its sender is told
# nothing. It has to be on the way out, since packet sockets see what comes in before any filter.
_SWALLOW = "1,6 0 0 4"


@contextmanager
def _unhindered() -> Iterator[None]:
    """Run this thread ahead of all others, and off the traffic meter's core.

    Taking a link down holds a lock that all namespaces share, so until it is done, no router
    hears of it. On the meter's core it would hold up the very packets that the cut should lose.
    """
    with ExitStack() as stack:
        cores = os.sched_getaffinity(0)
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, cores - {max(cores)} or cores)
        with suppress(PermissionError):
            before = os.sched_getscheduler(0), os.sched_getparam(0)
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(40))
            stack.callback(os.sched_setscheduler, 0, *before)
        yield


def set_carrier(ends: Sequence[tuple[Node, str]], up: bool) -> None:
    """Take interfaces down or up, one straight after the other."""
    with ExitStack() as stack:
        requests = []
        for node, interface in ends:
            with node.namespace():
                handle = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            reply = fcntl.ioctl(handle, _SIOCGIFFLAGS, _REQUEST.pack(interface.encode(), 0))
            name, flags = _REQUEST.unpack(reply)
            requests.append((handle, _REQUEST.pack(name, flags & ~_IFF_UP | up)))
        stack.enter_context(_unhindered())
        for handle, request in requests:
            fcntl.ioctl(handle, _SIOCSIFFLAGS, request)


def set_silence(ends: Sequence[tuple[Node, str]], silent: bool) -> None:
    """Make interfaces lose all that they send while their carrier stays up, or stop that."""
    for node in {node.name: node for node, _ in ends}.values():
        interfaces = [interface for owner, interface in ends if owner is node]
        if silent:
            commands = [f"qdisc replace dev {name} clsact" for name in interfaces]
            drop = f'egress priority 1 bpf direct-action bytecode "{_SWALLOW}"'
            commands += [f"filter add dev {name} {drop}" for name in interfaces]
        else:
            commands = [f"filter del dev {name} egress priority 1" for name in interfaces]
        node.run("tc", "-force", "-batch", "-", input="\n".join(commands) + "\n", check=silent)
