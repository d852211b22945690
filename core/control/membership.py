"""Whether this router is in the island, and how it leaves for good."""

from __future__ import annotations

from enum import StrEnum, auto
from math import inf

from sidestep.core.config import Timers
from sidestep.core.control.sources import POLL_SECONDS


class Standing(StrEnum):
    MEMBER = auto()
    """It gives the IGP both of its colors to advertise."""
    WITHDRAWN = auto()
    """It cannot be trusted with others' tunnels just now, and keeps one color back."""
    LEAVING = auto()
    """It has withdrawn, and forwards until the others have trees without it."""
    GONE = auto()


class Stimulus(StrEnum):
    FIT = auto()
    UNFIT = auto()
    """The database has long been out of sight, or the operator's policy stops tunnels."""
    STOP = auto()
    UNNEEDED = auto()
    """No other router can be relying on this one."""


TRANSITIONS = {
    (Standing.MEMBER, Stimulus.UNFIT): Standing.WITHDRAWN,
    (Standing.MEMBER, Stimulus.STOP): Standing.LEAVING,
    (Standing.WITHDRAWN, Stimulus.FIT): Standing.MEMBER,
    (Standing.WITHDRAWN, Stimulus.STOP): Standing.LEAVING,
    (Standing.LEAVING, Stimulus.STOP): Standing.GONE,
    (Standing.LEAVING, Stimulus.UNNEEDED): Standing.GONE,
}
"""Any other stimulus leaves the standing as it is."""


class Membership:
    def __init__(self) -> None:
        self.standing = Standing.MEMBER
        self.unneeded_at = inf

    @property
    def stopping(self) -> bool:
        return self.standing in (Standing.LEAVING, Standing.GONE)

    def step(self, stimulus: Stimulus) -> None:
        self.standing = TRANSITIONS.get((self.standing, stimulus), self.standing)

    def stop(self, timers: Timers, *, needed: bool, now: float) -> None:
        self.step(Stimulus.STOP)
        self.unneeded_at = now + (timers.max_wait + timers.hold + timers.margin) * needed

    def withdrawal_seen(self, timers: Timers, now: float) -> None:
        """The others' databases lack this router's colors as well."""
        others_done = now + POLL_SECONDS + timers.hold + timers.margin
        self.unneeded_at = min(self.unneeded_at, others_done)
