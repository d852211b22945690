"""Demands, from lines of `source,sink,amount`."""

from __future__ import annotations

from decimal import Decimal
from functools import cache

import numpy as np

from sidestep.core.areas.distances import Floats
from sidestep.core.areas.topology import Topology
from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon.formats import print_note
from sidestep.daemon.formats.columns import Schema
from sidestep.daemon.formats.headings import Role, demand_heading
from sidestep.daemon.formats.table import read_table
from sidestep.daemon.formats.text import display_name, located, read_text, safe_name

_COLUMNS = Schema(
    {"source": Role.NEAR, "sink": Role.FAR, "amount": Role.VALUE},
    demand_heading,
    "head the columns source, sink and amount",
)
_LARGEST = Decimal("1e18")


def read_demands(path: str, database: Database, topology: Topology) -> Floats:
    with located(display_name(path)):
        return parse_demands(read_text(path), database, topology)


def parse_demands(text: str, database: Database, topology: Topology) -> Floats:
    """Repeated pairs add up. A router of the database that the topology lacks is passed over."""
    table = read_table(text, _COLUMNS)
    if not table.rows:
        raise InputError("it has no demands; write one a line, as source,sink,amount")
    for note in table.notes:
        print_note(f"in the demands, {note}")
    find = cache(lambda name: topology.index.get(database.find_router(safe_name(name))))
    demands = np.zeros((len(topology), len(topology)))
    for row in table.rows:
        amount = table.number(row, 2)
        with located(f"line {row.line}"):
            source, sink = map(find, row.cells[:2])
            if amount < 0:
                raise InputError(f"the demand {row.cells[2]} is negative")
            if amount > _LARGEST:
                raise InputError(f"the demand {row.cells[2]} is above 1e18; use a larger unit")
        if source is not None and sink is not None:
            demands[source, sink] += float(amount)
    return demands
