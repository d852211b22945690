"""What the daemon remembers. `journal` is this run's part, and here is the part on disk.

`chronicle` makes an `Entry` of each step of a failure, and that becomes a line of JSON in one of
two files of bounded size. Each line stands alone, so several routers' histories can be joined.
A thread does the writing, and nothing waits for it: a full, slow or broken disk only costs entries.
"""

from __future__ import annotations

import json
import os
import stat
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from queue import Full, Queue
from typing import Any, TypedDict

from sidestep.core.config import Config
from sidestep.daemon.service.log import log

OLDER, NEWER = FILES = "history.1.jsonl", "history.jsonl"
_MOST_WAITING = 4096
_LAST_WORDS_SECONDS = 1.0


class What(StrEnum):
    # The steps of a pin, as the detector names them.
    PINNED = "pinned"
    CAUSE_CHANGED = "cause changed"
    CONVERGED = "converged"
    RECOVERED = "recovered"
    RELEASED = "released"

    REPAIRED = "classes repaired"
    RETURNED = "classes released"
    CARRIED = "carried"
    HOLD_BEGAN = "hold began"
    HOLD_ENDED = "hold ended"
    WENT = "went or changed"
    CAME = "came"
    STARTED = "daemon started"
    DETECTOR_DIED = "detector died"


class Prefixes(TypedDict):
    """A class."""

    number: int
    """The detector's own, by which a class can be followed from entry to entry."""
    to: list[str]
    """The routers that advertise them, or the exits of recursive routes."""
    count: int


@dataclass
class Entry:
    """Routers are given by their IDs."""

    time: float
    event: What
    interface: str = ""
    nodes: list[str] = field(default_factory=list)
    """The neighbors that were lost; or a router or a link's ends, in the database."""
    detail: str = ""
    """A failure's cause, a hold's ending, the kind of way, or the device that carried traffic."""
    via: list[str] = field(default_factory=list)
    endpoint: str = ""
    classes: list[Prefixes] = field(default_factory=list)
    packets: int = 0
    bytes: int = 0
    tunneled: bool = False
    """Otherwise the counts are an interface's, and include its own traffic."""
    router: str = ""
    names: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value}

    def line(self) -> str:
        return json.dumps(self.to_json(), ensure_ascii=False, separators=(",", ":")) + "\n"


class History:
    def __init__(self) -> None:
        self.error = ""
        self._waiting: Queue[tuple[Entry, Config] | None] = Queue(_MOST_WAITING)
        self._writer = threading.Thread(target=self._run, name="history", daemon=True)
        self._writer.start()

    def add(self, entry: Entry, config: Config) -> None:
        try:
            self._waiting.put_nowait((entry, config))
        except Full:
            self._fail(config, "the disk does not keep up")

    def close(self) -> None:
        with suppress(Full):
            self._waiting.put_nowait(None)
            self._writer.join(_LAST_WORDS_SECONDS)

    def _run(self) -> None:
        for entry, config in iter(self._waiting.get, None):
            try:
                if config.history:
                    line = entry.line().encode(errors="replace")
                    _append(Path(config.history), line, config.history_mb * 1_000_000 // 2)
                self.error = ""
            except OSError as error:
                self._fail(config, str(error.strerror))

    def _fail(self, config: Config, why: str) -> None:
        before, self.error = self.error, f"cannot keep the history in {config.history}: {why}"
        if self.error != before:
            log.warning(self.error)


def _append(folder: Path, line: bytes, limit: int) -> None:
    """The file is opened each time, so its owner may delete or rotate it."""
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(FileNotFoundError):
        found = (folder / NEWER).lstat()
        if not stat.S_ISREG(found.st_mode):
            raise OSError(0, f"{NEWER} is not a plain file")
        if found.st_size + len(line) >= limit:
            (folder / NEWER).replace(folder / OLDER)
    with open(folder / NEWER, "a+b", opener=private) as file:
        # A crash or a full disk may have left half a line.
        torn = file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
        file.write(b"\n" * bool(torn) + line)


def private(path: str, flags: int) -> int:
    """Opens a file that only its owner may read, and follows no link."""
    return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o600)
