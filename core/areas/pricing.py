"""Works out a draft's cost quickly, from that of a draft much like it.

The search tries very many drafts, and each differs from the last by a router or two. So
the distances within each area and backbone are cached. The traffic between each router and each
gateway's *clients*, the routers that exit by it, is carried over from the last draft, and corrected
for the few routers whose exit has changed.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sidestep.core.areas.distances import Floats, Numbers, among
from sidestep.core.areas.moves import Draft
from sidestep.core.areas.problem import Problem, numbers
from sidestep.core.areas.sets import Routers, members

_CACHED_ELEMENTS = 2_000_000
"""For each cache."""


class Priced(NamedTuple):
    draft: Draft
    cost: float
    gateways: Numbers
    exits: Numbers
    traffic: Floats
    """A row for each gateway: what its clients send to each router, then what they receive."""


class Pricing:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        size, limits = problem.size, problem.limits
        self._routers = np.arange(size)
        self._both_ways = np.hstack([problem.demands, problem.demands.T])

        def entries(elements: int) -> int:
            return min(
                20_000, max(2 * min(size, limits.max_gateways), _CACHED_ELEMENTS // elements)
            )

        gateways, largest = min(size, limits.max_gateways), min(size, limits.max_size)
        self._interior = lru_cache(entries(largest**2))(problem.interior)
        self._legs = lru_cache(entries(size * max(1, gateways * largest // size)))(self._find_legs)
        self._backbone = lru_cache(entries(gateways**2))(self._find_backbone)

    def price(self, draft: Draft, like: Priced | None, ceiling: float) -> Priced | None:
        """The draft with good exits, or None if it seems to cost more than the ceiling."""
        size = self._problem.size
        blocks = [self._legs(area, area & draft.gateways) for area in draft.areas]
        inner = sum(block[0] for block in blocks)
        gateways = np.concatenate([block[1] for block in blocks])
        legs = np.concatenate([block[2] for block in blocks])
        ordered, distances = self._backbone(draft.gateways)
        backbone = among(distances, ordered.searchsorted(gateways))
        apart = np.isinf(legs)
        legs[:, gateways] = np.where(np.eye(len(gateways)), 0, np.inf)

        slots = legs.argmin(0)
        if like:
            same = gateways[:, None] == like.gateways
            kept = (gateways[:, None] == like.exits) & (legs < np.inf)
            slots = np.where(kept.any(0), kept.argmax(0), slots)
            exits, traffic = like.exits, same @ like.traffic
        else:
            exits, traffic = np.full(size, -1), np.zeros((len(gateways), 2 * size))

        best = None
        for _ in range(4):
            before, exits = exits, gateways[slots]
            moved = np.flatnonzero(before != exits)
            change = 1.0 * (gateways[:, None] == exits[moved]) - (
                gateways[:, None] == before[moved]
            )
            traffic = traffic + change @ self._both_ways[moved]
            across = backbone.T @ (traffic[:, :size] * apart)
            across += backbone @ (traffic[:, size:] * apart)
            totals = legs + across
            paid = totals[slots, self._routers].sum()
            cost = inner + paid - across[slots, self._routers].sum() / 2
            if best and cost >= best.cost:
                break
            best = Priced(draft, cost, gateways, exits, traffic)
            # All routers change their exits at once, which saves about what each would alone.
            slots = totals.argmin(0)
            saving = paid - totals[slots, self._routers].sum()
            if saving <= 0 or cost - 2 * saving > ceiling:
                break
        return best if best and best.cost <= ceiling else None

    def _find_legs(self, area: Routers, own: Routers) -> tuple[float, Numbers, Floats]:
        """The area's inner cost, its gateways, and [gateway, router] legs, infinite elsewhere."""
        routers, _, cost, within = self._interior(area)
        gateways = np.array(members(own))
        legs = np.full((len(gateways), self._problem.size), np.inf)
        legs[:, routers] = within.T[routers.searchsorted(gateways)]
        return cost, gateways, legs

    def _find_backbone(self, gateways: Routers) -> tuple[Numbers, Floats]:
        routers = numbers(gateways)
        return routers, self._problem.distances_within(routers)
