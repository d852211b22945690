"""`sidestep compute`: next hops and repairs, as each router would find them."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import Any

import click

from sidestep.core.model import Database, id_order
from sidestep.core.planner import Planner
from sidestep.daemon.cli.common.options import load_planned, plan_options
from sidestep.daemon.cli.common.output import glossary, json_option, print_json
from sidestep.daemon.cli.common.progress import tracked
from sidestep.daemon.cli.compute.as_json import router_json
from sidestep.daemon.cli.compute.tables import PlanPrinter

_MOST_ROUTERS_IN_FULL = 20

_GLOSSARY = glossary(
    {
        "Columns": {
            "Cost": "Of the shortest path.",
            "Primary": "A next hop of that path. #2 is the second of parallel links.",
            "Repair": "The method that stands in when that next hop fails; for mrt, the "
            "tunnel's color and far end.",
            "Via": "The neighbors that the repair sends to.",
            "Protects": "node: it survives the loss of the neighbor. link: only that of the"
            " link, with the reason.",
        },
        "With --trees": {
            "Blue, Red": "The next hops on each tree.",
            "Alternate": "Which tree avoids each primary next hop.",
            "MRT island": "The connected routers that run sidestep.",
            "GADAG root": "The router that the island's trees are built from.",
            "proxy-node": "A destination outside the island.",
        },
        "With --candidates": {
            "DT, mDT cost": "The cost through that neighbor, as each method knows it.",
            "Downstream": "Whether the neighbor is nearer to the destination.",
            "Flow, Hops": "Its disjoint paths and its distance to the destination, without "
            "this router.",
            "Score": "Flow and hops, weighted. The highest wins.",
        },
        "Methods": {
            "ecmp": "Another next hop of equal cost. Always tried first.",
            "parallel": "Another link to the same neighbor. Always tried next.",
            "shortest": "The path that the IGP will take, by a neighbor or a tunnel. A tunnel "
            "to A > B ends at A, and names its link to B.",
            "lfa": "The cheapest neighbor that is loop-free (RFC 5286).",
            "dt, mdt": "A neighbor nearer to the destination, found by Dijkstra-Transverse"
            " or its multipath form.",
            "maxflow": "The loop-free neighbor that has the best score of disjoint paths and hops.",
            "mrt": "A tunnel along the blue or the red of two maximally redundant "
            "trees (RFC 7811).",
        },
    }
)


@click.command("compute", epilog=_GLOSSARY)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--router", metavar="ROUTER", help="Compute for this router only.")
@plan_options
@click.option("--trees", is_flag=True, help="Also list the blue and red next hops.")
@click.option("--candidates", is_flag=True, help="Also list what DT, mDT and max-flow offer.")
@click.option(
    "--summary/--all",
    " /--full",
    "summary",
    default=None,
    help=f"One line a router, or every route. The default is --all up to {_MOST_ROUTERS_IN_FULL} "
    "routers.",
)
@json_option
def command(
    inputs: tuple[str, ...],
    router: str | None,
    trees: bool,
    candidates: bool,
    summary: bool | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Compute each router's primary next hops, and the repair for the loss of each.

    A ROUTER is an ID or a hostname. The JSON holds the trees and the candidates too.
    """
    database, options = load_planned(inputs, **flags)
    routers = sorted(database.routers(), key=id_order)
    if router is not None:
        routers = [database.find_router(router)]
    planner = Planner(options)
    if as_json:
        _print_json(planner, database, routers)
        return
    printer = PlanPrinter(planner, database)
    shortened = summary is None and len(routers) > _MOST_ROUTERS_IN_FULL and not trees | candidates
    if summary or shortened:
        printer.summary(tracked("Computing", routers))
        if shortened:
            click.echo("For the routes themselves, add --router ROUTER or --all.")
        return
    for position, each in enumerate(routers):
        if position:
            click.echo()
        printer.router(each, trees=trees, candidates=candidates)


def _print_json(planner: Planner, database: Database, routers: Sequence[str]) -> None:
    """A pipe gets one router at a time, since all of a large network's would not fit in memory."""
    if sys.stdout.isatty():
        print_json({"routers": [router_json(planner, database, router) for router in routers]})
        return
    sys.stdout.write('{"routers": [')
    for position, router in enumerate(routers):
        sys.stdout.write(", " * bool(position) + json.dumps(router_json(planner, database, router)))
    sys.stdout.write("]}\n")
