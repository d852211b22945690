import errno
import os
from concurrent.futures import ThreadPoolExecutor
from threading import get_native_id

import pytest

from sidestep.daemon.children import priority

pytestmark = pytest.mark.lab


def test_it_is_set_by_the_threads_own_call_where_musl_refuses_the_other(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def after(level):
        priority.set_priority(level)
        return priority.is_real_time(get_native_id()), os.sched_getparam(0).sched_priority

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    with ThreadPoolExecutor(1) as thread:
        levels = priority.DETECTOR, priority.ORDINARY
        assert list(thread.map(after, levels)) == [(True, 20), (False, 0)]
