"""`sidestep netlab`: install the plugin."""

from __future__ import annotations

from pathlib import Path

import click

from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.output import json_option, print_json
from sidestep.daemon.tools.netlab import install


@click.command("netlab")
@click.argument("folder", default="~/.netlab", type=click.Path(file_okay=False, path_type=Path))
@json_option
def command(folder: Path, as_json: bool) -> None:
    """Install or upgrade sidestep's plugin for netlab, as FOLDER/sidestep.

    netlab looks for plugins beside a topology, in ~/.netlab (the default) and in /etc/netlab.
    """
    path = install(folder.expanduser())
    if as_json:
        print_json({"plugin": str(path)})
    else:
        advice = "Add this line to a topology, and run `netlab up`:\n  plugin: [ sidestep ]"
        click.echo(printable(f"Wrote {path}. {advice}"))
