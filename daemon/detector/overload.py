"""Gives up real-time priority while the machine is overloaded.

One detector's work is bounded, but a lab has many on the same cores. Together they can starve the
IGPs, whose adjacencies then fail, which gives each detector more to test: that would never end.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from sidestep.daemon.children import priority

LATE_SECONDS = 2.0
"""The daemon gives an order each second."""
RUNNABLE_PER_CORE = 8
_LOOK_SECONDS, _LONGEST_PAUSE = 0.5, 0.01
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
        """For work that can wait while another detector on these cores reacts to a failure."""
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


def fair_pause(worked: float) -> float:
    """For how long to let news gather, so that each task that waits for a core gets as much time.

    Lowering the priority would do that too, but then a failure would wait for the work's end.
    """
    waiting = (runnable_per_core() - 1) * _CORES
    return min(worked * max(waiting, 0), _LONGEST_PAUSE)


def runnable_per_core() -> float:
    """At this moment: the load average is a minute behind."""
    try:
        runnable = priority.read_proc("loadavg").split()[3].partition(b"/")[0]
    except OSError:
        return 0
    return int(runnable) / _CORES
