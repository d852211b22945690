"""Writes the controller's events and actions to a file of bounded size.

A recording can be replayed only from its start. So when the file is half full, the recorder asks
for a new start, which the daemon makes when the network is next at rest. The file then moves to
`FILE.1`. If it fills up before that, the events in between are not recorded.

Whatever goes wrong here ends the recording, and never the daemon.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sidestep.core.config import Config
from sidestep.core.control.actions import Action
from sidestep.core.control.events import Event
from sidestep.daemon.service.history import private
from sidestep.daemon.service.log import log

_LONG = 1000
_RETRY_SECONDS = 60


class Recorder:
    def __init__(self) -> None:
        self.error = ""
        self._path = ""
        self._file: BinaryIO | None = None
        self._size = self._limit = 0
        self._began = 0.0
        self._last: dict[type, int] = {}

    def wants_new_start(self, config: Config) -> bool:
        if config.record != self._path:
            return True
        spent = self._path and (self._file is None or 2 * self._size > self._limit)
        return bool(spent) and time.monotonic() > self._began + _RETRY_SECONDS

    def begin(self, config: Config) -> bool:
        """Returns whether it records, and so needs a new controller."""
        self.close()
        self._path, self._limit = config.record, config.record_mb * 1_000_000
        self._last, self._began = {}, time.monotonic()
        if not self._path:
            self.error = ""
            return False
        with self._contained():
            from sidestep.daemon.service.recording import lines

            path = Path(self._path)
            path.parent.mkdir(parents=True, exist_ok=True)
            _make_room(path, self._limit)
            self._file = open(path, "a+b", buffering=0, opener=private)  # noqa: SIM115
            self._size = self._file.tell()
            # A crash may have left half a line.
            torn = self._size and os.pread(self._file.fileno(), 1, self._size - 1) != b"\n"
            header = lines.header_line(config, time.time() - self._began)
            self._write(b"\n" * bool(torn) + header)
            self.error = ""
        return self._file is not None

    def event(self, event: Event, now: float) -> None:
        if self._file:
            from sidestep.daemon.service.recording import lines

            with self._contained():
                content = lines.content_of(event)
                same = len(content) > _LONG and self._last.get(type(event)) == hash(content)
                self._last[type(event)] = hash(content)
                self._write(lines.event_line(now, event, None if same else content))

    def actions(self, todo: Iterable[Action]) -> None:
        if self._file:
            from sidestep.daemon.service.recording import lines

            with self._contained():
                self._write(lines.actions_line(todo))

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()

    def _write(self, line: bytes) -> None:
        assert self._file
        self._size += len(line)
        if self._size > self._limit:
            self.close()
        elif self._file.write(line) != len(line):
            raise OSError(0, "the disk is full")

    @contextmanager
    def _contained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.close()
            why = error.strerror if isinstance(error, OSError) else repr(error)
            text = f"cannot record to {self._path}: {why}"
            if text != self.error:
                log.warning(text)
            self.error = text


def _make_room(path: Path, limit: int) -> None:
    with suppress(FileNotFoundError):
        if not path.stat().st_size and path.is_file():
            return
        with open(path, "rb", opener=private) as file:
            if not path.is_file() or not b'{"sidestep":"recording"'.startswith(file.read(23)):
                raise OSError(0, "it exists, and is not a recording")
        if 4 * path.stat().st_size > limit:
            path.replace(f"{path}.1")
