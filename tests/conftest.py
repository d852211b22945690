import gc
import os
import shutil
import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("lab") and not (os.geteuid() == 0 and shutil.which("vtysh")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("lab tests need root and FRR")


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would the programs that tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The tests make many objects and few cycles, so a search for garbage seldom finds any."""
    gc.freeze()
    gc.set_threshold(50_000)
