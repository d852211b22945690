"""The results of `sidestep lab measure`, as table rows, JSON and a plot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sidestep.core.errors import InputError, SetupError
from sidestep.daemon.tools.lab.measure import Comparison, Figures, Subject, WorstPair
from sidestep.daemon.tools.lab.meter import RATE, pair_rate
from sidestep.daemon.tools.lab.spec import Link, Port
from sidestep.daemon.tools.lab.together import Event

HEADERS = ["Link", "Traffic", "IGP alone>", "sidestep>", "Gap>", "Repair", "Result"]
EVENT_HEADERS = ["Run", "Worst pair", "Lost>"]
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
                _compared(subject),
            ]


def event_rows(event: Event) -> Iterator[list[str]]:
    for run, (flow, loss_ms) in zip(
        ("IGP alone", "sidestep"), event.worst_pairs or (), strict=True
    ):
        yield [run, f"{flow.source} > {flow.target}", milliseconds(loss_ms)]


def event_summary(event: Event) -> str:
    step = milliseconds(1000 / pair_rate(event.pairs))
    return (
        f"Pairs with a path left: {len(event.pairs)} of {len(event.pairs) + event.cut_off},"
        f" measured in steps of {step}. With sidestep the worst is {_compared(event)}."
    )


def event_json(event: Event) -> dict[str, Any]:
    ports, routers = event.failures
    return {
        "packets_per_second": pair_rate(event.pairs),
        "failed": {"links": [_port_json(*each) for each in ports], "routers": routers},
        "pairs": len(event.pairs),
        "cut_off": event.cut_off,
        "result": _compared(event),
        **_worst_json(event),
    }


def _compared(comparison: Comparison) -> str:
    return "worse" if comparison.worse_than_igp else "no worse"


def _port_json(link: Link, port: Port) -> dict[str, Any]:
    return {"router": port.node, "interface": port.interface, "nodes": link.nodes}


def _worst_json(comparison: Comparison) -> dict[str, Any]:
    def described(pair: WorstPair) -> dict[str, Any]:
        source, target, family, *_ = pair.flow
        return {"from": source, "to": target, "family": family, "loss_ms": pair.loss_ms}

    if worst := comparison.worst_pairs:
        return {"worst_pair": {"without": described(worst[0]), "with": described(worst[1])}}
    return {}


def to_json(subjects: Sequence[Subject]) -> dict[str, Any]:
    links = [
        {
            **_port_json(subject.link, subject.port),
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
