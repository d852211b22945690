"""`sidestep cleanup`"""

from __future__ import annotations

import asyncio

import click

from sidestep.daemon.cli.output import json_option, print_json


@click.command("cleanup")
@json_option
def command(as_json: bool) -> None:
    """Remove the routes, rules, devices and filter that a dead daemon left; restore its sysctls."""
    from sidestep.daemon.kernel.access import claim_namespace, require_capability
    from sidestep.daemon.kernel.cleanup import remove_all

    require_capability("CAP_NET_ADMIN", "remove routes")
    with claim_namespace():
        removed = asyncio.run(remove_all())
    if as_json:
        print_json(removed)
    elif any(removed.values()):
        click.echo("Undone: " + ", ".join(f"{kind} {n}" for kind, n in removed.items() if n))
    else:
        click.echo("Nothing of sidestep's is in the kernel.")
