"""The container's start script, with stand-ins for the daemon and for FRR."""

import os
import signal
import subprocess
from contextlib import suppress

import pytest

from sidestep.daemon.tools.containerlab import image
from tests.support import eventually

# It runs until it gets SIGTERM or a status to exit with; `broken` makes it fail at once.
PROGRAM = """#!/bin/bash
name=$(basename "$0")
[[ $1 == cleanup ]] && { echo cleanup >> events; exit; }
[[ -e $name.broken ]] && { echo "$name failed" >> events; exit 2; }
trap 'sleep 0.1; echo "$name stopped" >> events; exit 0' TERM
echo $$ > "$name.pid"
echo "$name started" >> events
while true; do sleep 0.02; done
"""


class Container:
    def __init__(self, folder):
        self.folder = folder
        for name in ("sidestep", "frr"):
            (folder / name).write_text(PROGRAM)
            (folder / name).chmod(0o755)
        (folder / "events").touch()
        path = f"{folder}:{os.environ['PATH']}"
        self.process = subprocess.Popen(
            ["bash", image.DATA / "start.sh", "frr"],
            cwd=folder,
            env={"PATH": path, "SIDESTEP_RETRY_SECONDS": "0.1"},
            start_new_session=True,
        )

    def events(self):
        return (self.folder / "events").read_text().splitlines()

    def wait_for(self, event, count=1):
        eventually(lambda: self.events().count(event) >= count, f"{event} {count} times")

    def send(self, name, number):
        os.kill(int((self.folder / f"{name}.pid").read_text()), number)


@pytest.fixture
def container(tmp_path):
    container = Container(tmp_path)
    try:
        container.wait_for("frr started")
        container.wait_for("sidestep started")
        yield container
    finally:
        with suppress(ProcessLookupError):
            os.killpg(container.process.pid, signal.SIGKILL)
        container.process.wait()


def test_a_stop_ends_sidestep_before_frr(container):
    container.process.terminate()
    assert container.process.wait(30) == 0
    container.wait_for("frr stopped")
    assert container.events()[2:] == ["sidestep stopped", "frr stopped"]


def test_a_killed_daemon_is_restarted_with_its_routes_in_place(container):
    container.send("sidestep", signal.SIGKILL)
    container.wait_for("sidestep started", 2)
    assert "cleanup" not in container.events()


def test_a_daemon_that_stays_dead_is_cleaned_up_and_tried_again(container):
    (container.folder / "sidestep.broken").touch()
    container.send("sidestep", signal.SIGKILL)
    container.wait_for("cleanup")
    assert container.events()[2:5] == ["sidestep failed", "sidestep failed", "cleanup"]
    (container.folder / "sidestep.broken").unlink()
    container.wait_for("sidestep started", 2)
    assert "frr stopped" not in container.events()


def test_a_daemon_stopped_on_purpose_stays_stopped(container):
    container.send("sidestep", signal.SIGTERM)
    container.wait_for("sidestep stopped")
    with pytest.raises(subprocess.TimeoutExpired):
        container.process.wait(0.5)
    assert container.events()[2:] == ["sidestep stopped"]


def test_the_container_ends_with_frr(container):
    container.send("frr", signal.SIGKILL)
    assert container.process.wait(30) == 128 + signal.SIGKILL
    assert container.events()[2:] == ["sidestep stopped"]
