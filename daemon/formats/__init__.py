"""Every way that a link-state database is saved, read into the one model.

    igp/        FRR, BIRD and holo, and the records that every IGP's reader yields
    vendors/    the printouts of Cisco, Juniper and Arista
    wire/       captured packets
    topology/   plain graphs and labs
    table/      rows and columns, for links and for demands
    registry    the list of formats; `base` says how one plugs in
    reading     several files as one database

This module is the front door. It alone also asks a running router, or netlab, so it stands above
`sources`, which is built on the rest of this package.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from sidestep.core.model import Database
from sidestep.daemon.formats import reading
from sidestep.daemon.formats.base import AUTOMATIC, Layout, PartialError
from sidestep.daemon.formats.reading import Input, Reading, loads, print_note
from sidestep.daemon.formats.text import display_name, located

__all__ = ["PartialError", "Reading", "load", "loads", "print_note", "read"]


def load(paths: Sequence[str | Path], layout: Layout = AUTOMATIC) -> Database:
    """The one database that these files or running routers make. `-` is standard input.

    Raises `InputError`.
    """
    return read(paths, layout=layout).snapshot.database


def _fetch(name: str) -> Input:
    if _is_running_router(Path(name)):
        # The sources import this package, so they cannot be imported at its top.
        from sidestep.daemon.sources.opening import ask_router

        with located(display_name(name)):
            return ask_router(Path(name))
    file = reading.fetch_file(name)
    return replace(file, ask_netlab=cache(partial(_ask_netlab, file.path)))


def _ask_netlab(path: Path | None) -> dict[str, Any]:
    from sidestep.daemon.sources.netlab import transform

    return transform(path) if path and path.is_file() else {}


def _is_running_router(path: Path) -> bool:
    """Whether the path is FRR's vty folder or a control socket."""
    try:
        return path.is_socket() or (path.is_dir() and any(path.glob("*.vty")))
    except OSError:
        return False


read = partial(reading.read, fetch=_fetch)
"""Read files and running routers."""
