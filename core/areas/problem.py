"""The question and the answer: limits, demands, a design, and what the paper says it costs.

Traffic within an area takes the area's shortest path. Other traffic has three legs: within the
source's area to the source's *exit*, which is one gateway of that area; over the backbone, which
is the gateways and the links between them; and from the sink's exit to the sink. A gateway is its
own exit. A design's cost is the sum over all demands of amount times metric.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sidestep.core.areas.distances import Floats, Numbers, all_pairs, among
from sidestep.core.areas.sets import Routers, members
from sidestep.core.areas.survival import Survival
from sidestep.core.areas.topology import Topology
from sidestep.core.errors import InputError


class Limits(NamedTuple):
    min_size: int
    max_size: int
    max_gateways: int
    survivable: bool = False
    """Whether a design must survive each single failure that the flat network survives."""

    def area_counts(self, routers: int) -> range:
        """How many areas this many routers can make, by their sizes alone."""
        return range(-(-routers // self.max_size), routers // self.min_size + 1)


@dataclass(frozen=True, slots=True)
class Design:
    areas: tuple[Routers, ...]
    gateways: Routers
    exits: tuple[int, ...]
    """The gateway that the model assigns to each router."""
    cost: float


class Interior(NamedTuple):
    """What follows from an area's members alone. Matrices are indexed as `routers` is."""

    routers: Numbers
    distances: Floats
    cost: float
    """Of the traffic between its own routers."""
    legs: Floats
    """[u, g]: the cost, within the area, of all that u exchanges with other areas by exit g."""


class Problem:
    """A connected topology with its demands, `demands[source, sink]`; by default 1 for each."""

    def __init__(self, topology: Topology, limits: Limits, demands: Floats | None = None) -> None:
        if len(topology.parts()) > 1:
            raise InputError("areas can be planned only for a connected network")
        self.topology = topology
        self.limits = limits
        self.size = size = len(topology)
        self.demands = np.ones((size, size)) if demands is None else demands.astype(float)
        np.fill_diagonal(self.demands, 0)
        self.sent, self.received = self.demands.sum(1), self.demands.sum(0)
        self.metrics = np.full((size, size), np.inf)
        np.fill_diagonal(self.metrics, 0)
        for router, arcs in enumerate(topology.arcs):
            for neighbor, metric in sorted(arcs, reverse=True):
                self.metrics[router, neighbor] = metric
        self.flat = all_pairs(self.metrics)
        """The distances in one flat area."""
        self.flat_cost = float(np.vdot(self.flat, self.demands))
        self.survival = Survival(topology)

    def with_limits(self, limits: Limits) -> Problem:
        other = copy(self)
        other.limits = limits
        return other

    def distances_within(self, routers: Numbers) -> Floats:
        return all_pairs(among(self.metrics, routers))

    def interior(self, area: Routers) -> Interior:
        routers = numbers(area)
        distances = self.distances_within(routers)
        cost = float(np.vdot(among(self.demands, routers), distances))
        return Interior(routers, distances, cost, self.legs(routers, distances))

    def legs(self, routers: Numbers, distances: Floats) -> Floats:
        """`Interior.legs` at these distances, for one area or a stack of them."""
        inside = among(self.demands, routers)
        sent = self.sent[routers] - inside.sum(-1)
        received = self.received[routers] - inside.sum(-2)
        legs: Floats = sent[..., None] * distances
        legs += received[..., None] * distances.swapaxes(-1, -2)
        return legs

    def design(self, areas: Iterable[Routers], gateways: Routers, exits: Iterable[int]) -> Design:
        """The design with its cost, worked out afresh."""
        areas = tuple(sorted(areas, key=lambda area: area & -area))
        exit_of = np.fromiter(exits, np.intp)
        backbone = numbers(gateways)
        slot = np.searchsorted(backbone, exit_of)
        crossing = among(self.distances_within(backbone), slot) * self.demands
        cost = 0.0
        for area in areas:
            routers, _, inner_cost, legs = self.interior(area)
            crossing[np.ix_(routers, routers)] = 0
            chosen = np.searchsorted(routers, exit_of[routers])
            cost += inner_cost + legs[np.arange(len(routers)), chosen].sum()
        return Design(areas, gateways, tuple(exit_of.tolist()), float(cost + crossing.sum()))


def numbers(routers: Routers) -> Numbers:
    return np.array(members(routers), np.intp)
