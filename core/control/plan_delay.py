"""When a new plan goes in (RFC 7812 12.2).

After a failure the old trees carry the repaired traffic, and a tunnel works only while all routers
have the same trees. So they keep time by what they share. New trees go in once the database has
been quiet for `hold` and a `margin`, and no router has said for a `margin` that it is using the
old ones. Under constant churn `max_wait` stands in for that.

A change that only adds to the graph means that nobody began a repair, so it waits for the margin
alone. A change of prefixes leaves the trees as they are, and does not wait at all.
"""

from __future__ import annotations

from math import inf

from sidestep.core.config import Timers
from sidestep.core.decision import Change


class PlanDelay:
    def __init__(self) -> None:
        self.pending: Change | None = None
        """The greatest change since the installed plan."""
        self.used_at = -inf
        """When some router last said that a repair is on the trees."""
        self._first_change = self._last_change = -inf

    def changed(self, now: float, change: Change) -> None:
        if self.pending is None or change > self.pending:
            self.pending, self._first_change = change, now
        if change is not Change.PREFIXES:
            self._last_change = now

    def install_at(self, timers: Timers) -> float:
        if self.pending is None:
            return inf
        if self.pending is Change.PREFIXES:
            return self._first_change
        wait = timers.margin + timers.hold * (self.pending is Change.LOSS)
        due = max(self._last_change + wait, self.used_at + timers.margin)
        return min(due, self._first_change + timers.max_wait)

    def installed(self) -> None:
        self.pending = None
