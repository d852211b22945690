"""How fresh the database is, and when to compute from it."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from sidestep.core.config import Config
from sidestep.core.control import events
from sidestep.core.control.actions import Action, Compute, ReadSources
from sidestep.core.snapshot import Snapshot

POLL_SECONDS = 1.0
"""Route events start a read at once. The poll catches the changes that move no route here."""
HURRIED_POLL_SECONDS = 0.15
"""While a plan waits: routers must see a change within less than the margin of each other."""
STALE_SECONDS = 2.5
"""A live source that has not answered for this long may be hiding a change."""


class Sources:
    def __init__(self, out: list[Action]) -> None:
        self._out = out
        self.names: tuple[str, ...] = ()
        self.snapshots: dict[str, Snapshot] = {}
        self.errors: dict[str, str] = {}
        """By source. The empty name stands for all of them."""
        self.compute_error = ""
        self.stale_since = inf
        self._began: dict[str, float] = {}
        self._answered: dict[str, float] = {}
        self._moved_at = -inf
        self._reading = ReadSources(POLL_SECONDS)
        self._due = self._computing = self._poked = False

    def opened(self, event: events.SourcesOpened, now: float) -> None:
        self.names, self.snapshots = event.names, {}
        self.errors = {"": event.error} if event.error else {}
        self._began = dict.fromkeys(event.names, -inf)
        self._answered = dict.fromkeys(event.names, now)

    def read(self, event: events.SourceRead, now: float) -> None:
        self.errors.pop(event.name, None)
        self._began[event.name], self._answered[event.name] = event.began, now
        if event.snapshot is not None:
            self.snapshots[event.name], self._due = event.snapshot, True

    def failed(self, event: events.SourceFailed, now: float) -> None:
        self.errors[event.name], self._answered[event.name] = event.text, now

    def computed(self, error: str = "") -> None:
        self._computing, self.compute_error = False, error

    def recompute(self) -> None:
        self._due = True

    def moved(self, now: float) -> None:
        """A link or a route of the IGP's changed, so the database probably did."""
        self._moved_at, self._poked = now, True

    @property
    def overruled(self) -> frozenset[str]:
        """The prefixes whose routes in the kernel look like the IGP's, and are not."""
        return frozenset().union(*(snapshot.overruled for snapshot in self.snapshots.values()))

    def slow(self, config: Config, now: float) -> list[str]:
        late = (name for name, at in self._answered.items() if now > at + STALE_SECONDS)
        return list(late) if config.live else []

    def is_stale(self, config: Config, now: float) -> bool:
        """Whether the newest decision may not be for the network as it is."""
        return bool(self.errors or self.compute_error or self.slow(config, now))

    def is_behind(self, config: Config) -> bool:
        """Whether a change is known of that no decision is for yet."""
        unread = config.live and any(began < self._moved_at for began in self._began.values())
        return unread or self._due or self._computing

    def advance(self, job: Compute, *, holding: bool, urgent: bool, now: float) -> None:
        """`job` lacks only its snapshots."""
        config = job.config
        self.stale_since = min(self.stale_since, now) if self.is_stale(config, now) else inf
        reading = ReadSources(HURRIED_POLL_SECONDS if holding or urgent else POLL_SECONDS, urgent)
        if reading != self._reading or (self._poked and config.live):
            self._reading, self._poked = reading, False
            self._out.append(reading)
        # A plan from the first source alone would flush the routes of the second.
        heard = all(name in self.snapshots or name in self.errors for name in self.names)
        if self._due and self.snapshots and heard and not self._computing:
            self._due, self._computing = False, True
            snapshots = tuple(self.snapshots[name] for name in self.names if name in self.snapshots)
            self._out.append(replace(job, snapshots=snapshots))
