"""The layers: `core` is pure, no parts import each other, and the daemon needs none of the tools.

A *part* is a folder, or a module that stands directly in `core` or `daemon`. Imports inside
functions and under `TYPE_CHECKING` count like any other.
"""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from tests.support import ROOT

PURE = set(
    """__future__ abc array bisect collections contextlib copy dataclasses decimal enum fractions
    fnmatch functools gc hashlib heapq ipaddress itertools math operator random re statistics string
    types typing weakref zlib""".split()  # noqa: SIM905
)
SOLVERS = {"highspy", "numpy"}
WORLDLY_BUILTINS = {"open", "print", "input", "exec", "eval", "__import__"}
# `formats.load` takes files and running routers, so it stands above the readers of both.
FRONT_DOOR = Path("daemon/formats/__init__.py")

# What a part, or any part inside it, may not import, directly or by way of others.
FORBIDDEN = {
    "core/rib": ["core/repair", "core/mrt"],
    "core/repair": ["core/planner", "core/fib", "core/simulator"],
    "core/fib": ["core/detector", "core/control", "core/simulator"],
    "core/detector": ["core/control", "core/simulator"],
    "core/control": ["core/simulator", "core/areas"],
    "daemon/formats": ["daemon/sources", "daemon/kernel", "daemon/service", "daemon/tools"],
    "daemon/kernel": ["daemon/service", "daemon/sources", "daemon/tools"],
    "daemon/service": ["daemon/tools", "daemon/cli"],
    "daemon/check": ["daemon/tools", "daemon/cli"],
    "daemon/tools": ["daemon/cli"],
}


def offences(source, allowed=PURE):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [alias.name for alias in node.names]
            if isinstance(node, ast.ImportFrom):
                names = [f"{'.' * node.level}{node.module}.{name}" for name in names]
            for name in names:
                if name.split(".")[0] not in allowed and not name.startswith("sidestep.core"):
                    yield name
        elif isinstance(node, ast.Name) and node.id in WORLDLY_BUILTINS:
            yield node.id
        elif isinstance(node, ast.AsyncFunctionDef):
            yield f"async {node.name}"


def source_of(name):
    """The file of `sidestep.a.b`, or of the module that defines that name."""
    path = Path(*name.split(".")[1:])
    for module in (path, *path.parents):
        for file in (module / "__init__.py", Path(f"{module}.py")):
            if (ROOT / file).is_file():
                return file
    raise AssertionError(f"{name} does not exist")


def part_of(file):
    if file == FRONT_DOOR:
        return "daemon/formats-and-sources"
    return str(file.with_suffix("") if len(file.parts) == 2 else file.parent)


def imported(file):
    for node in ast.walk(ast.parse((ROOT / file).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def uses():
    """For each part, the other parts that it imports."""
    found = defaultdict(set)
    for path in (*ROOT.glob("core/**/*.py"), *ROOT.glob("daemon/**/*.py")):
        file = path.relative_to(ROOT)
        ours = (name for name in imported(file) if name.startswith("sidestep."))
        found[part_of(file)] |= {part_of(source_of(name)) for name in ours} - {part_of(file)}
    return found


def within(part, folder):
    return Path(part).is_relative_to(folder)


def test_no_parts_import_each_other(uses):
    """A folder and those inside it count as one, but the inner ones are also kept apart."""
    for depth in (2, 3, 4):
        graph = defaultdict(set)
        for part, others in uses.items():
            own, *used = (Path(*Path(each).parts[:depth]) for each in (part, *others))
            graph[own] |= {each for each in used if not (within(each, own) or within(own, each))}
        assert list(TopologicalSorter(graph).static_order())


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_lower_layers_know_nothing_of_higher_ones(uses, folder):
    reached = [part for part in uses if within(part, folder)]
    assert reached
    for part in reached:
        for other in uses[part] - set(reached):
            assert not any(within(other, bad) for bad in FORBIDDEN[folder]), f"{part} uses {other}"
            reached.append(other)


def test_formats_dial_nothing():
    for path in ROOT.glob("daemon/formats/**/*.py"):
        names = set(imported(path))
        assert not {name.split(".")[0] for name in names} & {"asyncio", "subprocess", "http"}, path
        assert "socket.socket" not in names
        assert "socket.socket(" not in path.read_text()


def test_the_run_command_imports_none_of_the_tools():
    files = [Path("daemon/cli/run.py")]
    for file in files:
        ours = {source_of(name) for name in imported(file) if name.startswith("sidestep.")}
        files += ours - set(files)
    assert len(files) > 30
    assert [file for file in files if within(file, "daemon/tools")] == []


def test_core_is_pure():
    found = {
        str(path.relative_to(ROOT)): list(
            offences(path.read_text(), PURE | SOLVERS if path.parent.name == "areas" else PURE)
        )
        for path in (ROOT / "core").rglob("*.py")
    }
    assert "core/planner.py" in found
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import socket",
        "from time import monotonic",
        "def late():\n import os.path",
        "from sidestep import daemon",
        "from ..daemon import cli",
        "open('file')",
        "async def run(): ...",
    ],
)
def test_the_rule_catches(source):
    assert list(offences(source))
