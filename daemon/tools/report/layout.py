"""Where each node goes, in units of about one link's length, and the same every time."""

from __future__ import annotations

import cmath
import itertools
import random
from collections import Counter
from collections.abc import Sequence
from typing import Any

Edge = tuple[int, int]

_FEW_EDGES = 150
"""Up to here, several layouts are tried and the one with the fewest crossings is kept."""
_MANY_NODES = 3000
"""Kamada and Kawai's method needs a table of all distances."""
_TRIES = 12
_WIDENING = 1.25
"""A crowded network needs all of a screen, which is wider than high."""


def lay_out(
    size: int, edges: Sequence[Edge], groups: Sequence[int] | None = None
) -> list[tuple[float, float]]:
    """Nodes of one group are drawn closer together."""
    import igraph

    pairs = sorted(set(edges))
    graph = igraph.Graph(size, pairs)
    graph.es["length"] = _lengths(pairs, groups)
    parts = sorted(graph.connected_components(), key=lambda part: (-len(part), part))
    points = [0j] * size
    igraph.set_random_number_generator(random.Random(0))
    try:
        placed = _packed([_connected(graph.subgraph(part)) for part in parts])
    finally:
        igraph.set_random_number_generator(random)
    for node, point in zip(itertools.chain(*parts), placed, strict=True):
        points[node] = point
    return [(round(point.real, 3), round(point.imag, 3)) for point in points]


def _lengths(edges: list[Edge], groups: Sequence[int] | None) -> list[float]:
    """Links between hubs are longer, which leaves each hub room for its small neighbors."""
    degree = Counter(node for edge in edges for node in edge)
    lengths = []
    for a, b in edges:
        low, high = sorted((degree[a], degree[b]))
        length = max(1, (low * high**0.5) ** 0.5 / 2.5)
        lengths.append(length * (2.2 if groups and groups[a] != groups[b] else 1))
    return lengths


def _connected(graph: Any) -> list[complex]:
    edges, size = graph.get_edgelist(), graph.vcount()
    if size < 3:
        return [complex(node) for node in range(size)]

    def relaxed(start: Any) -> list[complex]:
        if size <= _MANY_NODES:
            start = graph.layout_kamada_kawai(seed=start.coords, weights="length")
        return [complex(*point) for point in start]

    starts = [graph.layout_mds() if size <= _MANY_NODES else graph.layout_drl()]
    if len(edges) <= _FEW_EDGES:
        starts += [graph.layout_fruchterman_reingold() for _ in range(_TRIES)]
    layouts = [relaxed(_shaken(start)) for start in starts]
    points = min(layouts, key=lambda points: _crossings(points, edges) if starts[1:] else 0)
    lengths = sorted(abs(points[a] - points[b]) for a, b in edges)
    center = sum(points) / size
    # Squaring doubles each angle, so the squares' sum points along twice the widest direction.
    widest = cmath.phase(sum((point - center) ** 2 for point in points)) / 2
    unit = cmath.rect(lengths[len(lengths) // 4] or 1, widest)
    points = [(point - center) / unit for point in points]
    widening = 1 if len(edges) <= _FEW_EDGES else _WIDENING
    return [complex(point.real * widening, point.imag) for point in points]


def _shaken(layout: Any) -> Any:
    """Nodes that start at the very same place would never part."""
    noise = random.Random(0)
    for node, (x, y) in enumerate(layout.coords):
        layout[node] = [x + noise.uniform(-0.1, 0.1), y + noise.uniform(-0.1, 0.1)]
    return layout


def _crossings(points: list[complex], edges: list[Edge]) -> int:
    def straddles(line: Edge, other: Edge) -> bool:
        origin = points[line[0]]
        along = (points[line[1]] - origin).conjugate()
        first, second = (((points[node] - origin) * along).imag for node in other)
        return first * second < 0

    pairs = itertools.combinations(edges, 2)
    return sum(len({*a, *b}) == 4 and straddles(a, b) and straddles(b, a) for a, b in pairs)


def _packed(parts: list[list[complex]]) -> list[complex]:
    """The parts in columns, the largest first."""
    placed: list[complex] = []
    corner, column_width, height = 0j, 0.0, 0.0
    for points in parts:
        low = complex(min(p.real for p in points), min(p.imag for p in points))
        extent = complex(max(p.real for p in points), max(p.imag for p in points)) - low
        height = height or max(extent.imag, len(parts) ** 0.5)
        if corner.imag and corner.imag + extent.imag > height:
            corner, column_width = complex(corner.real + column_width + 1), 0
        placed += [point - low + corner for point in points]
        corner += (extent.imag + 1) * 1j
        column_width = max(column_width, extent.real)
    return placed
