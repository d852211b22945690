"""The clock, Ctrl-C and the progress bar, for methods that know none of them."""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sidestep.core.areas.effort import Effort, Spent
from sidestep.daemon.cli.common.progress import showing_progress

_REDRAW_SECONDS = 0.1


class Run:
    """One command's time. The first Ctrl-C spends all of it, and a second one aborts."""

    def __init__(self, seconds: float) -> None:
        self.began = time.monotonic()
        self.seconds = seconds
        self.interrupted = False

    @property
    def left(self) -> float:
        return 0 if self.interrupted else max(0, self.began + self.seconds - time.monotonic())

    def allow(self, seconds: float) -> Spent:
        """An allowance that starts now."""
        began = time.monotonic()

        def spent() -> float:
            if self.interrupted or not seconds:
                return math.inf
            return (time.monotonic() - began) / seconds

        return spent

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        before = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)


@contextmanager
def showing(effort: Effort) -> Iterator[None]:
    """Show the best cost and the gap as the methods ask for the time."""
    spent, due = effort.spent, 0.0
    with showing_progress() as progress:

        def draw_and_tell() -> float:
            nonlocal due
            if (now := time.monotonic()) >= due:
                due = now + _REDRAW_SECONDS
                best = f": cost {effort.cost:,.0f}, gap {effort.gap:.1%}" if effort.design else ""
                progress(effort.stage + best, round(100 * min(1, spent())), 100)
            return spent()

        effort.spent = draw_and_tell
        try:
            yield
        finally:
            effort.spent = spent
