"""A table's text as rows of cells. Commas, semicolons, tabs, bars or spaces may part them.

The delimiter is the mark that most rows of a sample have. Spaces count only where there is no such
mark, since names and titles have them too.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from sidestep.core.errors import InputError

_MARKS = "\t;|,"
"""The comma is last, since names and numbers may hold one."""
_MAX_LINE = 10_000
_MAX_SAMPLE_LINE = 500
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_COMMENT = re.compile(r"(?:^|\s)(?:#|//)(?:\s|$)")
_FORMULA_ERROR = re.compile(r"#(?:N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)")
_RULE = re.compile(r"[-=|:+ ,;\t]*")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' _\u202f\u2019]*(?:[eE][-+]?\d+)?")
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e", '"""')


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]


def find_delimiter(text: str) -> str:
    """A space stands for any run of spaces and tabs."""
    if declared := re.match(r'"?sep=([,;\t|])"?\n', text):
        return declared[1]
    lines = [line for line in _sample(text) if re.search(rf"[ {_MARKS}]", line)]
    marks = [mark for mark in _MARKS if sum(mark in line for line in lines) * 2 > len(lines)]
    # Rows may differ in length, which the sniffer takes for no table, so it is shown just one.
    row = max(lines, key=lambda line: sum(mark in line for mark in marks), default="")
    sniffer = csv.Sniffer()
    sniffer.preferred = sorted(marks, key=row.count, reverse=True)
    try:
        return sniffer.sniff(row, "".join(marks)).delimiter
    except csv.Error:
        return " "


def is_table(text: str) -> bool:
    """Whether most lines have several cells. Any text has spaces, so those must part it evenly."""
    if not (lines := _sample(text)):
        return False
    delimiter = find_delimiter(text)
    rows = [row.cells for row in split_rows("\n".join(lines), delimiter, strict=False)]
    fitting = [cells for cells in rows if len(cells) > 1]
    if delimiter == " " and len(set(map(len, rows))) > 1:
        fitting = [cells for cells in fitting if len(cells) < 7 and has_number(cells)]
    return len(fitting) * 2 >= len(rows)


def _sample(text: str) -> list[str]:
    """The later half of the first lines, which leaves out any title."""
    lines = (found[0][:_MAX_SAMPLE_LINE].strip("\n ") for found in _LINE.finditer(text))
    filled = (_COMMENT.split(line)[0] for line in lines if not _is_filler(line))
    first = [re.sub(r" [ \t]+", " ", line) for line in islice(filled, 60)]
    return first[len(first) // 2 :] if len(first) > 3 else first


def _is_filler(line: str) -> bool:
    return line.startswith(("#", "//", "%", "sep=", '"sep=')) or bool(_RULE.fullmatch(line))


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
    if _is_filler(line):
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


def has_number(cells: Sequence[str]) -> bool:
    """Whether a number follows the two names."""
    return any(map(_NUMERIC.fullmatch, cells[2:]))


def is_numeric(rows: Sequence[Row], place: int) -> bool:
    """Whether the column's first value is a number. An IPv4 address is none."""
    first = next((cell for row in rows for cell in row.cells[place : place + 1] if cell), "")
    return bool(_NUMERIC.fullmatch(first)) and first.count(".") < 3
