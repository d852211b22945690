"""When to ask the routing daemon for the next hops of recursive routes, and for which.

The kernel has only what they resolve to. zebra does nothing else while it answers, so a large table
is read in blocks, with pauses, and not while the network converges.
"""

from __future__ import annotations

from math import inf

from sidestep.core.control import events
from sidestep.core.control.actions import Action, ReadExits
from sidestep.core.fib.index import Block, SortedPrefixes

FEW, BLOCK = 32, 2048
POLL_SECONDS, RETRY_SECONDS = 1.0, 5.0
"""A route can change its next hop and stay the same in the kernel. The poll finds that."""
QUIET_SECONDS, PATIENCE_SECONDS = 0.3, 10.0
"""Many changes are read once they have stopped, or have gone on for so long."""
_PAUSES, _RESTS = 2, 10
"""After a read, and after a sweep that only a poll calls for, as multiples of their own times."""


class ExitReads:
    def __init__(self, index: SortedPrefixes, out: list[Action]) -> None:
        self._index, self._out = index, out
        self.error = ""
        self._unread: set[str] = set()
        """More than `FEW` stand for all."""
        self._first_change = self._last_change = -inf
        self._asked: ReadExits | None = None
        self._sweep: list[Block] = []
        self._sweep_is_news = self._sign_changed = False
        self._sign = ""
        self._asked_at = self._next_at = self._poll_at = self._rested_at = -inf
        self._sweep_began: float | None = None

    @property
    def is_behind(self) -> bool:
        """Whether a change in the kernel has yet to be read."""
        reading = self._asked and self._asked.blocks and not self._sweep
        return not self.error and bool(self._unread or reading or self._sweep_is_news)

    def changed(self, prefix: str, now: float) -> None:
        self._first_change, self._last_change = self._first_change if self._unread else now, now
        if len(self._unread) <= FEW:
            self._unread.add(prefix)

    def answered(self, event: events.ExitsRead, now: float) -> list[str]:
        """Returns the prefixes that it speaks for."""
        asked, self._asked, self.error = self._asked, None, event.error
        if asked is None:
            return []
        self._next_at = now + (RETRY_SECONDS if event.error else _PAUSES * (now - self._asked_at))
        if event.error:
            self._sweep += asked.blocks
            return []
        if not asked.blocks:
            self._sign_changed |= bool(self._sign) and event.sign != self._sign
            self._sign, self._poll_at = event.sign, now + POLL_SECONDS
        self._sweep_is_news &= bool(self._sweep)
        return [prefix for block in asked.blocks for prefix in self._index.within(block)]

    def advance(self, *, calm: bool, now: float) -> float:
        """Returns when it is next due."""
        if self._asked or now < self._next_at:
            return inf if self._asked else self._next_at
        if now >= self._poll_at and (calm or not self._sign):
            return self._ask((), now)
        if 0 < len(self._unread) <= FEW:
            blocks, self._unread = tuple(Block(p, False) for p in sorted(self._unread)), set()
            return self._ask(blocks, now)
        if not calm:
            self._sweep_began = None  # The wait is no work, and earns no rest.
            return inf
        if not self._sweep and now >= self._next_sweep(now):
            self._sweep, self._sweep_began = list(self._index.blocks(BLOCK)), now
            self._sweep_is_news, self._unread, self._sign_changed = bool(self._unread), set(), False
        if self._sweep:
            return self._ask((self._sweep.pop(),), now)
        self._sweep_is_news = False
        return min(self._next_sweep(now), self._poll_at)

    def _next_sweep(self, now: float) -> float:
        """To be called while none is under way."""
        if self._sweep_began is not None:
            self._rested_at, self._sweep_began = now + _RESTS * (now - self._sweep_began), None
        if self._unread:
            return min(self._last_change + QUIET_SECONDS, self._first_change + PATIENCE_SECONDS)
        return self._rested_at if self._sign_changed else inf

    def _ask(self, blocks: tuple[Block, ...], now: float) -> float:
        self._asked, self._asked_at = ReadExits(blocks), now
        self._out.append(self._asked)
        return inf
