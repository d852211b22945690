"""What a verification finds.

A *case* is one failure, one destination, and one source whose normal path to it, on any
equal-cost branch, runs into the failure. It is *repairable* if each router at which that happens
still has a path to the destination. A destination that dies with a router makes no case.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from sidestep.core.plan import Method
from sidestep.core.simulator.network import Failure, Kind

NO_REASON = "no reason given"
UNEXPLAINED = f"no repair: {NO_REASON}"
NOT_DEPLOYED = "the router does not run sidestep"
SOURCE_DOWN = "the source is down"
NO_ROUTE = "no route"
NO_TREE = "no tree leads to the tunnel's endpoint"
REPAIR_DOWN = "the repair's next hop is down too"
TUNNEL_CUT = "the tunnel runs into a failure"
ONLY_OWN_PORT = "the repair avoids the router's own port, but has no way round the LAN"
NO_PATH = "the forwarders find no path to the tunnel's endpoint"
HOP_LIMIT = "the forwarders' hop limit is reached"
REPAIR_LOOP = "the repair leads back to a router already passed"
PRIMARY_LOOP = "the primary next hops form a loop"
TREE_LOOP = "the tree's next hops form a loop"


class Outcome(StrEnum):
    DELIVERED = "delivered"
    LOOPED = "looped"
    DROPPED = "dropped"


class Fault(NamedTuple):
    """How a packet is lost."""

    outcome: Outcome
    router: int
    reason: str


@dataclass(slots=True)
class Tally:
    """Each repairable case is delivered, looped or dropped: the worst that any branch does."""

    cases: int = 0
    repairable: int = 0
    looped: int = 0
    dropped: int = 0
    looped_unrepairable: int = 0
    """Traffic that nothing could deliver, and that circles when it should be dropped."""

    @property
    def delivered(self) -> int:
        return self.repairable - self.looped - self.dropped

    @property
    def coverage(self) -> float:
        """The share of repairable cases that is delivered; 1 if there are none."""
        return self.delivered / self.repairable if self.repairable else 1.0

    def add_loss(self, outcome: Outcome, cases: int, repairable: bool = True) -> None:
        if not repairable:
            self.looped_unrepairable += cases
        elif outcome is Outcome.LOOPED:
            self.looped += cases
        else:
            self.dropped += cases

    def __add__(self, other: Tally) -> Tally:
        return Tally(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))


@dataclass(slots=True)
class Stretch:
    """The cost of a repaired path over that of the best surviving one, from the repairing router.

    It takes the longest equal-cost branch, and only destinations that one router delivers.
    """

    percents: Counter[int] = field(default_factory=Counter)

    @property
    def mean(self) -> float:
        total = sum(percent * count for percent, count in self.percents.items())
        return total / self.percents.total() / 100 if self.percents else 1.0

    def quantile(self, share: float) -> float:
        wanted = share * self.percents.total()
        for percent, count in sorted(self.percents.items()):
            wanted -= count
            if wanted <= 0:
                return percent / 100
        return 1.0


@dataclass(slots=True)
class Score:
    """How one choice of methods does against every single failure."""

    kinds: dict[Kind, Tally] = field(default_factory=lambda: {kind: Tally() for kind in Kind})
    baseline: Tally = field(default_factory=Tally)
    """Routes that do not deliver even when nothing has failed."""
    stretch: Stretch = field(default_factory=Stretch)

    @property
    def links(self) -> Tally:
        """Links, ports and LANs together."""
        return self.kinds[Kind.LINK] + self.kinds[Kind.PORT] + self.kinds[Kind.LAN]

    @property
    def routers(self) -> Tally:
        return self.kinds[Kind.ROUTER]

    @property
    def total(self) -> Tally:
        return sum(self.kinds.values(), self.baseline)

    def add(self, other: Score) -> None:
        self.kinds = {kind: tally + other.kinds[kind] for kind, tally in self.kinds.items()}
        self.baseline += other.baseline
        self.stretch.percents.update(other.stretch.percents)


class Finding(NamedTuple):
    """Cases that end alike, with one of them as an example."""

    failure: Failure | None
    outcome: Outcome
    repairable: bool
    router: str
    """Where the packets are dropped, or a router of their loop."""
    reason: str
    cases: int
    source: str
    destination: str


class Loss(NamedTuple):
    """Packets that one failure loses, whether or not they could be delivered."""

    destinations: list[int]
    router: int
    """The one beside the failure."""
    sources: int


class Detour(NamedTuple):
    """A repaired path that costs more than the best one left."""

    stretch: float
    cost: int
    best: int
    destination: str


@dataclass(slots=True)
class DoubleFailures:
    """Two failures at once, or any other number."""

    pairs: int = 0
    """How many sets of failures were tried."""
    possible: int = 0
    tally: Tally = field(default_factory=Tally)
    reasons: Counter[str] = field(default_factory=Counter)
    """Why repairable cases were lost."""
    by_last_resort: int = 0
    """The delivered cases that the repairs alone would lose."""

    def add(self, other: DoubleFailures) -> None:
        self.tally += other.tally
        self.reasons.update(other.reasons)
        self.by_last_resort += other.by_last_resort


@dataclass(slots=True)
class Verification:
    score: Score = field(default_factory=Score)
    findings: list[Finding] = field(default_factory=list)
    """Every loop, and every drop of a repairable case; the largest first."""
    unrepairable: Counter[Failure] = field(default_factory=Counter)
    """The failures that cut sources off from destinations, and in how many cases."""
    detours: dict[tuple[Failure, str], Detour] = field(default_factory=dict)
    """For each failure and repairing router, the worst."""
    losses: dict[Failure, list[Loss]] = field(default_factory=dict, repr=False)
    alone: dict[Method, Score] = field(default_factory=dict)
    double: DoubleFailures = field(default_factory=DoubleFailures)
    groups: dict[str, DoubleFailures] = field(default_factory=dict)
    """Each named group of failures, if any were given."""
    random: DoubleFailures | None = None

    @property
    def worst_detours(self) -> list[tuple[tuple[Failure, str], Detour]]:
        return sorted(self.detours.items(), key=lambda item: item[1], reverse=True)

    def add_detour(self, place: tuple[Failure, str], detour: Detour) -> None:
        self.detours[place] = max(detour, self.detours.get(place, detour))

    @property
    def required(self) -> Tally:
        """The single failures, and the sets that were asked for."""
        asked = filter(None, (*self.groups.values(), self.random))
        return sum((each.tally for each in asked), self.score.total)

    @property
    def passed(self) -> bool:
        return self.required.delivered == self.required.repairable
