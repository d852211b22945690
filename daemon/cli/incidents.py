"""`sidestep incidents`"""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from sidestep.core.errors import InputError
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common import stacked
from sidestep.daemon.cli.common.output import json_option, print_json, print_table
from sidestep.daemon.cli.run import config_option
from sidestep.daemon.config import load_config
from sidestep.daemon.formats.text import counted
from sidestep.daemon.tools.incidents import Histories

_TIMES = "%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S"


printing_options = stacked(
    click.option(
        "--since",
        type=click.DateTime(_TIMES),
        metavar="TIME",
        help="Leave out what was over before this local time, such as '2026-12-21 18:00'.",
    ),
    click.option("--brief", is_flag=True, help="One line for each incident."),
    json_option,
)


@click.command("incidents")
@click.argument("paths", metavar="[HISTORY]...", nargs=-1, type=click.Path(path_type=Path))
@config_option
@printing_options
def command(paths: tuple[Path, ...], path: Path | None, **flags: Any) -> None:
    """List the failures and changes in the history, each with its timeline, the newest last.

    It reads this router's history, and needs no daemon. Given those of several routers, as files,
    folders or - for standard input, it merges them by their clocks. "r1 +3" in a timeline means
    that three more routers told the same after r1.
    """
    if not (paths or (folder := load_config(path).history)):
        raise InputError('this router keeps no history: its config has history = ""')
    print_incidents(read_histories(paths or [Path(folder)]), **flags)


def read_histories(paths: Iterable[Path]) -> Histories:
    histories = Histories.read(paths)
    if histories.damaged and not histories.entries:
        raise InputError(f"{min(histories.damaged)} is not a history: no line of it is an entry")
    for name, lines in histories.damaged.items():
        warning = f"sidestep: {name}: passed over {counted(lines, 'damaged line')}"
        click.echo(printable(warning), err=True)
    return histories


def print_incidents(
    histories: Histories, since: datetime | None, brief: bool, as_json: bool
) -> None:
    incidents = [
        incident
        for incident in histories.incidents()
        if not since or datetime.fromtimestamp(incident.ended) >= since
    ]
    if as_json:
        print_json(
            {"incidents": [each.to_json() for each in incidents], "damaged": histories.damaged}
        )
        return
    for number, incident in enumerate(incidents):
        title = f"{incident.heading}: {incident.summary}".replace("\n", " ")
        if brief:
            click.echo(printable(title))
        else:
            click.echo("\n" * bool(number), nl=False)
            print_table(
                ["Time>", "Router", "Event"], map(incident.describe, incident.steps()), title
            )
    if not incidents:
        click.echo("No incidents.")
