"""`sidestep areas`: plan IS-IS areas and gateways."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from ipaddress import IPv4Network
from math import isfinite
from pathlib import Path
from typing import Any

import click

from sidestep.core.areas.addressing import DEFAULT_SPACE
from sidestep.core.colors import ColorRanges
from sidestep.daemon.cli.common import require_extra
from sidestep.daemon.cli.common.layout import given_layout, layout_options
from sidestep.daemon.cli.common.output import glossary, json_option


def _seconds(_context: click.Context, _flag: click.Parameter, value: float) -> float:
    if not isfinite(value) or value <= 0:
        raise click.BadParameter(f"{value:g} is not a positive number of seconds")
    return value


def _space(_context: click.Context, _flag: click.Parameter, text: str) -> IPv4Network:
    try:
        space = IPv4Network(text)
    except ValueError as error:
        raise click.BadParameter(f"expected a prefix such as {DEFAULT_SPACE}: {error}") from None
    if space.overlaps(colors := ColorRanges().ipv4):
        raise click.BadParameter(f"{space} overlaps the color addresses, {colors}")
    return space


def _limit(flag: str, text: str) -> Callable[[Callable[..., int]], Callable[..., int]]:
    return click.option(flag, metavar="N", required=True, type=click.IntRange(1), help=text)


_GLOSSARY = glossary(
    {
        "Columns": {
            "Level": "level-1-2 for a gateway, which joins its area to the backbone.",
            "Loopback": "The router's address, from its area's block.",
            "LSPs, Links": "The size of the database that the router would hold.",
            "Block": "The area's share of --addresses.",
        },
    }
)


@click.command("areas", epilog=_GLOSSARY)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=click.Path())
@_limit("--min-size", "The fewest routers in an area.")
@_limit("--max-size", "The most routers in an area.")
@_limit("--max-gateways", "The most level-1-2 routers in the whole network.")
@click.option(
    "--survivable",
    is_flag=True,
    help="Survive each failure of one link or router that one flat area survives.",
)
@click.option(
    "--demands",
    metavar="FILE",
    type=click.Path(),
    help="Lines of source,sink,amount, or a file of SNDlib or Repetita.  "
    "[default: the input's own, or 1 for each ordered pair]",
)
@click.option("--largest-part", is_flag=True, help="Leave out routers that are cut off.")
@click.option(
    "--time-limit",
    metavar="SECONDS",
    default=30.0,
    show_default=True,
    callback=_seconds,
    help="When to settle for the best design so far.",
)
@click.option(
    "--solver",
    "--method",
    "method",
    type=click.Choice(["auto", "exact", "search", "literal"]),
    default="auto",
    help="Branch and bound, the search, or the paper's model on HiGHS.  [default: the first two]",
)
@click.option("--seed", default=0, metavar="N", help="For the search's random choices.")
@click.option(
    "-o",
    "--output",
    metavar="FOLDER",
    type=click.Path(path_type=Path),
    help="Write FRR configs here, as a testbed for `sidestep lab` or containerlab.",
)
@click.option(
    "--report",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="Draw the areas in this HTML file.",
)
@click.option(
    "--addresses",
    metavar="PREFIX",
    default=str(DEFAULT_SPACE),
    show_default=True,
    callback=_space,
    help="Where the areas' IPv4 blocks come from.",
)
@click.option("--dual-stack", is_flag=True, help="Configure IPv6 as well.")
@click.option("--force", is_flag=True, help="Overwrite an earlier testbed in FOLDER.")
@layout_options
@json_option
def command(time_limit: float, **flags: Any) -> int:
    """Split a network into level-1 areas and choose its gateways, so that routing costs least.

    INPUT is a topology or a link-state database. Ctrl-C gives the best design so far. Exits with 1
    if there is no design.
    """
    require_extra("areas", "numpy")
    if "numpy" not in sys.modules:
        # The matrices are small, so more threads would only spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from sidestep.daemon.cli.areas.answer import Request, answer
    from sidestep.daemon.cli.areas.clock import Run

    return answer(Request(**flags, layout=given_layout()), Run(time_limit))
