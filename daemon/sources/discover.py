"""Finding this machine's IGP, for a daemon that was started with no config."""

from __future__ import annotations

import socket
from collections.abc import Iterable
from pathlib import Path

from sidestep.daemon.sources.base import Source
from sidestep.daemon.sources.bird import BirdSource
from sidestep.daemon.sources.frr import DAEMONS, FrrSource, igp_daemons

FRR_FOLDERS = ("/var/run/frr", "/run/frr", "/usr/local/var/run/frr")
BIRD_SOCKETS = (
    "/run/bird/bird.ctl",
    "/var/run/bird/bird.ctl",
    "/run/bird.ctl",
    "/var/run/bird.ctl",
    "/usr/local/var/run/bird.ctl",
)


def discover(
    frr_folders: Iterable[str | Path] = FRR_FOLDERS,
    bird_sockets: Iterable[str | Path] = BIRD_SOCKETS,
) -> list[Source]:
    """The FRR and the BIRD that are running in the usual places, if any."""
    bird = [BirdSource(path) for path in bird_sockets if _is_served(Path(path))]
    # With no BIRD, an IGP that cannot be read counts too, so that reading it reports the cause.
    frr = [
        FrrSource(folder)
        for folder in frr_folders
        if any(
            _is_served(Path(folder, f"{daemon}.vty"))
            for daemon in igp_daemons(Path(folder))
            if not bird or daemon.partition("-")[0] in (*DAEMONS.values(), "fabricd")
        )
    ]
    return [*frr[:1], *bird[:1]]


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
