"""Demands, from lines of `source,sink,amount` or from the files of SNDlib and Repetita."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from sidestep.core.areas.distances import Floats
from sidestep.core.areas.topology import Topology
from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon.formats import Reading, print_note
from sidestep.daemon.formats.base import Collector, Demand, Demands, Document
from sidestep.daemon.formats.table.columns import Schema
from sidestep.daemon.formats.table.headings import Role, demand_heading
from sidestep.daemon.formats.table.rows import number, read_table
from sidestep.daemon.formats.text import display_name, excerpt, located, read_text, safe_name
from sidestep.daemon.formats.topology import repetita, sndlib

_COLUMNS = Schema(
    {"source": Role.NEAR, "sink": Role.FAR, "amount": Role.VALUE},
    demand_heading,
    "head the columns source, sink and amount",
)
_LARGEST = 1e18


def find_demands(path: str | None, reading: Reading, topology: Topology) -> Floats | None:
    """Those of the file, or else those that the inputs hold, if they hold any."""
    database = reading.snapshot.database
    if path:
        with located(display_name(path)):
            return parse_demands(read_text(path), database, topology, reading.numbered)
    if not reading.demands:
        return None
    demands, *others = reading.demands
    if others:
        raise InputError(
            f"both {demands.file} and {others[0].file} hold demands; choose with --demands"
        )
    print_note(f"planning for the {len(demands.entries):,} demands in {safe_name(demands.file)}")
    with located(demands.file):
        return _matrix(demands, database, topology, reading.numbered)


def parse_demands(
    text: str, database: Database, topology: Topology, numbered: Sequence[list[str]] = ()
) -> Floats:
    """`numbered` holds the routers of each Repetita graph among the inputs, in its order."""
    document, collector = Document("", text.encode()), Collector()
    for known in sndlib.FORMAT, repetita.FORMAT:
        if known.recognise(document):
            known.read(document, collector)
            break
    else:
        collector.demands.append(_from_table(text))
    demands = collector.demands[0] if collector.demands else Demands("", [])
    return _matrix(demands, database, topology, numbered)


def _from_table(text: str) -> Demands:
    table = read_table(text, _COLUMNS)
    for note in table.notes:
        print_note(f"in the demands, {note}")
    entries = []
    for line, (source, sink, amount) in table.rows:
        with located(f"line {line}"):
            entries.append(
                Demand(f"line {line}", source, sink, str(number(amount, table.delimiter)))
            )
    return Demands("", entries)


def _matrix(
    demands: Demands, database: Database, topology: Topology, numbered: Sequence[list[str]]
) -> Floats:
    """Repeated pairs add up. A router of the database that the topology lacks is passed over."""
    if not demands.entries:
        raise InputError("it has no demands; write one a line, as source,sink,amount")
    names = _names_by_place(numbered) if demands.by_place else None

    @cache
    def find(name: str) -> int | None:
        if names is not None and name not in names:
            raise InputError(f"{excerpt(name)} is not the number of a node")
        return topology.index.get(database.find_router(names[name] if names else safe_name(name)))

    matrix = np.zeros((len(topology), len(topology)))
    for demand in demands.entries:
        with located(demand.place):
            source, sink, amount = find(demand.source), find(demand.sink), _amount(demand.amount)
        if source is not None and sink is not None:
            matrix[source, sink] += amount
    return matrix


def _names_by_place(numbered: Sequence[list[str]]) -> dict[str, str]:
    if len(numbered) != 1:
        raise InputError("Repetita's demands go by number, so they need one .graph as the input")
    return {str(place): name for place, name in enumerate(numbered[0])}


def _amount(text: str) -> float:
    try:
        amount = float(text)
    except ValueError:
        amount = math.nan
    if math.isnan(amount):
        raise InputError(f"{excerpt(text)} is not a number")
    if amount < 0:
        raise InputError(f"the demand {text[:40]} is negative")
    if amount > _LARGEST:
        raise InputError(f"the demand {text[:40]} is above 1e18; use a larger unit")
    return amount
