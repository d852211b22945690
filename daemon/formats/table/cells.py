"""A table's text as rows of cells. Commas, semicolons, tabs, bars or spaces may part them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from sidestep.core.errors import InputError

_DELIMITERS = ",;\t| "
_MAX_LINE = 10_000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_COMMENT = re.compile(r"(?:^|\s)(?:#|//)(?:\s|$)")
_FORMULA_ERROR = re.compile(r"#(?:N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)")
_RULE = re.compile(r"[-=|:+ ,;\t]*")
NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' _\u202f\u2019]*(?:[eE][-+]?\d+)?")
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e", '"""')


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]


def find_delimiter(text: str) -> str | None:
    """The delimiter under which most of the first rows look like data, if there is one."""
    if declared := re.match(r'"?sep=([,;\t|])"?\n', text):
        return declared[1]

    def score(delimiter: str) -> tuple[int, int]:
        first = islice(split_rows(text, delimiter, strict=False), 60)
        rows = [_unindented(row.cells) for row in first]
        numbers = sum(any(map(NUMERIC.fullmatch, cells[2:])) for cells in rows)
        if delimiter != " ":
            split = sum(len(cells) > 1 for cells in rows)
            return numbers, split if split * 2 >= len(rows) else 0
        # Any text has spaces, so here nearly every row must fit.
        fits = [cells for cells in rows if len(cells) == 2 or (is_data(cells) and len(cells) < 7)]
        if len(rows) > 2 and len({len(cells) for cells in rows[1:]}) == 1 and len(rows[1]) > 2:
            fits = rows[1:]
        if len(fits) * 2 < len(rows) or any(c[-1:] in ",;|:" for cs in fits[-2:] for c in cs[:2]):
            return 0, 0
        return sum(map(is_data, fits)), len(fits)

    best = max(_DELIMITERS, key=score)
    return best if any(score(best)) else None


def commented_cells(text: str, number: int, delimiter: str) -> tuple[str, ...]:
    """The cells of that line if it is a comment, which is where many programs put the header."""
    line = _line(text, number)
    if not line.startswith(("#", "%", "//")):
        return ()
    # A mark that has a cell to itself heads the row numbers.
    own_cell = delimiter != " " and line[1:].lstrip(" ").startswith(delimiter)
    rows = split_rows("row" * own_cell + line.lstrip("#%/"), delimiter, strict=False)
    return next((row.cells for row in rows), ())


def aligned_cells(text: str, number: int) -> tuple[str, ...]:
    """The cells of that line, where a single space does not part them."""
    return tuple(re.split(r"\s{2,}|\t", _line(text, number).lstrip("#%/ ")))


def _line(text: str, number: int) -> str:
    found = next(islice(_LINE.finditer(text), number - 1, None), None) if number > 0 else None
    return found[0][:_MAX_LINE].strip() if found else ""


def split_rows(text: str, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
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


def is_data(cells: tuple[str, ...]) -> bool:
    return len(cells) > 2 and bool(cells[0] and cells[1] and NUMERIC.fullmatch(cells[2]))
