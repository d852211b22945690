"""Puts the old routes back the moment that the IGP changes one, while a daemon tends them."""

from __future__ import annotations

from math import inf

from sidestep.core.control.detect.messages import Freeze, FreezeReport, Guard, Listen, Output


class Freezer:
    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self.frozen = False
        self.until = inf
        self._patience = 0.0
        """For how long a route change may go without an answer from the daemon. 0 means off."""
        self._listening = False

    def guard(self, order: Guard) -> None:
        self._patience, self.frozen, self.until = order.patience, False, inf
        self._listen(on=order.patience > 0)

    def freeze(self, order: Freeze) -> None:
        """One that has lapsed stays so: by now the old routes may be the wrong ones."""
        if self._patience:
            self.frozen, self.until = True, order.until
            self._listen(on=True)

    def route_moved(self, now: float) -> None:
        """One report stands for a whole burst, until the daemon answers it."""
        if self._listening:
            self.frozen, self.until = True, min(self.until, now + self._patience)
            self._out.append(FreezeReport(frozen=True))
            self._listening = False

    def lapse(self) -> None:
        if self._patience:
            self.guard(Guard(0))
            self._out.append(FreezeReport(frozen=False))

    def _listen(self, *, on: bool) -> None:
        if on != self._listening:
            self._listening = on
            self._out.append(Listen(on))
