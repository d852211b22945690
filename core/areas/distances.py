"""Shortest-path costs between all pairs of a matrix of metrics, where infinity means no link."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Numbers = NDArray[np.intp]
Flags = NDArray[np.bool_]

_ELIMINATE_FROM = 150
"""The size from which elimination's fewer operations outweigh its further calls."""


def all_pairs(metrics: Floats) -> Floats:
    """Takes one matrix, or a stack of them."""
    costs = metrics.copy()
    size = costs.shape[-1]
    if costs.ndim == 2 and size >= _ELIMINATE_FROM:
        return _by_elimination(costs)
    for via in range(size):
        np.minimum(costs, costs[..., via, None] + costs[..., None, via, :], out=costs)
    return costs


def among(matrix: Floats, routers: Numbers) -> Floats:
    """The rows and columns of some routers, or a stack of those for each row of routers."""
    if routers.ndim == 1:
        return matrix.take(routers, 0).take(routers, 1)
    return matrix[routers[:, :, None], routers[:, None, :]]


def _by_elimination(costs: Floats) -> Floats:
    """Take routers out, least connected first, joining their neighbors; then put them back.

    A router's way to any that left after it starts at one of the neighbors that it had on leaving.
    Real networks keep those few, so this takes little more than quadratic time.
    """
    size = len(costs)
    linked = np.isfinite(costs)
    degree = linked.sum(1)
    steps = []
    for _ in range(size):
        router = int(degree.argmin())
        linked[:, router] = False
        near = np.flatnonzero(linked[router])
        leave, arrive = costs[router, near], costs[near, router]
        block = np.ix_(near, near)
        costs[block] = np.minimum(costs[block], arrive[:, None] + leave)
        degree[near] += (~linked[block]).sum(1) - 1
        linked[block] = True
        degree[router] = size + 1
        steps.append((router, near, leave, arrive))
    steps.reverse()
    position = np.argsort([step[0] for step in steps])
    result = np.zeros((size, size))
    for done, (_, near, leave, arrive) in enumerate(steps):
        at = position[near]
        result[done, :done] = (leave[:, None] + result[at, :done]).min(0, initial=np.inf)
        result[:done, done] = (result[:done, at] + arrive).min(1, initial=np.inf)
    return among(result, position)
