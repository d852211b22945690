"""`sidestep demo`: cut one link under traffic, without sidestep and with it."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import click

from sidestep.daemon import formats
from sidestep.daemon.cli.common.layout import given_layout, layout_options
from sidestep.daemon.cli.common.output import json_option, print_json, print_table
from sidestep.daemon.cli.lab.common import cuts_option, igp_options
from sidestep.daemon.tools.lab import Flow, Lab, Network, from_database, software
from sidestep.daemon.tools.lab.cases import link_without_alternate
from sidestep.daemon.tools.lab.flows import RATE
from sidestep.daemon.tools.lab.measure import Figures, installed_repair, trial
from sidestep.daemon.tools.lab.results import milliseconds
from sidestep.daemon.tools.lab.spec import Port


@click.command()
@click.argument("topology", default="abilene")
@igp_options
@cuts_option
@layout_options
@json_option
def command(topology: str, igp: str | None, timers: str | None, cuts: int, as_json: bool) -> None:
    """Cut a link under traffic, without sidestep and with it.

    TOPOLOGY is any input, `ring`, or by default `abilene`. The routers run in network namespaces,
    and are gone afterwards. Without root or the IGP, it shows the computed repairs instead.
    """
    network = from_database(formats.load([topology], given_layout()), igp, timers=timers or "quick")
    link, port, lacks_alternate = link_without_alternate(network)
    neighbor = link.others(port.node)[0]
    flow = Flow(port.node, neighbor, network.versions[0])

    def say(text: str) -> None:
        click.echo(text, err=as_json)

    if needs := software.lacking(network):
        say(f"To run real routers, the demo needs {' and '.join(needs)}.")
        say(f"Here instead are the repairs that sidestep computes for {port.node}.\n")
        _show_repairs(topology, network.by_name[port.node].label, as_json)
        return
    say(f"Starting {len(network.routers)} routers with {network.igp_title} in network namespaces.")
    why = f"{port.node} has {'no' if lacks_alternate else 'a'} loop-free alternate for it"
    say(f"The link to cut is {port.node} - {neighbor}: {why}.")
    say(f"{port.node} sends {RATE:,} packets a second to {neighbor}.\n")
    alone, repaired, repair = _run(network, flow, port, cuts, say)
    if as_json:
        outcome: dict[str, Any] = {"link": [port.node, neighbor], "repair": repair}
        print_json(outcome | {"without": alone._asdict(), "with": repaired._asdict()})
        return
    click.echo()
    print_table(
        ["", "Traffic lost>", "Packets>", "Longest gap>", "Micro-loop"],
        (
            [
                title,
                milliseconds(figures.loss_ms),
                f"{figures.loss_ms * RATE / 1000:,.0f}",
                milliseconds(figures.gap_ms),
                "yes" if figures.loops else "no",
            ]
            for title, figures in (
                (f"{network.igp_title} alone", alone),
                ("With sidestep", repaired),
            )
        ),
    )


def _run(
    network: Network, flow: Flow, port: Port, cuts: int, say: Callable[[str], None]
) -> tuple[Figures, Figures, str | None]:
    start = time.monotonic()

    def step(text: str) -> None:
        say(f"{time.monotonic() - start:5.1f} s  {text}")

    def measure(sidestep: bool) -> Figures:
        results = []
        for _ in range(cuts):
            results += trial(
                lab, [flow], lambda: lab.cut(port.node, port.interface), sidestep=sidestep
            )
            step(f"Cut the link, lost {milliseconds(results[-1].loss_ms)}, and mended it.")
        return Figures.of(results)

    with Lab(network, sidestep=False) as lab:
        lab.wait_converged()
        step(f"{network.igp_title} has converged.")
        alone = measure(sidestep=False)
        lab.start_sidestep()
        lab.wait_ready()
        repair = installed_repair(lab, flow, port.interface)
        step(f"sidestep is ready on every router. The repair at {port.node}: {repair or 'none'}.")
        return alone, measure(sidestep=True), repair


def _show_repairs(topology: str, router: str, as_json: bool) -> None:
    from sidestep.daemon.cli.compute import command as compute

    arguments = [f"--router={router}", *["--json"] * as_json, "--", topology]
    compute.main(arguments, standalone_mode=False, parent=click.get_current_context())
