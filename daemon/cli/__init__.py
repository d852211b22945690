"""The `sidestep` command. Each subcommand is a module here, loaded only when it is used."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from sidestep.core.errors import SidestepError
from sidestep.daemon import VERSION
from sidestep.daemon.service.systemd import stderr_is_journal, with_priority

SECTIONS = {
    "On a router": {
        "run": "Run the daemon in the foreground.",
        "check": "Check the config, the kernel and the IGP's set-up.",
        "show": "Show what the running daemon does.",
        "incidents": "Tell what has failed, from one router's history or several.",
        "reload": "Have the daemon read its config again.",
        "cleanup": "Remove all that a dead daemon left in the kernel.",
    },
    "Offline": {
        "lsdb": "Print a link-state database.",
        "compute": "Compute next hops and repairs.",
        "verify": "Fail each link and router, and follow the packets.",
        "load": "Show how full the links get, at rest and under each failure.",
        "trace": "Follow one packet hop by hop, with backtracking.",
        "report": "Draw the network and its repairs in one HTML file.",
        "areas": "Plan IS-IS areas and gateways.",
        "replay": "Run a recorded daemon again, and show what it did.",
        "experiment": "Compare the methods, and repeat the papers' experiments.",
    },
    "In a lab": {
        "demo": "Cut a link under traffic, without sidestep and with it.",
        "lab": "Run a network in namespaces, break it and measure it.",
        "containerlab": "Write a containerlab testbed.",
        "netlab": "Install the plugin that adds sidestep to a netlab topology.",
    },
}
COMMANDS = [name for section in SECTIONS.values() for name in section]


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{name:<12}", text) for name, text in section.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, message="%(prog)s %(version)s")
def cli() -> None:
    """Fast reroute for plain Linux routers, beside FRR or BIRD."""


def main() -> None:
    """Exit with 0 for success, 1 for a failed check, and 2 for bad input or usage."""
    try:
        sys.exit(cli.main(prog_name="sidestep", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except SidestepError as error:
        _fail(str(error))
    except MemoryError:
        _fail("there is not enough memory for a network of this size")
    except click.Abort:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)


def _fail(reason: str) -> NoReturn:
    text = f"sidestep: {printable(reason)}"
    click.echo(with_priority("error", text) if stderr_is_journal() else text, err=True)
    sys.exit(2)


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
