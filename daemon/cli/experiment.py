"""`sidestep experiment`: each paper's experiment, as a table, JSON and a plot."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from sidestep.core.errors import InputError, SetupError
from sidestep.core.model import Database
from sidestep.daemon import formats
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.layout import given_layout, layout_options
from sidestep.daemon.cli.output import json_option, print_json, print_table, progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAMILIES = ("erdos-renyi", "barabasi-albert", "watts-strogatz", "backbones")
_Command = TypeVar("_Command", bound=Callable[..., Any])


def _shared_options(name: str, sizes: Sequence[int]) -> Callable[[_Command], _Command]:
    def decorate(function: _Command) -> _Command:
        for option in (
            json_option,
            click.option("--no-plot", is_flag=True, help="Write no plot."),
            click.option(
                "-o",
                "--output",
                "--plot",
                "plot",
                type=click.Path(dir_okay=False, path_type=Path),
                default=f"sidestep-{name}.png",
                show_default=True,
                help="Where to write the plot: a .png, .svg or .pdf file.",
            ),
            click.option("--seed", type=int, default=1, show_default=True, help="For all chance."),
            click.option(
                "--size",
                "sizes",
                type=click.IntRange(10, 2000),
                multiple=True,
                default=sizes,
                show_default=True,
                help="Routers in a generated network; may be repeated.",
            ),
            layout_options,
            click.argument("inputs", metavar="[INPUT...]", nargs=-1),
        ):
            function = option(function)
        return function

    return decorate


@click.group("experiment")
def command() -> None:
    """Repeat the papers' experiments, on their networks or on yours."""


@command.command("transverse", short_help="DT and mDT against one Dijkstra for each neighbor.")
@_shared_options("transverse", (20, 50, 100, 150, 200))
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
    target = _prepare(None if no_plot else plot)
    from sidestep.daemon.tools.experiments import networks, plots, transverse

    named = list(_read(inputs)) or [(f"two-tier {n}", networks.two_tier(n, seed)) for n in sizes]
    with progress_bar() as bar:
        results = [
            transverse.compare(name, networks.largest_part(database, name))
            for name, database in bar.track(named, description="Comparing")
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
@_shared_options("maxflow", (100, 150, 200))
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
    target = _prepare(None if no_plot else plot)
    from sidestep.daemon.tools.experiments import maxflow, networks, plots

    named = [("your networks", name, database) for name, database in _read(inputs)]
    for family in dict.fromkeys(families or (() if inputs else _FAMILIES)):
        named += maxflow.generate(family, sorted(set(sizes)), seed)
    weights = tuple(dict.fromkeys(weights)) or maxflow.WEIGHTS
    results = []
    with progress_bar() as bar:
        for family, name, database in bar.track(named, description="Routing"):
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


def _prepare(plot: Path | None) -> Path | None:
    """Refuse now what would otherwise fail after minutes of work."""
    if missing := [name for name in ("matplotlib", "networkx", "topohub") if not find_spec(name)]:
        raise SetupError(
            f"the experiments need {', '.join(missing)}: in the clone, pip install '.[experiments]'"
        )
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: a plot's name must end in .png, .svg or .pdf")
    if plot and not plot.parent.is_dir():
        raise InputError(f"{plot}: there is no folder {plot.parent}")
    return plot


def _read(inputs: Sequence[str]) -> Iterator[tuple[str, Database]]:
    names = [Path(path).name for path in inputs]
    for path, name in dict(zip(inputs, names, strict=True)).items():
        database = formats.load([path], given_layout())
        yield printable(name if names.count(name) == 1 else path), database


def _plain(value: Any) -> Any:
    """Named tuples as JSON objects."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return round(value, 3) if isinstance(value, float) else value


def _finish(
    results: Sequence[object], plot: Path | None, draw: Callable[[], Figure], as_json: bool
) -> None:
    if plot:
        try:
            draw().savefig(plot, dpi=110)
        except OSError as error:
            raise InputError(f"cannot write {plot}: {error.strerror}") from error
    if as_json:
        print_json({"results": list(map(_plain, results)), "plot": plot and str(plot)})
    elif plot:
        click.echo(f"The plot is in {printable(str(plot))}")
