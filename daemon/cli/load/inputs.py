"""The area, the capacities and the demands that loads are worked out for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import click

from sidestep.core.errors import InputError
from sidestep.core.load import Demands, scenario
from sidestep.core.model import Area, Database
from sidestep.core.multipath import Multipath
from sidestep.core.simulator import Simulator
from sidestep.daemon import formats
from sidestep.daemon.cli.common.layout import given_layout
from sidestep.daemon.cli.common.options import prepare
from sidestep.daemon.formats import Reading, print_note
from sidestep.daemon.formats.table.rows import amount
from sidestep.daemon.formats.text import display_name, excerpt, located, read_text, safe_name, some
from sidestep.daemon.tools.demands import find_demands, read_amounts

_Command = TypeVar("_Command", bound=Callable[..., object])

_COLUMNS = "a", "b", "capacity"
_FLAGS = (
    click.option(
        "--demands",
        metavar="FILE",
        help="Lines of SOURCE,SINK,AMOUNT, or a file of SNDlib or Repetita.  "
        "[default: those in the input, or else a gravity model]",
    ),
    click.option("--capacities", metavar="FILE", help="Lines of A,B,CAPACITY."),
    click.option("--capacity", metavar="AMOUNT", help="That of each link that has none."),
    click.option("--area", metavar="NAME", help="Which of several.  [default: the largest]"),
)


def _max_stretch(_context: click.Context, _flag: click.Parameter, value: float) -> float:
    if not 1 <= value <= 1000:
        raise click.BadParameter(f"{value} is not a number from 1 to 1,000")
    return value


max_stretch_option = click.option(
    "--max-stretch",
    metavar="FACTOR",
    default=Multipath().max_stretch,
    show_default=True,
    callback=_max_stretch,
    help="Multipath takes no path that costs this many times as much as the best.",
)


def traffic_options(command: _Command) -> _Command:
    """Add the flags. The command takes them as `**flags`, and hands them to `prepare_traffic`."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def read_sized(inputs: Sequence[str]) -> Reading:
    return formats.read(inputs, layout=given_layout()._replace(capacities=True))


def prepare_traffic(
    reading: Reading,
    *,
    demands: str | None,
    capacities: str | None,
    capacity: str | None,
    area: str | None,
    **planning: Any,
) -> tuple[Simulator, Demands]:
    database, options = prepare(reading.snapshot.database, **planning)
    with located("--capacity"):
        otherwise = amount(capacity or "0")
    given = _read_capacities(capacities, database) if capacities else {}
    chosen = replace(_choose(database, area), prefixes=(), boundaries=())
    simulator = Simulator(Database((scenario.with_capacities(chosen, given, otherwise),)), options)
    network = simulator.network
    if not any(map(network.hops, network.routers)):
        raise InputError(f"no two routers are linked in {chosen.key}")
    if (found := find_demands(demands, reading)) is None:
        sized = any(link.capacity for link in simulator.database.areas[0].links)
        size = f"fills the busiest link to {scenario.GRAVITY_UTILIZATION:.0%}"
        print_note(
            "there are no demands, so a gravity model stands in, which "
            f"{size if sized else 'has a mean of 1'}; give yours with --demands"
        )
        return simulator, scenario.gravity(simulator)
    inside = {ends: each for ends, each in found.items() if network.index.keys() >= set(ends)}
    if outside := len(found) - len(inside):
        print_note(f"left out {outside:,} demands that have an end outside {chosen.key}")
    return simulator, inside


def _choose(database: Database, name: str | None) -> Area:
    names = some([str(area.key) for area in database.areas], 8)
    if name is None and database.areas[1:]:
        largest = max(database.areas, key=lambda area: len(area.nodes))
        print_note(f"loads are for one area, and {largest.key} was taken; --area names {names}")
        return largest
    for area in database.areas:
        if name in (None, str(area.key), area.key.area):
            return area
    raise InputError(f"--area: there is no {excerpt(name)}; choose from {names}")


def _read_capacities(path: str, database: Database) -> dict[scenario.Ends, float]:
    links = {link[:2] for area in database.areas for link in area.links}
    lans = {node.id for area in database.areas for node in area.nodes if node.pseudonode}
    found: dict[scenario.Ends, float] = {}
    with located(display_name(path)):
        for place, *names, text in read_amounts(read_text(path), "capacities", _COLUMNS):
            with located(place):
                a, b = (n if n in lans else database.find_router(safe_name(n)) for n in names)
                if (a, b) not in links:
                    raise InputError(f"{excerpt(names[0])} has no link to {excerpt(names[1])}")
                if found.setdefault((a, b), float(text)) != float(text):
                    raise InputError("an earlier line gives these two routers another capacity")
        if not found:
            raise InputError("it has no capacities; write one a line, as a,b,capacity")
    return found
