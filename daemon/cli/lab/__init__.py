"""`sidestep lab`: run a network in namespaces, break it and measure it."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any, TextIO

import click

from sidestep.core.errors import InputError
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.layout import layout_options
from sidestep.daemon.cli.common.options import method_list
from sidestep.daemon.cli.common.output import json_option
from sidestep.daemon.cli.common.progress import showing_progress
from sidestep.daemon.cli.incidents import print_incidents, printing_options, read_histories
from sidestep.daemon.cli.lab.common import (
    attach,
    chosen_lab,
    fitted,
    has_own_configs,
    igp_options,
    name_option,
    network_of,
    node_named,
)
from sidestep.daemon.cli.lab.faults import fail, mend
from sidestep.daemon.cli.lab.measure import measure
from sidestep.daemon.cli.lab.status import print_labs, print_status
from sidestep.daemon.tools.lab import Lab, Sidestep, Unsettled, store
from sidestep.daemon.tools.lab.lifecycle import remove_folder
from sidestep.daemon.tools.lab.spec import Timers


@click.group(commands=[fail, mend, measure])
def command() -> None:
    """Run a network in namespaces, break it and measure it. Needs root, and FRR or BIRD.

    \b
      sidestep lab up abilene
      sidestep lab fail Denver Kansas-City
      sidestep lab incidents
      sidestep lab down
    """


@command.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-n", "--name", help="The lab's name. [default: the input's]")
@igp_options
@click.option("--hosts", is_flag=True, help="Put a host, h-ROUTER, behind each router.")
@click.option("--ipv6", is_flag=True, help="Route IPv6 as well as IPv4.")
@click.option("--methods", callback=method_list, help="The repair methods, such as mdt,mrt.")
@click.option("--no-sidestep", is_flag=True, help="Start only the IGP.")
@click.option("--timeout", default=300.0, show_default=True, help="Seconds to wait; 0 for none.")
@layout_options
@json_option
def up(
    inputs: tuple[str, ...],
    name: str | None,
    igp: str | None,
    timers: Timers | None,
    hosts: bool,
    ipv6: bool,
    methods: tuple[str, ...],
    no_sidestep: bool,
    timeout: float,
    as_json: bool,
) -> int:
    """Start a lab, and wait until it is ready.

    INPUT is any database or topology, a containerlab folder, `abilene` or `ring`.
    """
    network = network_of(inputs, igp, timers)
    if (hosts or ipv6 or methods or no_sidestep) and has_own_configs(network):
        raise InputError(f"{inputs[0]} brings its own configs; change those instead of using flags")
    if hosts:
        network = network.with_hosts()
    if ipv6:
        network = network.dual_stack()
    if methods:
        network = network.with_routers(sidestep=Sidestep(methods=methods))
    if no_sidestep:
        network = network.with_routers(sidestep=None)
    stem = Path(inputs[0]).absolute().name.partition(".")[0]
    lab = Lab(fitted(network), name or re.sub(r"[^A-Za-z0-9]+", "-", stem).strip("-")[:24] or "lab")
    problem = ""
    with showing_progress() as progress:
        lab.report = lambda text: progress(text, 0, 0)
        with lab.starting():
            try:
                if timeout > 0:
                    lab.wait_ready(timeout)
            except Unsettled as error:
                problem = str(error)
    print_status(lab, as_json)
    if problem:
        advice = f"It is left running: see `sidestep lab log -n {lab.name} ROUTER`."
        click.echo(f"sidestep: {printable(problem)}\n{advice}", err=True)
    elif not as_json:
        click.echo(f"\nRemove it with: sidestep lab down {lab.name}")
    return int(bool(problem))


@command.command()
@click.argument("labs", nargs=-1, metavar="[NAME]...")
@name_option
def down(labs: tuple[str, ...], name: str | None) -> None:
    """Stop a lab, and remove all that it made."""
    for each in [*labs, *([chosen_lab(name)] if name or not labs else [])]:
        if each in store.names() and not (store.folder(each) / store.STATE).exists():
            remove_folder(each)
        else:
            Lab.attach(each).down()
        click.echo(f"Removed the lab {each}.")


@command.command("list")
@json_option
def list_labs(as_json: bool) -> None:
    """List the labs on this machine."""
    print_labs(as_json)


@command.command()
@name_option
@json_option
def status(name: str | None, as_json: bool) -> None:
    """Show each router's daemon, and what has been failed."""
    print_status(attach(name), as_json)


@command.command()
@name_option
@click.option(
    "--save",
    type=click.File("w", encoding="utf-8", atomic=True),
    help="Also write the merged history, for `sidestep incidents` and `sidestep report --history`.",
)
@printing_options
def incidents(name: str | None, save: TextIO | None, **flags: Any) -> None:
    """Tell what has failed, in one timeline for all routers."""
    histories = read_histories(Lab.attach(chosen_lab(name)).histories())
    if save:
        save.writelines(entry.line() for entry in histories.entries)
    print_incidents(histories, **flags)


@command.command("exec", context_settings={"allow_interspersed_args": False})
@name_option
@click.argument("node")
@click.argument("arguments", nargs=-1, metavar="[COMMAND]...", type=click.UNPROCESSED)
def execute(name: str | None, node: str, arguments: tuple[str, ...]) -> None:
    """Run a command, or a shell, inside a node. vtysh, birdc and sidestep need no flags there."""
    lab = attach(name)
    inside = lab.node(node_named(lab, node))
    words = arguments[1:] if arguments[:1] == ("--",) else arguments
    line = inside.command(words or [os.environ.get("SHELL", "sh")])
    os.execvpe(line[0], line, inside.variables())


@command.command()
@click.argument("node")
@click.option("--igp", is_flag=True, help="The IGP's log, and not sidestep's.")
@name_option
def log(node: str, igp: bool, name: str | None) -> None:
    """Print a router's log."""
    lab = Lab.attach(chosen_lab(name))
    node = node_named(lab, node)
    text = lab.log(node, "container") + lab.log(node, "igp" if igp else "sidestep")
    click.echo(printable(text), nl=False)
