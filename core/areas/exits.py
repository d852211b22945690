"""Chooses the gateway by which each router leaves its area, once areas and gateways are fixed.

The nearest gateway is not always the best, because what a router pays on the backbone depends on
where its peers exit. (This is known as single-allocation hub location.) Routers of one area never
meet on the backbone, so a whole area can choose at once. `descend` lets the areas take turns until
none gains, which is quick. `optimize` finds the very best choice, by branch and bound.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sidestep.core.areas.distances import Floats, Numbers
from sidestep.core.areas.effort import Effort
from sidestep.core.areas.problem import Design, Problem, numbers
from sidestep.core.areas.sets import Routers


class Exits:
    """The choice for one draft. A *slot* is a gateway's position among the gateways."""

    def __init__(self, problem: Problem, areas: Sequence[Routers], gateways: Routers) -> None:
        self._problem, self._areas, self._gateways = problem, areas, gateways
        self._routers = numbers(gateways)
        self._backbone = problem.distances_within(self._routers)
        self._crossing = problem.demands.copy()
        self._legs = np.full((problem.size, len(self._routers)), np.inf)
        self._members = []
        self._inner_cost = 0.0
        for area in areas:
            routers, _, cost, legs = problem.interior(area)
            own = numbers(area & gateways)
            slots = np.searchsorted(self._routers, own)
            self._legs[np.ix_(routers, slots)] = legs[:, np.searchsorted(routers, own)]
            self._crossing[np.ix_(routers, routers)] = 0
            self._members.append(routers)
            self._inner_cost += cost
        self._legs[self._routers] = np.where(np.eye(len(self._routers)), 0, np.inf)

    def descend(self, exits: Numbers | None = None) -> Design:
        """From these exits or the nearest, let each area in turn choose its best."""
        slots = self._legs.argmin(1) if exits is None else np.searchsorted(self._routers, exits)
        for _ in range(100):
            before = slots.copy()
            for routers in self._members:
                totals = self._legs[routers] + self._crossing[routers] @ self._backbone.T[slots]
                totals += self._crossing.T[routers] @ self._backbone[slots]
                slots[routers] = totals.argmin(1)
            if (slots == before).all():
                break
        return self._design(slots)

    def optimize(self, effort: Effort, until: float) -> bool:
        """Offer the best choice, if it beats the best design. False if time ran out."""
        pairs = self._pair_costs()
        stack = [self._legs]
        while stack:
            if effort.over(until):
                return False
            stack += self._branches(effort, pairs, stack.pop())
        return True

    def _pair_costs(self) -> Floats:
        """[u, g, v, h]: the backbone's cost between u and v, both ways, by exits g and h."""
        one_way = self._crossing[:, None, :, None] * self._backbone[None, :, None, :]
        return one_way + one_way.transpose(2, 3, 0, 1)

    def _branches(self, effort: Effort, pairs: Floats, legs: Floats) -> Iterator[Floats]:
        """Split a set of choices, in which an infinite leg is a forbidden exit, the best last."""
        # A router answers for half of its own legs and half of each pair's backbone cost. Its
        # peers answer for the other half of its legs, each by its share of the router's traffic.
        traffic = self._crossing + self._crossing.T
        share = traffic / np.maximum(traffic.sum(0), np.finfo(float).tiny)
        allowed = np.isfinite(legs)
        theirs = np.where(allowed, share[:, :, None] * np.where(allowed, legs, 0), np.inf)
        halves = (legs + (pairs + theirs[:, None]).min(3).sum(2)) / 2
        least = halves.min(1)
        bound = self._inner_cost + least.sum()
        if bound >= effort.to_beat:
            return
        effort.offer(self.descend(self._routers[halves.argmin(1)]))
        allowed &= halves - least[:, None] < effort.to_beat - bound
        open_routers = np.flatnonzero(allowed.sum(1) > 1)
        if len(open_routers):
            router = open_routers[traffic[open_routers].sum(1).argmax()]
            for slot in np.argsort(-halves[router]):
                if allowed[router, slot]:
                    branch = np.where(allowed, legs, np.inf)
                    branch[router] = np.inf
                    branch[router, slot] = legs[router, slot]
                    yield branch

    def _design(self, slots: Numbers) -> Design:
        return self._problem.design(self._areas, self._gateways, self._routers[slots])
