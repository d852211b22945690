"""Time `verify`, `load` and `report` beside an earlier commit's `verify`, in one run.

python -m tests.benchmarks.verify COMMIT [sprint] [mesh]

The earlier commit runs in this environment. CPU time is that of a command and all of its workers.
`verify` is run a second time with the earlier commit's methods, and must then count the same.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sidestep.daemon.cli.common.output import print_table
from tests.support import ROOT, SHARED, SIDESTEP

NETWORKS = {"sprint": "rocketfuel/1239.weights.intra", "mesh": "bird/mesh_2023-03-29.txt"}
HEADERS = ["Network", "Command", "Wall>", "Times as fast>", "CPU>", "Times as fast>"]
COUNTS = "cases", "repairable", "delivered", "looped", "dropped"


def run(checkout, scratch, *arguments):
    """Wall seconds, CPU seconds and the result."""
    environment = os.environ | {"PYTHONPATH": str(checkout / ".typing")}
    began, used = time.monotonic(), sum(os.times()[2:4])
    command = [*SIDESTEP, *arguments, "--json"]
    output = subprocess.check_output(command, env=environment, cwd=scratch)
    return time.monotonic() - began, sum(os.times()[2:4]) - used, json.loads(output)


def main():
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    commit, *names = sys.argv[1:]
    rows, same = [], True
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        archive = subprocess.check_output(["git", "archive", "--prefix=then/", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=scratch, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", scratch], check=True)
        for name in names or NETWORKS:
            if not (network := SHARED / NETWORKS[name]).exists():
                sys.exit(f"{network} is absent")
            then = run(scratch / "then", scratch, "verify", network)
            alike = f"verify --methods {','.join(then[2]['methods'])}"
            found = {f"verify at {commit}": then}
            for command in alike, "verify", "load", "report":
                found[command] = run(ROOT, scratch, *command.split(), network)
            same &= all(found[alike][2][key] == then[2][key] for key in COUNTS)
            for command, now in found.items():
                times = [f"{x:.1f}" for n in (0, 1) for x in (now[n], then[n] / now[n])]
                rows.append([name, command, *times])
    title = f"Seconds on {len(os.sched_getaffinity(0))} cores, at load {os.getloadavg()[1]:.1f}"
    print_table(HEADERS, rows, title)
    return None if same else "the counts differ"


if __name__ == "__main__":
    sys.exit(main())
