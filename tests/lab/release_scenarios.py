"""Sharing an island with an earlier release, and taking over from one."""

import os
import subprocess
from functools import partial

import pytest

from sidestep.core.fib.layout import CLASS_TABLE, LINKS_PRIORITY, PROTOCOL, TREES_TABLE
from sidestep.daemon.tools.lab.software import is_helper
from tests.lab.daemon_support import ip, kernel_state, overruling, own_routes, status
from tests.lab.fault_scenarios import patient_five, scenario, stalled_cut
from tests.lab.trials import Setup
from tests.lab.twins import consent
from tests.support import ROOT, eventually

FIRST, LAST = "ad8a21ecf233ee008b26c6eb1feb8b81130b9249", "45d45ac44c1eee0ceaac5ce9a18852958ea686a5"
OLD_ROUTERS = "r2", "r4", "r5"


def install(commit, lab, names=OLD_ROUTERS):
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        missing = f"the release of commit {commit[:7]} is not in this checkout's history"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)
    for name in names:
        (folder := lab.node(name).path("/run/release")).mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        lab.node(name).environment = {"PYTHONPATH": "/run/release/.typing"}


BESIDE_THE_FIRST = Setup(patient_five(), partial(install, FIRST))
BESIDE_THE_LAST = Setup(patient_five(), partial(install, LAST))


def unwanted(lab, name):
    """What only earlier releases put in the kernel."""
    tables = {str(CLASS_TABLE), str(TREES_TABLE)}
    rules = [r for r in ip(lab, name, "rule") if r.get("protocol") == str(PROTOCOL)]
    tables |= {rule["table"] for rule in rules if rule["priority"] == LINKS_PRIORITY}
    return [each for each in (*own_routes(lab, name), *rules) if each.get("table") not in tables]


def mixed_cut(trial):
    trial.seen["releases"] = [name for name in trial.daemons if unwanted(trial.lab, name)]
    stalled_cut(trial)


def upgrade(trial, name, end):
    """`end` ends the old daemon. Afterwards the new one is stopped, and started again."""
    lab = trial.lab
    if not trial.sidestep:
        return
    if not lab.node(name).environment:  # A benchmark runs a scenario several times in one lab.
        lab.stop_sidestep(name)
        lab.node(name).environment = {"PYTHONPATH": "/run/release/.typing"}
        consent(lab, name)
        lab.start_sidestep(name)
        trial.settle()
    lab.node(name).environment = {}
    consent(lab, name)
    trial.seen["check"] = lab.run(name, "sidestep", "check", check=False)
    end(name)
    with trial.traffic():
        lab.start_sidestep(name)
        trial.settle()
    trial.seen |= {"status": status(lab, name), "unwanted": unwanted(lab, name)}
    trial.seen["helpers"] = len(lab.node(name).processes(is_helper))
    lab.stop_sidestep(name)
    ours = "sidestep", "proto 115", "lookup 479", "eth1/ignore_routes_with_linkdown:1"
    state = (line for line in kernel_state(lab, name) if "tos 0x10" not in line)
    trial.seen["left behind"] = [line for line in state if any(word in line for word in ours)]
    lab.start_sidestep(name)


@scenario(BESIDE_THE_FIRST)
def cut_beside_the_first_release(trial):
    mixed_cut(trial)


@scenario(BESIDE_THE_FIRST, harmless=True)
def upgrade_from_the_killed_first_release(trial):
    upgrade(trial, "r2", partial(trial.lab.kill_sidestep, detector=True))


@scenario(BESIDE_THE_LAST)
def cut_beside_the_last_release(trial):
    mixed_cut(trial)


@scenario(BESIDE_THE_LAST, harmless=True)
def upgrade_from_a_killed_daemon(trial):
    """Its detector is still running."""
    upgrade(trial, "r4", trial.lab.kill_sidestep)


@scenario(BESIDE_THE_LAST, harmless=True)
def upgrade_from_processes_killed_while_pinned(trial):
    lab = trial.lab

    def kill_while_pinned(name):
        lab.cut(name, "r1", silent=True)
        eventually(lambda: overruling(lab, name), f"{name} has pinned")
        lab.kill_sidestep(name, detector=True)
        lab.mend(name, "r1")

    upgrade(trial, "r2", kill_while_pinned)


@scenario(BESIDE_THE_LAST, harmless=True)
def upgrade_from_a_stopped_daemon(trial):
    upgrade(trial, "r5", trial.lab.stop_sidestep)
