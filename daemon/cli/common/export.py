"""Writing results, which are named tuples, as a table, as JSON, as CSV and as a plot."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from sidestep.core.errors import InputError
from sidestep.daemon.cli.common.output import print_table

FILE = click.Path(dir_okay=False, path_type=Path)
Columns = Mapping[str, tuple[str, str]]
"""For each field to print, its title and its format. Fields with a format are aligned right."""

csv_option = click.option("--csv", "table", type=FILE, help="Also write the table to this file.")


def check_files(plot: Path | None, table: Path | None) -> None:
    """Refuse now what would otherwise fail after minutes of work."""
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: a plot's name must end in .png, .svg or .pdf")
    for path in filter(None, (plot, table)):
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def print_results(results: Sequence[Any], columns: Columns, title: str = "") -> None:
    def cell(result: Any, field: str) -> str:
        value = getattr(result, field)
        return "-" if value is None else format(value, columns[field][1])

    headers = [header + ">" * bool(spec) for header, spec in columns.values()]
    print_table(headers, ([cell(result, field) for field in columns] for result in results), title)


def plain(value: Any) -> Any:
    """The value for JSON: named tuples become objects, and fractions are rounded."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return round(value, 3) if isinstance(value, float) else value


def write_csv(path: Path, results: Sequence[Any]) -> None:
    def cell(value: object) -> object:
        # A spreadsheet would run a name that starts like a formula.
        return re.sub("^(?=[-=+@])", "'", value) if isinstance(value, str) else plain(value)

    with writing(path), path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([results[0]._fields, *(map(cell, row) for row in results)])
