"""A search for networks of any size: simulated annealing, in rounds that grow longer.

A round first looks for any valid draft, which needs no costs and so goes fast. Then it lowers the
cost while it cools. It may pass through drafts that break the limits, for a penalty that rises
while it stays among them. Rounds alternate between a fresh start and warming up the best design.
"""

from __future__ import annotations

import math
from itertools import count
from random import Random

from sidestep.core.areas.effort import Effort
from sidestep.core.areas.exits import Exits
from sidestep.core.areas.moves import Draft, Moves
from sidestep.core.areas.pricing import Priced, Pricing

_HOT, _WARM, _COLD = 0.4, 0.15, 0.004
"""Temperatures, as shares of the flat cost for one router."""
_FIRST_ROUND, _LONG_ROUND = 15, 50
"""In steps for each router."""
_GROWTH = 1.4


class Search:
    def __init__(self, effort: Effort, seed: int = 0) -> None:
        self._effort = effort
        self._problem = problem = effort.problem
        self._random = Random(seed)
        self._moves = Moves(problem, self._random)
        self._pricing = Pricing(problem)
        self._unit = problem.flat_cost / problem.size or 1.0
        self._rounds = count()

    def run(self, until: float = 1.0, rounds: float = math.inf) -> None:
        """Go on for this many more rounds, or until this share of the time."""
        effort = self._effort
        while rounds > 0 and not effort.over(until):
            rounds -= 1
            number = next(self._rounds)
            steps = int(_FIRST_ROUND * self._problem.size * _GROWTH ** min(number, 40))
            # A short round has no time to cool down from the full heat.
            heat = min(1, steps / (_LONG_ROUND * self._problem.size))
            last = effort.spent() > 0.75 * until
            if effort.design and (number % 2 or last):
                draft = Draft(tuple(sorted(effort.design.areas)), effort.design.gateways)
                self._anneal(draft, heat * _WARM, steps, until)
            elif found := self._find_valid(2 * steps, until):
                self._anneal(found, heat * _HOT, steps, until)

    def _faults(self, draft: Draft) -> int:
        faults = sum(map(self._moves.misfit, draft.areas))
        if self._problem.limits.survivable:
            faults += sum(self._problem.survival.weak_spots(*draft).values())
        return faults

    def _find_valid(self, steps: int, until: float) -> Draft | None:
        effort = self._effort
        effort.stage = "searching" if effort.design else "looking for a valid design"
        draft = self._moves.start()
        faults = self._faults(draft)
        for _ in range(steps):
            if not faults or effort.over(until):
                break
            if changed := self._moves.change(draft):
                found = self._faults(changed)
                if found <= faults + self._allowance(0.4):
                    draft, faults = changed, found
        return None if faults else draft

    def _allowance(self, temperature: float) -> float:
        """How much worse the next draft may be (Metropolis's rule, drawn ahead of time)."""
        return temperature * self._random.expovariate(1)

    def _anneal(self, draft: Draft, heat: float, steps: int, until: float) -> None:
        effort, problem = self._effort, self._problem
        effort.stage = "searching"
        current = best = self._pricing.price(draft, None, math.inf)
        assert current and best
        self._offer(best)
        faults, penalty = 0, heat * self._unit * 3
        began = effort.spent()
        for step in range(steps):
            if effort.over(until):
                break
            if not (changed := self._moves.change(current.draft)):
                continue
            done = max(step / steps, (effort.spent() - began) / (until - began))
            temperature = self._unit * heat * (_COLD / heat) ** done
            penalty *= 1.01 if faults else 0.995
            penalty = min(max(penalty, temperature), self._unit * problem.size)
            found = self._faults(changed)
            ceiling = current.cost + self._allowance(temperature) - penalty * (found - faults)
            # A wrong size is seldom worth much, and pricing is the slow part.
            if ceiling < max(problem.flat_cost, current.cost - self._unit * (1 + faults)):
                continue
            if priced := self._pricing.price(changed, current, ceiling):
                current, faults = priced, found
                if not faults and current.cost < best.cost:
                    best = current
        self._offer(best)

    def _offer(self, priced: Priced) -> None:
        exits = Exits(self._problem, *priced.draft)
        self._effort.offer(exits.descend(priced.exits))
