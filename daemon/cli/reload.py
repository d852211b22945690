"""`sidestep reload`"""

from __future__ import annotations

import os
import signal
import time
from pathlib import Path

import click

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon.cli.run import config_option
from sidestep.daemon.config import load_config
from sidestep.daemon.service.show.client import ask, daemon_pid, of_this_version

_PATIENCE_SECONDS = 30


@click.command("reload")
@config_option
def command(path: Path | None) -> None:
    """Have the daemon read its config again, and wait for its verdict.

    Give the file that the daemon was started with. If that is rejected, the daemon keeps its old
    config, and the exit status is 2.
    """
    socket_path = load_config(path).control_socket
    before = of_this_version(ask(socket_path, "status"))["reloads"]
    try:
        os.kill(daemon_pid(socket_path), signal.SIGHUP)
    except OSError as error:
        raise SetupError(f"cannot signal the daemon: {error.strerror}") from None
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (status := ask(socket_path, "status"))["reloads"] == before:
        if time.monotonic() > deadline:
            raise SetupError(f"the daemon has not read its config in {_PATIENCE_SECONDS} s")
        time.sleep(0.05)
    if status["reload_error"]:
        raise InputError(f"the daemon keeps its old config: {status['reload_error']}")
    click.echo("The daemon has taken the config.")
