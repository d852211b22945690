"""The experiments' figures: grouped bars, one panel for each measure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import ceil, nan
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sidestep.daemon.tools.experiments import maxflow, transverse

_COLORS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00")
_BASELINE = "#8c8c8c"


def _bars(
    axes: Axes, names: Sequence[str], series: Mapping[str, Sequence[float]], baseline: str
) -> list[list[float]]:
    """Draw the bars, and give their positions."""
    width = 0.8 / len(series)
    places = []
    for number, (label, values) in enumerate(series.items()):
        places.append([group - 0.4 + (number + 0.5) * width for group in range(len(names))])
        color = _BASELINE if label == baseline else _COLORS[number % len(_COLORS)]
        axes.bar(places[-1], values, width, label=label, color=color)
    slanted = len(names) > 4 or max(map(len, names)) > 10
    axes.set_xticks(
        range(len(names)),
        names,
        rotation=35 if slanted else 0,
        ha="right" if slanted else "center",
        parse_math=False,
    )
    axes.set_xlim(-0.55, len(names) - 0.45)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    axes.set_axisbelow(True)
    return places


def _legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def plot_table(results: Sequence[Any], measures: Mapping[str, str], baseline: str) -> Figure:
    """Each result has a `network`, a `method`, and a field for each of the measures."""
    names = list(dict.fromkeys(result.network for result in results))
    columns = 1 if len(names) > 6 else min(4, len(measures))
    rows = ceil(len(measures) / columns)
    figure = Figure(figsize=(13, 1 + 2.8 * rows), layout="constrained")
    for place, (measure, title) in enumerate(measures.items(), 1):
        series: dict[str, list[float]] = {}
        for result in results:
            value = getattr(result, measure)
            series.setdefault(result.method, []).append(nan if value is None else value)
        _bars(figure.add_subplot(rows, columns, place, title=title), names, series, baseline)
    return _legend(figure)


def plot_transverse(results: Sequence[transverse.Result]) -> Figure:
    figure = Figure(figsize=(13, 4.5), layout="constrained")
    figure.suptitle("DT and mDT against one Dijkstra for each neighbor (kD)")
    methods = {"ECMP": "ecmp", "DT": "dt", "mDT": "mdt"}
    for column, (measure, title) in enumerate(transverse.MEASURES.items(), 1):
        axes = figure.add_subplot(1, 3, column, title=title, ylabel="% of kD", ylim=(0, 104))
        series = {
            label: [getattr(result.measures[measure], method) for result in results]
            for label, method in methods.items()
        }
        places = _bars(axes, [result.network for result in results], series, "ECMP")
        marks = [
            (place, getattr(result.paper[measure], method))
            for row, method in zip(places, methods.values(), strict=True)
            for place, result in zip(row, results, strict=True)
            if result.paper
        ]
        if marks:
            x, y = zip(*marks, strict=True)
            axes.plot(x, y, "k_", markersize=9, markeredgewidth=2, label="the paper")
    return _legend(figure)


def plot_maxflow(results: Sequence[maxflow.Result]) -> Figure:
    """Each weighting has its own Dijkstra mean, over its own pairs; the bar is their average."""
    families = list(dict.fromkeys(result.family for result in results))
    figure = Figure(figsize=(12, 1 + 2.5 * len(families)), layout="constrained")
    figure.suptitle("MaxFlowRouting against Dijkstra, where their routes differ")
    for row, family in enumerate(families):
        own = [result for result in results if result.family == family]
        names = list(dict.fromkeys(result.network for result in own))
        for column, (measure, title) in enumerate(maxflow.MEASURES.items(), 1):
            axes = figure.add_subplot(len(families), 3, 3 * row + column)
            axes.set(title="" if row else title, ylabel=family if column == 1 else "")
            series: dict[str, list[float]] = {}
            for result in own:
                label = "flow {:g}, distance {:g}".format(*result.weights)
                series.setdefault(label, []).append(getattr(result.maxflow, measure, nan))
            shortest = [
                [getattr(r.dijkstra, measure) for r in own if r.network == name and r.dijkstra]
                for name in names
            ]
            series["Dijkstra"] = [sum(each) / len(each) if each else nan for each in shortest]
            _bars(axes, names, series, "Dijkstra")
            for place in (place for place, each in enumerate(shortest) if not each):
                axes.annotate("same\nroutes\n", (place, 0), ha="center", color=_BASELINE)
    return _legend(figure)
