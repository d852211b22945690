"""`sidestep lab`: run a network in namespaces, break it and measure it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import click

from sidestep.core.errors import InputError, SetupError
from sidestep.core.plan import CONFIGURABLE_METHODS
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.lab_inputs import load_network
from sidestep.daemon.cli.lab_status import print_labs, print_status, showing_progress
from sidestep.daemon.cli.layout import given_layout, layout_options
from sidestep.daemon.cli.output import json_option, print_json, print_table, progress_bar
from sidestep.daemon.tools.lab import (
    Lab,
    Network,
    Sidestep,
    Unsettled,
    capacity,
    every_pair,
    results,
    store,
)
from sidestep.daemon.tools.lab.measure import measure_links, testable_ports
from sidestep.daemon.tools.lab.spec import Timers
from sidestep.daemon.tools.lab.testbed import exiting_on_signals, remove_folder
from sidestep.daemon.tools.lab.topologies import IGPS

name_option = click.option("-n", "--name", help="The lab; needed only when several are running.")
igp_option = click.option(
    "--igp",
    type=click.Choice(list(IGPS)),
    help="FRR's IS-IS, OSPFv2 or OSPFv3, or BIRD's OSPFv2 or v3. [default: the input's, or isis]",
)
timers_option = click.option(
    "--timers",
    type=click.Choice(["quick", "stock"]),
    help="The lab's quick timers for the IGP, or the IGP's own defaults. [default: quick]",
)
wait_option = click.option("--wait", is_flag=True, help="Return once the network has settled.")


@click.group()
def command() -> None:
    """Run a network in namespaces, break it and measure it. Needs root, and FRR or BIRD.

    \b
      sidestep lab up abilene
      sidestep lab fail Denver Kansas-City
      sidestep lab exec Denver sidestep show events
      sidestep lab down
    """


def _chosen(name: str | None) -> str:
    running = store.names()
    if name is None and len(running) != 1:
        raise InputError(
            f"choose a lab with --name: {', '.join(running)}"
            if running
            else "no lab is running; start one with `sidestep lab up`"
        )
    return running[0] if name is None else name


def _attach(name: str | None) -> Lab:
    lab = Lab.attach(_chosen(name))
    if not lab.running:
        raise SetupError(f"the lab has lost nodes; remove it with `sidestep lab down {lab.name}`")
    return lab


def _node(lab: Lab, text: str) -> str:
    """A node by its name, or by what the input called it."""
    labelled = [router.name for router in lab.network.routers if text and router.label == text]
    return labelled[0] if text not in lab.nodes and len(labelled) == 1 else text


def _network(inputs: tuple[str, ...], igp: str | None, timers: Timers | None) -> Network:
    network = load_network(inputs, igp, given_layout())
    if timers and _has_own_configs(network):
        raise InputError(f"{inputs[0]} brings its own configs, so --timers cannot apply to it")
    return replace(network, timers=timers or "quick")


def _fitted(network: Network) -> Network:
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


def _has_own_configs(network: Network) -> bool:
    return any(router.container for router in network.routers)


def _settle(lab: Lab, timeout: float = 300) -> None:
    lab.wait_ready(timeout, [name for name in lab.network.by_name if lab.sidestep_pids(name)])


@command.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-n", "--name", help="The lab's name. [default: the input's]")
@igp_option
@timers_option
@click.option("--hosts", is_flag=True, help="Put a host, h-ROUTER, behind each router.")
@click.option("--dual-stack", "--ipv6", "ipv6", is_flag=True, help="Route IPv6 as well as IPv4.")
@click.option("--methods", help="The daemons' repair methods, such as mdt,maxflow,mrt.")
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
    methods: str | None,
    no_sidestep: bool,
    timeout: float,
    as_json: bool,
) -> int:
    """Start a lab, and wait until it is ready.

    INPUT is any database or topology, a containerlab folder, `abilene` or `ring`.
    """
    network = _network(inputs, igp, timers)
    if (hosts or ipv6 or methods or no_sidestep) and _has_own_configs(network):
        raise InputError(f"{inputs[0]} brings its own configs; change those instead of using flags")
    if hosts:
        network = network.with_hosts()
    if ipv6:
        network = network.dual_stack()
    if methods:
        network = network.with_routers(sidestep=Sidestep(methods=_methods(methods)))
    if no_sidestep:
        network = network.with_routers(sidestep=None)
    stem = Path(inputs[0]).absolute().name.partition(".")[0]
    lab = Lab(
        _fitted(network), name or re.sub(r"[^A-Za-z0-9]+", "-", stem).strip("-")[:24] or "lab"
    )
    problem = ""
    with showing_progress(lab), lab.starting():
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


def _methods(text: str) -> tuple[str, ...]:
    methods = tuple(word.strip() for word in text.split(","))
    for method in methods:
        if method not in CONFIGURABLE_METHODS:
            raise InputError(f"--methods: {method!r} is none of {', '.join(CONFIGURABLE_METHODS)}")
    return methods


@command.command()
@click.argument("labs", nargs=-1, metavar="[NAME]...")
@name_option
def down(labs: tuple[str, ...], name: str | None) -> None:
    """Stop a lab, and remove all that it made."""
    for each in [*labs, *([_chosen(name)] if name or not labs else [])]:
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
    print_status(_attach(name), as_json)


@command.command()
@click.argument("router")
@click.argument("neighbor", required=False)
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
    router: str,
    neighbor: str | None,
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
    """Fail a router, or its link to NEIGHBOR (a node, or the router's own interface)."""
    of_links = {"--one-way": one_way, "--loss": loss is not None, "--rate": rate is not None}
    ways = {"--silent": silent, **of_links, "--stall": stall, "--kill": bool(kill)}
    if len(given := [flag for flag, chosen in ways.items() if chosen]) > 1:
        raise InputError(f"{' and '.join(given)} are different faults; give one at a time")
    if neighbor is None and any(of_links.values()):
        raise InputError(f"{given[0]} is a fault of a link; name the NEIGHBOR too")
    if neighbor is not None and kill:
        raise InputError("--kill is a fault of a router; leave out the NEIGHBOR")
    if queue is not None and rate is None:
        raise InputError("--queue needs --rate")
    if wait and (loss or kill or (stall and neighbor is None)):
        raise InputError(f"--wait cannot tell when the network has settled after {given[0]}")
    lab = _attach(name)
    router, towards = _node(lab, router), _node(lab, neighbor or "")
    what = router if neighbor is None else lab.describe(router, towards)
    if kill:
        lab.kill_sidestep(router, detector=kill == "all")
    elif neighbor is None and stall:
        lab.stall_igp(router)
    elif neighbor is None:
        lab.fail_router(router, silent=silent)
    elif one_way:
        lab.silence_one_way(router, towards)
    elif loss is not None:
        lab.lose(router, towards, loss / 100)
    elif rate is not None:
        lab.limit_rate(router, towards, rate, 100 if queue is None else queue)
    elif stall:
        lab.stall_queue(router, towards)
    else:
        lab.cut(router, towards, silent=silent)
    if given and not silent:
        what = lab.describe_fault(lab.state.faults[-1])
    click.echo(f"Failed{' silently' * silent}: {what}")
    if wait:
        _settle(lab)


@command.command()
@click.argument("router", default="")
@click.argument("neighbor", default="")
@wait_option
@name_option
def mend(router: str, neighbor: str, wait: bool, name: str | None) -> None:
    """Mend a link, a router or, given neither, everything."""
    lab = _attach(name)
    mended = lab.mend(_node(lab, router), _node(lab, neighbor))
    for fault in mended:
        click.echo(f"Mended: {lab.describe_fault(fault)}")
    if not mended:
        dead = ", ".join(sorted(lab.dead_routers))
        click.echo("Nothing was mended." + (f" Routers that are failed: {dead}." if dead else ""))
    if wait:
        _settle(lab)


@command.command("exec", context_settings={"allow_interspersed_args": False})
@name_option
@click.argument("node")
@click.argument("arguments", nargs=-1, metavar="[COMMAND]...", type=click.UNPROCESSED)
def execute(name: str | None, node: str, arguments: tuple[str, ...]) -> None:
    """Run a command, or a shell, inside a node. vtysh, birdc and sidestep need no flags there."""
    lab = _attach(name)
    inside = lab.node(_node(lab, node))
    words = arguments[1:] if arguments[:1] == ("--",) else arguments
    line = inside.command(words or [os.environ.get("SHELL", "sh")])
    os.execvpe(line[0], line, inside.variables())


@command.command()
@click.argument("node")
@click.option("--igp", is_flag=True, help="The IGP's log, and not sidestep's.")
@name_option
def log(node: str, igp: bool, name: str | None) -> None:
    """Print a router's log."""
    lab = Lab.attach(_chosen(name))
    node = _node(lab, node)
    text = lab.log(node, "container") + lab.log(node, "igp" if igp else "sidestep")
    click.echo(printable(text), nl=False)


@command.command()
@click.argument("inputs", nargs=-1, metavar="[INPUT]...")
@name_option
@igp_option
@timers_option
@click.option("--pairs", is_flag=True, help="Also send between all hosts, and show the worst pair.")
@click.option("--new-flows", is_flag=True, help="As --pairs, with each packet a new flow.")
@click.option("--full-size", is_flag=True, help="As --pairs, with packets of 1,500 bytes.")
@click.option("--link", "links", nargs=2, multiple=True, metavar="A B", help="Only this link.")
@click.option("--cuts", type=click.IntRange(1), default=1, help="Take the median of this many.")
@click.option("--silent", is_flag=True, help="Fail links with their carrier up.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="PNG, SVG or PDF.")
@layout_options
@json_option
def measure(
    inputs: tuple[str, ...],
    name: str | None,
    igp: str | None,
    timers: Timers | None,
    pairs: bool,
    new_flows: bool,
    full_size: bool,
    links: tuple[tuple[str, str], ...],
    cuts: int,
    silent: bool,
    plot: Path | None,
    as_json: bool,
) -> int:
    """Fail each link in turn under traffic, with and without sidestep.

    It measures the running lab, or one that it makes from INPUT and removes afterwards. The exit
    status is 1 if a link is unprotected, or a pair does worse than under the IGP alone.
    """
    if plot:
        results.check_plot(plot)
    if (igp or timers) and not inputs:
        flag = "--igp" if igp else "--timers"
        raise InputError(f"{flag} needs an INPUT: a running lab keeps the IGP that it has")
    pairs = pairs or new_flows or full_size
    if inputs:
        network = _network(inputs, igp, timers)
        add_hosts = pairs and not _has_own_configs(network)
        lab = Lab(_fitted(network.with_hosts() if add_hosts else network), name or "")
    else:
        lab = _attach(name)
    flows = every_pair(lab.network, new_flows=new_flows, size=1500 * full_size) if pairs else []
    if not any(router.sidestep for router in lab.network.routers):
        raise InputError("no router in this lab runs sidestep, so there is nothing to compare")
    ports = [lab.find_port(_node(lab, a), _node(lab, b)) for a, b in links]
    if stubs := [port for link, port in ports if lab.network.is_stub(link)]:
        raise InputError(f"{stubs[0].node} {stubs[0].interface} does not join two routers")
    with progress_bar() as progress:
        task = progress.add_task("Waiting for the routers", total=None)

        def advance(text: str, done: int, total: int) -> None:
            progress.update(task, description=text, completed=done, total=total)

        with lab if inputs else _borrowed(lab):
            chosen = ports or list(testable_ports(lab.network))
            subjects = measure_links(lab, chosen, cuts, silent, advance, flows)
    summary = results.to_json(subjects)
    if as_json:
        print_json(summary)
    else:
        print_table(
            results.HEADERS, results.rows(subjects), f"Traffic lost: {lab.network.igp_title}"
        )
        click.echo(
            f"\n{summary['protected']} of {summary['measured']} measured links are protected."
        )
    if plot:
        results.plot(subjects, plot)
    return int(summary["protected"] < summary["measured"])


@contextmanager
def _borrowed(lab: Lab) -> Iterator[None]:
    """Measuring stops the daemons; a lab that lives on gets them back."""
    if lab.state.faults:
        raise InputError("something in this lab is failed; run `sidestep lab mend` first")

    def start_missing() -> None:
        for router in lab.network.routers:
            if router.sidestep and not lab.sidestep_pids(router.name):
                lab.start_sidestep(router.name)

    with exiting_on_signals():
        start_missing()
        try:
            yield
        finally:
            start_missing()
        lab.wait_ready()
