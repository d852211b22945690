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
def busy_cores(processes_each=1):
    with ExitStack() as stack:
        for _ in range(processes_each * len(os.sched_getaffinity(0))):
            hog = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(hog.kill)
        yield
