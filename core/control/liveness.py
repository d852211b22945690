"""Whether a neighbor is alive, judged by the echo probes that it sends back.

Silence is counted in probes sent, not in time passed. A prober that stalls sends none, so its own
delay cannot look like a failure. On a long link, though, the gap that it left comes back later as
a gap in the answers, and is excused.
"""

from enum import StrEnum


class Answering(StrEnum):
    NEVER = "never answered"
    UP = "up"
    SILENT = "silent"


class Liveness:
    __slots__ = ("_excuse_ends", "_excused", "state", "unanswered")

    def __init__(self, state: Answering = Answering.NEVER) -> None:
        self.state = state
        self.unanswered = self._excused = self._excuse_ends = 0

    def sent(self) -> None:
        self.unanswered += 1
        if self._excused:
            self._excuse_ends -= 1
            if self._excuse_ends <= 0:
                self._excused = 0

    def skipped(self, probes: int, round_trip: int) -> None:
        """Some probes were not sent. `round_trip` is the most that a link may have in flight."""
        if probes:
            self._excused = min(self._excused + probes, round_trip)
            self._excuse_ends = round_trip

    def answered(self) -> bool:
        """Returns whether the state changed."""
        changed = self.state is not Answering.UP
        self.state, self.unanswered = Answering.UP, 0
        return changed

    def overdue(self, multiplier: int) -> bool:
        """Whether the neighbor is silent, unless the last probe is still on its way."""
        return self.state is Answering.UP and self.unanswered >= multiplier + self._excused
