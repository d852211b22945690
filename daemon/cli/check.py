"""`sidestep check`"""

from __future__ import annotations

import asyncio
from pathlib import Path

import click

from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.output import json_option, print_json
from sidestep.daemon.cli.run import config_option
from sidestep.daemon.config import load_config

_COLORS = {"ok": "green", "warning": "yellow", "failed": "red"}


@click.command("check")
@config_option
@json_option
def command(path: Path | None, as_json: bool) -> int:
    """Check the config, the kernel and the IGP's set-up, and give the fix for each fault.

    It changes nothing. The exit status is 1 if a check failed; a warning does not count.
    """
    from sidestep.daemon.check import check
    from sidestep.daemon.service.log import configure_logging

    config = load_config(path)
    configure_logging(config.log_level)
    findings = asyncio.run(check(config, path))
    passed = all(finding.result != "failed" for finding in findings)
    if as_json:
        print_json({"ok": passed, "checks": [finding._asdict() for finding in findings]})
    for result, name, text, fix in () if as_json else findings:
        click.echo(
            click.style(f"{result:<8}", fg=_COLORS[result]) + f"{name:<11} {printable(text)}"
        )
        for line in printable(fix).splitlines():
            click.echo(f"{'':<22}{line}")
    return 0 if passed else 1
