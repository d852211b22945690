"""A router with no IGP, in a nameless network namespace that the test's own thread enters."""

import asyncio
import ctypes
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

from sidestep.daemon.kernel.devices import Devices

_CLONE_NEWNET = 0x40000000


def sh(script, input=None):
    done = subprocess.run(["sh", "-ec", script], input=input, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def interfaces():
    async def read():
        with closing(Devices()) as devices:
            return await devices.interfaces()

    return asyncio.run(read())


@contextmanager
def new_namespace():
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open() as home:
        assert libc.unshare(_CLONE_NEWNET) == 0
        try:
            sh("ip link set lo up")
            yield
        finally:
            assert libc.setns(home.fileno(), _CLONE_NEWNET) == 0
