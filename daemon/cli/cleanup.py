"""`sidestep cleanup`"""

from __future__ import annotations

import asyncio
import time
from pathlib import Path

import click

from sidestep.core.errors import SetupError
from sidestep.daemon.cli.common.output import json_option, print_json


@click.command("cleanup")
@click.option(
    "--unless-restarted",
    "grace",
    type=click.FloatRange(0, 3600),
    metavar="SECONDS",
    help="Wait this long first, and leave all alone if a daemon is running by then.",
)
@json_option
def command(grace: float | None, as_json: bool) -> None:
    """Remove all that a dead daemon left in the kernel, and restore its sysctls."""
    from sidestep.core.config import DEFAULT_CONTROL_SOCKET
    from sidestep.daemon.detector.handover import dismiss
    from sidestep.daemon.kernel.access import claim_namespace, require_capability
    from sidestep.daemon.kernel.cleanup import remove_all
    from sidestep.daemon.service.show.server import remove_if_dead

    require_capability("CAP_NET_ADMIN", "remove routes")
    time.sleep(grace or 0)
    try:
        lock = claim_namespace()
    except SetupError:
        if grace is None:
            raise
        removed, nothing = {}, "A daemon is running, and keeps its routes."
    else:
        with lock:
            dismiss()
            remove_if_dead(Path(DEFAULT_CONTROL_SOCKET))
            removed, nothing = asyncio.run(remove_all()), "Nothing of sidestep's is in the kernel."
    undone = ", ".join(f"{kind} {count}" for kind, count in removed.items() if count)
    if as_json:
        print_json(removed)
    else:
        click.echo(f"Undone: {undone}" if undone else nothing)
