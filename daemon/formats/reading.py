"""Several files, each in any format, as one database."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.base import (
    AUTOMATIC,
    Collector,
    Demands,
    Document,
    Layout,
    PartialError,
)
from sidestep.daemon.formats.bundled import resolved
from sidestep.daemon.formats.merge import case_twins, merge
from sidestep.daemon.formats.text import display_name, located, read_bytes, safe_name, unpack
from sidestep.daemon.formats.values import check_name


class Reading(NamedTuple):
    snapshot: Snapshot
    notes: list[str]
    gaps: list[str]
    """Why this is only part of a database; empty if it is whole."""
    demands: list[Demands]
    numbered: list[list[str]]


class Input(NamedTuple):
    name: str
    content: bytes | Snapshot
    """A file's bytes, or what a live router said."""
    path: Path | None = None


def loads(*contents: bytes | str) -> Database:
    """The one database of content that is already in memory."""

    def work() -> Reading:
        files = (each.encode() if isinstance(each, str) else each for each in contents)
        return finish(_gather(Input("input", unpack(data)) for data in files), ["input"])

    return _within_memory("input", work).snapshot.database


def fetch_file(name: str) -> Input:
    path = Path(resolved(name))
    with located(display_name(name)):
        if name == "-":
            return Input(display_name(name), read_bytes(name))
        if name and os.path.isdir(path):  # noqa: PTH112 (never raises)
            from sidestep.daemon.formats.topology.clab_file import is_testbed, topology_file

            path = topology_file(path) if is_testbed(path) else path
        return Input(name, read_bytes(path.absolute()), path)


def read(
    paths: Sequence[str | Path],
    *,
    partial: bool | None = False,
    quiet: bool = False,
    layout: Layout = AUTOMATIC,
    fetch: Callable[[str], Input] = fetch_file,
) -> Reading:
    """Read files, or whatever `fetch` makes of their names.

    Notes go to standard error unless `quiet`. `partial` lets part of a database through;
    None does so for captures only.
    """
    names = [display_name(path) for path in paths]

    def work() -> Reading:
        inputs = [fetch(path) for path in dict.fromkeys(map(str, paths))]
        collector = _gather(inputs, layout)
        lenient = all(f.often_partial for f in collector.formats) if partial is None else partial
        reading = finish(collector, names, partial=lenient)
        if len(inputs) > 1 and not quiet:
            reading.notes.extend(_idle_inputs(inputs, reading, layout))
        return reading

    reading = _within_memory(", ".join(names), work)
    if not quiet:
        for note in reading.notes:
            print_note(note)
    return reading


def print_note(note: str) -> None:
    print(f"sidestep: note: {note}", file=sys.stderr)


def collect(document: Document, collector: Collector) -> None:
    # A daemon that reads a live IGP would pay 2 MB for formats that it never sees.
    from sidestep.daemon.formats.registry import recognise

    with located(document.name):
        for found in recognise(document):
            collector.formats.add(found)
            found.read(document, collector)
    if document.guessed_code_page:
        collector.note(
            f"{safe_name(document.name)} is not UTF-8 and was read as "
            f"{document.guessed_code_page}; if names look wrong, save it as UTF-8"
        )


def finish(collector: Collector, names: Iterable[str], *, partial: bool = False) -> Reading:
    with located(", ".join(names)):
        snapshot = _assemble(collector)
        for node in (node for area in snapshot.database.areas for node in area.nodes):
            check_name(node.id)  # A hostname can stand in for an ID, which must load once saved.
        empty = _is_empty(snapshot)
        if collector.gaps and (empty or not partial):
            hint = "" if empty else " (`sidestep lsdb --partial` shows what there is)"
            reasons = "; ".join(collector.gaps[:3] + collector.notes[:2])
            raise PartialError(f"only part of a database: {reasons}{hint}")
        if empty and collector.demands:
            raise InputError("it holds only demands; give their network too")
        if empty:
            raise InputError("; ".join(["there is no router in it", *collector.notes]))
    if twins := case_twins(snapshot.database):
        examples = "; ".join(" and ".join(names[:3]) for names in twins[:5])
        collector.note(f"names that differ only in case count as separate routers: {examples}")
    for flag, value in ("--columns", collector.layout.columns), ("--rows", collector.layout.rows):
        if value and flag not in collector.used_flags:
            collector.note(f"{flag} had no effect, since no input is a table")
    return Reading(snapshot, collector.notes, collector.gaps, collector.demands, collector.numbered)


def _within_memory(name: str, work: Callable[[], Reading]) -> Reading:
    with suppress(MemoryError):
        return work()
    # Only here has the traceback let go of all that was read.
    raise InputError(f"{name}: there is not enough memory to read it")


def _gather(inputs: Iterable[Input], layout: Layout = AUTOMATIC) -> Collector:
    collector = Collector(layout=layout)
    for name, content, path in inputs:
        if isinstance(content, Snapshot):
            collector.add(content)
        else:
            collect(Document(name, content, path), collector)
    return collector


def _assemble(collector: Collector) -> Snapshot:
    while collector.parts:
        collector.parts.pop(next(iter(collector.parts))).finish(collector)
    return merge(collector.snapshots)


def _is_empty(snapshot: Snapshot) -> bool:
    return not any(area.nodes for area in snapshot.database.areas)


def _idle_inputs(inputs: list[Input], whole: Reading, layout: Layout) -> Iterator[str]:
    """A note for each input that adds nothing to the others.

    One without routers may still hold hostnames or external routes, so it is judged by what the
    others give without it.
    """

    def result(some: Iterable[Input]) -> tuple[Snapshot, list[str]] | None:
        with suppress(InputError):
            collector = _gather(some, layout)
            return _assemble(collector), collector.gaps
        return None

    def needless(some: list[Input]) -> bool:
        rest = result(each for each in inputs if each not in some)
        return rest is not None and (rest[0].database, rest[1]) == (database, whole.gaps)

    database = whole.snapshot.database
    first_with: dict[Database, str] = {}
    routerless = []
    for each in inputs:
        alone = result([each])
        if alone is None or _is_empty(alone[0]):
            routerless.append(each)
        elif (first := first_with.setdefault(alone[0].database, each.name)) != each.name:
            yield f"{safe_name(each.name)} adds nothing: it holds the same as {safe_name(first)}"
    if routerless and not needless(routerless):
        routerless = [each for each in routerless if len(routerless) > 1 and needless([each])]
    with_demands = {demands.file for demands in whole.demands}
    for each in routerless:
        if each.name in with_demands:
            yield f"{safe_name(each.name)} holds only demands, which `areas` alone uses"
            continue
        yield f"{safe_name(each.name)} adds nothing: the database is the same without it"
