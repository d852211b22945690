"""The flags that say how to read a table, for every command that takes an INPUT."""

from __future__ import annotations

from typing import Any

import click

from sidestep.daemon.cli.common import stacked
from sidestep.daemon.formats.base import AUTOMATIC, Layout, Rows
from sidestep.daemon.formats.topology.edge_list import SIZED_LINKS


def given_layout() -> Layout:
    context = click.get_current_context(silent=True)
    layout: Layout = context.meta.get(__name__, AUTOMATIC) if context else AUTOMATIC
    return layout


def _keep(context: click.Context, **change: Any) -> None:
    context.meta[__name__] = context.meta.get(__name__, AUTOMATIC)._replace(**change)


def _rows(context: click.Context, _flag: click.Parameter, text: str | None) -> None:
    if text is not None:
        _keep(context, rows=Rows(text))


def _columns(context: click.Context, _flag: click.Parameter, text: str | None) -> None:
    if text is None:
        return
    columns: dict[str, str] = {}
    for part in text.split(","):
        name, equals, column = map(str.strip, part.partition("="))
        name = name.lower().replace("-", "_")
        if not equals or name not in SIZED_LINKS.columns:
            raise click.BadParameter(
                f"expected NAME=COLUMN, where NAME is one of {', '.join(SIZED_LINKS.columns)}, "
                f"but found {part!r}"
            )
        if name in columns:
            raise click.BadParameter(f"{name} is given twice")
        if not column and name in ("a", "b"):
            raise click.BadParameter(f"{name} needs a column")
        columns[name] = column
    _keep(context, columns=columns)


layout_options = stacked(
    click.option(
        "--columns",
        metavar="NAME=COLUMN,...",
        expose_value=False,
        callback=_columns,
        help=f"Which column of a table holds {', '.join(SIZED_LINKS.columns)}: its heading, or its "
        "position from 1.  [default: by the header]",
    ),
    click.option(
        "--rows",
        type=click.Choice([rows.value for rows in Rows]),
        expose_value=False,
        callback=_rows,
        help="Whether each row of a table is a link, or one direction of a link.  "
        "[default: directions if every link is listed from both ends]",
    ),
)
"""The command gets no arguments for these flags, and asks `given_layout` instead."""
