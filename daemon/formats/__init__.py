"""Every way that a link-state database is saved, read into the one model.

`base` says how a format plugs in. A file's format is recognised from its content alone.
"""

from __future__ import annotations

import pkgutil
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.base import Collector, Document, Format, PartialError
from sidestep.daemon.formats.merge import merge
from sidestep.daemon.formats.text import display_name, located, read_bytes, safe_name, unpack


class Reading(NamedTuple):
    snapshot: Snapshot
    notes: list[str]
    gaps: list[str]
    """Why this is only part of a database; empty if it is whole."""


def load(paths: Sequence[str | Path]) -> Database:
    """The one database that these files make. `-` is standard input. Raises `InputError`."""
    return load_snapshot(paths).database


def load_snapshot(paths: Sequence[str | Path]) -> Snapshot:
    """As `load`, with what the files say about the router that they were saved on."""
    return read(paths).snapshot


def loads(*contents: bytes | str) -> Database:
    """As `load`, for content that is already in memory."""
    collector = Collector()
    for content in contents:
        data = content.encode() if isinstance(content, str) else content
        collect(Document("input", unpack(data)), collector)
    return finish(collector, ["input"]).snapshot.database


def read(
    paths: Sequence[str | Path], *, partial: bool | None = False, quiet: bool = False
) -> Reading:
    """Read files and live routers. Notes go to standard error unless `quiet`.

    `partial` lets part of a database through; None does so for captures only.
    """
    collector = Collector()
    for path in dict.fromkeys(map(str, paths)):
        with located(display_name(path)):
            if snapshot := _ask_router(Path(path)):
                collector.add(snapshot)
            else:
                collect(Document(display_name(path), read_bytes(path)), collector)
    if partial is None:
        partial = all(found.often_partial for found in collector.formats)
    reading = finish(collector, map(display_name, paths), partial=partial)
    if not quiet:
        for note in reading.notes:
            print(f"sidestep: note: {note}", file=sys.stderr)
    return reading


def collect(document: Document, collector: Collector) -> None:
    with located(document.name):
        for found in _recognise(document):
            collector.formats.add(found)
            found.read(document, collector)
    if document.guessed_code_page:
        collector.note(
            f"{safe_name(document.name)} is not UTF-8 and was read as "
            f"{document.guessed_code_page}; if names look wrong, save it as UTF-8"
        )


def finish(collector: Collector, names: Iterable[str], *, partial: bool = False) -> Reading:
    with located(", ".join(names)):
        while collector.parts:
            collector.parts.pop(next(iter(collector.parts))).finish(collector)
        snapshot = merge(collector.snapshots)
        empty = not any(area.nodes for area in snapshot.database.areas)
        if collector.gaps and (empty or not partial):
            hint = "" if empty else " (`sidestep lsdb --partial` shows what there is)"
            reasons = "; ".join(collector.gaps[:3] + collector.notes[:2])
            raise PartialError(f"only part of a database: {reasons}{hint}")
        if empty:
            raise InputError("; ".join(["there is no router in it", *collector.notes]))
    return Reading(snapshot, collector.notes, collector.gaps)


@cache
def formats() -> list[Format]:
    modules = (import_module(f"{__name__}.{info.name}") for info in pkgutil.iter_modules(__path__))
    found = (module.FORMAT for module in modules if hasattr(module, "FORMAT"))
    return sorted(found, key=lambda entry: entry.rank)


def _recognise(document: Document) -> list[Format]:
    for _, peers in groupby(formats(), key=lambda entry: entry.rank):
        if found := [entry for entry in peers if entry.recognise(document)]:
            return found
    if not document.text.strip():
        raise InputError("it is empty")
    what = "this JSON is" if document.json else "this is"
    known = ", ".join(dict.fromkeys(entry.name for entry in formats()))
    raise InputError(f"{what} no database or topology that sidestep knows. It reads: {known}")


def _ask_router(path: Path) -> Snapshot | None:
    """The database of a running FRR or BIRD, if the path is its vty folder or control socket."""
    try:
        is_frr = path.is_dir() and any(path.glob("*.vty"))
        if not is_frr and not path.is_socket():
            return None
    except OSError:
        return None

    import asyncio

    from sidestep.daemon.sources.base import SourceError
    from sidestep.daemon.sources.bird import BirdSource
    from sidestep.daemon.sources.frr import FrrSource

    async def ask() -> Snapshot:
        if is_frr or path.suffix == ".vty":
            source: FrrSource | BirdSource = FrrSource(path if is_frr else path.parent)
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
