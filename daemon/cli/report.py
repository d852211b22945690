"""`sidestep report`: draw the network and its repairs."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from sidestep.core.errors import InputError
from sidestep.core.load import Traffic
from sidestep.core.simulator.stages import Stages
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.failures import FailureNames
from sidestep.daemon.cli.common.options import load_planned, plan_options, prepare
from sidestep.daemon.cli.common.output import json_option, print_json
from sidestep.daemon.cli.common.progress import jobs_option, showing_progress
from sidestep.daemon.cli.incidents import read_histories
from sidestep.daemon.cli.load.inputs import prepare_traffic, read_sized, traffic_options
from sidestep.daemon.tools.report.graphviz import to_dot
from sidestep.daemon.tools.report.page import write_file, write_report
from sidestep.daemon.tools.report.repairs import Analysis
from sidestep.daemon.tools.workers import Workers

_PICTURES = (".svg", ".png", ".pdf", ".jpg")


@click.command("report")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    default="report.html",
    show_default=True,
    help="An HTML page; or Graphviz, if it ends in .dot or .gv, or is - for standard output.",
)
@click.option("--title", help="The heading.  [default: the first input's name]")
@click.option("--quick", is_flag=True, help="Skip the coverage of each method alone.")
@click.option("--loops", is_flag=True, help="Also draw each link's loops of convergence.")
@click.option(
    "--history",
    "histories",
    multiple=True,
    type=click.Path(path_type=Path),
    help="A router's history, whose incidents the page can play. Repeatable.",
)
@click.option("--to", "target", metavar="ROUTER", help="Graphviz: draw the ways to this router.")
@click.option("--fail-link", "link", nargs=2, metavar="A B", help="Graphviz: draw its repairs.")
@click.option("--fail-router", "router", metavar="ROUTER", help="Graphviz: draw its repairs.")
@click.option(
    "--load", is_flag=True, help="Color the links by load. The next four options imply it."
)
@traffic_options
@plan_options
@jobs_option
@json_option
def command(
    inputs: tuple[str, ...],
    output: Path,
    title: str | None,
    quick: bool,
    loops: bool,
    histories: tuple[Path, ...],
    target: str | None,
    link: tuple[str, str] | None,
    router: str | None,
    load: bool,
    jobs: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Draw the network, its blue and red trees and every repair path.

    The HTML page is one file that works offline: click links and routers in it to fail them.
    """
    piped = str(output) == "-"
    graphviz = piped or output.suffix.lower() in (".dot", ".gv")
    if not graphviz and (target or link or router):
        raise click.UsageError("--to and --fail-* are for Graphviz; the page has controls for them")
    if graphviz and (loops or histories):
        raise click.UsageError(f"--{'loops' if loops else 'history'} is for the HTML page")
    if link and router:
        raise click.UsageError("give --fail-link or --fail-router, not both")
    if piped and as_json:
        raise click.UsageError("--json needs a file to write to")
    _check_output(output, (*inputs, *map(str, histories)))
    incidents = read_histories(histories).incidents()
    traffic = {name: flags.pop(name) for name in ("demands", "capacities", "capacity", "area")}
    if load or any(traffic.values()):
        if graphviz:
            raise click.UsageError("loads are for the HTML page")
        reading = read_sized(inputs)
        database, options = prepare(reading.snapshot.database, **flags)
        demanded = Traffic(*prepare_traffic(reading, **traffic, **flags))
        with showing_progress() as progress:
            loads = demanded.under_each_failure(Stages(progress, Workers(jobs)))
    else:
        (database, options), loads = load_planned(inputs, **flags), None
    title = title or ("Network" if inputs[0] == "-" else Path(inputs[0]).stem)
    facts: dict[str, object] = {"output": str(output), "routers": len(database.routers())}
    remark = ""
    if graphviz:
        analysis = Analysis(database, options)
        destination = database.find_router(target) if target else None
        down = FailureNames(analysis.simulator).named(filter(None, [link]), filter(None, [router]))
        text = to_dot(analysis, title, destination, *down)
        if piped:
            click.echo(text, nl=False)
            return
        write_file(output, text)
    else:
        with _without_matplotlib(), showing_progress() as progress:
            how = progress, quick, Workers(jobs), loops
            result = write_report(database, output, options, title, *how, inputs, incidents, loads)
        total = result.score.total
        facts |= {"repairable": total.repairable, "delivered": total.delivered}
        remark = f", {total.delivered:,} of {total.repairable:,} repairable cases delivered"
    if as_json:
        print_json(facts)
    else:
        click.echo(printable(f"Wrote {output}: {facts['routers']:,} routers{remark}."))


@contextmanager
def _without_matplotlib() -> Iterator[None]:
    """igraph would take a second to import it, for drawing that a report does not use."""
    if "matplotlib" in sys.modules:
        yield
        return
    sys.modules["matplotlib"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["matplotlib"]


def _check_output(output: Path, inputs: tuple[str, ...]) -> None:
    """Before the work, which may take minutes."""
    if output.suffix.lower() in _PICTURES:
        picture = output.suffix[1:].lower()
        raise InputError(f"for a picture, pipe `-o -` through Graphviz's `dot -T{picture}`")
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    if str(output) != "-" and output.resolve() in {Path(name).resolve() for name in inputs}:
        raise InputError(f"{output} is an input; name another file to write")
