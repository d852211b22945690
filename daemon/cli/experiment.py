"""`sidestep experiment`: comparisons and the papers' experiments, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.plan import Method
from sidestep.core.simulator import Simulator
from sidestep.daemon import formats
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common import export, require_extra, stacked
from sidestep.daemon.cli.common.layout import given_layout, layout_options
from sidestep.daemon.cli.common.output import json_option, print_json, print_table
from sidestep.daemon.cli.common.progress import jobs_option, tracked
from sidestep.daemon.cli.load.inputs import (
    max_stretch_option,
    prepare_traffic,
    read_sized,
    traffic_options,
)
from sidestep.daemon.tools.experiments import methods
from sidestep.daemon.tools.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAMILIES = ("erdos-renyi", "barabasi-albert", "watts-strogatz", "backbones")


def _shared_options(name: str) -> Callable[[Any], Any]:
    return stacked(
        click.argument("inputs", metavar="[INPUT...]", nargs=-1),
        layout_options,
        click.option(
            "-o",
            "--output",
            "--plot",
            "plot",
            type=export.FILE,
            default=f"sidestep-{name}.png",
            show_default=True,
            help="Where to write the plot: a .png, .svg or .pdf file.",
        ),
        click.option("--no-plot", is_flag=True, help="Write no plot."),
        json_option,
    )


def _generating_options(sizes: Sequence[int]) -> Callable[[Any], Any]:
    return stacked(
        click.option(
            "--size",
            "sizes",
            type=click.IntRange(10, 2000),
            multiple=True,
            default=sizes,
            show_default=True,
            help="Routers in a generated network; may be repeated.",
        ),
        click.option("--seed", type=int, default=1, show_default=True, help="For all chance."),
    )


_comparing_options = stacked(
    click.option(
        "--sndlib",
        metavar="NAME",
        multiple=True,
        help="One of SNDlib's networks; may be repeated.  [default: all, unless there is an INPUT]",
    ),
    traffic_options,
    export.csv_option,
    jobs_option,
)


@click.group("experiment")
def command() -> None:
    """Compare the methods and repeat the papers' experiments, on known networks or on yours."""


@command.command("methods", short_help="All repair methods side by side.")
@_comparing_options
@_shared_options("methods")
def methods_command(jobs: int | None, **flags: Any) -> None:
    """Each repair method alone: its coverage, stretch, worst utilization and computing time.

    Each INPUT is one network. Where no link has a capacity, all get one that the busiest just
    fills at rest.
    """
    columns = {
        "link_coverage": ("Links covered", ".1%"),
        "router_coverage": ("Routers covered", ".1%"),
        "looped": ("Cases looped", ","),
        "mean_stretch": ("Mean stretch", ".2f"),
        "max_stretch": ("Worst stretch", ".2f"),
        "utilization": ("Utilization", ".0%"),
        "milliseconds": ("ms a router", ".1f"),
    }
    _compare(partial(methods.compare_methods, mapper=Workers(jobs)), columns, Method.LFA, **flags)


@command.command("multipath", short_help="The busiest link under ECMP, DT and mDT.")
@max_stretch_option
@_comparing_options
@_shared_options("multipath")
def multipath_command(max_stretch: float, jobs: int | None, **flags: Any) -> None:
    """The worst utilization under ECMP, and if routers shared traffic by DT or mDT.

    Each INPUT is one network. Where no link has a capacity, all get one that the busiest just
    fills at rest under ECMP.
    """
    titles = {"normal": "At rest", "repair": "Under repair", "converged": "Converged"}
    work = partial(methods.compare_multipath, max_stretch=max_stretch, mapper=Workers(jobs))
    _compare(work, {key: (title, ".0%") for key, title in titles.items()}, Method.ECMP, **flags)


def _compare(
    work: Callable[[methods.Case], Iterable[Any]],
    columns: export.Columns,
    baseline: str,
    *,
    inputs: tuple[str, ...],
    sndlib: tuple[str, ...],
    table: Path | None,
    plot: Path,
    no_plot: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    target = _prepare(plot, no_plot, table)
    from sidestep.daemon.tools.experiments import networks, plots

    if not inputs and (given := [flag for flag, value in flags.items() if value]):
        raise InputError(f"--{given[0]} needs an INPUT")
    cases = [
        methods.Case(name, *prepare_traffic(read_sized([path]), **flags))
        for path, name in _named(inputs)
    ]
    known = networks.sndlib_names()
    for name in dict.fromkeys(sndlib or (() if inputs else known)):
        if name not in known:
            raise InputError(f"--sndlib: {name!r} is none of {', '.join(known)}")
        database, demands = networks.sndlib(name)
        cases.append(methods.Case(name, Simulator(database), demands))
    results = [result for case in tracked("Comparing", cases) for result in work(case.sized())]
    if table:
        export.write_csv(table, results)
    if not as_json:
        names = {"network": ("Network", ""), "method": ("Method", "")}
        export.print_results(results, {**names, **columns})
    titles = {key: title for key, (title, _) in columns.items()}
    _finish(results, target, lambda: plots.plot_table(results, titles, baseline), as_json)


@command.command("transverse", short_help="DT and mDT against one Dijkstra for each neighbor.")
@_generating_options((20, 50, 100, 150, 200))
@_shared_options("transverse")
def transverse_command(
    inputs: tuple[str, ...],
    sizes: tuple[int, ...],
    seed: int,
    plot: Path,
    no_plot: bool,
    as_json: bool,
) -> None:
    """DT and mDT against kD, one Dijkstra for each neighbor.

    Each INPUT is one network; with none, two-tier provider networks are generated. Rocketfuel
    maps under their own names, such as 1221.weights.intra, get the paper's figures in brackets.
    """
    target = _prepare(plot, no_plot)
    from sidestep.daemon.tools.experiments import networks, plots, transverse

    named = list(_read(inputs)) or [(f"two-tier {n}", networks.two_tier(n, seed)) for n in sizes]
    results = [
        transverse.compare(name, networks.largest_part(database, name))
        for name, database in tracked("Comparing", named)
    ]
    for measure, title in {} if as_json else transverse.MEASURES.items():
        rows = []
        for result in results:
            ours = result.measures[measure]
            cells = [f"{ours.kd:,.{0 if measure == 'operations' else 2}f}"]
            cells += [f"{share:.0f}" for share in ours[1:]]
            if result.paper:
                pairs = zip(cells, result.paper[measure], strict=True)
                cells = [f"{cell} ({figure:,g})" for cell, figure in pairs]
            rows.append([result.network, result.routers, result.links, *cells])
        headers = ["Network", "Routers>", "Links>", "kD mean>", "ECMP>", "DT>", "mDT>"]
        print_table(headers, rows, f"{title}, in % of kD")
        click.echo()
    _finish(results, target, lambda: plots.plot_transverse(results), as_json)


@command.command("maxflow", short_help="MaxFlowRouting's routes against Dijkstra's.")
@click.option(
    "--family",
    "families",
    type=click.Choice(_FAMILIES),
    multiple=True,
    help="Which networks; may be repeated.  [default: all, unless there is an INPUT]",
)
@click.option(
    "--weights",
    type=(float, float),
    metavar="FLOW DISTANCE",
    multiple=True,
    help="May be repeated.  [default: 2 -5, 5 -5 and 5 -1]",
)
@click.option(
    "--router-pairs",
    "--pairs",
    "pairs",
    type=click.IntRange(min=1),
    default=1500,
    show_default=True,
    help="Sample this many pairs of routers in a network that has more.",
)
@_generating_options((100, 150, 200))
@_shared_options("maxflow")
def maxflow_command(
    inputs: tuple[str, ...],
    families: tuple[str, ...],
    weights: tuple[tuple[float, float], ...],
    pairs: int,
    sizes: tuple[int, ...],
    seed: int,
    plot: Path,
    no_plot: bool,
    as_json: bool,
) -> None:
    """MaxFlowRouting's routes against Dijkstra's: size, degree sum and backups.

    Each INPUT is one network; with none, it takes the paper's three families of random graphs and
    four backbones. All of those take a few minutes, most of it for the dense erdos-renyi graphs.
    """
    if not all(math.isfinite(weight) for pair in weights for weight in pair):
        raise InputError("--weights must be finite numbers")
    target = _prepare(plot, no_plot)
    from sidestep.daemon.tools.experiments import maxflow, networks, plots

    named = [("your networks", name, database) for name, database in _read(inputs)]
    for family in dict.fromkeys(families or (() if inputs else _FAMILIES)):
        named += maxflow.generate(family, sorted(set(sizes)), seed)
    weights = tuple(dict.fromkeys(weights)) or maxflow.WEIGHTS
    results = []
    for family, name, database in tracked("Routing", named):
        graph = networks.largest_part(database, name)
        results += maxflow.compare(family, name, graph, weights, pairs, seed)
    for family in () if as_json else dict.fromkeys(result.family for result in results):
        rows = [
            [
                result.network,
                "{:g}, {:g}".format(*result.weights),
                f"{result.differing / max(1, result.pairs):.0%}",
                *(
                    f"{result.maxflow[column]:.2f} / {result.dijkstra[column]:.2f}"
                    if result.maxflow and result.dijkstra
                    else "-"
                    for column in range(4)
                ),
            ]
            for result in results
            if result.family == family
        ]
        headers = ["Network", "Weights", "Differ>", "Size>", "Degree sum>", "Backups>", "Disjoint>"]
        print_table(
            headers, rows, f"{family}: MaxFlowRouting / Dijkstra, where their routes differ"
        )
        click.echo()
    _finish(results, target, lambda: plots.plot_maxflow(results), as_json)


def _prepare(plot: Path, no_plot: bool, table: Path | None = None) -> Path | None:
    """Where the plot goes, once it is sure that it can be drawn."""
    require_extra("experiments", "matplotlib", "networkx", "topohub")
    target = None if no_plot else plot
    export.check_files(target, table)
    return target


def _named(inputs: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each path once, with the shorter name that tells it from the others."""
    names = [Path(path).name for path in inputs]
    for path, name in dict(zip(inputs, names, strict=True)).items():
        yield path, printable(name if names.count(name) == 1 else path)


def _read(inputs: Sequence[str]) -> Iterator[tuple[str, Database]]:
    return ((name, formats.load([path], given_layout())) for path, name in _named(inputs))


def _finish(
    results: Sequence[object], plot: Path | None, draw: Callable[[], Figure], as_json: bool
) -> None:
    if plot:
        with export.writing(plot):
            draw().savefig(plot, dpi=110)
    if as_json:
        print_json({"results": list(map(export.plain, results)), "plot": plot and str(plot)})
    elif plot:
        click.echo(f"The plot is in {printable(str(plot))}")
