import json
import os
import subprocess
import sys

SCRIPT = """
from sidestep.daemon.service.log import configure_logging, explain, log
configure_logging("info")
log.debug("hidden")
log.info("started")
log.warning("problem", text="r1\\n<0>r2", count=2)
explain(KeyError("x"))
"""


def logged(path, *, to_journal, arguments=("-c", SCRIPT), status=0):
    with path.open("w") as file:
        stream = path.stat()
        named = {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino + (not to_journal)}"}
        command = [sys.executable, *arguments]
        result = subprocess.run(command, stderr=file, env=os.environ | named, check=False)
    assert result.returncode == status
    return path.read_text().splitlines()


def test_the_journal_gets_text_with_a_priority_on_each_line(tmp_path):
    assert logged(tmp_path / "log", to_journal=True) == [
        "<6>started",
        "<4>problem: text='r1\\n<0>r2', count=2",
        "<3>internal error",
        "<3>KeyError: 'x'",
    ]


def test_a_command_that_fails_under_systemd_says_why_as_an_error(tmp_path):
    (config := tmp_path / "sidestep.toml").write_text("nonsense = 1")
    run = "-m", "sidestep.daemon", "run", "-c", config
    (line,) = logged(tmp_path / "log", to_journal=True, arguments=run, status=2)
    assert line.startswith(f"<3>sidestep: {config}, line 1: nonsense")


def test_a_log_that_a_unit_sends_elsewhere_is_json(tmp_path):
    entries = map(json.loads, logged(tmp_path / "log", to_journal=False))
    assert [entry["level"] for entry in entries] == ["info", "warning", "error"]
