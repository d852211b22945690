"""How commands print: tables for people, or JSON alone on standard output."""

from __future__ import annotations

import json
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import click

from sidestep.daemon.cli import printable

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")


def glossary(sections: Mapping[str, Mapping[str, str]]) -> str:
    """An epilog for `--help`: under each title, words of the output and what they mean."""
    paragraphs = []
    for title, words in sections.items():
        width = max(map(len, words)) + 4
        entries = (
            textwrap.fill(
                text, 76, initial_indent=f"  {word:<{width - 2}}", subsequent_indent=" " * width
            )
            for word, text in words.items()
        )
        paragraphs.append("\n".join(["\b", f"{title}:", *entries]))  # \b: click leaves it as it is
    return "\n\n".join(paragraphs)


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2 if sys.stdout.isatty() else None))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Aligned columns, one row a line so that `grep` works. A header ending in `>` aligns right.

    Rich's tables would wrap cells and take a minute for 100,000 routes.
    """
    from rich.cells import cell_len

    right = [header.endswith(">") for header in headers]
    lines = [[header.removesuffix(">") for header in headers]]
    lines += [[printable(str(cell)).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def align(line: list[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = zip(line, gaps, right, strict=True)
        return "  ".join(gap + cell if flush else cell + gap for cell, gap, flush in cells).rstrip()

    if title:
        click.secho(printable(title), bold=True)
    click.secho(align(lines[0]), underline=True)
    if len(lines) > 1:
        click.echo("\n".join(map(align, lines[1:])))


def print_section(title: str, headers: list[str], rows: list[list[str]], limit: int | None) -> None:
    """A further table, if it has any rows."""
    if not rows:
        return
    click.echo()
    print_table(headers, rows[:limit], title)
    if limit is not None and len(rows) > limit:
        click.echo(f"... and {len(rows) - limit:,} more; --all lists them")
