"""Tables as spreadsheets and people write them: two names a row, and then numbers.

There may be a title, a header in any order, comments, quotes, and empty rows and columns.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats import limits
from sidestep.daemon.formats.table.cells import Row, find_delimiter, split_rows
from sidestep.daemon.formats.table.columns import Columns, Schema, find_columns
from sidestep.daemon.formats.table.header import check_titles, find_header
from sidestep.daemon.formats.text import excerpt, safe_name

_SAMPLE_ROWS = 60
_PLAIN = re.compile(r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,.' _\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*")
_SPEED = re.compile(r"(?<=\d) ?(?=[kmgtb])([kmgt])?(?:bps|b(?:it)?/s|b(?:it|e)?|e)?$", re.I)
_MAX_AMOUNT = 1e18


class Table(NamedTuple):
    rows: list[Row]
    """With a cell for each of the schema's columns, in its order; empty where the row has none."""
    delimiter: str
    headed: bool
    named_ends: bool
    notes: list[str]


def number(cell: str, delimiter: str = ",") -> Decimal:
    """A cell's number, with thousands marks or a decimal comma where they are unambiguous."""
    text = cell
    if grouped := _GROUPED.match(text):
        mark, whole, rest = grouped[1], grouped[0], text[grouped.end() :]
        doubtful = mark in ",." and whole.count(mark) == 1 and not rest
        if doubtful and delimiter != ",":
            raise InputError(
                f"{cell} could be {whole.replace(mark, '')} or a fraction; "
                "write it without a thousands mark, or with more or fewer decimals"
            )
        if not (doubtful and mark == ".") and (not rest or rest[0] in ",.".replace(mark, "")):
            text = whole.replace(mark, "") + rest
    if not _PLAIN.fullmatch(text := text.replace(",", ".")):
        raise InputError(f"{excerpt(cell)} is not a number" if cell else "a number is missing")
    return Decimal(text)


def amount(cell: str, delimiter: str = ",") -> float:
    """A demand or a capacity. `10G` and `10 Gbit/s` are 1e10."""
    unit = _SPEED.search(cell)
    factor = 1000 ** "_kmgt".index((unit[1] or "_").lower()) if unit else 1
    value = float(number(cell[: unit.start()] if unit else cell, delimiter) * factor)
    if value < 0:
        raise InputError(f"{cell} is negative")
    if value > _MAX_AMOUNT:
        raise InputError(f"{cell} is above 1e18; use a larger unit")
    return value


def read_table(text: str, schema: Schema, named: Mapping[str, str] | None = None) -> Table:
    """`named` gives the heading or the position of those columns that the user has chosen."""
    named = named or {}
    delimiter = find_delimiter(text)
    rows = []
    for row in split_rows(text, delimiter):
        rows.append(row)
        limits.check_count(len(rows), limits.MAX_LINKS // 2, "rows")
    if not rows:
        return Table([], delimiter, False, False, [])
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    if margin:
        rows = [Row(row.line, row.cells[margin:]) for row in rows]
    _refuse_matrix(rows)

    header, start = find_header(text, rows, delimiter, schema, named)
    titles = [row for row in rows[:start] if not header or row.line != header.line]
    heading_cells = rows[start - 1].cells if start > len(titles) else ()
    data = [row for row in rows[start:] if row.cells != heading_cells]
    columns = find_columns(header, data[:_SAMPLE_ROWS], schema, named)
    if header and delimiter == " ":
        _refuse_gaps(header, data, columns)
    body = [_pick(row, columns, delimiter) for row in data]
    check_titles(titles, body)
    notes = [
        f"took line {line} for a title: {excerpt(delimiter.join(cells))}" for line, cells in titles
    ]
    return Table(body, delimiter, bool(header), columns.named_ends, notes + columns.notes)


def _pick(row: Row, columns: Columns, delimiter: str) -> Row:
    line, cells = row
    picked = tuple(cells[place] if 0 <= place < len(cells) else "" for place in columns.places)
    if len(cells) > columns.width or not (picked[0] and picked[1]):
        found = excerpt(delimiter.join(cells))
        raise InputError(f"line {line}: expected {safe_name(columns.shape)} but found {found}")
    return Row(line, picked)


def _refuse_matrix(rows: list[Row]) -> None:
    across = rows[0].cells[1:]
    square = 3 <= len(set(across)) == len(rows) - 1 and len(rows[-1].cells) == len(rows)
    if square and across == tuple(row.cells[0] for row in rows[1:]):
        raise InputError("this is a matrix; write one row for each pair of routers instead")


def _refuse_gaps(header: Row, data: list[Row], columns: Columns) -> None:
    """Between spaces, an empty cell cannot be seen, and shifts the next into its column."""
    for line, cells in data:
        unfilled = range(len(cells), len(header.cells))
        if any(place not in columns.places[2:4] for place in unfilled):
            raise InputError(
                f"line {line}: it has {len(cells)} cells under {len(header.cells)} headings, and "
                "spaces do not show which is empty; part the cells with commas"
            )
