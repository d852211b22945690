"""When a new plan goes in (RFC 7812 12.2).

After a failure the old trees carry the repaired traffic, on routers that know nothing of each
other's pins. So all of them keep time by the one thing that they share, the database: pins end
once it has been quiet for `hold`, and new trees go in a `margin` later. Under constant churn
`max_hold` and `max_wait` stand in for the two, in the same order.

A change that only adds to the graph means that nobody began a repair, so it waits for the margin
alone. A change of prefixes leaves the trees as they are, and does not wait at all.
"""

from __future__ import annotations

from math import inf

from sidestep.core.config import Timers
from sidestep.core.decision import Change


class Hold:
    def __init__(self) -> None:
        self.pending: Change | None = None
        """The greatest change since the installed plan."""
        self.last_change = -inf
        """When the graph last changed."""
        self._first_change = -inf

    def changed(self, now: float, change: Change) -> None:
        if self.pending is None or change > self.pending:
            self.pending, self._first_change = change, now
        if change is not Change.PREFIXES:
            self.last_change = now

    def install_at(self, timers: Timers) -> float:
        if self.pending is None:
            return inf
        if self.pending is Change.PREFIXES:
            return self._first_change
        wait = timers.margin + timers.hold * (self.pending is Change.LOSS)
        return min(self.last_change + wait, self._first_change + timers.max_wait)

    def installed(self) -> None:
        self.pending = None
