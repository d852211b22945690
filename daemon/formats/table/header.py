"""Where a table's header is, if it has one, and where its data starts.

The danger is to skip a mistyped row as if it were a header or a title. So a line that names one of
the routers below it is data, unless its headings leave no doubt.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from sidestep.core.errors import InputError
from sidestep.daemon.formats.table.cells import (
    Row,
    aligned_cells,
    commented_cells,
    has_number,
    is_numeric,
)
from sidestep.daemon.formats.table.columns import Schema
from sidestep.daemon.formats.table.headings import ENDS, Role, by_heading, squashed
from sidestep.daemon.formats.text import excerpt

_MAX_TITLE_LINES = 20
_QUANTITIES = Role.VALUE, Role.BANDWIDTH


def find_header(
    text: str, rows: list[Row], delimiter: str, schema: Schema, named: Mapping[str, str]
) -> tuple[Row | None, int]:
    """The header, and the index of the first row of data."""
    top = rows[:_MAX_TITLE_LINES]
    first_number = next((i for i, row in enumerate(top) if has_number(row.cells)), None)
    start = next((i for i, row in enumerate(top) if len(row.cells) > 1), 0)
    start = start if first_number is None else first_number
    wanted = {squashed(value) for value in named.values() if value and not value.isdecimal()}

    def heads(row: Row, index: int, *, prose: bool, by_place: bool = False) -> Row | None:
        below = [other for other in rows[index:] if other.cells != row.cells]
        width = max((len(other.cells) for other in below), default=len(row.cells))
        if delimiter == " " and len(row.cells) > width:
            row = Row(row.line, aligned_cells(text, row.line))
        if wanted and wanted <= set(map(squashed, row.cells)):
            return row
        return row if _is_header(row.cells, below, schema, prose, by_place) else None

    # Headings that name both ends go before those that only stand in the right place.
    lines = list(enumerate(top[:first_number], start=1))
    for by_place, candidates in (False, lines), (True, lines[-1:] if first_number else lines[:1]):
        for index, row in candidates:
            if header := heads(row, index, prose=delimiter == " ", by_place=by_place):
                return header, index
    above = rows[start].line - 1
    comment = Row(above, commented_cells(text, above, delimiter))
    if len(comment.cells) < len(rows[start].cells[:3]) or has_number(comment.cells):
        return None, start
    return heads(comment, start, prose=True, by_place=True), start


def _is_header(
    cells: Sequence[str], below: Sequence[Row], schema: Schema, prose: bool, by_place: bool
) -> bool:
    """`prose` says that it could well be a sentence, so its words must fit the columns."""
    meanings = [schema.meaning(cell) for cell in cells]
    places = by_heading(meanings, {})
    ends = [places[end] for end in ENDS if end in places]
    quantities = [place for place, (role, _) in enumerate(meanings) if role in _QUANTITIES]
    if prose and below:
        alike = len(ends) == 2 and is_numeric(below, ends[0]) == is_numeric(below, ends[1])
        if not (alike or any(is_numeric(below, place) for place in quantities)):
            return False
    if len(ends) == 2 and quantities:
        return True
    # Routers may well be called `a` or `router1`.
    doubtful = [cells[place] for place in ends] if len(ends) == 2 else cells[:2]
    if not {cell for row in below for cell in row.cells if cell}.isdisjoint(doubtful):
        return False
    if len(ends) == 2:
        return True
    return by_place and bool(below) and len(cells) >= max(3, len(below[0].cells) - len(quantities))


def check_titles(titles: list[Row], body: list[Row]) -> None:
    names = {name for row in body for name in row.cells[:2]} if titles else set()
    for line, cells in titles:
        words = re.split(r"[,;|\s]+", cells[0]) if len(cells) == 1 else cells
        named = [word in names for word in words[:2]]
        if len(cells) == 1 and named == [True, True]:
            raise InputError(f"line {line}: the cells are not parted as in the other rows")
        if len(cells) > 1 and any(named):
            cause = f"{excerpt(cells[2])} is not a number" if cells[2:] else "a number is missing"
            raise InputError(f"line {line}: {cause}")
