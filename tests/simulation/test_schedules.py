"""Generated networks under generated faults. `python -m tests.benchmarks.simulation` runs more."""

import os
import subprocess
import sys

import pytest

from sidestep.core.detector.table import Table
from tests.simulation import run
from tests.simulation.judge import Violation
from tests.support import ROOT

TIMELINES = """
from hashlib import sha256
from tests.simulation import run, timeline
for seed in (43, 281, 282):
    run.check(seed, lines := [])
    print(len(lines), sha256("".join(timeline.describe(lines)).encode()).hexdigest())
"""


@pytest.mark.parametrize("network", range(6))
def test_never_worse_than_the_igp_alone_and_all_settles(network):
    first = network * run.SCHEDULES_PER_NETWORK
    assert not list(run.failures(range(first, first + 6)))


def test_a_seed_gives_the_same_run_whatever_the_hash_seed():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", TIMELINES], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
    assert all(int(line.split()[0]) > 100 for line in first.splitlines())


def test_a_failure_names_its_seed_and_a_shortest_schedule(monkeypatch):
    monkeypatch.setattr(Table, "follow", lambda *_: None)
    monkeypatch.setattr(run, "SETTLING_SECONDS", 10)
    monkeypatch.setattr(run, "_network", run._network.__wrapped__)
    with pytest.raises(Violation, match=r"seed 27 .*\n.*\n\[Fault\([^()]*\)\]\n"):
        run.check(27)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(4018, id="the prefix that is asked about ends in a blackhole"),
        pytest.param(4094, id="a queue sticks on a held way"),
        pytest.param(4224, id="two routers in a row wait for one without sidestep"),
        pytest.param(244, id="a tunnel names a link that its endpoint has forgotten"),
        pytest.param(2434, id="the answer about a class's last prefix never comes"),
        pytest.param(3479, id="a silent router is the only one that the plan knows on a LAN"),
        pytest.param(3276, id="a new detector holds on a way that it has never seen work"),
        pytest.param(53, id="nothing tests a repair round a lossy link"),
        pytest.param(4225, id="a neighbor's detector ends after it has said yes"),
        pytest.param(2475, id="so does that of a router further on"),
        pytest.param(49, id="nothing tests the rest of a tunnel's way round a lossy link"),
        pytest.param(6790, id="a link with no carrier is shut down, and its routes go unannounced"),
        pytest.param(8091, id="pings loop for a witness that has not been released"),
        pytest.param(8382, id="a tunnel names one of two parallel links, and that one is silent"),
        pytest.param(100_344, id="BGP's routes are gone for good, and their link is back"),
    ],
)
def test_a_rare_schedule(seed):
    assert not list(run.failures([seed]))
