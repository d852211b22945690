"""The traffic meter's sender: a process of its own, run by path so that it starts fast.

Its arguments are the packets a second, then for each flow a socket's descriptor, an address, a port
and the bytes of payload. A raw socket's packets each get a source port of their own. It prints how
it is scheduled, sends until its standard input closes, and then prints how many packets each flow
had. Packet N is due N intervals after the start; late ones are caught up.
"""

import gc
import os
import select
import socket
import struct
import sys
import time

NUMBER = struct.Struct("!I")
_UDP_HEADER = struct.Struct("!HHH2x")
_SOURCE_PORTS = range(10_000, 32_000)


def _hurry() -> str:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
    except PermissionError:
        return "ordinary"
    return "real-time"


def main(rate: str, *words: str) -> None:
    flows = []
    for at in range(0, len(words), 4):
        handle = socket.socket(fileno=int(words[at]))
        padding = bytes(int(words[at + 3]) - NUMBER.size)
        raw = handle.type == socket.SOCK_RAW
        flows.append((handle, raw, words[at + 1], int(words[at + 2]), padding))
    gc.disable()
    print(_hurry(), flush=True)
    interval = 1 / int(rate)
    start = time.monotonic()
    count = 0
    while not select.select([0], [], [], max(0, start + count * interval - time.monotonic()))[0]:
        number = NUMBER.pack(count)
        source_port = _SOURCE_PORTS[count % len(_SOURCE_PORTS)]
        for handle, raw, address, port, padding in flows:
            payload = number + padding
            if raw:
                payload = _UDP_HEADER.pack(source_port, port, 8 + len(payload)) + payload
            try:  # noqa: SIM105 (the hot path)
                handle.sendto(payload, socket.MSG_DONTWAIT, (address, 0 if raw else port))
            except OSError:
                pass  # With no route, the packet is as lost as any other.
        count += 1
    print(count)


if __name__ == "__main__":
    main(*sys.argv[1:])
