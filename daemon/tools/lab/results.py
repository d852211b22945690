"""The results of `sidestep lab measure`, as table rows, JSON and a plot."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sidestep.daemon.tools.lab.flows import RATE, Flow, pair_rate
from sidestep.daemon.tools.lab.measure import ALONE, SIDESTEP, Comparison
from sidestep.daemon.tools.lab.spec import Link, Port

HEADERS = ["Link", "Traffic", "IGP alone>", "sidestep>", "Gap>", "Repair", "Result"]
_COLORS = "#d55e00", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#000000"
_MARKERS = "so^vDPX"


class Totals(NamedTuple):
    """One run over all cases. The counts and the losses are those of the crossing flows."""

    method: str
    flows: int
    repaired: int
    protected: int
    looped: int
    median_ms: float | None
    worst_ms: float | None
    worst_pair_ms: float | None
    worse: int
    """The cases whose worst pair did worse than under the IGP alone."""


def _runs(comparisons: Sequence[Comparison]) -> list[str]:
    return sorted(comparisons[0].runs, key=lambda run: run != ALONE)


def totals(comparisons: Sequence[Comparison]) -> Iterator[Totals]:
    for run in _runs(comparisons):
        outcomes = [each.runs[run] for each in comparisons]
        crossings = [crossing for each in outcomes for crossing in each.crossings]
        losses = [crossing.figures.loss_ms for crossing in crossings]
        verdicts = [crossing.verdict for crossing in crossings]
        yield Totals(
            run,
            len(crossings),
            sum(bool(crossing.repair) for crossing in crossings),
            verdicts.count("protected"),
            verdicts.count("looped"),
            statistics.median(losses) if losses else None,
            max(losses, default=None),
            max((each.worst_pair.loss_ms for each in outcomes if each.worst_pair), default=None),
            sum(each.is_worse(run) for each in comparisons),
        )


def milliseconds(value: float) -> str:
    return f"{value:,.1f} ms"


def _arrow(flow: Flow) -> str:
    return f"{flow.source} > {flow.target}"


def _compared(comparison: Comparison, run: str = SIDESTEP) -> str:
    return "worse" if comparison.is_worse(run) else "no worse"


def link_rows(comparison: Comparison) -> Iterator[list[str]]:
    title, alone, ours = comparison.case.title, comparison.runs[ALONE], comparison.runs[SIDESTEP]
    if comparison.case.skipped:
        yield [title, "-", "-", "-", "-", "-", comparison.case.skipped]
    for before, after in zip(alone.crossings, ours.crossings, strict=True):
        times = before.figures.loss_ms, after.figures.loss_ms, after.figures.gap_ms
        repair = after.repair or "none"
        yield [title, _arrow(after.flow), *map(milliseconds, times), repair, after.verdict]
    if alone.worst_pair and ours.worst_pair:
        losses = map(milliseconds, (alone.worst_pair.loss_ms, ours.worst_pair.loss_ms))
        traffic = f"worst pair: {_arrow(ours.worst_pair.flow)}"
        yield [title, traffic, *losses, "-", "-", _compared(comparison)]


def pair_rows(comparison: Comparison) -> Iterator[list[str]]:
    for run in _runs([comparison]):
        if worst := comparison.runs[run].worst_pair:
            yield [run, _arrow(worst.flow), milliseconds(worst.loss_ms)]


def _port_json(link: Link, port: Port) -> dict[str, Any]:
    return {"router": port.node, "interface": port.interface, "nodes": link.nodes}


def _ends_json(flow: Flow) -> dict[str, Any]:
    return {"from": flow.source, "to": flow.target}


def _worst_json(comparison: Comparison, run: str) -> dict[str, Any]:
    worst = {
        key: _ends_json(pair.flow) | {"family": pair.flow.family, "loss_ms": pair.loss_ms}
        for key, name in (("without", ALONE), ("with", run))
        if (pair := comparison.runs[name].worst_pair)
    }
    return {"worst_pair": worst} if worst else {}


def event_json(comparison: Comparison, all_pairs: int, run: str = SIDESTEP) -> dict[str, Any]:
    """Of several failures at once."""
    case = comparison.case
    return {
        "packets_per_second": pair_rate(case.pairs),
        "failed": {"links": [_port_json(*each) for each in case.ports], "routers": case.routers},
        "pairs": len(case.pairs),
        "cut_off": all_pairs - len(case.pairs),
        "result": _compared(comparison, run),
        **_worst_json(comparison, run),
    }


def links_json(comparisons: Sequence[Comparison], run: str = SIDESTEP) -> dict[str, Any]:
    """Of one link at a time."""
    links = [
        {
            **_port_json(*each.case.ports[0]),
            "result": each.verdict(run),
            "flows": [
                {
                    **_ends_json(ours.flow),
                    "repair": ours.repair,
                    "protected": ours.verdict == "protected",
                    "without": alone.figures._asdict(),
                    "with": ours.figures._asdict(),
                }
                for alone, ours in zip(
                    each.runs[ALONE].crossings, each.runs[run].crossings, strict=True
                )
            ],
            **_worst_json(each, run),
        }
        for each in comparisons
    ]
    return {
        "packets_per_second": RATE,
        "measured": sum(not each.case.skipped for each in comparisons),
        "protected": sum(link["result"] == "protected" for link in links),
        "links": links,
    }


def plot(comparisons: Sequence[Comparison], path: Path) -> None:
    """A row for each link, with a mark for each run at the loss of the worse direction."""
    from matplotlib.figure import Figure

    runs, measured = _runs(comparisons), [each for each in comparisons if each.case.crossings]
    figure = Figure(figsize=(8, 1.6 + 0.14 * len(runs) * len(measured)), layout="constrained")
    axes = figure.subplots()
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    for number, run in enumerate(runs):
        losses = [max(c.figures.loss_ms for c in each.runs[run].crossings) for each in measured]
        # Each run has a line of its own within the row, since many lose the same.
        places = [row + (number + 1) / (len(runs) + 1) for row in range(len(measured))]
        color, marker = _COLORS[number], _MARKERS[number]
        axes.hlines(places, 0, losses, color="#dddddd", zorder=1)
        axes.scatter(losses, places, color=color, marker=marker, label=run, clip_on=False)
    axes.set_yticks([row + 0.5 for row in range(len(measured))], [c.case.title for c in measured])
    axes.set_ylim(max(1, len(measured)), 0)
    axes.set_xlim(0, 10 ** math.ceil(math.log10(max(2, axes.dataLim.x1))))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlabel("Traffic lost when the link fails, in milliseconds")
    axes.grid(axis="x", color="#eeeeee")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(runs), frameon=False, columnspacing=1)
    figure.savefig(path, dpi=150)
