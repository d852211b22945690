"""`sidestep lab fail` and `sidestep lab mend`."""

from __future__ import annotations

import click

from sidestep.core.errors import InputError
from sidestep.daemon.cli.lab.common import (
    attach,
    case_named,
    failure_options,
    name_option,
    node_named,
)
from sidestep.daemon.tools.lab import Lab

wait_option = click.option("--wait", is_flag=True, help="Return once the network has settled.")


def _settle(lab: Lab, timeout: float = 300) -> None:
    lab.wait_ready(timeout, [name for name in lab.network.by_name if lab.sidestep_pids(name)])


@click.command()
@click.argument("router", required=False)
@click.argument("neighbor", required=False)
@failure_options
@click.option("--silent", is_flag=True, help="Lose every packet, but keep the carrier up.")
@click.option("--one-way", is_flag=True, help="Lose only what ROUTER sends on the link.")
@click.option("--loss", type=click.FloatRange(0, 100, True), help="Lose this percentage each way.")
@click.option("--rate", type=float, help="Limit what ROUTER sends on the link, in Mbit/s.")
@click.option("--queue", type=float, help="Milliseconds of queue for --rate. [default: 100]")
@click.option("--stall", is_flag=True, help="Stall ROUTER's queue on the link, or else its IGP.")
@click.option(
    "--kill",
    type=click.Choice(["daemon", "all"]),
    help="Kill ROUTER's sidestep daemon, or its failure detector too.",
)
@wait_option
@name_option
def fail(
    router: str | None,
    neighbor: str | None,
    cut: tuple[tuple[str, str], ...],
    dead: tuple[str, ...],
    silent: bool,
    one_way: bool,
    loss: float | None,
    rate: float | None,
    queue: float | None,
    stall: bool,
    kill: str | None,
    wait: bool,
    name: str | None,
) -> None:
    """Fail a router, or its link to NEIGHBOR (a node, or the router's own interface).

    With --fail-link and --fail-router, all that is named fails at the same moment.
    """
    of_links = {"--one-way": one_way, "--loss": loss is not None, "--rate": rate is not None}
    ways = {"--silent": silent, **of_links, "--stall": stall, "--kill": bool(kill)}
    if len(given := [flag for flag, chosen in ways.items() if chosen]) > 1:
        raise InputError(f"{' and '.join(given)} are different faults; give one at a time")
    if (cut or dead) and given and not silent:
        raise InputError(f"{given[0]} does not go with --fail-link or --fail-router; --silent does")
    if router is None and not (cut or dead):
        raise InputError("name a ROUTER to fail, or give --fail-link or --fail-router")
    if neighbor is None and any(of_links.values()):
        raise InputError(f"{given[0]} is a fault of a link; name the NEIGHBOR too")
    if neighbor is not None and kill:
        raise InputError("--kill is a fault of a router; leave out the NEIGHBOR")
    if queue is not None and rate is None:
        raise InputError("--queue needs --rate")
    if wait and (loss or kill or (stall and neighbor is None)):
        raise InputError(f"--wait cannot tell when the network has settled after {given[0]}")
    lab = attach(name)
    if router is not None and neighbor is not None:
        cut = ((router, neighbor), *cut)
    elif router is not None:
        dead = (router, *dead)
    case = case_named(lab, cut, dead)
    router, towards = node_named(lab, router or ""), node_named(lab, neighbor or "")
    if kill:
        lab.kill_sidestep(router, detector=kill == "all")
    elif neighbor is None and stall:
        lab.stall_igp(router)
    elif one_way:
        lab.silence_one_way(router, towards)
    elif loss is not None:
        lab.lose(router, towards, loss / 100)
    elif rate is not None:
        lab.limit_rate(router, towards, rate, 100 if queue is None else queue)
    elif stall:
        lab.stall_queue(router, towards)
    else:
        case.fail(lab, silent)
    impaired = given and not silent
    for what in [lab.describe_fault(lab.state.faults[-1])] if impaired else case.describe(lab):
        click.echo(f"Failed{' silently' * silent}: {what}")
    if wait:
        _settle(lab)


@click.command()
@click.argument("router", default="")
@click.argument("neighbor", default="")
@wait_option
@name_option
def mend(router: str, neighbor: str, wait: bool, name: str | None) -> None:
    """Mend a link, a router or, given neither, everything."""
    lab = attach(name)
    mended = lab.mend(node_named(lab, router), node_named(lab, neighbor))
    for fault in mended:
        click.echo(f"Mended: {lab.describe_fault(fault)}")
    if not mended:
        dead = ", ".join(sorted(lab.dead_routers))
        click.echo("Nothing was mended." + (f" Routers that are failed: {dead}." if dead else ""))
    if wait:
        _settle(lab)
