"""The work of `sidestep areas`, once its flags are read and numpy is known to be there."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network
from pathlib import Path

import click
import numpy as np

from sidestep.core.areas.addressing import Addressing
from sidestep.core.areas.distances import Floats
from sidestep.core.areas.effort import Effort
from sidestep.core.areas.literal import solve_literally
from sidestep.core.areas.problem import Design, Limits, Problem
from sidestep.core.areas.solve import find_conflict, plain_conflict, plan_areas, ways_out
from sidestep.core.areas.topology import Topology
from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.daemon import formats
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.areas.clock import Run, showing
from sidestep.daemon.cli.common.output import print_json, print_table
from sidestep.daemon.formats.base import Layout
from sidestep.daemon.tools.areas.deploy import network_of
from sidestep.daemon.tools.areas.summary import Summary, facts, flaws, summarize
from sidestep.daemon.tools.containerlab.folder import check_free
from sidestep.daemon.tools.containerlab.generate import generate, lab_name
from sidestep.daemon.tools.demands import Amounts, find_demands

MOST_ROUTERS = 5000
"""Memory grows with the square: about 2.5 GB here."""
_SOLVING_SHARE = 0.85
"""The rest of the time is for the coverage and the output."""
_EXPLAINING_SECONDS = 5


@dataclass(frozen=True)
class Request:
    inputs: Sequence[str]
    min_size: int
    max_size: int
    max_gateways: int
    survivable: bool
    demands: str | None
    largest_part: bool
    method: str
    seed: int
    output: Path | None
    report: Path | None
    addresses: IPv4Network
    dual_stack: bool
    force: bool
    as_json: bool
    layout: Layout

    @property
    def files(self) -> list[Path]:
        return [Path(name) for name in (*self.inputs, self.demands) if name and name != "-"]


def answer(request: Request, run: Run) -> int:
    """Print the design or why there is none, and return the exit status."""
    _check_targets(request)
    reading = formats.read(request.inputs, layout=request.layout)
    database = reading.snapshot.database
    topology = Topology.of(database)
    largest, *others = topology.parts()
    if others and not request.largest_part:
        apart = [topology.label(part.bit_length() - 1) for part in (largest, others[0])]
        reason = (
            f"the network falls into {len(others) + 1} parts, with no path from {apart[0]} to "
            f"{apart[1]}; --largest-part plans the one of {largest.bit_count()} routers"
        )
        return _refuse(request, f"no design exists: {reason}", proved=True)
    topology = topology.only(largest)
    if len(topology) > MOST_ROUTERS:
        raise InputError(
            f"areas are planned for up to {MOST_ROUTERS:,} routers, not {len(topology):,}"
        )
    limits = Limits(request.min_size, request.max_size, request.max_gateways, request.survivable)
    amounts = find_demands(request.demands, reading)
    demands = None if amounts is None else _matrix(amounts, topology)
    problem = Problem(topology, limits, demands)

    with run.interruptible():
        seconds = run.left * _SOLVING_SHARE
        effort = Effort(problem, run.allow(seconds))
        with showing(effort):
            if request.method == "literal" and not plain_conflict(problem):
                solve_literally(effort, seconds)
            else:
                exact, search = request.method != "search", request.method != "exact"
                plan_areas(effort, exact=exact, search=search, seed=request.seed)
        if effort.design is None:
            return _explain(request, effort, run)
        addressing = Addressing(topology, effort.design.areas, request.addresses)
        reserve = 0.03 * run.seconds
        summary = summarize(effort, effort.design, addressing, lambda: run.left <= reserve)
    summary["interrupted"] = run.interrupted
    if run.interrupted:
        click.echo("sidestep: interrupted; this is the best design so far", err=True)
    (print_json if request.as_json else _print_summary)(summary)
    if request.output:
        _write_testbed(request, request.output, topology, effort.design, addressing)
    if request.report:
        _write_report(request, request.report, database, summary)
    return 0


def _print_summary(summary: Summary) -> None:
    names = {router["id"]: router["name"] for router in summary["routers"]}
    print_table(
        ["Area", "Router", "Level", "Loopback", "LSPs>", "Links>"],
        (
            (r["area"], r["name"], r["level"], r["loopback"], *r["database"].values())
            for r in sorted(summary["routers"], key=lambda r: (r["area"], r["level"] == "level-1"))
        ),
    )
    click.echo()
    print_table(
        ["Area", "Block", "Routers>", "Gateways"],
        (
            (a["area"], a["block"], len(a["routers"]), ", ".join(names[g] for g in a["gateways"]))
            for a in summary["areas"]
        ),
    )
    click.echo()
    lines = [*facts(summary), *flaws(summary)]
    width = max(len(label) for label, _ in lines)
    click.echo(printable("\n".join(f"{label:<{width}}  {value}" for label, value in lines)))


def _check_targets(request: Request) -> None:
    """Check the paths before the search, so that a mistyped one does not waste it."""
    folder, page = request.output, request.report
    if folder:
        check_free(folder, request.force)
    if page and page.resolve() in [file.resolve() for file in request.files]:
        raise InputError(f"--report would replace the input {page}")
    if page and (page.is_dir() or not (page.parent.is_dir() or page.parent == folder)):
        raise InputError(f"cannot write {page}: name a file in a folder that exists")


def _flag(name: str, value: int | bool) -> str:
    flag = f"--{name.replace('_', '-')}"
    return flag if isinstance(value, bool) else f"{flag} {value}"


def _explain(request: Request, effort: Effort, run: Run) -> int:
    problem = effort.problem
    if not effort.proved:
        when = "before the interruption" if run.interrupted else f"in {run.seconds:g} s"
        advice = "give it a longer --time-limit, or looser limits"
        if request.method == "exact" and run.left > run.seconds / 2:
            when, advice = "by the exact method", "this network is too large for that method alone"
        message = f"no design was found {when}, though one may exist; {advice}"
        return _refuse(request, message, proved=False)
    spent = run.allow(min(run.left, _EXPLAINING_SECONDS))
    names, reason = find_conflict(problem, spent)
    *first, last = (_flag(name, getattr(problem.limits, name)) for name in names)
    blame = f"{', '.join(first)} and {last} conflict" if first else f"{last} cannot be met"
    ways = dict(ways_out(problem, names, spent))
    hints = [f"{'with' if value else 'without'} {_flag(n, value)}" for n, value in ways.items()]
    advice = f". There is one {', or '.join(hints)}" if hints else ""
    message = f"no design exists: {blame}: {reason}{advice}"
    return _refuse(request, message, proved=True, conflict=list(names), feasible_with=ways)


def _refuse(request: Request, message: str, proved: bool, **details: object) -> int:
    click.echo(printable(f"sidestep: {message}"), err=True)
    if request.as_json:
        nothing: Summary = {"cost": None, "optimal": False, "areas": [], "infeasible": proved}
        print_json(nothing | {"reason": message, "conflict": [], "feasible_with": {}} | details)
    return 1


def _write_testbed(
    request: Request, folder: Path, topology: Topology, design: Design, addressing: Addressing
) -> None:
    network = network_of(topology, design.gateways, addressing, request.dual_stack)
    testbed = generate(network, lab_name(folder.resolve().name))
    testbed.write(folder, request.force, request.files)
    _tell(
        request,
        f"\nWrote each router's config as {folder / 'routers/NAME/frr.conf'}. To try them:\n"
        f"  sudo sidestep lab up {shlex.quote(str(folder / testbed.topology_file))}",
    )


def _write_report(request: Request, page: Path, database: Database, summary: Summary) -> None:
    from sidestep.daemon.tools.report import write_area_report

    areas = [(area["routers"], area["gateways"]) for area in summary["areas"]]
    spots = [spot.get("link") or [spot["router"]] for spot in summary["weak_spots"]]
    write_area_report(database, areas, page, facts(summary), spots)
    _tell(request, f"\nDrew the areas in {page}.")


def _tell(request: Request, text: str) -> None:
    if not request.as_json:
        click.echo(printable(text))


def _matrix(amounts: Amounts, topology: Topology) -> Floats:
    """A router of the database that the topology lacks is passed over."""
    ids = [node.id for node in topology.nodes]
    return np.array([[amounts.get((source, sink), 0.0) for sink in ids] for source in ids])
