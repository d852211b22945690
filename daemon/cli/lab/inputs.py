"""From what a user names on the command line to a network."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.daemon import formats
from sidestep.daemon.formats.base import AUTOMATIC, Layout
from sidestep.daemon.tools import containerlab
from sidestep.daemon.tools.lab.spec import Network
from sidestep.daemon.tools.lab.topologies import from_database


def load_network(inputs: Sequence[str], igp: str | None, layout: Layout = AUTOMATIC) -> Network:
    """A containerlab testbed runs with its own configs; anything else gets them rendered."""
    if len(inputs) == 1 and containerlab.is_testbed(Path(inputs[0])):
        if igp:
            raise InputError(f"{inputs[0]} brings its own configs, so --igp cannot apply to it")
        return containerlab.load(Path(inputs[0]))
    return from_database(formats.load(inputs, layout), igp)
