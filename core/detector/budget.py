"""The pace of the detector's bulk work, counted in route writes.

zebra hears of every route in every table, and exits if it falls too far behind. And the detector
runs at real-time priority, so whatever it does in one turn holds up its own probes and the IGP.
"""

from math import inf

WRITES_A_SECOND = 10_000
_A_TURN, _SAVED = 128, 1000
_PAUSE = 0.03


class Budget:
    def __init__(self) -> None:
        self.due = -inf
        """When more is allowed."""
        self._turn, self._left = -inf, 0.0

    def allows(self, now: float) -> bool:
        if now != self._turn:
            self._turn, self._left = now, _A_TURN
            self.due = max(self.due, now - _SAVED / WRITES_A_SECOND)
        return self._left > 0 and self.due <= now + _A_TURN / WRITES_A_SECOND

    def pause(self, now: float) -> None:
        """Namespaces share the kernel's lock, and at the start of a change the repairs need it."""
        self.due = max(self.due, now + _PAUSE)

    def spend(self, writes: float) -> None:
        self._left -= writes
        self.due += writes / WRITES_A_SECOND
