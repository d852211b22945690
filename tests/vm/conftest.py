"""These tests change the machine that they run on, so that must be the one of `make test-vm`."""

from pathlib import Path

import pytest


def pytest_runtest_setup():
    if not Path("/etc/sidestep-test-vm").exists():
        pytest.fail("these tests run only under `make test-vm`")
