"""Adds and removes the rule that puts the classes ahead of the main table; reports transitions.

A change comes in steps, so the rule stays, and a transition goes on, for the margin after each.
"""

from __future__ import annotations

from math import inf

from sidestep.core.detector.budget import Budget
from sidestep.core.detector.messages import Ending, HoldReport, Output, WriteRule


class ClassRule:
    def __init__(self, budget: Budget, out: list[Output]) -> None:
        self._budget, self._out = budget, out
        self.is_on = False
        self.began = inf
        """When the present transition did, if there is one."""
        self._needed_until = self._held_until = -inf
        """These are infinite for as long as the need or the hold lasts."""

    def put_in(self, now: float) -> None:
        self._needed_until = inf
        if not self.is_on:
            self.is_on = True
            self._out.append(WriteRule(on=True))
            self._budget.pause(now)

    def review(self, margin: float, now: float, *, needed: bool) -> float:
        """Returns when it is next due."""
        if needed:
            self.put_in(now)
            return inf
        self._needed_until = min(self._needed_until, now)
        if self.is_on and now >= self._needed_until + margin:
            self.is_on = False
            self._out.append(WriteRule(on=False))
        return self._needed_until + margin if self.is_on else inf

    def note_holds(self, margin: float, ending: Ending, now: float, *, holding: bool) -> float:
        """Report a transition's beginning and its end. Returns when it is next due."""
        self._held_until = inf if holding else min(self._held_until, now)
        if holding and self.began == inf:
            self.began = now
            self._out.append(HoldReport(now))
        elif self.began < inf and now >= self._held_until + margin:
            self._out.append(HoldReport(self.began, self._held_until, ending))
            self.began = inf
        return self._held_until + margin if self.began < inf else inf
