"""The commands in the tutorial's `console` blocks run, and print what the page shows."""

import os
import re
import subprocess
import sysconfig
import tempfile

import pytest

from tests.manual import matches, steps
from tests.support import ROOT, eventually, sidestep


def follow(command, shown, **options):
    """A command that changes anything runs once. One that looks is polled, as a reader waits."""

    def attempt():
        nonlocal result
        result = subprocess.run(
            ["sh", "-ec", command],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
            timeout=120,
            **options,
        )
        return matches(shown, result.stdout)

    result = None
    only_looks = re.fullmatch(
        r"sidestep lab exec \w+ (sidestep (show|check)|vtysh -c 'show).*", command
    )
    try:
        eventually(attempt, f"`{command}` prints what the page shows", 20 if only_looks else 0)
    except AssertionError as error:
        error.add_note(f"The page shows:\n{shown}\nIt printed:\n{result.stdout}")
        raise
    assert result.returncode == bool(re.search(r"(?m)^failed ", shown)), command


@pytest.mark.lab
def test_the_tutorial(tmp_path):
    commands = list(steps(ROOT / "docs" / "tutorial.md", ["console"]))
    assert len(commands) >= 10
    # The path of a socket under tmp_path would be too long.
    with tempfile.TemporaryDirectory() as labs:
        path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
        env = os.environ | {"PATH": path, "SIDESTEP_LAB_RUN": labs}
        try:
            for command, shown in commands:
                follow(command, shown, cwd=tmp_path, env=env)
        finally:
            sidestep("lab", "down", env=env)
