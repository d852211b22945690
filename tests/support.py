"""Helpers that tests of every part share."""

import subprocess
import sys
import time
from ipaddress import IPv4Address
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
SIDESTEP = [sys.executable, "-m", "sidestep.daemon"]


def shared(name):
    """A path in the outside test data, which not every checkout has beside it."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the outside test data ../shared/data/{name} is absent")
    return path


def sidestep(*arguments, **options):
    """Run the command as a user would."""
    command = [*SIDESTEP, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def eventually(condition, what, timeout=30):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting until {what}"
        time.sleep(0.05)
    return result


def many_prefixes(count, family=4):
    """Up to 65,535 prefixes that no lab uses otherwise."""
    if family == 6:
        return tuple(f"fd00:ee:{n + 1:x}::/48" for n in range(count))
    length, size = (24, 256) if count <= 16_384 else (26, 64)
    return tuple(f"{IPv4Address('100.64.0.0') + size * n}/{length}" for n in range(count))
