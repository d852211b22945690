"""Progress on standard error: a bar on a terminal, and otherwise a line now and then."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import click

from sidestep.core.simulator.stages import Progress
from sidestep.daemon.cli.common.output import progress_bar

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
    """It starts no thread, so the work may fork."""
    if not sys.stderr.isatty():
        yield _lines()
        return
    with progress_bar(auto_refresh=False) as bar:
        tasks = cache(bar.add_task)
        yield lambda stage, done, of: bar.update(
            tasks(stage), completed=done, total=of, refresh=True
        )


def _lines() -> Progress:
    due = time.monotonic() + LINE_SECONDS

    def tell(stage: str, done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due and total:
            due = time.monotonic() + LINE_SECONDS
            click.echo(f"sidestep: {stage[0].lower()}{stage[1:]}: {done / total:.0%}", err=True)

    return tell
