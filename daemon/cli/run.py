"""`sidestep run`"""

from __future__ import annotations

import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sidestep.daemon.cli.common.output import json_option, print_json
from sidestep.daemon.service.footprint import load_libraries

if TYPE_CHECKING:
    from sidestep.core.config import Config

config_option = click.option(
    "-c",
    "--config",
    "path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The config file.  [default: /etc/sidestep/sidestep.toml, if there is one]",
)


@click.command("run")
@config_option
@click.option("--dry-run", is_flag=True, help="Print what would be installed, and write nothing.")
@json_option
def command(path: Path | None, dry_run: bool, as_json: bool) -> None:
    """Run the daemon in the foreground. With no config it finds the local FRR or BIRD.

    SIGHUP reloads the config. SIGTERM or Ctrl-C leaves the island and then removes all that the
    daemon installed; a second one does not wait. The log goes to standard error.
    """
    load_libraries()
    import asyncio

    from sidestep.daemon.config import load_config

    config = load_config(path)
    if dry_run:
        asyncio.run(_dry_run(config, as_json))
    else:
        # Imports, plans and routes are many objects in no cycle. At Python's own pace, the search
        # for cycles among them holds the daemon up in the middle of each change.
        gc.set_threshold(30_000, 5, 5)
        # After each system call the loop waits this long for a thread that is computing a plan.
        sys.setswitchinterval(0.0005)
        from sidestep.daemon.service.supervise import serve

        gc.collect()
        gc.freeze()
        asyncio.run(serve(config, path))


async def _dry_run(config: Config, as_json: bool) -> None:
    from sidestep.daemon.cli.show import print_routes
    from sidestep.daemon.service.dry_run import dry_run, read_patiently
    from sidestep.daemon.service.log import configure_logging
    from sidestep.daemon.service.show.routes import describe_routes
    from sidestep.daemon.sources.opening import open_sources

    configure_logging(config.log_level)
    snapshots = []
    for source in open_sources(config):
        try:
            snapshots.append(await read_patiently(source))
        finally:
            await source.close()
    result = await dry_run(config, snapshots)
    routes = describe_routes(result.fib, result.standings, result.unprotected, {})
    if as_json:
        print_json({**routes, "commands": result.commands()})
        return
    print_routes(routes)
    if result.fib.decision.island < 2:
        click.echo("\nNo neighbor runs sidestep yet, so there are no MRT repairs.")
    click.secho("\nIt would install this, and a filter on the tunnel's port:", bold=True)
    click.echo("\n".join(result.commands()))
