import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from random import Random

import pytest

from sidestep.core.errors import InputError, SetupError
from sidestep.core.plan import CONFIGURABLE_METHODS, Options
from sidestep.core.simulator import Simulator
from sidestep.daemon.cli.common import progress
from sidestep.daemon.tools import workers
from sidestep.daemon.tools.report import write_report
from sidestep.daemon.tools.workers import Workers
from tests.networks import random_members, random_ospf
from tests.support import eventually


@pytest.fixture(autouse=True)
def always_fork(monkeypatch):
    monkeypatch.setattr(workers, "WORTH_FORKING_SECONDS", -1)


def test_results_come_in_order_from_other_processes():
    numbers, processes = zip(*Workers(2)(lambda n: (n, os.getpid()), 9), strict=True)
    assert numbers == tuple(range(9))
    assert os.getpid() not in processes[1:]
    assert set(Workers(1)(lambda _: os.getpid(), 9)) == {os.getpid()}


@pytest.mark.parametrize("seed", range(3))
def test_verify_and_report_are_the_same_with_any_number_of_jobs(seed, tmp_path):
    random = Random(seed)
    database = random_ospf(random)
    options = Options(members=random_members(random, database))
    one, three = (
        Simulator(database, options).verify(CONFIGURABLE_METHODS, 50, mapper=Workers(jobs))
        for jobs in (1, 3)
    )
    assert one == three
    assert one.score.total.repairable
    for jobs in (1, 3):
        write_report(database, tmp_path / str(jobs), options, mapper=Workers(jobs))
    assert (tmp_path / "1").read_text() == (tmp_path / "3").read_text()


def test_a_workers_error_or_death_is_reported():
    def refuse(number):
        if number == 3:
            raise InputError("no such thing")

    with pytest.raises(InputError, match="no such thing"):
        list(Workers(2)(refuse, 9))
    with pytest.raises(SetupError, match="was killed"):
        list(Workers(2)(lambda n: n == 3 and os.kill(os.getpid(), signal.SIGKILL), 9))


SLEEPERS = """
import os, time
from sidestep.daemon.tools import workers
workers.WORTH_FORKING_SECONDS = -1
list(workers.Workers(2)(lambda n: n and (os.write(1, b"%d\\n" % os.getpid()), time.sleep(200)), 9))
"""


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_parent(how):
    def runs(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SLEEPERS], **pipes) as parent:
        children = [int(parent.stdout.readline()) for _ in range(2)]
        parent.send_signal(how)
        parent.wait(30)
        eventually(lambda: not any(map(runs, children)), "the workers have gone")


def test_a_pipe_gets_a_line_now_and_then(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    with progress.showing_progress() as tell:
        for now in range(25):
            tell("Failing things", now, 25)
    lines = "sidestep: failing things: 40%\nsidestep: failing things: 80%\n"
    assert tuple(capsys.readouterr()) == ("", lines)
