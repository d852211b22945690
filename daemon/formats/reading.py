"""Several files, each in any format, as one database.

Reading has two steps, because one file may explain another: the hostnames may be saved apart from
the LSPs. `collect` gives each file to its formats, which leave records in a shared `Collector`.
`finish` then assembles those, and refuses a result that is empty or has gaps.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats import base
from sidestep.daemon.formats.base import AUTOMATIC, Collector, Demands, Document, Layout
from sidestep.daemon.formats.bundled import resolved
from sidestep.daemon.formats.merge import merge, near_twins
from sidestep.daemon.formats.text import display_name, located, read_bytes, safe_name, unpack
from sidestep.daemon.formats.values import check_name


class Reading(NamedTuple):
    snapshot: Snapshot
    notes: list[str]
    gaps: list[str]
    """Why this is only part of a database; empty if it is whole."""
    demands: list[Demands]
    numbered: list[list[str]]


Input = Document | Snapshot
"""A file, or what a running router said."""


def loads(*contents: bytes | str) -> Database:
    """The one database of content that is already in memory."""

    def work() -> Reading:
        files = (each.encode() if isinstance(each, str) else each for each in contents)
        return finish(_gather(Document("input", unpack(data)) for data in files), ["input"])

    return _within_memory("input", work).snapshot.database


def fetch_file(name: str) -> Document:
    path = Path(resolved(name))
    with located(display_name(name)):
        if name == "-":
            return Document(display_name(name), read_bytes(name))
        if name and os.path.isdir(path):  # noqa: PTH112 (never raises)
            from sidestep.daemon.formats.topology.clab_file import is_testbed, topology_file

            if (netlab := path / "topology.yml").is_file():
                path = netlab
            elif is_testbed(path):
                path = topology_file(path)
        return Document(name, read_bytes(path.absolute()), path)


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
        inputs = {display_name(path): fetch(path) for path in dict.fromkeys(map(str, paths))}
        collector = _gather(inputs.values(), layout)
        if quiet or len(inputs) == 1:
            inputs.clear()  # They will not be read again, and assembling needs the memory.
        lenient = all(f.often_partial for f in collector.formats) if partial is None else partial
        reading = finish(collector, names, partial=lenient)
        if inputs:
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
    # A daemon beside FRR or BIRD reads no file, and so need not load every reader.
    from sidestep.daemon.formats.registry import recognise

    with located(document.name):
        for found in recognise(document):
            collector.formats.add(found)
            found.read(document, collector)
    for note in document.notes:
        collector.note(note)


def finish(collector: Collector, names: Iterable[str], *, partial: bool = False) -> Reading:
    with located(", ".join(names)):
        snapshot = _assemble(collector)
        for node in (node for area in snapshot.database.areas for node in area.nodes):
            check_name(node.id)  # A hostname can stand in for an ID, which must load once saved.
        empty = not any(area.nodes for area in snapshot.database.areas)
        if collector.gaps and (empty or not partial):
            hint = "" if empty else " (`sidestep lsdb --partial` shows what there is)"
            reasons = "; ".join(collector.gaps[:3] + collector.notes[:2])
            raise base.PartialError(f"only part of a database: {reasons}{hint}")
        if empty and collector.demands:
            raise InputError("it holds only demands; give their network too")
        if empty:
            raise InputError("; ".join(["there is no router in it", *collector.notes]))
    if twins := near_twins(snapshot.database):
        examples = "; ".join(" and ".join(names[:3]) for names in twins[:5])
        collector.note(
            f"names that differ only in case or punctuation count as separate routers: {examples}"
        )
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
    for each in inputs:
        if isinstance(each, Snapshot):
            collector.add(each)
        else:  # The copy takes the decoded text away with it, before the records are assembled.
            collect(replace(each), collector)
    return collector


def _assemble(collector: Collector) -> Snapshot:
    while collector.parts:
        collector.parts.pop(next(iter(collector.parts))).finish(collector)
    return merge(collector.snapshots)


def _idle_inputs(inputs: dict[str, Input], whole: Reading, layout: Layout) -> Iterator[str]:
    """A note for each input that adds nothing to the others.

    One without routers may still hold hostnames or external routes, so it is judged by what the
    others give without it.
    """

    def result(names: Iterable[str]) -> tuple[Database, list[str]] | None:
        with suppress(InputError):
            collector = _gather(map(inputs.__getitem__, names), layout)
            return _assemble(collector).database, collector.gaps
        return None

    def needless(names: list[str]) -> bool:
        return result(n for n in inputs if n not in names) == (whole.snapshot.database, whole.gaps)

    first_with: dict[Database, str] = {}
    routerless = []
    for name in inputs:
        alone = result([name])
        if alone is None or not alone[0].routers():
            routerless.append(name)
        elif (first := first_with.setdefault(alone[0], name)) != name:
            yield f"{safe_name(name)} adds nothing: it holds the same as {safe_name(first)}"
    if routerless and not needless(routerless):
        routerless = [name for name in routerless if len(routerless) > 1 and needless([name])]
    for name in routerless:
        if any(demands.file == name for demands in whole.demands):
            yield f"{safe_name(name)} holds only demands, which `areas` and `load` use"
        else:
            yield f"{safe_name(name)} adds nothing: the database is the same without it"
