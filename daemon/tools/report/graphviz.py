"""The network in Graphviz's DOT language, with a destination's trees or a failure's repairs."""

from __future__ import annotations

from collections.abc import Iterator

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color
from sidestep.core.simulator import Failure
from sidestep.daemon.tools.report.drawing import arcs_of
from sidestep.daemon.tools.report.repairs import Analysis

_STYLES = {
    Color.BLUE: 'color="#0072b2"',
    Color.RED: 'color="#d55e00", style=dashed',
    None: 'color="#16202c"',
}
_FAILED = 'color="#16202c", style=dotted, penwidth=2'


def to_dot(
    analysis: Analysis, title: str, destination: str | None = None, failure: Failure | None = None
) -> str:
    """With both a destination and a failure, the repair paths to that destination."""
    network, drawing = analysis.network, analysis.drawing
    broken = drawing.place(failure) if failure else {}
    captions = [title]
    if failure:
        captions.append(f"{network.describe(failure)} is down; arrows are repair paths")
    if destination:
        captions.append(f"towards {network.label(destination)}")
    if destination or failure:
        captions.append("MRT-Blue is solid blue, MRT-Red dashed red")
    lines = [
        f"label={_quoted('; '.join(captions))}",
        'layout=neato; overlap=scalexy; sep="+25"; splines=true; fontname=Helvetica',
        'node [shape=box, style="rounded,filled", fillcolor=white, fontname=Helvetica]',
        'edge [color="#9aa5b1", fontcolor="#52606d", fontname=Helvetica, fontsize=10]',
    ]
    for number, node in enumerate(network.nodes):
        style = ", shape=diamond, style=filled, fontsize=9" * node.pseudonode
        style += ", peripheries=2" * (node.id == destination)
        style += f', {_FAILED}, xlabel="down"' * (broken.get("node") == number)
        lines.append(f"n{number} [label={_quoted(network.label(node.id))}{style}]")
    arrows = dict.fromkeys(_arrows(analysis, destination, failure))
    covered = {arc // 2 for arc, _ in arrows}
    for number, (a, b) in enumerate(drawing.ends):
        if number in covered:
            continue
        down = broken.get("edge") == number
        label = _quoted("down" if down else drawing.metric_label(number))
        lines.append(f"n{a} -> n{b} [dir=none, label={label}{f', {_FAILED}' * down}]")
    for arc, color in arrows:
        a, b = drawing.arc_ends(arc)
        lines.append(f"n{a} -> n{b} [{_STYLES[color]}, penwidth=2]")
    return "digraph sidestep {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _arrows(
    analysis: Analysis, destination: str | None, failure: Failure | None
) -> Iterator[tuple[int, Color | None]]:
    if failure:
        for _, number, trail, _ in analysis.repair_paths(failure):
            if destination in (None, analysis.destinations[number].name):
                color = None
                for move in trail.moves:
                    yield from ((arc, color) for arc in arcs_of(move.hops))
                    color = move.tunnel and move.tunnel.color
    elif destination:
        trees = analysis.trees(_first_area(analysis, destination), destination)
        yield from ((arc, Color.BLUE) for arc in trees.blue)
        yield from ((arc, Color.RED) for arc in trees.red)


def _first_area(analysis: Analysis, router: str) -> AreaKey:
    return next(key for key, graph in analysis.network.graphs.items() if router in graph.index)


def _quoted(text: str) -> str:
    """Graphviz reads backslash escapes and HTML entities even inside quotes."""
    plain = "".join(character if character.isprintable() else " " for character in text)
    return '"' + plain.replace("&", "&amp;").replace("\\", "\\\\").replace('"', '\\"') + '"'
