"""The daemon's threads yield to the IGP, and the processes that it starts do not."""

import os
import subprocess
import sys

from sidestep.daemon.service.footprint import NICENESS

SCRIPT = """
import asyncio, os
from sidestep.daemon.service.footprint import yielding_threads

async def main():
    asyncio.get_running_loop().set_default_executor(yielding_threads())
    print(await asyncio.to_thread(os.nice, 0), os.nice(0))

asyncio.run(main())
"""


def test_a_worker_thread_is_nicer_than_the_main_thread():
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True)
    assert list(map(int, result.stdout.split())) == [min(os.nice(0) + NICENESS, 19), os.nice(0)]
