"""Records r1's daemon in a ring of real routers. Needs root.

    python -m tests.recordings.runs.record

Run it after a change to what the controller does, and read the new timelines. The files with no
version in their names are of version 1, from an earlier release, and are never recorded again.
"""

import gzip
from pathlib import Path

from sidestep.daemon.service.recording.lines import VERSION
from sidestep.daemon.tools.lab import Lab, Sidestep, ring
from tests.lab.daemon_support import wait_state

FOLDER = Path(__file__).parent
RECORDING = "/run/sidestep/recording"


def path_of(name):
    return FOLDER / f"{name}-{VERSION}.jsonl.gz"


def _cut(lab, **how):
    lab.cut("r1", "r2", **how)
    wait_state(lab, "r1", "pinned")
    lab.wait_ready()
    lab.mend()


def _restart(lab):
    lab.cut("r1", "r2", silent=True)
    wait_state(lab, "r1", "pinned")
    lab.stop_sidestep("r1", kill=True)
    lab.start_sidestep("r1")
    wait_state(lab, "r1", "pinned")
    lab.mend()


RUNS = {"cut": _cut, "silence": lambda lab: _cut(lab, silent=True), "restart": _restart}


def record():
    """Each run's name and its recording."""
    settings = f'record = "{RECORDING}"\n[hold]\nhold_ms = 1000\nmargin_ms = 200\n'
    network = ring(4, "ospf", dead_multiplier=4).with_routers(sidestep=Sidestep(extra=settings))
    with Lab(network) as lab:
        path = lab.node("r1").path(RECORDING)
        for name, run in RUNS.items():
            lab.wait_ready()
            run(lab)
            lab.wait_ready()
            lab.stop_sidestep("r1", kill=True)
            yield name, path.read_bytes()
            path.unlink()
            lab.start_sidestep("r1")


if __name__ == "__main__":
    for name, data in record():
        path_of(name).write_bytes(gzip.compress(data, mtime=0))
