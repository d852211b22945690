"""What a format is given, and what it gives back.

A format is one module that defines `FORMAT`, and has a line in `registry`. It is imported with all
the others, so it imports anything heavy inside `read`.

    def read(document: Document, collector: Collector) -> None:
        collector.part(MyRecords).add(...)      # merged with other files' before assembly
        collector.add(Snapshot(database))       # or a finished database

    FORMAT = Format("My router's printout", lambda document: "My banner" in document.text, read)
"""

from __future__ import annotations

import json
import re
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

from sidestep.core.errors import InputError
from sidestep.core.model import Database, Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.terminal_log import Log, clean
from sidestep.daemon.formats.text import decode, safe_name

_JSON_START = re.compile(
    r'^[ \t]{0,8}(?=\{\s*(?:["}]|\Z)|\[\s*(?:\{|\[\s*[-"\d]|\Z))', re.MULTILINE
)


class PartialError(InputError):
    """The input is sound, but holds only part of a database."""


class Rows(StrEnum):
    """What one row of a table stands for."""

    LINKS = "links"
    DIRECTIONS = "directions"


class Layout(NamedTuple):
    """What the user says of their tables, so that it need not be guessed."""

    columns: Mapping[str, str] = MappingProxyType({})
    """For a name such as `metric`, that column's heading or its position from 1."""
    rows: Rows | None = None
    capacities: bool = False
    """Whether to read them. Otherwise they are left out, however they are written."""


AUTOMATIC = Layout()


class Demand(NamedTuple):
    place: str
    source: str
    sink: str
    amount: str


class Demands(NamedTuple):
    """The traffic that a file lists, as it is written there."""

    file: str
    entries: list[Demand]
    by_place: bool = False
    """Routers go by their place in a list of `Collector.numbered`."""


@dataclass
class Document:
    """One file. Each view of it is worked out once, and only if a format asks for it."""

    name: str
    data: bytes
    path: Path | None = None
    """Where it lies, so that the files which it names can be found."""
    ask_netlab: Callable[[], dict[str, Any]] = dict
    """Gives netlab's transformation of it, or nothing where netlab is not to be run."""
    notes: list[str] = field(default_factory=list, init=False)
    """What came to light while its text was worked out."""

    @cached_property
    def log(self) -> Log:
        text, code_page = decode(self.data)
        log, name = clean(text), safe_name(self.name)
        if code_page:
            self.notes.append(
                f"{name} is not UTF-8 and was read as {code_page}; if names look wrong, save it "
                "as UTF-8"
            )
        if filtered := next((each for each in log.prompts if each.filters_a_database), None):
            self.notes.append(
                f"the command on line {filtered.line} of {name} filters the database, so links "
                "or routes may be missing; save it whole"
            )
        return log

    @property
    def text(self) -> str:
        """Decoded, with `\\n` line ends and no prompts, pager marks or color codes."""
        return self.log.text

    @cached_property
    def json(self) -> list[Any]:
        """Each JSON object or array that starts a line, in order; text between them is skipped."""
        values, position, decoder = [], 0, json.JSONDecoder()
        while start := _JSON_START.search(self.text, position):
            try:
                value, position = decoder.raw_decode(self.text, start.end())
            except json.JSONDecodeError as error:
                rest = self.text[error.pos :].strip()
                if "\n" not in rest and not rest.endswith(("}", "]")):
                    raise InputError(
                        f"line {error.lineno}: the JSON is cut short; save it again, whole"
                    ) from None
                raise InputError(
                    f"line {error.lineno}: not valid JSON at column {error.colno}: {error.msg}"
                ) from None
            except RecursionError:
                raise InputError("the JSON is nested too deeply to be a database") from None
            except ValueError:
                raise InputError("the JSON holds a number with thousands of digits") from None
            values.append(value)
        return values

    @property
    def objects(self) -> list[dict[str, Any]]:
        """Those of the JSON values that are objects."""
        return [value for value in self.json if isinstance(value, dict)]


class Part(typing.Protocol):
    """Records of one kind, gathered from every file before they are put together."""

    def finish(self, collector: Collector) -> None:
        """Call `collector.add` with the result, and `collector.partial` if it is not whole."""


_P = TypeVar("_P", bound=Part)


@dataclass
class Collector:
    snapshots: list[Snapshot] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    formats: set[Format] = field(default_factory=set)
    parts: dict[Callable[[], Part], Part] = field(default_factory=dict)
    demands: list[Demands] = field(default_factory=list)
    numbered: list[list[str]] = field(default_factory=list)
    """The routers of each file that numbers them, in its order."""
    layout: Layout = AUTOMATIC
    used_flags: set[str] = field(default_factory=set)
    """Those of the layout's flags that some input has heeded."""

    def part(self, kind: Callable[[], _P]) -> _P:
        """The one instance of that class which all the files share."""
        if kind not in self.parts:
            self.parts[kind] = kind()
        return typing.cast(_P, self.parts[kind])

    def add(self, snapshot: Snapshot) -> None:
        self.snapshots.append(snapshot)

    def saved_on(self, protocol: Protocol, router: str) -> None:
        self.add(Snapshot(Database(()), {protocol: router}))

    def note(self, message: str) -> None:
        """Something that the user should know, though the result stands."""
        if message not in self.notes:
            self.notes.append(message)

    def partial(self, reason: str) -> None:
        """Part of the database is missing. Only `lsdb` may go on."""
        if reason not in self.gaps:
            self.gaps.append(reason)


class Format(NamedTuple):
    name: str
    recognise: Callable[[Document], bool]
    read: Callable[[Document, Collector], None]
    """Raises `InputError("line 7: ...")`; the file's name is put in front for it."""
    often_partial: bool = False
    """A sound file may well hold only part of a database, which `lsdb` shows with a warning."""
