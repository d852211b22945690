"""The commands in the tutorial's `console` blocks run, and print what the page shows."""

import os
import re
import subprocess
import sysconfig
import tempfile

import pytest

from tests.support import ROOT, eventually, sidestep

VARYING = re.compile(
    r"""[\d,.]+\ m?s\b                         # a duration
      | (\d{4}-\d\d-\d\d\ )?\d\d:\d\d:[\d.]+   # a time
      | \b4000000\d+                           # a nexthop group's ID
    """,
    re.VERBOSE,
)


def steps():
    """Each command, with the output that the page shows for it."""
    page = (ROOT / "docs" / "tutorial.md").read_text()
    blocks = "".join(re.findall(r"^```console\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    return [step.partition("\n")[::2] for step in re.split(r"(?m)^\$ ", blocks)[1:]]


def steady(text):
    lines = (" ".join(VARYING.sub("#", line).split()) for line in text.splitlines())
    # `show status` has that line if a link came up late, and the page says so.
    return [line + "\n" for line in lines if line and not line.startswith("Change ")]


def matches(shown, printed):
    """A line of `...` stands for any number of lines."""
    pattern = "".join(r"(.*\n)*" if line == "...\n" else re.escape(line) for line in steady(shown))
    return bool(re.fullmatch(pattern, "".join(steady(printed))))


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
    assert len(steps()) >= 10
    # The path of a socket under tmp_path would be too long.
    with tempfile.TemporaryDirectory() as labs:
        path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
        env = os.environ | {"PATH": path, "SIDESTEP_LAB_RUN": labs}
        try:
            for command, shown in steps():
                follow(command, shown, cwd=tmp_path, env=env)
        finally:
            sidestep("lab", "down", env=env)
