"""Puts the old routes back the moment that the IGP changes one, while a daemon tends them."""

from __future__ import annotations

from collections.abc import Collection
from math import inf

from sidestep.core.control.detect.messages import (
    Freeze,
    FreezeReport,
    Guard,
    Listen,
    Output,
    RoutesMoved,
)

QUIET = 0.005
"""A few prefixes have merely moved if no route to a router changes within this many seconds."""
FEW = 16


class Burst:
    """Tells new paths from a few prefixes that have moved, by the routes that the IGP changes."""

    def __init__(self) -> None:
        self.new_paths = False
        self._count = 0

    def add(self, prefixes: Collection[str], landmarks: frozenset[str]) -> None:
        self._count += len(prefixes)
        self.new_paths |= self._count > FEW or not landmarks.isdisjoint(prefixes)


class Freezer:
    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self.frozen = False
        self._guard, self._burst = Guard(0), Burst()
        self._until = self._quiet_at = inf
        self._listening = False

    @property
    def due(self) -> float:
        return min(self._until, self._quiet_at)

    def guard(self, order: Guard) -> None:
        self._guard, self._burst, self.frozen = order, Burst(), False
        self._until = self._quiet_at = inf
        self._listen(on=order.patience > 0)

    def freeze(self, order: Freeze) -> None:
        """One that has lapsed stays so: by now the old routes may be the wrong ones."""
        if self._guard.patience:
            self.frozen, self._until, self._quiet_at = True, order.until, inf
            self._burst.new_paths = True
            self._listen(on=True)

    def routes_moved(self, event: RoutesMoved, now: float) -> None:
        """With new paths, one report stands for the whole burst, until the daemon answers it."""
        if self._listening:
            self._burst.add(event.prefixes, self._guard.landmarks)
            self._burst.new_paths |= event.more
            self.frozen, self._until = True, min(self._until, now + self._guard.patience)
            self._quiet_at = inf if self._burst.new_paths else now + QUIET
            self._out.append(FreezeReport(frozen=True))
            self._listen(on=not self._burst.new_paths)

    def tick(self, now: float) -> None:
        """A prefix that has merely moved does not wait for the daemon."""
        if now >= self._until:
            self.lapse()
        elif now >= self._quiet_at:
            self.frozen, self._quiet_at = False, inf

    def lapse(self) -> None:
        if self._guard.patience:
            self.guard(Guard(0))
            self._out.append(FreezeReport(frozen=False))

    def _listen(self, *, on: bool) -> None:
        if on != self._listening:
            self._listening = on
            self._out.append(Listen(on))
