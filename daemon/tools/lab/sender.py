"""The traffic meter's sender: a process of its own, run by path so that it starts fast.

Its arguments are the ticks a second, then for each flow a socket's descriptor, an address, a port,
the bytes of payload, the ticks between its packets, and the tick of its first. A raw socket's
packets each get a source port of their own. It prints a line when it is ready, sends until its
standard input closes, and then prints how many ticks there were. Late ticks are caught up.
"""

import gc
import os
import select
import socket
import struct
import sys
import time
from contextlib import suppress

NUMBER = struct.Struct("!I")
_UDP_HEADER = struct.Struct("!HHH2x")
_SOURCE_PORTS = range(10_000, 32_000)


def main(rate: str, *words: str) -> None:
    turns: dict[int, list[list[tuple[socket.socket, bool, str, int, bytes]]]] = {}
    for at in range(0, len(words), 6):
        port, size, every, first = map(int, words[at + 2 : at + 6])
        handle = socket.socket(fileno=int(words[at]))
        flow = (
            handle,
            handle.type == socket.SOCK_RAW,
            words[at + 1],
            port,
            bytes(size - NUMBER.size),
        )
        turns.setdefault(every, [[] for _ in range(every)])[first].append(flow)
    gc.disable()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
    print(flush=True)
    interval = 1 / int(rate)
    start = time.monotonic()
    tick = 0
    while not select.select([0], [], [], max(0, start + tick * interval - time.monotonic()))[0]:
        for every, flows in turns.items():
            count, turn = divmod(tick, every)
            number = NUMBER.pack(count)
            source_port = _SOURCE_PORTS[count % len(_SOURCE_PORTS)]
            for handle, raw, address, port, padding in flows[turn]:
                payload = number + padding
                if raw:
                    payload = _UDP_HEADER.pack(source_port, port, 8 + len(payload)) + payload
                try:  # noqa: SIM105 (the hot path)
                    handle.sendto(payload, socket.MSG_DONTWAIT, (address, 0 if raw else port))
                except OSError:
                    pass  # With no route, the packet is as lost as any other.
        tick += 1
    with suppress(BrokenPipeError):  # A meter that was interrupted no longer listens.
        os.write(1, b"%d" % tick)


if __name__ == "__main__":
    main(*sys.argv[1:])
