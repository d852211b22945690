"""Puts the daemon's computing and parsing behind the IGP in the queue for a core.

A failure sets every daemon computing, just when the IGP's BFD has to be on time. The daemon can
wait, since its repairs are in the detector's hands before anything fails.
"""

from __future__ import annotations

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

NICENESS = 5
"""A third of an ordinary process's weight, so a busy machine slows the work but never stops it."""


def yield_to_the_igp() -> None:
    """The main thread keeps its own value, because the detector and the forwarder inherit it."""
    niceness = min(os.nice(0) + NICENESS, 19)

    def lower_thread() -> None:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), niceness)

    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(initializer=lower_thread))
    # Where the kernel shares cores out among sessions first, only the session's value counts
    # against the IGP. A session that the daemon does not lead is its user's, and is left alone.
    if os.getsid(0) == os.getpid():
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(niceness))
