"""The DT/mDT paper's comparison with kD: candidate next hops, validated ones, and operations."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from sidestep.core.graph import Graph
from sidestep.core.spf import UNREACHABLE
from sidestep.core.transverse import CostMatrix, NeighborDijkstra, Transverse

MEASURES = {
    "candidates": "Candidate next hops",
    "validated": "Next hops validated by Rule 2",
    "operations": "Operations",
}


class Comparison(NamedTuple):
    kd: float
    """kD's mean: next hops for each destination, or operations for each router."""
    ecmp: float
    """This and the rest are percentages of kD, taken for each router and then averaged."""
    dt: float
    mdt: float


class Result(NamedTuple):
    network: str
    routers: int
    links: int
    """Each direction counts, as in the paper."""
    measures: dict[str, Comparison]
    paper: dict[str, Comparison] | None


_TABLE_III: dict[str, tuple[str, list[tuple[float, float, float, float]]]] = {
    "3967": ("Exodus", [(3.58, 44, 88, 96), (1.73, 58, 94, 99), (5569, 29, 34, 37)]),
    "1755": ("Ebone", [(3.49, 46, 90, 96), (1.76, 77, 93, 99), (9698, 30, 33, 36)]),
    "1221": ("Telstra", [(2.30, 72, 92, 95), (1.30, 90, 98, 99), (6526, 54, 57, 59)]),
    "6461": ("Abovenet", [(5.29, 34, 86, 97), (2.50, 58, 89, 99), (40143, 18.5, 20, 23)]),
    "3257": ("Tiscali", [(3.68, 54, 91, 97), (1.97, 74, 92, 97), (31044, 27, 29, 32)]),
}
"""The paper's own figures for the Rocketfuel maps, by AS number."""


def compare(name: str, graph: Graph) -> Result:
    """Run each algorithm at every router. A Rocketfuel map is known by its file's name."""
    routers = graph.routers()
    counts = [count for router in routers if (count := _count(graph, router, routers))]
    measures = {}
    for number, measure in enumerate(MEASURES):
        kd = fmean(count[0][number] for count in counts)
        shares = (
            fmean(100 * count[other][number] / count[0][number] for count in counts)
            for other in (1, 2, 3)
        )
        measures[measure] = Comparison(
            kd if measure == "operations" else kd / (len(routers) - 1), *shares
        )
    paper = None
    system, _, ending = name.partition(".")
    if ending.startswith("weights") and system in _TABLE_III:
        provider, figures = _TABLE_III[system]
        name = f"{provider} {system}"
        paper = {m: Comparison(*row) for m, row in zip(MEASURES, figures, strict=True)}
    return Result(name, len(routers), len(graph.links), measures, paper)


def _count(graph: Graph, router: int, targets: Sequence[int]) -> list[tuple[int, int, int]]:
    """The measures at one router, for kD, ECMP, DT and mDT; none if it has no neighbor."""
    kd = NeighborDijkstra(graph, router)
    if not kd.neighbors:
        return []
    best = kd.tree.cost
    equal = sum(
        metric + kd.onward(neighbor)[target] == best[target]
        for neighbor, metric in kd.neighbors.items()
        for target in targets
    )

    def measure(matrix: CostMatrix) -> tuple[int, int, int]:
        rows = [matrix.onward(neighbor) for neighbor in matrix.neighbors]
        found = sum(row[target] < UNREACHABLE for row in rows for target in targets)
        valid = sum(row[target] < best[target] for row in rows for target in targets)
        return found, valid, matrix.operations()

    return [
        measure(kd),
        (equal, equal, kd.tree.operations),
        measure(Transverse(graph, router, multi=False)),
        measure(Transverse(graph, router, multi=True)),
    ]
