"""Real-time priority for the children, under any C library."""

from __future__ import annotations

import errno
import os

DETECTOR, FORWARDER, ORDINARY = 20, 10, 0
_POLICY_FIELD = 38


def set_priority(priority: int) -> None:
    """For the calling thread, if it may."""
    policy = os.SCHED_FIFO if priority else os.SCHED_OTHER
    try:
        os.sched_setscheduler(0, policy, os.sched_param(priority))
    except OSError as error:
        # musl refuses that call, since Linux applies it to a thread and POSIX means a process.
        if error.errno == errno.ENOSYS:
            _set_for_thread(policy, priority)


def read_proc(name: str) -> bytes:
    with open(f"/proc/{name}", "rb") as file:  # noqa: PTH123 (pathlib would take half a megabyte)
        return file.read()


def is_real_time(pid: int) -> bool:
    """musl refuses to ask the kernel for that, too."""
    try:
        stat = read_proc(f"{pid}/stat")
    except OSError:
        return False
    return int(stat.rpartition(b")")[2].split()[_POLICY_FIELD]) == os.SCHED_FIFO


def _set_for_thread(policy: int, priority: int) -> None:
    import ctypes
    import threading

    parameters = (ctypes.c_int * 16)(priority)  # musl's structure has spare fields.
    thread = ctypes.c_ulong(threading.get_ident())
    ctypes.CDLL(None).pthread_setschedparam(thread, policy, parameters)
