"""Runs a recording through a controller again, and compares the actions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from sidestep.core.control import actions, events
from sidestep.core.control.computer import Computer
from sidestep.core.control.controller import Controller
from sidestep.core.errors import InputError
from sidestep.daemon.config.reader import config_from
from sidestep.daemon.service.recording import lines


class Turn(NamedTuple):
    line: int
    time: float
    """Seconds since 1970."""
    event: events.Event
    actions: list[actions.Action]
    differences: list[str]
    """The name of each action that only one of the two runs took, signed + for the replay."""
    first: bool
    """Whether a new controller starts here."""


class _Run:
    def __init__(self, header: lines.Header) -> None:
        self.clock = header.clock
        self.controller = Controller(config_from(header.config))
        self.handled = 0
        self._computer = Computer()
        self._job: actions.Compute | None = None
        self._last: dict[str, Any] = {}

    def read(self, kind: str, content: Any) -> events.Event:
        if kind not in lines.KINDS:
            raise ValueError(f"there is no event called {kind[:40]!r}")
        if kind == "Computed":
            if self._job is None:
                raise ValueError("a decision comes that was never asked for")
            return self._computer.run(self._job)
        self._last[kind] = self._last[kind] if content == lines.SAME else content
        return lines.event_from(kind, self._last[kind])

    def handle(self, event: events.Event, now: float) -> list[actions.Action]:
        todo = self.controller.handle(event, now)
        self._job = next((a for a in todo if isinstance(a, actions.Compute)), self._job)
        self.handled += 1
        return todo


class Replay:
    """Iterating gives each turn. A line that a crash cut short is passed over, and counted."""

    def __init__(self, file: Iterable[bytes], name: str) -> None:
        self._file, self._name = file, name
        self.torn = 0
        self.uncompared = 0
        """Events of an earlier version, which meant something to another controller."""

    def __iter__(self) -> Iterator[Turn]:
        run: _Run | None = None
        turn: Turn | None = None
        broken, begun = 0, False
        for number, line in enumerate(self._file, 1):
            if not line.strip():
                continue
            entry = _parse(line.removeprefix(b"\xef\xbb\xbf"))
            starts = isinstance(entry, dict) and "sidestep" in entry
            if not (begun := begun or starts):
                raise InputError(
                    f"{self._name} is not a recording; the config's `record` makes one"
                )
            if broken and not starts:
                raise InputError(f"{self._name}, line {broken}: it is not JSON")
            broken = number * (entry is None)
            self.torn += entry is None
            if turn and not starts and isinstance(entry, dict):
                recorded = self._checked(number, msgspec.convert, entry, lines.Actions).actions
                turn.differences.extend(_differences(recorded, lines.digests(turn.actions)))
                entry = None
            if turn:
                yield turn
                turn = None
            if starts:
                run = self._checked(number, _start, entry)
            elif run and entry is not None:
                turn = self._checked(number, _turn, run, number, entry)
            else:
                self.uncompared += isinstance(entry, list)
        if not begun:
            raise InputError(f"{self._name} is empty")
        if turn:
            yield turn

    def _checked(self, number: int, step: Any, *arguments: object) -> Any:
        try:
            return step(*arguments)
        except (InputError, ValueError, msgspec.ValidationError) as error:
            raise InputError(f"{self._name}, line {number}: {error}") from None
        except Exception as error:  # A damaged event, or the very crash that was recorded.
            raise InputError(f"{self._name}, line {number}: it fails with {error!r}") from None


def _parse(line: bytes) -> Any:
    try:
        return msgspec.json.decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def _start(entry: Any) -> _Run | None:
    header = msgspec.convert(entry, lines.Header)
    if not 0 < header.version <= lines.VERSION:
        raise ValueError(
            f"the recording has version {header.version}, and this sidestep reads "
            f"version {lines.VERSION}; upgrade it"
        )
    return _Run(header) if header.version == lines.VERSION else None


def _turn(run: _Run, number: int, entry: Any) -> Turn:
    now, kind, content = msgspec.convert(entry, tuple[float, str, Any])
    event = run.read(kind, content)
    return Turn(number, run.clock + now, event, run.handle(event, now), [], run.handled == 1)


def _differences(recorded: list[tuple[str, str]], replayed: list[tuple[str, str]]) -> list[str]:
    found = [f"-{entry[0]}" for entry in recorded if entry not in replayed]
    found += [f"+{entry[0]}" for entry in replayed if entry not in recorded]
    return found or ["order"] * (recorded != replayed)
