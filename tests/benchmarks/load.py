"""How busy the machine is, and making it busy."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager


def load_average():
    return (
        f"The load average was {os.getloadavg()[0]:.1f}, on {len(os.sched_getaffinity(0))} cores."
    )


@contextmanager
def busy_loops(count):
    """Each has a session of its own, since the kernel shares the cores out among sessions first."""
    loop = f"import os\nwhile os.getppid() == {os.getpid()}: pass"
    with ExitStack() as stack:
        for _ in range(count):
            hog = subprocess.Popen([sys.executable, "-c", loop], start_new_session=True)
            stack.callback(stack.enter_context(hog).kill)
        yield


def busy_cores(processes_each=1):
    return busy_loops(processes_each * len(os.sched_getaffinity(0)))
