"""`sidestep trace`: one packet, hop by hop, by backtracking or through the installed repairs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from sidestep.core.errors import InputError
from sidestep.core.forwarder.search import Move
from sidestep.core.model import Area
from sidestep.core.plan import CONFIGURABLE_METHODS, Method
from sidestep.core.simulator import Failure, Journey, Network, Outcome, Simulator, Step
from sidestep.core.simulator.backtrack import RankedTables, backtrack
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.failures import FailureNames
from sidestep.daemon.cli.common.options import backtracking_option, load_planned, plan_options
from sidestep.daemon.cli.common.output import glossary, json_option, print_json, print_table

_MOST_BRANCHES = 8
_INSTALLED = (
    "The path through the repairs that routers would install.\n"
    "For that of a packet which backtracks from its source on, leave out --installed.\n"
)
_BACKTRACKING = (
    "The path of a simulated packet that backtracks from its source on.\n"
    "For the path through the repairs that routers would install, add --installed.\n"
)

_GLOSSARY = glossary(
    {
        "Why, with --installed": {
            "primary": "The router's usual next hop.",
            "... repair": "That next hop has failed, and this method stands in.",
            "blue, red tree": "The packet is in a tunnel, and follows that tree.",
            "tunnel": "It is in a direct tunnel, which follows the IGP's routes. One to A > B "
            "ends at A, and names its link to B.",
            "forwarder": "The tree is broken too, so the packet searches by the max-flow tables.",
        },
        "Why, when backtracking": {
            "choice N": "The neighbor's rank in the router's table.",
            "back": "A dead end: the packet returns the way it came.",
            "unreachable, visited": "Better neighbors that were passed over.",
        },
    }
)


@click.command("trace", epilog=_GLOSSARY)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--from", "--router", "source", metavar="ROUTER", required=True, help="Where the packet starts."
)
@click.option("--to", "target", metavar="DEST", required=True, help="A router, prefix or address.")
@click.option(
    "--fail-link",
    "links",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="Cut the link from A to B; on a LAN, A's port. Repeat it for a parallel link.",
)
@click.option("--fail-router", "routers", multiple=True, metavar="ROUTER", help="Stop a router.")
@click.option("--fail-lan", "lans", multiple=True, metavar="LAN", help="Stop a whole LAN.")
@click.option("--installed", is_flag=True, help="Follow the repairs that routers would install.")
@click.option(
    "--table",
    type=click.Choice([str(method) for method in CONFIGURABLE_METHODS[1:]]),
    help="The method that ranks the neighbors for backtracking.  [default: maxflow]",
)
@click.option("--listed-only", is_flag=True, help="Never try a neighbor that the table omits.")
@backtracking_option
@plan_options
@json_option
def command(
    inputs: tuple[str, ...],
    source: str,
    target: str,
    links: tuple[tuple[str, str], ...],
    routers: tuple[str, ...],
    lans: tuple[str, ...],
    installed: bool,
    table: str | None,
    listed_only: bool,
    backtracking: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Follow one packet hop by hop, through any number of failures.

    By default the packet backtracks out of dead ends, as in the max-flow paper, and so arrives if
    any path works. Real packets do that only where a repair's tunnel is broken too: --installed
    shows their way. The exit status is 1 if the packet does not arrive.
    """
    if installed and (table or listed_only):
        raise click.UsageError("--table and --listed-only are for backtracking, not --installed")
    simulator = Simulator(*load_planned(inputs, **flags), backtracking=backtracking)
    network = simulator.network
    source = simulator.database.find_router(source)
    failures = FailureNames(simulator).named(links, routers, lans)
    if network.router(source) in failures:
        raise InputError(f"the packet cannot start at {network.label(source)}, which has failed")
    if installed:
        report, text = _installed(simulator, source, target, failures)
    else:
        method = Method(table or Method.MAXFLOW)
        report, text = _backtracking(simulator, source, target, failures, method, listed_only)
    if as_json:
        print_json({"from": source, "failures": [each.to_json() for each in failures], **report})
    else:
        click.echo(_INSTALLED if installed else _BACKTRACKING)
        click.echo(printable(f"Down: {', '.join(map(network.describe, failures)) or 'nothing'}"))
        for title, rows, ending in text:
            click.echo()
            if rows:
                numbered = ([number, *row] for number, row in enumerate(rows, 1))
                print_table(["Hop>", "From", "To", "Why"], numbered, title)
            click.secho(printable(ending), bold=True)
    click.get_current_context().exit(0 if report["delivered"] else 1)


_Report = tuple[dict[str, object], list[tuple[str, list[list[str]], str]]]
"""The JSON, and for people each table's title, rows and last line."""


def _installed(simulator: Simulator, source: str, target: str, failures: list[Failure]) -> _Report:
    network = simulator.network
    found = simulator.paths(source, target, failures, limit=10_000)
    found.sort(key=lambda journey: journey.outcome is Outcome.DELIVERED)
    text = []
    for number, journey in enumerate(found[:_MOST_BRANCHES], 1):
        rows = [
            [network.label(step.router), network.label(step.next_hop.neighbor), _why(network, step)]
            for step in journey.steps
        ]
        title = f"Equal-cost branch {number} of {len(found):,}" if len(found) > 1 else ""
        last = network.label(journey.routers[-1])
        detail = journey.reason or f"{len(rows)} hop{'s' * (len(rows) != 1)}, cost {journey.cost}"
        repairs = filter(None, (step.repair for step in journey.steps))
        why = (f"{network.label(r.failed.link.source)} repairs by {r.merit}." for r in repairs)
        text.append(
            (title, rows, " ".join([f"{journey.outcome.capitalize()} at {last}: {detail}.", *why]))
        )
    delivered = found[0].outcome is Outcome.DELIVERED
    return {"to": target, "delivered": delivered, "paths": list(map(_journey_json, found))}, text


def _why(network: Network, step: Step) -> str:
    onward = f"forwarder{', back: no neighbor is left' * step.back}" * step.forwarder
    if step.repair is None:
        return onward or (
            f"{step.color} tree" if step.color else "tunnel" if step.direct else "primary"
        )
    repair = step.repair
    why = f"{network.label(repair.failed.neighbor)} is unreachable: {repair.method} repair"
    if repair.endpoint:
        ends = (network.label(end) for end in (repair.endpoint, repair.link_to) if end)
        why += f", {repair.color or 'direct'} tunnel to {' > '.join(ends)}"
    return f"{why}; {onward}" if onward else why


def _journey_json(journey: Journey) -> dict[str, object]:
    hops = [
        {
            "from": step.router,
            "to": step.next_hop.neighbor,
            "repair": step.repair and step.repair.method,
            "why": step.repair and step.repair.merit,
            "color": step.color,
            "direct": step.direct,
            "forwarder": step.forwarder,
            "back": step.back,
        }
        for step in journey.steps
    ]
    ending = {"outcome": journey.outcome, "reason": journey.reason or None, "cost": journey.cost}
    return {**ending, "route": journey.routers, "hops": hops}


def _shared_area(simulator: Simulator, source: str, text: str) -> tuple[Area, str]:
    """The router that a destination stands for, and an area that has it and the source."""
    try:
        target = simulator.database.find_router(text)
    except InputError:
        normal = simulator.paths(source, text, limit=1)[0]
        if normal.outcome is not Outcome.DELIVERED:
            raise InputError(f"{text} cannot be reached even when nothing has failed") from None
        target = normal.routers[-1]
    for area in simulator.database.areas:
        if {source, target} <= {node.id for node in area.nodes}:
            return area, target
    raise InputError(
        f"backtracking works within one area, and none has both the source and {text}; "
        "try --installed with one of the destination's prefixes"
    )


def _backtracking(
    simulator: Simulator,
    source: str,
    text: str,
    failures: list[Failure],
    method: Method,
    listed_only: bool,
) -> _Report:
    network, failed = simulator.network, simulator.network.mask(failures)
    area, target = _shared_area(simulator, source, text)
    tables = RankedTables(area, target, method, simulator.options)
    ids = tables.graph.ids
    moves, route = backtrack(
        tables.graph.index[source],
        tables.target,
        tables.listed if listed_only else tables.complete,
        lambda a, b: network.works(ids[a], ids[b], failed),
    )

    def names(nodes: Sequence[int], between: str = ", ") -> str:
        return between.join(network.label(ids[node]) for node in nodes)

    def why(move: Move) -> str:
        if move.rank is None:
            choice = "back: no neighbor is left"
        elif move.rank == 0:
            choice = "the destination is a neighbor"
        elif move.to in tables.listed(move.router):
            choice = f"choice {move.rank}"
        else:
            choice = "not in the table, but untried"
        passed = {"unreachable": move.down, "visited": move.visited}
        return "; ".join([choice, *(f"{k}: {names(v)}" for k, v in passed.items() if v)])

    hops = [
        {
            "from": ids[move.router],
            "to": ids[move.to],
            "back": move.rank is None,
            "rank": move.rank,
            "down": [ids[node] for node in move.down],
            "visited": [ids[node] for node in move.visited],
        }
        for move in moves
    ]
    ending = f"Delivered in {len(moves)} hop{'s' * (len(moves) != 1)}, by {names(route, ' > ')}."
    if not route:
        among = " among the neighbors that the tables list" if listed_only else ""
        ending = f"Dropped at {network.label(source)}: no path works{among}."
    rows = [[names([move.router]), names([move.to]), why(move)] for move in moves]
    report = {"to": target, "table": method, "delivered": bool(route), "hops": hops}
    title = f"Backtracking over the {method} tables"
    return {**report, "route": [ids[node] for node in route]}, [(title, rows, ending)]
