"""Tables as spreadsheets and people write them: two names a row, and then numbers.

There may be a title, a header in any order, comments, quotes, and empty rows and columns. The
danger in such tolerance is to skip a mistyped row as if it were a title, so a line above the data
is skipped only if it names nothing that the data names.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats import limits
from sidestep.daemon.formats.table.cells import (
    NUMERIC,
    Row,
    aligned_cells,
    commented_cells,
    find_delimiter,
    is_data,
    split_rows,
)
from sidestep.daemon.formats.table.columns import (
    Columns,
    Schema,
    find_columns,
    is_header,
    is_named,
    is_plain_header,
)
from sidestep.daemon.formats.text import excerpt, safe_name

_MAX_TITLE_LINES = 20
_SAMPLE_ROWS = 60
_PLAIN = re.compile(r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,.' _\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*")


class Table(NamedTuple):
    rows: list[Row]
    """With a cell for each of the schema's columns, in its order; empty where the row has none."""
    delimiter: str
    headed: bool
    notes: list[str]

    def number(self, row: Row, column: int) -> Decimal:
        """A cell's number, with thousands marks or a decimal comma where they are unambiguous."""
        cell = text = row.cells[column]
        if grouped := _GROUPED.match(text):
            mark, whole, rest = grouped[1], grouped[0], text[grouped.end() :]
            doubtful = mark in ",." and whole.count(mark) == 1 and not rest
            if doubtful and self.delimiter != ",":
                raise InputError(
                    f"line {row.line}: {cell} could be {whole.replace(mark, '')} or a fraction; "
                    "write it without a thousands mark, or with more or fewer decimals"
                )
            if not (doubtful and mark == ".") and (not rest or rest[0] in ",.".replace(mark, "")):
                text = whole.replace(mark, "") + rest
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            what = f"{excerpt(cell)} is not a number" if cell else "a number is missing"
            raise InputError(f"line {row.line}: {what}")
        return Decimal(text)


def read_table(text: str, schema: Schema, named: Mapping[str, str] | None = None) -> Table:
    """`named` gives the heading or the position of those columns that the user has chosen."""
    named = named or {}
    delimiter = find_delimiter(text) or ","
    rows = []
    for row in split_rows(text, delimiter):
        rows.append(row)
        limits.check_count(len(rows), limits.MAX_LINKS // 2, "rows")
    if not rows:
        return Table([], delimiter, False, [])
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    if margin:
        rows = [Row(row.line, row.cells[margin:]) for row in rows]
    _refuse_matrix(rows)

    header, start = _find_header(text, rows, delimiter, schema, named)
    titles = [row for row in rows[:start] if not header or row.line != header.line]
    heading_cells = rows[start - 1].cells if start > len(titles) else ()
    data = [row for row in rows[start:] if row.cells != heading_cells]
    columns = find_columns(header, data[:_SAMPLE_ROWS], schema, named)
    body = [_pick(row, columns, delimiter) for row in data]
    _check_titles(titles, body)
    notes = [
        f"took line {line} for a title: {excerpt(delimiter.join(cells))}" for line, cells in titles
    ]
    return Table(body, delimiter, bool(header), notes + columns.notes)


def _pick(row: Row, columns: Columns, delimiter: str) -> Row:
    line, cells = row
    picked = tuple(cells[place] if 0 <= place < len(cells) else "" for place in columns.places)
    if len(cells) > columns.width or not (picked[0] and picked[1]):
        found = excerpt(delimiter.join(cells))
        raise InputError(f"line {line}: expected {safe_name(columns.shape)} but found {found}")
    return Row(line, picked)


def _refuse_matrix(rows: list[Row]) -> None:
    across = rows[0].cells[1:]
    square = 3 <= len(set(across)) == len(rows) - 1 and not is_data(rows[0].cells)
    if square and across == tuple(row.cells[0] for row in rows[1:]):
        raise InputError("this is a matrix; write one row for each pair of routers instead")


def _find_header(
    text: str, rows: list[Row], delimiter: str, schema: Schema, named: Mapping[str, str]
) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    top = rows[:_MAX_TITLE_LINES]
    first_number = next((i for i, row in enumerate(top) if _has_number(row.cells)), None)

    def heads(row: Row, start: int, *, by_place: bool = False) -> Row | None:
        below = [other for other in rows[start:] if other.cells != row.cells]
        spaced = delimiter == " " and bool(below)
        if spaced and len(row.cells) > (width := max(len(other.cells) for other in below)):
            row = Row(row.line, aligned_cells(text, row.line))
            if len(row.cells) != width:
                return None
        found = is_named(row.cells, named) or is_header(row, below, schema, by_place=by_place)
        return row if found else None

    for index, row in enumerate(top[:first_number]):
        if header := heads(row, index + 1):
            return header, index + 1
    if first_number and (header := heads(top[first_number - 1], first_number, by_place=True)):
        return header, first_number
    start = next((i for i, row in enumerate(top) if len(row.cells) > 1), 0)
    start = start if first_number is None else first_number
    above = rows[start].line - 1
    cells = commented_cells(text, above, delimiter)
    if len(cells) >= len(rows[start].cells) and not _has_number(cells):
        header = heads(Row(above, cells), start)
        sample = rows[start : start + _SAMPLE_ROWS]
        if header and (
            is_named(header.cells, named) or is_plain_header(header.cells, sample, schema)
        ):
            return header, start
    return None, start


def _has_number(cells: tuple[str, ...]) -> bool:
    return any(map(NUMERIC.fullmatch, cells[2:]))


def _check_titles(titles: list[Row], body: list[Row]) -> None:
    names = {name for row in body for name in row.cells[:2]} if titles else set()
    for line, cells in titles:
        words = re.split(r"[,;|\s]+", cells[0]) if len(cells) == 1 else cells
        named = [word in names for word in words[:2]]
        if len(words) > 1 and (all(named) if len(cells) == 1 else any(named)):
            cause = "the cells are not parted as in the other rows"
            if len(cells) > 1:
                cause = (
                    f"{excerpt(cells[2])} is not a number" if cells[2:] else "a number is missing"
                )
            raise InputError(f"line {line}: {cause}")
