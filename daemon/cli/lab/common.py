"""What the `lab` commands share: their flags, and finding what a user names."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import click

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon import formats
from sidestep.daemon.cli.common import stacked
from sidestep.daemon.cli.common.layout import given_layout
from sidestep.daemon.tools import containerlab
from sidestep.daemon.tools.lab import Lab, Network, capacity, store
from sidestep.daemon.tools.lab.cases import Case
from sidestep.daemon.tools.lab.spec import Timers
from sidestep.daemon.tools.lab.topologies import IGPS, from_database

name_option = click.option("-n", "--name", help="The lab; needed only when several are running.")
igp_options = stacked(
    click.option(
        "--igp",
        type=click.Choice(list(IGPS)),
        help="FRR's IS-IS, OSPFv2 or v3, or BIRD's OSPFv2 or v3. [default: the input's, or isis]",
    ),
    click.option(
        "--timers",
        type=click.Choice(["quick", "stock"]),
        help="The lab's quick timers for the IGP, or the IGP's own defaults. [default: quick]",
    ),
)
failure_options = stacked(
    click.option(
        "--fail-link",
        "cut",
        nargs=2,
        multiple=True,
        metavar="A B",
        help="A link to fail at the same moment as the others. Repeatable.",
    ),
    click.option(
        "--fail-router", "dead", multiple=True, metavar="ROUTER", help="The same for a router."
    ),
)
cuts_option = click.option(
    "--cuts", type=click.IntRange(1), default=1, help="Take the median of this many."
)


def chosen_lab(name: str | None) -> str:
    running = store.names()
    if name is None and len(running) != 1:
        raise InputError(
            f"choose a lab with --name: {', '.join(running)}"
            if running
            else "no lab is running; start one with `sidestep lab up`"
        )
    return running[0] if name is None else name


def attach(name: str | None) -> Lab:
    lab = Lab.attach(chosen_lab(name))
    if not lab.running:
        raise SetupError(f"the lab has lost nodes; remove it with `sidestep lab down {lab.name}`")
    return lab


def node_named(lab: Lab, text: str) -> str:
    """A node by its name, or by what the input called it."""
    labelled = [router.name for router in lab.network.routers if text and router.label == text]
    return labelled[0] if text not in lab.nodes and len(labelled) == 1 else text


def network_of(inputs: tuple[str, ...], igp: str | None, timers: Timers | None) -> Network:
    """A containerlab testbed runs with its own configs; anything else gets them rendered."""
    if len(inputs) > 1 or not containerlab.is_testbed(Path(inputs[0])):
        return from_database(formats.load(inputs, given_layout()), igp, timers=timers or "quick")
    if flag := "--igp" if igp else "--timers" if timers else "":
        raise InputError(f"{inputs[0]} brings its own configs, so {flag} cannot apply to it")
    return containerlab.load(Path(inputs[0]))


def fitted(network: Network) -> Network:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
    interval = capacity.probe_interval_ms(network, cores)
    if interval == capacity.USUAL_INTERVAL_MS:
        return network
    click.echo(
        f"So many links share {cores} cores that probes go every {interval} ms, not every "
        f"{capacity.USUAL_INTERVAL_MS}. Silent failures take that much longer to find.",
        err=True,
    )
    return capacity.with_probe_interval(network, interval)


def has_own_configs(network: Network) -> bool:
    return any(router.container for router in network.routers)


def case_named(lab: Lab, links: Iterable[tuple[str, str]], routers: Iterable[str]) -> Case:
    node = partial(node_named, lab)
    return Case.named(lab, [(node(a), node(b)) for a, b in links], map(node, routers))
