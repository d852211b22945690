"""Progress on standard error: a bar on a terminal, and otherwise a line now and then."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

import click

if TYPE_CHECKING:
    from sidestep.core.simulator.stages import Progress

_Item = TypeVar("_Item")
LINE_SECONDS = 10.0

jobs_option = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="How many processes share the work.  [default: one for each core]",
)


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A total of 0 means that it is not known. No thread is started, so the work may fork."""
    if not sys.stderr.isatty():
        yield _lines()
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total or None, refresh=True
        )


def tracked(stage: str, items: Sequence[_Item]) -> Iterator[_Item]:
    """The items, with the progress through them shown."""
    with showing_progress() as progress:
        for done, item in enumerate(items):
            progress(stage, done, len(items))
            yield item


def _lines() -> Progress:
    due = time.monotonic() + LINE_SECONDS

    def tell(stage: str, done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + LINE_SECONDS
            share = f": {done / total:.0%}" if total else ""
            click.echo(f"sidestep: {stage[0].lower()}{stage[1:]}{share}", err=True)

    return tell
