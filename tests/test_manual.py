"""The manual's offline commands print what it shows, and all that it names exists."""

import re
import shlex
from itertools import takewhile
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from sidestep.daemon.cli import cli
from tests.manual import BLOCK, PAGES, matches, steps
from tests.support import ROOT

TUTORIAL = "lab/test_tutorial.py::test_the_tutorial"
# These need root, a router or outside data. They are only parsed here; the named test runs them.
RUN_ELSEWHERE = {
    "run": "lab/test_daemon_kernel.py::test_every_way_of_ending_leaves_the_kernel_as_it_was",
    "cleanup": "lab/test_daemon_kernel.py::test_every_way_of_ending_leaves_the_kernel_as_it_was",
    "check": TUTORIAL,
    "show": TUTORIAL,
    "lab up": TUTORIAL,
    "lab exec": TUTORIAL,
    "lab fail": TUTORIAL,
    "lab mend": TUTORIAL,
    "lab down": TUTORIAL,
    "lab measure": "lab/test_engine.py::test_two_named_labs_live_between_commands",
    "lab incidents": (
        "lab/test_daemon_igp.py::test_one_command_tells_of_a_cut_after_every_daemon_has_restarted"
    ),
    "experiment transverse": (
        "daemon/cli/test_experiment.py::test_table_iii_is_met_within_three_points"
    ),
}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def invocations(line):
    """The arguments of each `sidestep` in a shell's line, such as one after `docker exec`."""
    words = shlex.split(line, comments=True)
    if words[:1] != ["systemctl"]:
        for position, word in enumerate(words, 1):
            if word == "sidestep":
                yield list(takewhile(lambda each: each not in "|>", words[position:]))


def parse(arguments):
    """The command's name. click raises an error if it does not take these arguments."""
    command, names = cli, []
    while isinstance(command, click.Group):
        name, command, arguments = command.resolve_command(click.Context(command), arguments)
        names.append(name)
    command.make_context(name, list(arguments))
    return " ".join(names)


@each_page
def test_the_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line, shown in steps(page):
        if line.startswith("cat "):
            Path(line.removeprefix("cat ")).write_text(shown)
        for arguments in invocations(line):
            # The tutorial's offline command reads a file that its lab has written.
            if parse(arguments) in RUN_ELSEWHERE or page.name == "tutorial.md":
                continue
            result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
            assert result.exit_code == ("FAILED" in shown), f"{line}\n{result.output}"
            assert matches(shown, result.stdout), f"{line}\n{result.output}"


def test_the_tests_that_run_the_other_commands_exist():
    for test in RUN_ELSEWHERE.values():
        path, name = test.split("::")
        assert f"def {name}(" in (ROOT / "tests" / path).read_text()


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text()))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_links_and_paths(page):
    text = page.read_text()
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    for path in re.findall(r"`((?:core|daemon|tests|config|systemd|\.ci)/[\w./-]*)", text):
        assert (ROOT / path).exists(), path
    for module in re.findall(r"python\s+-m\s+(tests[\w.]*)", text):
        path = ROOT.joinpath(*module.split("."))
        assert path.is_dir() or path.with_suffix(".py").exists(), module
