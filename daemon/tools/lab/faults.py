"""Breaks, impairs and mends ports in the kernel.

A cut takes the interface down. The other faults leave its carrier up, and use traffic control on
what it sends: a filter that swallows all packets or a share of them, or a slow queue.
"""

from __future__ import annotations

import fcntl
import os
import socket
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from sidestep.daemon.tools.lab.node import Node

_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_REQUEST = struct.Struct("16sH22x")
# This classic BPF program returns TC_ACT_STOLEN, so the packet is gone and its sender is told
# nothing. It has to run on the way out, since packet sockets see what comes in before any filter.
_SWALLOW = "1,6 0 0 4"
# Load a random word; at or above the bound return TC_ACT_UNSPEC, and below it TC_ACT_STOLEN.
_SWALLOW_SOME = "4,32 0 0 4294963256,53 1 0 {bound},6 0 0 4,6 0 0 4294967295"
_SILENCE_PRIORITY, _LOSS_PRIORITY = 1, 2
_BURST_BYTES = 10_000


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
    _set_filter(ends, _SILENCE_PRIORITY, _SWALLOW if silent else "")


def set_loss(ends: Sequence[tuple[Node, str]], share: float) -> None:
    """Make interfaces lose a share of what they send, at random."""
    _set_filter(ends, _LOSS_PRIORITY, "")
    if share:
        _set_filter(ends, _LOSS_PRIORITY, _SWALLOW_SOME.format(bound=int(share * (2**32 - 1))))


def limit_rate(ends: Sequence[tuple[Node, str]], bits_per_second: int, queue_ms: float) -> None:
    limit = _BURST_BYTES + int(bits_per_second / 8 * queue_ms / 1000)
    _set_queue(ends, f"rate {bits_per_second}bit burst {_BURST_BYTES} limit {limit}")


def stall_queue(ends: Sequence[tuple[Node, str]]) -> None:
    """Packets wait for ever, and stay charged to the sockets that sent them."""
    _set_queue(ends, "rate 8bit burst 200 limit 100000000")


def remove_queue(ends: Sequence[tuple[Node, str]]) -> None:
    _tc(ends, lambda name: f"qdisc del dev {name} root", check=False)


def _set_queue(ends: Sequence[tuple[Node, str]], settings: str) -> None:
    _tc(ends, lambda name: f"qdisc replace dev {name} root tbf {settings}", check=True)


def _set_filter(ends: Sequence[tuple[Node, str]], priority: int, program: str) -> None:
    def commands(name: str) -> str:
        place = f"dev {name} egress priority {priority}"
        if not program:
            return f"filter del {place}"
        added = f'filter add {place} bpf direct-action bytecode "{program}"'
        return f"qdisc replace dev {name} clsact\n{added}"

    _tc(ends, commands, check=bool(program))


def _tc(ends: Sequence[tuple[Node, str]], commands: Callable[[str], str], check: bool) -> None:
    for node in {node.name: node for node, _ in ends}.values():
        batch = "".join(f"{commands(name)}\n" for owner, name in ends if owner is node)
        node.run("tc", "-force", "-batch", "-", input=batch, check=check)
