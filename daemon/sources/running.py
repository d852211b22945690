"""A running FRR or BIRD as an input, read once."""

from __future__ import annotations

import asyncio
from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.sources.frr import FrrSource


def ask_router(path: Path) -> Snapshot:
    """`path` is FRR's vty folder, a socket in it, or BIRD's control socket."""

    async def ask() -> Snapshot:
        if path.is_dir() or path.suffix == ".vty":
            source: FrrSource | BirdSource = FrrSource(path if path.is_dir() else path.parent)
        else:
            source = BirdSource(path)
        try:
            return await source.read()
        finally:
            await source.close()

    try:
        return asyncio.run(ask())
    except SourceError as error:
        raise InputError(str(error)) from None
