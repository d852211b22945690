"""Lower bounds, from what each router must pay above the flat network's cost.

A pair's *excess* is what its traffic costs beyond the flat network's shortest paths, and each of
the two routers answers for half. A router with exit g shares its area with at most `max_size - 1`
others, for which the excess is at least 0. It meets all the rest through g. So it answers for at
least the sum of its smallest excesses through g, and the sum over all routers bounds the design.
"""

from __future__ import annotations

import numpy as np

from sidestep.core.areas.distances import Floats, Numbers
from sidestep.core.areas.effort import Effort
from sidestep.core.areas.problem import Problem

_PRICE_ROUNDS = 400


def excesses(problem: Problem, gateways: Numbers) -> Floats:
    """[backbone, u, g, v]: u's half of the excess with v in another area, if u exits by slot g.

    Each row of `gateways` is one backbone, of two gateways or more. Whatever v's exit is, it is
    not g, and it is v itself if v is a gateway.
    """
    count, width = gateways.shape
    across = problem.distances_within(gateways) + np.where(np.eye(width), np.inf, 0)
    rows = np.arange(count)[:, None]
    total = np.zeros((count, problem.size, width, problem.size))
    for flat, demands, backbone in (
        (problem.flat, problem.demands, across),
        (problem.flat.T, problem.demands.T, across.swapaxes(1, 2)),
    ):
        onward = (backbone[..., None] + flat[gateways][:, None]).min(2)
        onward[rows, :, gateways] = np.where(np.eye(width), 0, backbone).swapaxes(1, 2)
        detour = flat.T[gateways].swapaxes(1, 2)[..., None] + onward[:, None]
        detour -= flat[:, None]
        detour *= demands[:, None] / 2
        total += detour
    return total


def router_shares(problem: Problem, gateways: Numbers, excess: Floats) -> Floats:
    """[backbone, u]: the least that router u answers for. Takes what `excesses` gave."""
    count, width = gateways.shape
    rows, slots = np.arange(count)[:, None], np.arange(width)
    excess = excess.copy()
    excess[rows, :, slots, gateways] = np.inf  # The exit takes up a place in the area.
    excess[rows, gateways, slots, gateways] = 0
    shares = _sum_outside(problem, excess)
    least: Floats = shares.min(2)
    least[rows, gateways] = shares[rows, gateways, slots]
    return least


def _sum_outside(problem: Problem, excess: Floats) -> Floats:
    """Sum the last axis without its largest `max_size - 1`. The router's own entry is 0."""
    kept = problem.size - min(problem.limits.max_size, problem.size) + 1
    excess.sort(-1)
    total: Floats = excess[..., :kept].sum(-1)
    return total


def bound_by_medians(effort: Effort, until: float) -> None:
    """A bound for any size. It forgets the backbone, and keeps only the detour to each exit.

    What is left is the p-median problem: open `max_gateways` routers, and let each router pay for
    the cheapest. Any prices on "each router has one exit" give a bound (Lagrangian relaxation),
    and subgradient steps improve them.
    """
    problem = effort.problem
    effort.stage = "bounding"
    flat, demands = problem.flat, problem.demands
    back = np.ascontiguousarray(flat.T)
    costs = np.zeros((problem.size, problem.size))
    for u in range(problem.size):
        if effort.over(until):
            break  # The remaining routers pay nothing, which keeps the bound valid.
        excess = (flat[u, :, None] + flat - flat[u]) * demands[u]
        excess += (back[u, :, None] + back - back[u]) * demands[:, u]
        costs[u] = _sum_outside(problem, excess) / 2

    opened = min(problem.limits.max_gateways, problem.size)
    prices = np.sort(costs)[:, min(problem.size // opened, problem.size - 1)]
    best, pace = 0.0, 1.0
    for _ in range(_PRICE_ROUNDS):
        gains = np.minimum(costs - prices[:, None], 0)
        chosen = np.argsort(gains.sum(0))[:opened]
        value = prices.sum() + gains[:, chosen].sum()
        best, pace = max(best, value), pace if value > best else pace * 0.95
        slope = 1 - (gains[:, chosen] < 0).sum(1)
        if not slope.any() or effort.over(until):
            break
        prices += pace * (costs[:, chosen].min(1).sum() - value) / (slope @ slope) * slope
    effort.bound_the_rest(problem.flat_cost + best)
