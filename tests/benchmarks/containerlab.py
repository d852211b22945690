"""The loss at a cut in a testbed folder, run with its own configs and start script.

    python -m tests.benchmarks.containerlab FOLDER ROUTER NEIGHBOR [--flow SOURCE TARGET]

It cuts the link from ROUTER to NEIGHBOR ten times with sidestep, and then three times without.
"""

import argparse
import statistics
import time
from functools import partial

from sidestep.daemon.tools.containerlab import load
from sidestep.daemon.tools.lab import Flow, Lab
from sidestep.daemon.tools.lab.measure import trial


def cut_losses(lab, flow, router, neighbor, cuts, protected=True):
    """Milliseconds lost at each cut, until the network has settled without the link."""
    cut = partial(lab.cut, router, neighbor)
    return [trial(lab, [flow], cut, sidestep=protected)[0].loss_ms for _ in range(cuts)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("folder", "router", "neighbor"):
        parser.add_argument(name)
    parser.add_argument("--flow", nargs=2)
    parser.add_argument("--cuts", type=int, default=10)
    parser.add_argument("--igp-cuts", type=int, default=3)
    arguments = parser.parse_args()
    link = arguments.router, arguments.neighbor
    flow = Flow(*(arguments.flow or link))
    began = time.monotonic()
    with Lab(load(arguments.folder)) as lab:
        lab.wait_ready()
        print(f"ready after {time.monotonic() - began:.0f} s")
        print(lab.run(arguments.router, "ip", "route", "show", "default").stdout.strip())
        for title, cuts in (("sidestep", arguments.cuts), ("IGP alone", arguments.igp_cuts)):
            if losses := sorted(cut_losses(lab, flow, *link, cuts, title == "sidestep")):
                print(f"{title}: median {statistics.median(losses)} ms of {losses}", flush=True)
            lab.stop_sidestep()


if __name__ == "__main__":
    main()
