"""Long computations on every core, in forked copies of this process.

A copy inherits all that has been computed so far, so only a number goes to it and a result comes
back. The caller must have no other threads, which a fork would leave behind.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from sidestep.core.errors import SetupError

_Result = TypeVar("_Result")

WORTH_FORKING_SECONDS = 0.2

_work: Callable[[int], Any]


class Workers:
    """A `core.simulator.stages.Mapper`."""

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = jobs or len(os.sched_getaffinity(0))

    def __call__(self, work: Callable[[int], _Result], count: int, /) -> Iterator[_Result]:
        """The work starts in this process, and is shared out once it is seen to take a while."""
        with _collector_paused():
            began, done = time.monotonic(), 0
            while done < count:
                rest = (time.monotonic() - began) * (count - done) / max(done, 1)
                if self.jobs > 1 and count - done > 1 and done and rest > WORTH_FORKING_SECONDS:
                    yield from self._shared_out(work, range(done, count))
                    return
                yield work(done)
                done += 1

    def _shared_out(self, work: Callable[[int], _Result], numbers: range) -> Iterator[_Result]:
        others = set(multiprocessing.active_children())
        try:
            context = multiprocessing.get_context("fork")
            pool = ProcessPoolExecutor(min(self.jobs, len(numbers)), context, _start, (work,))
        except OSError:  # There are no semaphores, as in a container without /dev/shm.
            yield from map(work, numbers)
            return
        try:
            yield from pool.map(_call, numbers)
        except (BrokenProcessPool, OSError) as error:
            what = f"cannot start: {error.strerror}" if isinstance(error, OSError) else "was killed"
            raise SetupError(f"a worker process {what}; if memory is short, try --jobs 1") from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            pool.shutdown(cancel_futures=True)


def _start(work: Callable[[int], Any]) -> None:
    """Ctrl-C is for the parent, and a worker ends with it however that ends."""
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def outlive_nobody() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=outlive_nobody, daemon=True).start()


def _call(number: int) -> Any:
    return _work(number)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The tables are millions of objects that live to the end. A search for cycles would be slow,
    and would touch every page that the workers share."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()
