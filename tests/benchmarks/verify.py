"""Time `verify` and `report` beside an earlier commit, and check that their results are the same.

python -m tests.benchmarks.verify COMMIT [sprint] [mesh]

The earlier commit runs in this environment, so install what it needs: ad8a21e's `report` needs
gravis 0.1.0. CPU time is that of a command and all of its workers.
"""

import base64
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

from sidestep.daemon.cli.common.output import print_table
from tests.support import ROOT, SHARED, SIDESTEP

NETWORKS = {"sprint": "rocketfuel/1239.weights.intra", "mesh": "bird/mesh_2023-03-29.txt"}
HEADERS = ["Network", "Command", "Wall then>", "now>", "Ratio>", "CPU then>", "now>", "Ratio>"]


def page_content(path):
    """The figures and trees of a report, and the set of its repair paths."""

    def unpacked(text):
        return json.loads(zlib.decompress(base64.b64decode(text)))

    data, paths = (
        json.loads(re.search(r'application/json">(.*?)</script>', path.read_text())[1]),
        set(),
    )
    for tree in data["trees"]:
        tree["arcs"] = unpacked(tree["arcs"])
    for failure in data["failures"]:
        for group in unpacked(failure.pop("detours")):
            columns = [group.pop(name) for name in ("shared", "arcs", "to", "extra", "plain")]
            arcs = []
            for shared, rest, *facts in zip(*columns, strict=True):
                arcs = arcs[:shared] + rest
                paths.add((failure["name"], *group.values(), *facts, *arcs))
    return data, paths


def verdict(then, now):
    if then[0] != now[0] or then[1] - now[1]:
        return "DIFFERENT"
    return f"same, and {more} more paths" if (more := len(now[1] - then[1])) else "same"


def run(checkout, command, network, scratch):
    """Wall seconds, CPU seconds and the result."""
    page = scratch / "report.html"
    arguments = [command, network, "--json", *["-o", page] * (command == "report")]
    environment = os.environ | {"PYTHONPATH": str(checkout / ".typing")}
    began, used = time.monotonic(), sum(os.times()[2:4])
    output = subprocess.check_output([*SIDESTEP, *arguments], env=environment, cwd=scratch)
    wall, cpu = time.monotonic() - began, sum(os.times()[2:4]) - used
    return wall, cpu, page_content(page) if command == "report" else (json.loads(output), set())


def main():
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    commit, *names = sys.argv[1:]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        archive = subprocess.check_output(["git", "archive", "--prefix=then/", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=scratch, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", scratch], check=True)
        for name in names or NETWORKS:
            if not (network := SHARED / NETWORKS[name]).exists():
                sys.exit(f"{network} is absent")
            for command in "verify", "report":
                then, now = (run(c, command, network, scratch) for c in (scratch / "then", ROOT))
                times = [f"{x:.1f}" for n in (0, 1) for x in (then[n], now[n], then[n] / now[n])]
                rows.append([name, command, *times, verdict(then[2], now[2])])
    title = f"Seconds on {len(os.sched_getaffinity(0))} cores, at load {os.getloadavg()[1]:.1f}"
    print_table([*HEADERS, "Results"], rows, title)
    return any(row[-1] == "DIFFERENT" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
