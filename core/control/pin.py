"""The life of one pin: its states, and when it may end (RFC 8333's local delay)."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum, auto
from math import inf

from sidestep.core.config import Timers
from sidestep.core.control.detect.messages import Cause
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import Target

LONGEST_DEAD_INTERVAL = 120.0
"""An adjacency that outlives this much silence is evidence that the link is not dead."""


class State(StrEnum):
    REPAIRING = auto()
    """The link is down, and the database still has it."""
    CONVERGING = auto()
    """The link is down, and the database shows that."""
    DAMPING = auto()
    """The link works again, and the IGP never noticed."""
    RETURNING = auto()
    """The link works again, but the IGP has to get over its loss."""
    RELEASING = auto()
    """The detector has been told to end the pin."""


class Stimulus(StrEnum):
    FAILED = auto()
    SHOWN = auto()
    """The database lacks the link."""
    HIDDEN = auto()
    """The database has the link."""
    ANSWERS = auto()
    """Probes come back again."""
    CARRIER_BACK = auto()
    DUE = auto()


TRANSITIONS = {
    (State.REPAIRING, Stimulus.SHOWN): State.CONVERGING,
    (State.REPAIRING, Stimulus.ANSWERS): State.DAMPING,
    (State.REPAIRING, Stimulus.CARRIER_BACK): State.RETURNING,
    (State.CONVERGING, Stimulus.HIDDEN): State.REPAIRING,
    (State.CONVERGING, Stimulus.ANSWERS): State.RETURNING,
    (State.CONVERGING, Stimulus.CARRIER_BACK): State.RETURNING,
    (State.CONVERGING, Stimulus.DUE): State.RELEASING,
    (State.DAMPING, Stimulus.FAILED): State.REPAIRING,
    (State.DAMPING, Stimulus.SHOWN): State.RETURNING,
    (State.DAMPING, Stimulus.DUE): State.RELEASING,
    (State.RETURNING, Stimulus.FAILED): State.REPAIRING,
    (State.RETURNING, Stimulus.DUE): State.RELEASING,
    (State.RELEASING, Stimulus.FAILED): State.REPAIRING,
}
"""Any other stimulus leaves the state as it is."""


@dataclass
class Pin:
    table: int
    interface: str
    neighbors: tuple[str, ...]
    """Their names."""
    cause: Cause
    failure: int
    """The detector's number for the failure."""
    since: float
    damping: float
    """For how long the link must work again."""
    hops: tuple[ResolvedNextHop, ...] = ()
    paths: tuple[Path, ...] = ()
    bridges: dict[str, Target] = field(default_factory=dict)
    """The repairs that outlive their plan, by prefix. `hops` and `paths` outlive it too."""
    state: State = State.REPAIRING
    entered: float = -inf
    recovered: float | None = None
    converged: bool = False

    def step(self, stimulus: Stimulus, now: float) -> None:
        if state := TRANSITIONS.get((self.state, stimulus)):
            self.state, self.entered = state, now

    def release_at(self, timers: Timers, last_change: float, *, awaited: bool) -> float:
        """`awaited` says that the IGP has no route yet for something that the pin repairs."""
        if awaited or self.state in (State.REPAIRING, State.RELEASING):
            return inf
        trusted = -inf if self.recovered is None else self.recovered + self.damping
        if self.state is State.DAMPING:
            return trusted
        quiet = max(last_change, self.since) + timers.hold
        return min(max(trusted, quiet), self.entered + timers.max_hold)

    def is_dead(self, cause: Cause, now: float) -> bool:
        """Whether its link, which is down for this cause, carries nothing at all."""
        outlived = self.state is State.REPAIRING and now > self.since + LONGEST_DEAD_INTERVAL
        return cause is Cause.CARRIER or (cause is Cause.SILENCE and not outlived)
