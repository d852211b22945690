"""Paths, names and flags that a released manual gave, which scripts may hold."""

from pkgutil import resolve_name

import click
import pytest

from sidestep.daemon.cli import cli
from tests.support import ROOT

NAMES = {
    "core.errors": "InputError",
    "core.graph": "Graph",
    "core.maxflow": "MaxFlowTable",
    "core.model": "Area.of AreaKey Database.of Database.from_links Link Node Prefix",
    "core.plan": "AreaPlan Gap Method NextHop Options Plan Protection Repair Route",
    "core.planner": "Planner.plan",
    "core.simulator": "Failure Simulator.paths Simulator.verify",
    "core.spf": "shortest_paths",
    "core.transverse": "Transverse.candidates",
    "daemon.formats": "load",
}


@pytest.mark.parametrize("module", NAMES)
def test_library_names(module):
    assert all(resolve_name(f"sidestep.{module}:{name}") for name in NAMES[module].split())


def test_files():
    for name in ("Dockerfile", "start.sh", "check-wheels"):
        assert (ROOT / "config/container" / name).is_file()


@pytest.mark.parametrize(
    ("commands", "flags"),
    [
        (["trace"], ["--router", "--from"]),
        (["compute"], ["--all", "--full"]),
        (["areas", "containerlab"], ["--dual-stack"]),
        (["lab up"], ["--ipv6"]),
        (["areas"], ["--solver", "--method"]),
        (["experiment maxflow", "experiment transverse"], ["-o", "--output", "--plot"]),
        (["experiment maxflow"], ["--router-pairs", "--pairs"]),
    ],
)
def test_an_option_has_the_names_that_the_manual_gave(commands, flags):
    for words in commands:
        command = cli
        for word in words.split():
            command = command.get_command(click.Context(command), word)
        assert any({*p.opts, *p.secondary_opts} >= set(flags) for p in command.params), words
