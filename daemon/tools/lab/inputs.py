"""From what a user names on the command line to a network."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon.tools.lab.spec import Network
from sidestep.daemon.tools.lab.topologies import ABILENE, from_database

BUNDLED = {"abilene": ABILENE, "ring": ABILENE.with_name("ring.csv")}


def resolved(name: str) -> str | Path:
    """A file of that name wins over a bundled network."""
    return BUNDLED[name] if name in BUNDLED and not Path(name).exists() else name


def load_database(inputs: Sequence[str]) -> Database:
    from sidestep.daemon.formats import load

    return load([resolved(name) for name in inputs])


def load_network(inputs: Sequence[str], igp: str | None) -> Network:
    """A containerlab testbed runs with its own configs; anything else gets them rendered."""
    from sidestep.daemon.tools import containerlab

    if len(inputs) == 1 and containerlab.is_testbed(Path(inputs[0])):
        if igp:
            raise InputError(f"{inputs[0]} brings its own configs, so --igp cannot apply to it")
        return containerlab.load(Path(inputs[0]))
    return from_database(load_database(inputs), igp)
