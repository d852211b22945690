"""Opens the sources that the config names, or else finds this machine's IGP."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import Iterable
from pathlib import Path

from sidestep.core.config import Config, SourceConfig
from sidestep.core.errors import InputError
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.sources.base import Source, SourceError
from sidestep.daemon.sources.frr import DAEMONS, FrrSource, igp_daemons

FRR_FOLDERS = ("/var/run/frr", "/run/frr", "/usr/local/var/run/frr")
BIRD_SOCKETS = (
    "/run/bird/bird.ctl",
    "/var/run/bird/bird.ctl",
    "/run/bird.ctl",
    "/var/run/bird.ctl",
    "/usr/local/var/run/bird.ctl",
)


def open_sources(config: Config) -> list[Source]:
    if sources := list(map(_open, config.source)) or discover():
        return sources
    raise SourceError(
        "found no running FRR or BIRD; start one, or give its socket in a [[source]] section"
    )


def _open(source: SourceConfig) -> Source:
    """Most routers need only one kind, so the others are not even loaded."""
    match source.kind:
        case "frr":
            return FrrSource(source.path or FRR_FOLDERS[0])
        case "bird":
            from sidestep.daemon.sources.bird import BirdSource

            return BirdSource(source.path or BIRD_SOCKETS[0])
        case "file":
            from sidestep.daemon.sources.file import FileSource

            return FileSource(source.path)
        case "capture":
            from sidestep.daemon.sources.capture import CaptureSource

            return CaptureSource(source.interfaces)


def ask_router(path: Path) -> Snapshot:
    """One read, for an offline command, of FRR's vty folder, a socket in it, or BIRD's socket."""
    path = path.parent if path.suffix == ".vty" and not path.is_dir() else path

    async def ask() -> Snapshot:
        source = _open(SourceConfig("frr" if path.is_dir() else "bird", str(path)))
        try:
            return await source.read()
        finally:
            await source.close()

    try:
        return asyncio.run(ask())
    except SourceError as error:
        raise InputError(str(error)) from None


def discover(
    frr_folders: Iterable[str | Path] = FRR_FOLDERS,
    bird_sockets: Iterable[str | Path] = BIRD_SOCKETS,
) -> list[Source]:
    """The FRR and the BIRD that are running in the usual places, if any."""
    bird = [SourceConfig("bird", str(path)) for path in bird_sockets if _is_served(Path(path))]
    # With no BIRD, an IGP that cannot be read counts too, so that reading it reports the cause.
    frr = [
        SourceConfig("frr", str(folder))
        for folder in frr_folders
        if any(
            _is_served(Path(folder, f"{daemon}.vty"))
            for daemon in igp_daemons(Path(folder))
            if not bird or daemon.partition("-")[0] in (*DAEMONS.values(), "fabricd")
        )
    ]
    return list(map(_open, (*frr[:1], *bird[:1])))


def _is_served(path: Path) -> bool:
    """A stopped daemon may leave its socket behind. A socket that is forbidden or busy counts,
    so that reading it reports the cause."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except (PermissionError, BlockingIOError):
            return True
        except OSError:
            return False
    return True
