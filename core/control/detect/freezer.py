"""Puts the old routes back the moment that the IGP changes one, and keeps them only on evidence.

A change keeps the daemon busy just when it is needed. So until it has answered, the witness of
each route that changed is tested here.
"""

from __future__ import annotations

from collections.abc import Collection, Container
from math import inf

from sidestep.core.control.detect.messages import (
    Freeze,
    FreezeReport,
    Guard,
    Interest,
    Listen,
    Output,
    RoutesMoved,
)
from sidestep.core.control.detect.pin_rules import can_single_out
from sidestep.core.fib.paths import Path

PATIENCE = 0.06
"""How long the daemon may take to answer a change that no witness can test."""
QUIET = 0.005
"""A few prefixes have merely moved if no route to a router changes within this many seconds."""
FEW = 16
_BATCH_PAUSE, _SECONDS_PER_ROUTE = 0.05, 0.0002
"""More come in batches, and the routes to routers may be in the last. A trickle is no burst."""


class Burst:
    """Tells new paths from prefixes that have moved, by the routes that the IGP changes."""

    def __init__(self) -> None:
        self.new_paths = False
        self.prefixes: set[str] = set()
        """The first of them: more than `FEW`, if there are that many."""
        self._count, self._began, self._last = 0, inf, inf

    def add(self, prefixes: Collection[str], landmarks: Container[str], now: float) -> None:
        self._count += len(prefixes)
        self.prefixes.update(prefixes if len(self.prefixes) <= FEW else ())
        self._began, self._last = min(self._began, now), now
        self.new_paths = self.new_paths or any(prefix in landmarks for prefix in prefixes)

    @property
    def over_at(self) -> float:
        """When it is clear that prefixes have merely moved."""
        if self.new_paths:
            return inf
        if self._count <= FEW:
            return self._last + QUIET
        return min(self._last, self._began + self._count * _SECONDS_PER_ROUTE) + _BATCH_PAUSE


class Freezer:
    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self._interest = Interest.NONE
        self.guard(Guard(0))

    def guard(self, order: Guard) -> None:
        self._guard, self._burst, self.frozen = order, Burst(), False
        self.moved: set[str] = set()
        """Prefixes whose kept routes are out of date, and which the next freeze must leave out."""
        self._leased_until = self._stale_at = self._asked_at = inf
        self._asked: set[Path | None] = set()
        self._unasked: set[Path | None] = set()
        """The witnesses of what has changed since the report that the daemon has yet to answer."""
        self.witnesses: frozenset[Path] = frozenset()
        """Those of all changes that it has not answered."""

    @property
    def due(self) -> float:
        return min(self._lapses_at, self._burst.over_at if self.frozen else inf)

    @property
    def holds_paths(self) -> bool:
        """Whether it is frozen for new paths, and not just for prefixes that move, as BGP's do."""
        return self.frozen and self._burst.new_paths

    @property
    def _lapses_at(self) -> float:
        tested = self.witnesses and not self._guard.incomplete
        patience = self._guard.lease if tested else PATIENCE
        return min(self._leased_until, self._stale_at, self._asked_at + patience)

    def freeze(self, order: Freeze, now: float) -> None:
        """One that has lapsed stays so: by now the old routes may be the wrong ones."""
        if self._guard.lease:
            self.frozen = self._burst.new_paths = True
            self._leased_until, self._stale_at = order.until, inf
            if order.steered:
                self.moved = set()
            if order.is_answer:
                self._asked, self._asked_at = set(), inf
            self._ask(now)

    def routes_moved(self, event: RoutesMoved, now: float) -> None:
        if not self._guard.lease:
            return
        landmarks, self.frozen = self._guard.landmarks, True
        self._burst.add(event.prefixes, landmarks, now)
        self._unasked.update(landmarks[p] for p in event.prefixes if p in landmarks)
        if event.more:
            self._burst.new_paths = True
            self._unasked.update(landmarks.values(), [None])
        if self._burst.new_paths:
            self._ask(now)

    def tick(self, now: float) -> None:
        if now >= self._lapses_at:
            self.lapse()
        elif self.frozen and now >= self._burst.over_at:
            self._thaw(now)

    def _thaw(self, now: float) -> None:
        """Prefixes that have merely moved do not wait for the daemon, so its table is stale.

        A link's subnet comes just before the link itself, and the daemon may still be busy with
        that. So for a few prefixes the guard goes on.
        """
        moved, self.frozen = self.moved | self._burst.prefixes, False
        if len(moved) <= FEW and can_single_out(moved):
            self.moved, self._burst = moved, Burst()
        else:
            self._stale_at = min(self._stale_at, now + PATIENCE)

    def lapse(self) -> None:
        if self._guard.lease:
            self.guard(Guard(0))
            self._out.append(FreezeReport(frozen=False))

    def _ask(self, now: float) -> None:
        """One report is under way at a time."""
        if self._unasked and not self._asked:
            self._asked, self._unasked, self._asked_at = self._unasked, set(), now
            self._out.append(FreezeReport(frozen=True))
        self.witnesses = frozenset(filter(None, self._asked | self._unasked))

    def listen(self) -> None:
        """It takes the kernel a while, so it comes after the rules."""
        interest = Interest.HOSTS if self._burst.new_paths else Interest.ALL
        interest = interest if self._guard.lease else Interest.NONE
        if interest is not self._interest:
            self._interest = interest
            self._out.append(Listen(interest))
