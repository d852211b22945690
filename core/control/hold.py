"""When a pin ends and when a new plan goes in: RFC 8333's local delay and RFC 7812 12.2.

After a failure the old trees carry the repaired traffic, on routers that know nothing of each
other's pins. So all of them keep time by the one thing that they share, the database: a pin ends
once it has been quiet for `hold`, and new trees go in a `margin` later. Under constant churn
`max_hold` and `max_wait` stand in for the two, in the same order.

A change that only adds to the graph means that nobody began a repair, so it waits for the margin
alone. A change of prefixes leaves the trees as they are, and does not wait at all.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from enum import StrEnum
from math import inf

from sidestep.core.config import Timers
from sidestep.core.decision import Change

FIRST_DAMPING = 0.1
"""Seconds for which a link must work again after one failure. Each recent failure doubles it."""
FLAP_MEMORY = 30.0


class Cause(StrEnum):
    CARRIER = "carrier"
    SILENCE = "silence"


@dataclass
class Pin:
    since: float
    cause: Cause
    damping: float
    shown: float | None = None
    """When the database first showed the failure."""
    recovered: float | None = None


class Hold:
    def __init__(self, timers: Timers) -> None:
        self.timers = timers
        self.pins: dict[Hashable, Pin] = {}
        self._failures: dict[Hashable, list[float]] = {}
        self._pending: Change | None = None
        self._first_change = -inf
        self._last_change = -inf

    @property
    def pending(self) -> bool:
        """Whether a newer plan waits to go in."""
        return self._pending is not None

    def changed(self, now: float, change: Change) -> None:
        if self._pending is None or change > self._pending:
            self._pending, self._first_change = change, now
        if change is not Change.PREFIXES:
            self._last_change = now

    def failed(self, now: float, key: Hashable, cause: Cause) -> None:
        pin = self.pins.get(key)
        if pin and pin.recovered is None:
            pin.cause = cause
            return
        self._failures = {
            other: recent
            for other, times in self._failures.items()
            if (recent := [time for time in times[-16:] if time > now - FLAP_MEMORY])
        }
        earlier = self._failures.setdefault(key, [])
        damping = min(FIRST_DAMPING * 2 ** len(earlier), self.timers.max_hold)
        earlier.append(now)
        self.pins[key] = Pin(now, cause, damping, pin.shown if pin else None)

    def recovered(self, now: float, key: Hashable) -> None:
        if (pin := self.pins.get(key)) and pin.recovered is None:
            pin.recovered = now

    def shown(self, now: float, key: Hashable) -> None:
        """The database shows this failure, or there is no IGP to wait for."""
        if (pin := self.pins.get(key)) and pin.shown is None:
            pin.shown = now

    def hidden(self, key: Hashable) -> None:
        """The database has the link again, so it has yet to show this failure."""
        self.pins[key].shown = None

    def release_at(self, key: Hashable, *, routed: bool = False, agrees: bool = True) -> float:
        """When the pin may end.

        `routed` says that the IGP still has routes through the failure, and `agrees` that it
        has a new route for all that the pin repairs. Either can only make the answer later.
        """
        pin = self.pins[key]
        quiet = max(self._last_change, pin.since) + self.timers.hold
        if pin.recovered is None:
            if pin.shown is None or (routed and pin.cause is Cause.SILENCE):
                return inf
            return min(quiet if agrees else inf, pin.shown + self.timers.max_hold)
        trusted = pin.recovered + pin.damping
        if pin.cause is Cause.SILENCE and pin.shown is None:
            return trusted  # The IGP never noticed, so there is no convergence to wait out.
        start = pin.recovered if pin.shown is None else pin.shown
        return min(max(trusted, quiet if agrees else inf), start + self.timers.max_hold)

    def released(self, key: Hashable) -> None:
        self.pins.pop(key, None)

    def install_at(self) -> float:
        if self._pending is None:
            return inf
        if self._pending is Change.PREFIXES:
            return self._first_change
        latest = self._first_change + self.timers.max_wait
        if self._pending is Change.GAIN:
            return min(self._last_change + self.timers.margin, latest)
        if any(pin.shown is not None for pin in self.pins.values()):
            return latest
        return min(self._last_change + self.timers.hold + self.timers.margin, latest)

    def installed(self) -> None:
        self._pending = None
