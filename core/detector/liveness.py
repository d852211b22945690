"""Whether a link to a neighbor works, judged by the echo probes that the neighbor sends back.

Time is counted in probes sent. A prober that stalls sends none, so its own delay cannot look like
a failure. On a long link the gap that it left comes back later as a gap in the answers, and is
excused.

A missing echo is only a suspicion, for there are two harmless causes:

- A filter drops it. So while echoes are missing the neighbor is also *asked*, by ARP or its like,
  and an answer to either shows that the link works.
- It waits in a queue. So the longest round trip of late is allowed for, and so is a link that is
  visibly *busy*: frames pour in from it, or the probe has not left this router yet.
"""

from enum import StrEnum

SEQUENCES = 1 << 16
_WINDOW = 64
"""Loss is judged over this many probes, and its end over twice as many."""
_LOSSY_GAPS, _LOSSY_ASKS = 6, 3
_FILTERED_AFTER = 50
MUTE_AFTER = 200
"""A neighbor that has left this many probes unanswered gets only an occasional one."""
_LAG_MEMORY = 1000
_RECENT, _HISTORY = (1 << _WINDOW) - 1, (1 << 2 * _WINDOW) - 1


class Answering(StrEnum):
    NEVER = "never answered"
    UP = "up"
    SILENT = "silent"
    LOSSY = "lossy"
    FILTERED = "filtered"
    """The neighbor is there, but no echo comes back."""


class Liveness:
    def __init__(self) -> None:
        self.state = Answering.NEVER
        self.steady = False
        """Whether every probe of late has come back before the next one left."""
        self.sequence = 0
        self.quiet = 0
        """Probes sent since the last answer of either kind."""
        self._echoed = 0
        self._echoes = _HISTORY
        """One bit for each probe up to the newest that came back, which is bit 0."""
        self._unanswered_asks = 0
        self._lag = self._peak_lag = self._peak_at = 0
        self._least_lag = SEQUENCES
        self._excused = self._excused_until = self._busy_at = 0

    @property
    def unechoed(self) -> int:
        """Probes sent since the last echo."""
        return self.sequence - self._echoed - self._lag

    @property
    def in_doubt(self) -> bool:
        """Whether the neighbor is to be asked along with the next probe."""
        if self.state is Answering.UP:
            return self.unechoed > 0 or (self._echoes & _RECENT != _RECENT and not self._queuing)
        return self.state in (Answering.SILENT, Answering.LOSSY)

    def sent(self, *, asked: bool) -> None:
        self.sequence += 1
        self.quiet += 1
        if asked or self._unanswered_asks:
            self._unanswered_asks = (self._unanswered_asks << 1 | asked) & _RECENT

    def skipped(self, probes: int, round_trip: int) -> None:
        """Some probes were not sent. `round_trip` is the most that a link may have in flight."""
        earlier = self._excused if self.sequence < self._excused_until else 0
        self._excused = min(earlier + probes, round_trip) if self._peak_lag else 0
        self._excused_until = self.sequence + round_trip

    def echoed(self, sequence: int) -> None:
        lag = (self.sequence - sequence) % SEQUENCES
        if self.steady and self.quiet == 1 and not lag:
            self._echoed, self.quiet = self.sequence, 0
            return
        self.steady = False
        step = self.sequence - lag - self._echoed
        if step <= 0:  # It was overtaken.
            self._echoes |= 1 << min(-step, 2 * _WINDOW - 1)
            self.quiet = 0
            return
        fresh = self.state in (Answering.NEVER, Answering.FILTERED)
        if fresh and self.quiet >= MUTE_AFTER:  # The probes that are on their way are far apart.
            self._excused, self._excused_until = _WINDOW, self.sequence + _WINDOW
        self._echoes = _HISTORY if fresh else (self._echoes << min(step, 256) | 1) & _HISTORY
        self._echoed, self._lag, self.quiet = self._echoed + step, lag, 0
        self._least_lag = min(self._least_lag, lag)
        if lag >= self._peak_lag or self.sequence > self._peak_at + _LAG_MEMORY:
            self._peak_lag, self._peak_at = lag, self.sequence
        if self._echoes != _HISTORY or self.state is not Answering.UP:
            self.state = Answering.LOSSY if self._lossy() else Answering.UP
        self.steady = self._echoes == _HISTORY and not self._peak_lag

    @property
    def is_routine(self) -> bool:
        """Whether the link is steady, and just the newest probe is out."""
        return self.steady and self.quiet == 1

    def kept(self, rounds: int) -> None:
        """From such a state, so many times the probe came back and the next was sent."""
        if rounds:
            self.sequence += rounds
            self._echoed = self.sequence - 1
            self._unanswered_asks = self._unanswered_asks << min(rounds, _WINDOW) & _RECENT

    def answered(self) -> None:
        """The neighbor answered when asked."""
        if self.state in (Answering.NEVER, Answering.FILTERED):
            return
        self.quiet, self.steady = 0, False
        self._unanswered_asks &= self._unanswered_asks - 1
        if self.state is Answering.SILENT:
            self.state = Answering.LOSSY if self._lossy() else Answering.UP
        if self.unechoed >= _FILTERED_AFTER and not self._unanswered_asks & 0xFFFF:
            self.state = Answering.FILTERED

    def busy(self) -> None:
        self._busy_at = self.sequence

    def overdue(self, multiplier: int, patience: int) -> bool:
        """Whether the neighbor is silent, unless the last probe is still on its way.

        A queue can put that off by `patience` probes at most.
        """
        if self.quiet < multiplier or self.state not in (Answering.UP, Answering.LOSSY):
            return False
        beyond = self.quiet - multiplier - self._excused * (self.sequence < self._excused_until)
        queued = beyond < self._peak_lag - self._lag or self.sequence < self._busy_at + multiplier
        return beyond >= (patience if queued else 0)

    @property
    def _queuing(self) -> bool:
        return self._peak_lag > self._least_lag + 1

    def _lossy(self) -> bool:
        starts = ~self._echoes & self._echoes >> 1
        if self.state is Answering.LOSSY and starts.bit_count() > 1:
            return True
        asks_lost = self._unanswered_asks.bit_count() - self._lag
        gaps = (starts & _RECENT).bit_count()
        return gaps >= _LOSSY_GAPS and asks_lost >= _LOSSY_ASKS and not self._queuing
