"""Tables as spreadsheets and people write them: two names a row, and then numbers.

Commas, semicolons, tabs, bars or spaces may part the cells. There may be a title, a header in any
order, comments, quotes, and empty rows and columns. The danger in such tolerance is to skip a
mistyped row as if it were a title, so a line above the data is skipped only if it names nothing
that the data names.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats import limits
from sidestep.daemon.formats.text import excerpt, safe_name

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 20
_MAX_LINE = 10_000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_COMMENT = re.compile(r"(?:^|\s)(?:#|//)(?:\s|$)")
_FORMULA_ERROR = re.compile(r"#(?:N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)")
_RULE = re.compile(r"[-=|:+ ,;\t]*")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' _\u202f\u2019]*(?:[eE][-+]?\d+)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,.' _\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*")
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e", '"""')


class Column(NamedTuple):
    name: str
    aliases: str = ""
    """Other headings for it, parted by spaces. Case, spaces and punctuation do not count."""


SOURCE = Column("a", "from source src start u node1 nodea router1 routera fromnode aend local")
TARGET = Column(
    "b", "to target dst dest destination sink end v node2 nodeb router2 routerb tonode bend zend "
    "neighbor neighbour remote peer",
)  # fmt: skip


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]
    """One for each column asked for, in that order; empty where the row has none."""


class Table(NamedTuple):
    rows: list[Row]
    delimiter: str
    ignored: list[str]
    """The headings of columns that were not asked for."""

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


def read_table(text: str, columns: Sequence[Column]) -> Table:
    """The rows of a table whose first two columns are names and whose others are numbers."""
    delimiter = find_delimiter(text) or ","
    rows = []
    for row in _split(text, delimiter):
        rows.append(row)
        limits.check_count(len(rows), limits.MAX_LINKS // 2, "rows")
    if not rows:
        return Table([], delimiter, [])
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    if margin:
        rows = [Row(row.line, row.cells[margin:]) for row in rows]

    start, places, ignored = _find_header(rows, columns)
    header = rows[start - 1].cells if places else ()
    width = len(header or columns)
    if not places or places == [*range(width), *[-1] * (len(columns) - width)]:
        places, width = list(range(len(columns))), len(columns)
    body = []
    for line, cells in rows[start:]:
        if start and cells == rows[start - 1].cells and not _is_data(cells):
            continue
        picked = tuple(cells[place] if 0 <= place < len(cells) else "" for place in places)
        if len(cells) > width or not (picked[0] and picked[1]):
            shape = ",".join(header or (column.name for column in columns))
            found = excerpt(delimiter.join(cells))
            raise InputError(f"line {line}: expected {safe_name(shape)} but found {found}")
        body.append(Row(line, picked))
    _check_titles(rows[:start], body, columns)
    return Table(body, delimiter, ignored)


def find_delimiter(text: str) -> str | None:
    """The delimiter under which most of the first rows look like data, if there is one."""
    if declared := re.match(r'"?sep=([,;\t|])"?\n', text):
        return declared[1]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [_unindented(row.cells) for row in islice(_split(text, delimiter, strict=False), 60)]
        numbers = sum(any(map(_NUMERIC.fullmatch, cells[2:])) for cells in rows)
        if delimiter != " ":
            split = sum(len(cells) > 1 for cells in rows)
            return numbers, split if split * 2 >= len(rows) else 0
        # Any text has spaces, so here nearly every row must fit.
        fits = [cells for cells in rows if len(cells) == 2 or (_is_data(cells) and len(cells) < 7)]
        if len(fits) * 2 < len(rows) or any(c[-1:] in ",;|:" for cs in fits[-2:] for c in cs[:2]):
            return 0, 0
        return sum(map(_is_data, fits)), len(fits)

    best = max(_DELIMITERS, key=score)
    return best if any(score(best)) else None


def _split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    """The rows that hold something. Unless `strict`, a line that cannot be split is skipped."""
    for number, match in enumerate(_LINE.finditer(text), start=1):
        try:
            if cells := _cells(match[0].strip("\n "), delimiter):
                yield Row(number, cells)
        except InputError as error:
            if strict:
                raise InputError(f"line {number}: {error}") from None


def _cells(line: str, delimiter: str) -> tuple[str, ...]:
    """A line's cells, less the trailing empty ones."""
    if "#" in line and (failed := _FORMULA_ERROR.search(line)):
        raise InputError(f"a spreadsheet's formula gave {failed[0]}")
    if line.startswith(("#", "//", "%", "sep=", '"sep=')) or _RULE.fullmatch(line):
        return ()
    if len(line) > _MAX_LINE:
        raise InputError(f"longer than {_MAX_LINE:,} characters")
    if not line.isascii():
        line = line.translate(_STRAIGHT_QUOTES)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    quote = '"' if '"' in line or not line.startswith("'") else "'"
    if quote in line:
        if line.count(quote) % 2:
            raise InputError("a quote is opened and not closed")
        cells = next(
            csv.reader([line], delimiter=delimiter, quotechar=quote, skipinitialspace=True)
        )
    else:
        if "#" in line or "//" in line:
            line = _COMMENT.split(line, maxsplit=1)[0]
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _unindented(cells: tuple[str, ...]) -> tuple[str, ...]:
    return cells[next(i for i, cell in enumerate(cells) if cell) :]


def _is_data(cells: tuple[str, ...]) -> bool:
    return len(cells) > 2 and bool(cells[0] and cells[1] and _NUMERIC.fullmatch(cells[2]))


def _places(cells: tuple[str, ...], columns: Sequence[Column]) -> list[int]:
    """Where each column's heading stands among the cells, or -1."""
    headings = [re.sub(r"\(.*|\[.*|[\W_]", "", cell.lower()) for cell in cells]
    places = []
    for column in columns:
        names = [column.name.replace("_", ""), *column.aliases.split()]
        places.append(next((headings.index(name) for name in names if name in headings), -1))
    return places


def _find_header(rows: list[Row], columns: Sequence[Column]) -> tuple[int, list[int], list[str]]:
    """The first row of data, each column's place if a header gives it, and unused headings."""
    for index, (line, cells) in enumerate(rows[:_MAX_TITLE_LINES]):
        if _is_data(cells):
            return index, [], []
        places = _places(cells, columns)
        if min(places[:2]) < 0 and places[2] >= 0:
            others = [i for i, cell in enumerate(cells) if cell and i not in places[2:]]
            places[:2] = others[:2] if len(others) >= 2 else places[:2]
        if min(places[:2]) < 0 or (places[2] < 0 and len(cells[0]) == len(cells[1]) == 1):
            continue
        unused = [i for i, cell in enumerate(cells) if cell and i not in places]
        if places[2] < 0 and unused:
            below = rows[min(index + 1, len(rows) - 1)].cells
            numeric = [i for i in unused if i < len(below) and _NUMERIC.fullmatch(below[i])]
            if len(numeric) > 1:
                raise InputError(f"line {line}: head one of the columns {columns[2].name!r}")
            if numeric:
                places[2] = numeric[0]
                unused.remove(numeric[0])
        return index + 1, places, [safe_name(cells[i]) for i in unused]
    return (
        next((i for i, row in enumerate(rows[:_MAX_TITLE_LINES]) if len(row.cells) > 1), 0),
        [],
        [],
    )


def _check_titles(titles: list[Row], body: list[Row], columns: Sequence[Column]) -> None:
    names = {name for row in body for name in row.cells[:2]} if titles else set()
    for line, cells in titles:
        places = _places(cells, columns)
        if places[2] >= 0 or (min(places[:2]) >= 0 and len(cells[0]) > 1):
            continue
        words = re.split(r"[,;|\s]+", cells[0]) if len(cells) == 1 else cells
        named = [word in names for word in words[:2]]
        if len(words) > 1 and (all(named) if len(cells) == 1 else any(named)):
            cause = "the cells are not parted as in the other rows"
            if len(cells) > 1:
                cause = (
                    f"{excerpt(cells[2])} is not a number" if cells[2:] else "a number is missing"
                )
            raise InputError(f"line {line}: {cause}")
