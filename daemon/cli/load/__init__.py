"""`sidestep load`: how full each link is at rest, under each repair, and after convergence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from sidestep.core.errors import InputError
from sidestep.core.load import FAILED_STATES, Load, Loads, State, Traffic, busiest, rank, scenario
from sidestep.core.load.splits import without
from sidestep.core.model import Database
from sidestep.core.multipath import Multipath
from sidestep.core.plan import Method
from sidestep.core.simulator import Network, Simulator
from sidestep.core.simulator.stages import Stages
from sidestep.daemon.cli.common.failures import FailureNames, groups_option
from sidestep.daemon.cli.common.options import backtracking_option, plan_options
from sidestep.daemon.cli.common.output import json_option, print_json, print_section, print_table
from sidestep.daemon.cli.common.progress import jobs_option, showing_progress
from sidestep.daemon.cli.load.inputs import (
    max_stretch_option,
    prepare_traffic,
    read_sized,
    traffic_options,
)
from sidestep.daemon.formats import print_note
from sidestep.daemon.formats.table.rows import amount
from sidestep.daemon.formats.text import located
from sidestep.daemon.tools.workers import Workers

_SHOWN = 10
_STATES = {State.NORMAL: "At rest", State.REPAIR: "Under repair", State.CONVERGED: "Converged"}


@click.command("load")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@traffic_options
@click.option("--scale", metavar="FACTOR", default="1", help="What if all demands grew so much?")
@click.option("--drain", metavar="ROUTER", multiple=True, help="What if it carried no transit?")
@click.option("--drain-link", metavar="A B", nargs=2, multiple=True, help="What if it were down?")
@click.option(
    "--metric",
    type=(str, str, click.IntRange(1, 2**24 - 1)),
    metavar="A B METRIC",
    multiple=True,
    help="What if the link had this metric, both ways?",
)
@click.option(
    "--multipath",
    type=click.Choice([Method.DT.value, Method.MDT.value], case_sensitive=False),
    help="What if routers shared traffic over this method's downstream next hops?",
)
@max_stretch_option
@groups_option
@plan_options
@backtracking_option
@click.option("--all", "everything", is_flag=True, help=f"List more than {_SHOWN} rows a table.")
@jobs_option
@json_option
def command(
    inputs: tuple[str, ...],
    scale: str,
    drain: tuple[str, ...],
    drain_link: tuple[tuple[str, str], ...],
    metric: tuple[tuple[str, str, int], ...],
    multipath: str | None,
    max_stretch: float,
    groups: str | None,
    backtracking: bool,
    everything: bool,
    jobs: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Route the demands, fail each link and router in turn, and show how full the links get.

    Capacities and demands must have the same unit. The exit status is 1 if a link is over its
    capacity at rest, under a repair or after convergence.
    """
    with located("--scale"):
        factor = amount(scale)
    today, demands = prepare_traffic(read_sized(inputs), **flags)
    database = _what_if(today, drain, drain_link, metric)
    simulator = Simulator(database, today.options, backtracking=backtracking)
    if not any(map(simulator.network.hops, simulator.network.routers)):
        raise InputError("--drain-link: no link is left")
    named = FailureNames(simulator).groups(groups)
    sharing = Multipath(Method(multipath), max_stretch) if multipath else None
    traffic = Traffic(simulator, {ends: each * factor for ends, each in demands.items()}, sharing)
    if traffic.unrouted:
        print_note(f"left out {traffic.unrouted:,} demands that have no path")
    if (most := busiest(traffic.normal).utilization) and not 0.001 < most < 100:
        print_note(f"the busiest link is {100 * most:.3g}% full at rest; are the units the same?")
    with showing_progress() as progress:
        singles = traffic.under_each_failure(Stages(progress, Workers(jobs)))
    by_group = {name: traffic.under([failures]) for name, failures in named.items()}
    every = [loads for each in (singles, *by_group.values()) for loads in each.values()]
    worst = [busiest(loads) for loads in zip(*every, strict=True)]
    over = sum((load.utilization or 0) > 1 for load in worst)
    if as_json:
        print_json(_to_json(traffic, singles, by_group) | {"passed": not over})
    else:
        _print(traffic, singles, by_group, None if everything else _SHOWN)
        _print_verdict(worst, over)
    click.get_current_context().exit(1 if over else 0)


def _what_if(
    today: Simulator,
    routers: Sequence[str],
    links: Sequence[tuple[str, str]],
    metrics: Sequence[tuple[str, str, int]],
) -> Database:
    names, network, (area,) = FailureNames(today), today.network, today.database.areas
    with located("--drain-link"):
        down = names.named(links)
    changed = {}
    with located("--metric"):
        for near, far, metric in metrics:
            a, b = names.named([(near, far)])[0].nodes
            changed[a, b] = metric
            changed[b, a] = 0 if network.nodes[network.index[b]].pseudonode else metric
    area = scenario.with_metrics(without(area, network, network.mask(down)), changed)
    with located("--drain"):
        area = scenario.drained(area, set(map(today.database.find_router, routers)))
    return Database((area,))


def _to_json(traffic: Traffic, singles: Loads, by_group: dict[str, Loads]) -> dict[str, object]:
    def link(load: Load) -> dict[str, object]:
        source, target, wire, capacity = load.channel
        return {"from": source, "to": target, "link": wire.ordinal, "capacity": capacity or None}

    def figures(load: Load) -> dict[str, object]:
        causes = [failure.to_json() for failure in load.failures]
        return {"utilization": load.utilization, "load": load.amount, "failures": causes}

    def peak(loads: Loads, state: State) -> dict[str, object]:
        load = busiest(loads[state])
        demands = [
            {"source": source, "sink": sink, "load": part}
            for source, sink, part in traffic.demands_on(load, state, _SHOWN)
        ]
        return figures(load) | link(load) | {"demands": demands}

    return {
        **{state: peak(singles, state) for state in State},
        "groups": {
            name: {s: peak(each, s) for s in FAILED_STATES} for name, each in by_group.items()
        },
        "links": [
            link(loads[0]) | dict(zip(singles, map(figures, loads), strict=True))
            for loads in zip(*singles.values(), strict=True)
        ],
    }


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _fill(load: Load) -> str:
    return _number(load.amount) if load.utilization is None else f"{load.utilization:.1%}"


def _link(network: Network, load: Load) -> str:
    source, target, wire, _ = load.channel
    which = f" #{wire.ordinal + 1}" if wire.ordinal else ""
    return f"{network.label(source)} -> {network.label(target)}{which}"


def _worst_rank(loads: Sequence[Load]) -> tuple[bool, float]:
    return max(map(rank, loads))


def _cause(network: Network, load: Load) -> str:
    return ", ".join(map(network.describe, load.failures)) or "-"


def _print(traffic: Traffic, singles: Loads, by_group: dict[str, Loads], limit: int | None) -> None:
    network = traffic.simulator.network
    peaks = {state: busiest(loads) for state, loads in singles.items()}
    print_table(
        ["State", "Link", "Load>", "Capacity>", "Utilization>", "Failure"],
        [
            [
                _STATES[state],
                _link(network, load),
                _number(load.amount),
                *((_number(load.channel.capacity), _fill(load)) if load.channel.capacity else "--"),
                _cause(network, load),
            ]
            for state, load in peaks.items()
        ],
        "The busiest link, over all single failures",
    )
    state, worst = max(peaks.items(), key=lambda item: rank(item[1]))
    print_section(
        f"The largest demands on {_link(network, worst)}, {_STATES[state].lower()}",
        ["Source", "Sink", "Load>", "Share>"],
        [
            [
                network.label(source),
                network.label(sink),
                _number(part),
                f"{part / worst.amount:.1%}",
            ]
            for source, sink, part in traffic.demands_on(worst, state, _SHOWN)
        ],
        None,
    )
    links = sorted(zip(*singles.values(), strict=True), key=_worst_rank, reverse=True)
    print_section(
        "Each link at its worst",
        ["Link", *(f"{name}>" for name in _STATES.values()), "Worst failure"],
        [
            [_link(network, each[0]), *map(_fill, each), _cause(network, busiest(each))]
            for each in links
        ],
        limit,
    )
    groups = {
        name: [busiest(each[state]) for state in FAILED_STATES] for name, each in by_group.items()
    }
    print_section(
        "Groups that fail as one",
        ["Group", "Under repair>", "On", "Converged>", "On"],
        [
            [name, *(cell for load in groups[name] for cell in (_fill(load), _link(network, load)))]
            for name in sorted(groups, key=lambda name: _worst_rank(groups[name]), reverse=True)
        ],
        limit,
    )


def _print_verdict(worst: list[Load], over: int) -> None:
    """Each direction counts as a link."""
    unknown = sum(load.utilization is None for load in worst)
    if over:
        verdict = f"FAILED: {over:,} of {len(worst):,} link directions can be over capacity."
    elif unknown == len(worst):
        verdict = "No link has a capacity, so none was checked; see --capacity and --capacities."
    else:
        rest = f" {unknown:,} link directions have none, and show their load." * bool(unknown)
        verdict = f"Passed: no link is over its capacity.{rest}"
    click.echo()
    click.secho(verdict, fg="red" if over else "green", bold=True)
