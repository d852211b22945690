"""`sidestep lab measure`: failures under traffic, with and without sidestep."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from sidestep.core.errors import InputError
from sidestep.daemon.cli.common.layout import layout_options
from sidestep.daemon.cli.common.output import json_option, print_json, print_table, progress_bar
from sidestep.daemon.cli.lab.common import (
    attach,
    fail_link_option,
    fail_router_option,
    failures_named,
    fitted,
    has_own_configs,
    igp_option,
    name_option,
    network_of,
    node_named,
    timers_option,
)
from sidestep.daemon.tools.lab import (
    Lab,
    every_pair,
    results,
)
from sidestep.daemon.tools.lab.measure import measure_links, testable_ports
from sidestep.daemon.tools.lab.spec import Timers
from sidestep.daemon.tools.lab.testbed import exiting_on_signals
from sidestep.daemon.tools.lab.together import Event, measure_event


@click.command()
@click.argument("inputs", nargs=-1, metavar="[INPUT]...")
@name_option
@igp_option
@timers_option
@click.option("--pairs", is_flag=True, help="Also send between all hosts, and show the worst pair.")
@click.option("--new-flows", is_flag=True, help="As --pairs, with each packet a new flow.")
@click.option("--full-size", is_flag=True, help="As --pairs, with packets of 1,500 bytes.")
@click.option("--link", "links", nargs=2, multiple=True, metavar="A B", help="Only this link.")
@fail_link_option
@fail_router_option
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
    cut: tuple[tuple[str, str], ...],
    dead: tuple[str, ...],
    cuts: int,
    silent: bool,
    plot: Path | None,
    as_json: bool,
) -> int:
    """Fail each link in turn under traffic, with and without sidestep.

    It measures the running lab, or one that it makes from INPUT and removes afterwards. The exit
    status is 1 if a link is unprotected, or a pair does worse than under the IGP alone.

    With --fail-link and --fail-router, it fails all of those as one event instead, and shows the
    worst pair that still has a path.
    """
    if (cut or dead) and (links or plot):
        flag = "--link" if links else "--plot"
        raise InputError(f"{flag} is for one link at a time, not --fail-link or --fail-router")
    if plot:
        results.check_plot(plot)
    if (igp or timers) and not inputs:
        flag = "--igp" if igp else "--timers"
        raise InputError(f"{flag} needs an INPUT: a running lab keeps the IGP that it has")
    pairs = pairs or new_flows or full_size or bool(cut or dead)
    if inputs:
        network = network_of(inputs, igp, timers)
        add_hosts = pairs and not has_own_configs(network)
        lab = Lab(fitted(network.with_hosts() if add_hosts else network), name or "")
    else:
        lab = attach(name)
    flows = every_pair(lab.network, new_flows=new_flows, size=1500 * full_size) if pairs else []
    if not any(router.sidestep for router in lab.network.routers):
        raise InputError("no router in this lab runs sidestep, so there is nothing to compare")
    ports = [lab.find_port(node_named(lab, a), node_named(lab, b)) for a, b in links]
    failures = failures_named(lab, cut, dead)
    if stubs := [port for link, port in ports + failures.ports if lab.network.is_stub(link)]:
        raise InputError(f"{stubs[0].node} {stubs[0].interface} does not join two routers")
    if hosts := [each for each in failures.routers if each not in lab.network.by_name]:
        raise InputError(f"{hosts[0]} is not a router")
    if cut or dead:
        event = Event.of(lab.network, failures, flows)
        with _measuring(lab, own=bool(inputs)) as advance:
            measure_event(lab, event, cuts, silent, advance)
        _print_event(lab, event, as_json)
        return int(event.worse_than_igp)
    with _measuring(lab, own=bool(inputs)) as advance:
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


def _print_event(lab: Lab, event: Event, as_json: bool) -> None:
    if as_json:
        print_json(results.event_json(event))
        return
    click.echo(f"Failed together: {'; '.join(event.failures.describe(lab))}\n")
    title = f"Traffic lost: {lab.network.igp_title}"
    print_table(results.EVENT_HEADERS, results.event_rows(event), title)
    click.echo(f"\n{results.event_summary(event)}")


@contextmanager
def _measuring(lab: Lab, *, own: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Keep the lab running under a progress bar, and give the function that moves the bar."""
    with progress_bar() as progress:
        task = progress.add_task("Waiting for the routers", total=None)

        def advance(text: str, done: int, total: int) -> None:
            progress.update(task, description=text, completed=done, total=total)

        with lab if own else _borrowed(lab):
            yield advance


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
