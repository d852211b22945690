"""The results of `sidestep lab measure`, as table rows, JSON and a plot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon.tools.lab.measure import Figures, Subject, WorstPair
from sidestep.daemon.tools.lab.meter import RATE

HEADERS = ["Link", "Traffic", "IGP alone>", "sidestep>", "Gap>", "Repair", "Result"]
_PLOT_FORMATS = (".png", ".svg", ".pdf")


def milliseconds(value: float) -> str:
    return f"{value:,.1f} ms"


def rows(subjects: Sequence[Subject]) -> Iterator[list[str]]:
    for subject in subjects:
        if subject.skipped:
            yield [subject.title, "-", "-", "-", "-", "-", subject.skipped]
        for crossing in subject.crossings:
            alone, repaired = Figures.of(crossing.alone), Figures.of(crossing.repaired)
            yield [
                subject.title,
                f"{crossing.flow.source} > {crossing.flow.target}",
                *map(milliseconds, (alone.loss_ms, repaired.loss_ms, repaired.gap_ms)),
                crossing.repair or "none",
                "protected"
                if crossing.protected
                else "looped"
                if repaired.loops
                else "unprotected",
            ]
        if worst := subject.worst_pairs:
            flow = worst[1].flow
            yield [
                subject.title,
                f"worst pair: {flow.source} > {flow.target}",
                *(milliseconds(pair.loss_ms) for pair in worst),
                "-",
                "-",
                "worse" if subject.worse_than_igp else "no worse",
            ]


def _worst_json(subject: Subject) -> dict[str, Any]:
    def described(pair: WorstPair) -> dict[str, Any]:
        source, target, family, *_ = pair.flow
        return {"from": source, "to": target, "family": family, "loss_ms": pair.loss_ms}

    if worst := subject.worst_pairs:
        return {"worst_pair": {"without": described(worst[0]), "with": described(worst[1])}}
    return {}


def to_json(subjects: Sequence[Subject]) -> dict[str, Any]:
    links = [
        {
            "router": subject.port.node,
            "interface": subject.port.interface,
            "nodes": subject.link.nodes,
            "result": subject.verdict,
            "flows": [
                {
                    "from": crossing.flow.source,
                    "to": crossing.flow.target,
                    "repair": crossing.repair,
                    "protected": crossing.protected,
                    "without": Figures.of(crossing.alone)._asdict(),
                    "with": Figures.of(crossing.repaired)._asdict(),
                }
                for crossing in subject.crossings
            ],
            **_worst_json(subject),
        }
        for subject in subjects
    ]
    return {
        "packets_per_second": RATE,
        "measured": sum(not subject.skipped for subject in subjects),
        "protected": sum(subject.verdict == "protected" for subject in subjects),
        "links": links,
    }


def check_plot(path: Path) -> None:
    """Say now what would go wrong only after minutes of measuring."""
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"{path}: a plot's name ends in {', '.join(_PLOT_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if not find_spec("matplotlib"):
        raise SetupError("a plot needs matplotlib: in the clone, pip install '.[plot]'")


def plot(subjects: Sequence[Subject], path: Path) -> None:
    """For each link, the worse direction's loss with and without sidestep."""
    from matplotlib.figure import Figure

    measured = [subject for subject in subjects if subject.crossings]
    alone = [max(Figures.of(c.alone).loss_ms for c in s.crossings) for s in measured]
    repaired = [max(Figures.of(c.repaired).loss_ms for c in s.crossings) for s in measured]
    figure = Figure(figsize=(8, 1.6 + 0.28 * len(measured)), layout="constrained")
    axes = figure.subplots()
    places = range(len(measured))
    axes.hlines(places, repaired, alone, color="#cccccc", zorder=1)
    axes.scatter(alone, places, marker="s", color="#d55e00", label="IGP alone", clip_on=False)
    axes.scatter(repaired, places, color="#0072b2", label="With sidestep", clip_on=False)
    axes.set_yticks(places, [subject.title for subject in measured])
    axes.set_ylim(len(measured), -1)
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.set_xlim(0, 2 * max([1, *alone, *repaired]))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlabel("Traffic lost when the link fails, in milliseconds")
    axes.grid(axis="x", color="#eeeeee")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
