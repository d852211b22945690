"""`sidestep lab measure`: failures under traffic, with and without sidestep."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import click

from sidestep.core.errors import InputError
from sidestep.core.plan import CONFIGURABLE_METHODS
from sidestep.daemon.cli.common import export, require_extra
from sidestep.daemon.cli.common.layout import layout_options
from sidestep.daemon.cli.common.options import method_list
from sidestep.daemon.cli.common.output import json_option, print_json, print_table
from sidestep.daemon.cli.common.progress import showing_progress
from sidestep.daemon.cli.lab import common
from sidestep.daemon.tools.lab import Lab, every_pair, pair_rate, results
from sidestep.daemon.tools.lab.cases import link_case, testable_ports
from sidestep.daemon.tools.lab.lifecycle import exiting_on_signals
from sidestep.daemon.tools.lab.measure import SIDESTEP, Comparison, compare
from sidestep.daemon.tools.lab.spec import Timers

_TOTALS = {
    "method": ("Method", ""),
    "flows": ("Flows", ","),
    "repaired": ("Repaired", ","),
    "protected": ("Protected", ","),
    "looped": ("Looped", ","),
    "median_ms": ("Median ms", ",.1f"),
    "worst_ms": ("Worst ms", ",.1f"),
}
_PAIR_TOTALS = {"worst_pair_ms": ("Worst pair ms", ",.1f"), "worse": ("Worse", ",")}


@click.command()
@click.argument("inputs", nargs=-1, metavar="[INPUT]...")
@common.name_option
@common.igp_options
@click.option(
    "--methods",
    metavar="[LIST]",
    is_flag=False,
    flag_value=",".join(CONFIGURABLE_METHODS),
    callback=method_list,
    help="Compare these repair methods, each on its own; with no list, all of them.",
)
@click.option("--pairs", is_flag=True, help="Also send between all hosts, and show the worst pair.")
@click.option("--new-flows", is_flag=True, help="As --pairs, with each packet a new flow.")
@click.option("--full-size", is_flag=True, help="As --pairs, with packets of 1,500 bytes.")
@click.option("--link", "links", nargs=2, multiple=True, metavar="A B", help="Only this link.")
@common.failure_options
@common.cuts_option
@click.option("--silent", is_flag=True, help="Fail links with their carrier up.")
@click.option("--plot", type=export.FILE, help="Draw each link's losses, as PNG, SVG or PDF.")
@export.csv_option
@layout_options
@json_option
def measure(
    inputs: tuple[str, ...],
    name: str | None,
    igp: str | None,
    timers: Timers | None,
    methods: tuple[str, ...],
    pairs: bool,
    new_flows: bool,
    full_size: bool,
    links: tuple[tuple[str, str], ...],
    cut: tuple[tuple[str, str], ...],
    dead: tuple[str, ...],
    cuts: int,
    silent: bool,
    plot: Path | None,
    table: Path | None,
    as_json: bool,
) -> int:
    """Fail each link in turn under traffic, with and without sidestep.

    It measures the running lab, or one that it makes from INPUT and removes afterwards. The exit
    status is 1 if a link is unprotected, or a pair does worse than under the IGP alone.

    With --fail-link and --fail-router, it fails all of those as one event instead, and shows the
    worst pair that still has a path. With --methods, it does all that once for each method.
    """
    event = bool(cut or dead)
    if event and (links or plot):
        flag = "--link" if links else "--plot"
        raise InputError(f"{flag} is for one link at a time, not --fail-link or --fail-router")
    export.check_files(plot, table)
    if plot:
        require_extra("plot", "matplotlib")
    pairs = pairs or new_flows or full_size or event
    lab = _lab(inputs, name, igp, timers, hosts=pairs)
    flows = every_pair(lab.network, new_flows=new_flows, size=1500 * full_size) if pairs else []
    named = common.case_named(lab, cut or links, dead)
    if stubs := [port for link, port in named.ports if lab.network.is_stub(link)]:
        raise InputError(f"{stubs[0].node} {stubs[0].interface} does not join two routers")
    if hosts := [each for each in named.routers if each not in lab.network.by_name]:
        raise InputError(f"{hosts[0]} is not a router")
    cases = [named.with_pairs(lab.network, flows)] if event else []
    if not (ports := named.ports or list(testable_ports(lab.network))):
        raise InputError("no link in this lab joins two routers")

    with showing_progress() as progress, lab if inputs else _borrowed(lab):
        progress("Waiting for the routers", 0, 0)
        lab.wait_ready()
        cases = cases or [link_case(lab, link, port, flows) for link, port in ports]
        found = compare(lab, cases, methods or [SIDESTEP], cuts, silent, progress)

    totals = list(results.totals(found))
    title = f"Traffic lost: {lab.network.igp_title}"
    json_of = (
        partial(results.event_json, found[0], len(flows))
        if event
        else partial(results.links_json, found)
    )
    if as_json and methods:
        details = {method: json_of(method) for method in methods}
        print_json({"results": list(map(export.plain, totals)), "methods": details})
    elif as_json:
        print_json(json_of())
    elif event:
        _print_event(lab, found[0], len(flows), title)
    elif methods:
        export.print_results(totals, _TOTALS | (_PAIR_TOTALS if pairs else {}), title)
    else:
        print_table(results.HEADERS, [row for c in found for row in results.link_rows(c)], title)
        click.echo("\n{protected} of {measured} measured links are protected.".format(**json_of()))
    if table:
        export.write_csv(table, totals)
    if plot:
        with export.writing(plot):
            results.plot(found, plot)
    # A method on its own is expected to leave links unprotected, but not to do harm.
    unprotected = not methods and any(each.verdict(SIDESTEP) == "unprotected" for each in found)
    return int(unprotected or any(each.worse for each in totals))


def _lab(
    inputs: tuple[str, ...], name: str | None, igp: str | None, timers: Timers | None, hosts: bool
) -> Lab:
    """The running lab, or a new one for the inputs, which is not up yet."""
    if inputs:
        network = common.network_of(inputs, igp, timers)
        add_hosts = hosts and not common.has_own_configs(network)
        lab = Lab(common.fitted(network.with_hosts() if add_hosts else network), name or "")
    elif igp or timers:
        flag = "--igp" if igp else "--timers"
        raise InputError(f"{flag} needs an INPUT: a running lab keeps the IGP that it has")
    else:
        lab = common.attach(name)
    if not any(router.sidestep for router in lab.network.routers):
        raise InputError("no router in this lab runs sidestep, so there is nothing to compare")
    return lab


def _print_event(lab: Lab, comparison: Comparison, all_pairs: int, title: str) -> None:
    pairs = comparison.case.pairs
    click.echo(f"Failed together: {'; '.join(comparison.case.describe(lab))}\n")
    print_table(["Run", "Worst pair", "Lost>"], results.pair_rows(comparison), title)
    step = results.milliseconds(1000 / pair_rate(pairs))
    worse = ", ".join(filter(comparison.is_worse, comparison.runs))
    click.echo(
        f"\nPairs with a path left: {len(pairs)} of {all_pairs}, measured in steps of {step}."
        f" With {worse or SIDESTEP} the worst is {'worse' if worse else 'no worse'}."
    )


@contextmanager
def _borrowed(lab: Lab) -> Iterator[None]:
    """Measuring stops the daemons, or changes their methods. A lab that lives on gets them back."""
    if lab.state.faults:
        raise InputError("something in this lab is failed; run `sidestep lab mend` first")
    with exiting_on_signals():
        for router in lab.network.routers:
            if router.sidestep and not lab.sidestep_pids(router.name):
                lab.start_sidestep(router.name)
        try:
            yield
        finally:
            lab.stop_sidestep()
            lab.start_sidestep()
        lab.wait_ready()
