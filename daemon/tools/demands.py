"""Demands, from lines of `source,sink,amount` or from the files of SNDlib and Repetita."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon.formats import Reading, print_note
from sidestep.daemon.formats.base import Collector, Demand, Demands, Document
from sidestep.daemon.formats.table.columns import Schema
from sidestep.daemon.formats.table.headings import Role, demand_heading
from sidestep.daemon.formats.table.rows import amount, read_table
from sidestep.daemon.formats.text import display_name, excerpt, located, read_text, safe_name
from sidestep.daemon.formats.topology import repetita, sndlib

Amounts = dict[tuple[str, str], float]
"""By the IDs of two routers."""


def find_demands(path: str | None, reading: Reading) -> Amounts | None:
    """Those of the file, or else those that the inputs hold, if they hold any."""
    database = reading.snapshot.database
    if path:
        with located(display_name(path)):
            return parse_demands(read_text(path), database, reading.numbered)
    if not reading.demands:
        return None
    demands, *others = reading.demands
    if others:
        raise InputError(
            f"both {demands.file} and {others[0].file} hold demands; choose with --demands"
        )
    print_note(f"planning for the {len(demands.entries):,} demands in {safe_name(demands.file)}")
    with located(demands.file):
        return _summed(demands, database, reading.numbered)


def parse_demands(text: str, database: Database, numbered: Sequence[list[str]] = ()) -> Amounts:
    """`numbered` holds the routers of each Repetita graph among the inputs, in its order."""
    document, collector = Document("", text.encode()), Collector()
    for known in sndlib.FORMAT, repetita.FORMAT:
        if known.recognise(document):
            known.read(document, collector)
            break
    else:
        entries = read_amounts(text, "demands", ("source", "sink", "amount"))
        collector.demands.append(Demands("", entries))
    demands = collector.demands[0] if collector.demands else Demands("", [])
    return _summed(demands, database, numbered)


def read_amounts(text: str, what: str, columns: tuple[str, str, str]) -> list[Demand]:
    """The rows of a table of two names and an amount."""
    roles = dict(zip(columns, (Role.NEAR, Role.FAR, Role.VALUE), strict=True))
    advice = "head the columns {}, {} and {}".format(*columns)
    table = read_table(text, Schema(roles, demand_heading, advice))
    for note in table.notes:
        print_note(f"in the {what}, {note}")
    entries = []
    for line, (source, sink, cell) in table.rows:
        with located(place := f"line {line}"):
            entries.append(Demand(place, source, sink, str(amount(cell, table.delimiter))))
    return entries


def _summed(demands: Demands, database: Database, numbered: Sequence[list[str]]) -> Amounts:
    """Repeated pairs add up."""
    if not demands.entries:
        raise InputError("it has no demands; write one a line, as source,sink,amount")
    names = _names_by_place(numbered) if demands.by_place else None

    @cache
    def find(name: str) -> str:
        if names is not None and name not in names:
            raise InputError(f"{excerpt(name)} is not the number of a node")
        return database.find_router(names[name] if names else safe_name(name))

    amounts: Amounts = defaultdict(float)
    for demand in demands.entries:
        with located(demand.place):
            amounts[find(demand.source), find(demand.sink)] += amount(demand.amount)
    return amounts


def _names_by_place(numbered: Sequence[list[str]]) -> dict[str, str]:
    if len(numbered) != 1:
        raise InputError("Repetita's demands go by number, so they need one .graph as the input")
    return {str(place): name for place, name in enumerate(numbered[0])}
