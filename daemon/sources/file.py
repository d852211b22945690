"""A snapshot file, watched.

A table that is cut between two lines looks like a whole, smaller network, so no parser can tell
that such a file is half-written. Instead the file counts only once nobody has it open for writing
and it has stayed the same for a moment. Renaming a finished file into place is always safe.
"""

from __future__ import annotations

import asyncio
import fcntl
import os
import signal
import stat
from pathlib import Path

import structlog

from sidestep.core.errors import InputError
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.reading import read
from sidestep.daemon.sources.base import Source, SourceError

SETTLE_SECONDS = 0.3

_Stamp = tuple[int, ...]


class FileSource(Source):
    live = False

    def __init__(self, path: str | Path, settle_seconds: float = SETTLE_SECONDS) -> None:
        super().__init__(f"file {path}")
        self.path = Path(path).absolute()
        self._settle_seconds = settle_seconds
        self._stamp: _Stamp = ()
        self._snapshot: Snapshot | None = None
        self._problem = ""

    async def read(self) -> Snapshot:
        stamp = self._take_stamp()
        if stamp != self._stamp:
            await asyncio.sleep(self._settle_seconds)
            await asyncio.to_thread(self._load, stamp)
        if self._problem or self._snapshot is None:
            raise SourceError(self._problem)
        return self._snapshot

    def _load(self, stamp: _Stamp) -> None:
        self._check_at_rest(stamp)
        snapshot, problem = self._snapshot, ""
        try:
            reading = read([self.path], quiet=True)
            snapshot = reading.snapshot
            for note in reading.notes:
                structlog.get_logger().info("note", file=str(self.path), note=note)
        except InputError as error:
            problem = str(error)
        self._check_at_rest(stamp)
        self._stamp, self._problem = stamp, problem
        if snapshot != self._snapshot:
            self._snapshot = snapshot

    def _check_at_rest(self, stamp: _Stamp) -> None:
        if _is_open_for_writing(self.path) or self._take_stamp() != stamp:
            raise SourceError(f"{self.path} is still being written; waiting for it to be whole")

    def _take_stamp(self) -> _Stamp:
        try:
            status = self.path.stat()
        except OSError as error:
            raise SourceError(f"{self.path}: cannot read it: {error.strerror}") from None
        if not stat.S_ISREG(status.st_mode):
            raise SourceError(f"{self.path} is not a regular file, which a file source needs")
        return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _is_open_for_writing(path: Path) -> bool:
    """The kernel refuses a read lease on such a file. Where leases do not work, assume not."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        # A writer that comes while the lease is held raises a signal, by default a fatal one.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return not _is_remote(descriptor)
    except OSError:
        return False
    finally:
        os.close(descriptor)
    return False


def _is_remote(descriptor: int) -> bool:
    """NFS and SMB refuse a lease in the same way when the server has not delegated the file."""
    device = os.fstat(descriptor).st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    try:
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return False
    return any(
        line.split()[2] == number and line.partition(" - ")[2].startswith(("nfs", "cifs", "smb"))
        for line in mounts
    )
