"""What a command takes as its INPUTs: files in any of the formats, and running routers."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.snapshot import Snapshot
from sidestep.daemon import formats
from sidestep.daemon.formats.base import AUTOMATIC, Layout


def load_inputs(paths: Sequence[str | Path], layout: Layout = AUTOMATIC) -> Database:
    """As `formats.load`, but a path may also be FRR's vty folder or BIRD's control socket."""
    return formats.read(paths, layout=layout, ask_router=ask_router).snapshot.database


def ask_router(path: Path) -> Snapshot:
    """The database of a running FRR or BIRD."""
    # Imported here, so that a command which reads only files starts sooner.
    import asyncio

    from sidestep.daemon.sources.base import SourceError
    from sidestep.daemon.sources.bird import BirdSource
    from sidestep.daemon.sources.frr import FrrSource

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
