"""What the methods share while they work on one problem: the best design, the bound, the time."""

from __future__ import annotations

import math
from collections.abc import Callable

from sidestep.core.areas.problem import Design, Problem

Spent = Callable[[], float]
"""The share of the allowed time that has gone. The methods call it often, and stop at 1."""

_ROUNDING = 1e-12
"""Costs that differ by less than this share are equal."""


class Effort:
    def __init__(self, problem: Problem, spent: Spent = lambda: 0.0) -> None:
        self.problem = problem
        self.spent = spent
        self.design: Design | None = None
        self.bound = problem.flat_cost
        """No design costs less. Infinity means that there is no design."""
        self.stage = "starting"
        """What is going on, for a progress display."""
        self.any_will_do = False
        """Whether the question is only if a design exists."""

    @property
    def cost(self) -> float:
        return self.design.cost if self.design else math.inf

    @property
    def to_beat(self) -> float:
        """A design is better only if it costs less than this."""
        return self.cost * (1 - _ROUNDING)

    @property
    def proved(self) -> bool:
        """Whether the design is optimal, or there can be none."""
        return bool(self.bound >= self.to_beat)  # Either may be a number of numpy's.

    @property
    def gap(self) -> float:
        """The share of the cost that a better design might save."""
        return 0.0 if self.proved else 1 - self.bound / self.cost

    def over(self, until: float = 1.0) -> bool:
        """Whether to stop work that may go on until this share of the time."""
        answered = self.proved or (self.any_will_do and self.design is not None)
        return answered or self.spent() >= until

    def offer(self, design: Design) -> None:
        if design.cost < self.to_beat:
            self.design = design

    def bound_the_rest(self, bound: float) -> None:
        """Note that every design that was not offered, or beaten, costs at least this."""
        self.bound = max(self.bound, min(bound, self.cost))
