"""Says when the detector does without real-time priority.

A lab has many detectors on the same cores. Where even their probes are too many for the machine,
they would starve the IGPs and their own daemons, so each gives up its priority.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from sidestep.daemon.children import priority

LATE_SECONDS = 2.0
"""The daemon gives an order each second."""
RUNNABLE_PER_CORE = 8
_LOOK_SECONDS = 0.5
_CORES = os.cpu_count() or 1


class OverloadGuard:
    """A late daemon may just be stuck, and a long run queue may be moving. It takes both."""

    def __init__(self) -> None:
        self.due = 0.0
        self._yielded = False

    def heard(self, now: float) -> None:
        if not self._yielded:
            self.due = now + LATE_SECONDS

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """For work that can wait for another detector's repair."""
        if not self._yielded:
            priority.set_priority(priority.DETECTOR - 1)
        yield
        if not self._yielded:
            priority.set_priority(priority.DETECTOR)

    def look(self, now: float, *, daemon_lives: bool) -> None:
        """To be called when it is `due`."""
        overloaded = daemon_lives and runnable_per_core() > RUNNABLE_PER_CORE
        self.due = now + _LOOK_SECONDS
        if overloaded != self._yielded:
            self._yielded = overloaded
            priority.set_priority(priority.ORDINARY if overloaded else priority.DETECTOR)


def runnable_per_core() -> float:
    """At this moment: the load average is a minute behind."""
    try:
        runnable = priority.read_proc("loadavg").split()[3].partition(b"/")[0]
    except OSError:
        return 0
    return int(runnable) / _CORES
