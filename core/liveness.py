"""Whether a neighbor is alive, judged by the echo probes that it sends back.

Silence is counted in probes sent, not in time passed. A prober that stalls sends none, so its own
delay can never look like a failure.
"""

from enum import StrEnum


class Answering(StrEnum):
    NEVER = "never answered"
    UP = "up"
    SILENT = "silent"


class Liveness:
    __slots__ = ("state", "unanswered")

    def __init__(self, state: Answering = Answering.NEVER) -> None:
        self.state = state
        self.unanswered = 0

    def sent(self) -> None:
        self.unanswered += 1

    def answered(self) -> bool:
        """Returns whether the state changed."""
        changed = self.state is not Answering.UP
        self.state, self.unanswered = Answering.UP, 0
        return changed

    def overdue(self, multiplier: int) -> bool:
        """Whether the neighbor is silent, unless the last probe is still on its way."""
        return self.state is Answering.UP and self.unanswered >= multiplier
