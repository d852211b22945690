"""Runs `Compute` actions. It is as pure as the controller, but slow, so it runs beside it."""

from __future__ import annotations

from sidestep.core.config import Config
from sidestep.core.control.actions import Compute
from sidestep.core.control.events import Computed, ComputeFailed
from sidestep.core.decision import Decision, DecisionProcess
from sidestep.core.errors import SidestepError
from sidestep.core.fib.classes import Classes


class Computer:
    def __init__(self) -> None:
        self._config = Config()
        self._process = DecisionProcess(self._config)
        self._last: Classes | None = None

    def run(self, job: Compute) -> Computed | ComputeFailed:
        # A new controller's decisions must not depend on earlier ones, or a replay would differ.
        if job.config is not self._config or job.previous is None:
            self._config, self._process = job.config, DecisionProcess(job.config)
        try:
            decision = self._process.study(job.snapshots)
        except SidestepError as error:
            return ComputeFailed(str(error))
        last, self._last = self._last, None
        computed = answer(job, decision, last)
        self._last = computed.classes
        return computed


def answer(job: Compute, decision: Decision, last: Classes | None = None) -> Computed:
    """`last` are the classes of the decision that was made just before."""
    difference = decision.difference_from(job.previous) if job.previous else None
    return Computed(decision, difference, last.followed_by(decision) if last else Classes(decision))
