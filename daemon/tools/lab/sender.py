"""The traffic meter's sender: a process of its own, run by path so that it starts fast.

Its arguments are the packets a second, then a socket's descriptor, an address and a port for each
flow. It prints how it is scheduled, sends until its standard input closes, and then prints how
many packets each flow had. Packet N is due N intervals after the start; late ones are caught up.
"""

import gc
import os
import select
import socket
import struct
import sys
import time

PAYLOAD = struct.Struct("!I28x")


def _hurry() -> str:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
    except PermissionError:
        return "ordinary"
    return "real-time"


def main(rate: str, *words: str) -> None:
    flows = [
        (socket.socket(fileno=int(words[at])), (words[at + 1], int(words[at + 2])))
        for at in range(0, len(words), 3)
    ]
    gc.disable()
    print(_hurry(), flush=True)
    interval = 1 / int(rate)
    start = time.monotonic()
    count = 0
    while not select.select([0], [], [], max(0, start + count * interval - time.monotonic()))[0]:
        payload = PAYLOAD.pack(count)
        for handle, target in flows:
            try:  # noqa: SIM105 (the hot path)
                handle.sendto(payload, socket.MSG_DONTWAIT, target)
            except OSError:
                pass  # With no route, the packet is as lost as any other.
        count += 1
    print(count)


if __name__ == "__main__":
    main(*sys.argv[1:])
