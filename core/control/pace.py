"""How soon a source may be read again: a token bucket of the IGP's seconds."""

LEAST_PAUSE = 0.05
LONGEST_PAUSE = 1.0
"""A slow reply may be a stall and not our doing, and must not keep a change from being read."""
IGP_SHARE = 0.04
"""The part of the IGP's time that reads may take, after a burst of `BURST_SECONDS` at most."""
BURST_SECONDS = 0.25
URGENT_SHARE = 0.25
"""The same during a pin, which the database may show to be wrong."""


class Pace:
    def __init__(self, now: float) -> None:
        self._credit, self._then = BURST_SECONDS, now

    def pause_after(self, now: float, spent: float) -> float:
        credit = min(self._credit + (now - self._then) * IGP_SHARE, BURST_SECONDS) - spent
        self._credit, self._then = max(credit, -LONGEST_PAUSE * IGP_SHARE), now
        return max(LEAST_PAUSE, -self._credit / IGP_SHARE)


def urgent_pause(spent: float) -> float:
    """The longest pause during a pin. Earlier reads are not held against the next one."""
    return max(LEAST_PAUSE, spent / URGENT_SHARE)
