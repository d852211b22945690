"""`core` takes values and returns values: it imports nothing that touches the world."""

import ast

import pytest

from tests.support import ROOT

PURE = set(
    """__future__ abc array bisect collections contextlib copy dataclasses decimal enum fractions
    functools gc hashlib heapq ipaddress itertools math operator random re statistics string types
    typing weakref zlib""".split()  # noqa: SIM905
)
SOLVERS = {"highspy", "numpy"}
WORLDLY_BUILTINS = {"open", "print", "input", "exec", "eval", "__import__"}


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
