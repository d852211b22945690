"""What has happened: the log, `show events`, and the counters."""

from __future__ import annotations

import time
from collections import Counter, deque
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from sidestep.core.control import actions, events
from sidestep.core.control.actions import Step
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.plan import NextHop
from sidestep.daemon.service import wording
from sidestep.daemon.service.log import log

KEPT = 200


def _clock() -> float:
    """What turns the controller's time into seconds since 1970."""
    return time.time() - time.monotonic()


@dataclass
class FailureTimeline:
    """Times are in seconds since 1970."""

    interface: str
    neighbors: list[str]
    cause: str
    detected: float
    pinned: float
    converged: float | None = None
    recovered: float | None = None
    released: float | None = None


@dataclass
class TransitionTimeline:
    """Times are in seconds since 1970."""

    change: str
    frozen: float
    steered: float
    ended: float | None = None
    ending: str | None = None
    tunnels: list[dict[str, object]] = field(default_factory=list)
    silent: list[str] = field(default_factory=list)
    """The witnesses that did not answer, whose prefixes were left to the IGP."""


class KnownNeighbor(NamedTuple):
    hop: NextHop
    resolved: ResolvedNextHop
    name: str


class NeighborHistory:
    """Remembers the adjacencies of earlier plans, so that one that has failed is still shown."""

    def __init__(self) -> None:
        self.lost: list[KnownNeighbor] = []
        self._present: list[KnownNeighbor] = []

    def update(self, plan: ResolvedPlan) -> None:
        def key(known: KnownNeighbor) -> object:
            return known.hop.area, known.hop.neighbor, known.resolved.adjacency.interface

        names, before = plan.decision.names, [*self.lost, *self._present]
        hops = plan.resolver.hops.items()
        self._present = [KnownNeighbor(hop, found, names[hop.neighbor]) for hop, found in hops]
        present = set(map(key, self._present))
        self.lost = [known for known in before if key(known) not in present][-KEPT:]


class Journal:
    def __init__(self) -> None:
        self.failures: deque[FailureTimeline] = deque(maxlen=KEPT)
        self.failure_counts: Counter[str] = Counter()
        self.transitions: deque[TransitionTimeline] = deque(maxlen=KEPT)
        self.transition_count = self.tunneled_prefixes = 0
        self.transition_seconds = 0.0
        self.events: deque[dict[str, object]] = deque(maxlen=KEPT)
        self.generation = self.computations = self.route_writes = self.route_errors = 0
        self.reloads, self.reload_error = 0, ""
        self.neighbors = NeighborHistory()
        self._open: dict[int, FailureTimeline] = {}
        self._names: dict[str, str] = {}
        self._recent_names: dict[str, str] = {}
        """With those that the newest decision has lost."""
        self._computing_since = 0.0

    def record(self, event: str, **details: object) -> None:
        self.events.append({"time": time.time(), "event": event, **details})
        log.info(event, **details)

    def saw(self, event: events.Event) -> None:
        match event:
            case events.Computed(decision, difference):
                self.computations += 1
                self._names, self._recent_names = decision.names, self._names | decision.names
                why = wording.change(difference, self._recent_names)
                milliseconds = round((time.monotonic() - self._computing_since) * 1000, 1)
                self.record("computed", why=why, ms=milliseconds)
            case events.RoutesRefused(refusals):
                self.route_errors += len(refusals)
            case events.Reconfigured():
                self.record("reloaded the config")

    def did(self, action: actions.Action, plan: ResolvedPlan | None) -> None:
        match action:
            case actions.Compute():
                self._computing_since = time.monotonic()
            case actions.WriteRoutes(writes):
                self.route_writes += len(writes)
            case actions.PlanInstalled() if plan:
                self.neighbors.update(plan)
                self.generation += 1
                self.record("installed", **asdict(action))
            case actions.LeavingIsland():
                self.record("leaving the island; signal again to stop at once")
            case actions.ProblemLasts(problem):
                text = wording.problem(problem)
                self.events.append({"time": time.time(), "event": "problem", "problem": text})
                log.warning(text)
            case actions.ProblemSolved(problem):
                self.record("problem solved", problem=wording.problem(problem))
            case actions.PinProgress():
                self._progress(action)
            case actions.TransitionBegan(difference, frozen, at):
                change, clock = wording.transition(difference, self._recent_names), _clock()
                self.transitions.append(TransitionTimeline(change, clock + frozen, clock + at))
                self.transition_count += 1
            case actions.TransitionEnded():
                self._ended(action)

    def _ended(self, end: actions.TransitionEnded) -> None:
        last = self.transitions[-1]
        last.ended, last.ending, last.silent = _clock() + end.at, end.why.value, list(end.silent)
        last.tunnels = [
            {
                **tunnel._asdict(),
                "endpoint": self._recent_names.get(tunnel.endpoint, tunnel.endpoint),
            }
            for tunnel in end.tunnels
        ]
        seconds, prefixes = last.ended - last.frozen, sum(t.prefixes for t in end.tunnels)
        self.transition_seconds += seconds
        self.tunneled_prefixes += prefixes
        log.info(
            "transition",
            change=last.change,
            tunneled=prefixes,
            seconds=round(seconds, 3),
            ending=last.ending,
        )

    def _progress(self, progress: actions.PinProgress) -> None:
        clock, cause = _clock(), progress.cause.value
        at, interface, neighbors = clock + progress.at, progress.interface, list(progress.neighbors)
        if progress.step is Step.PINNED:
            failure = FailureTimeline(interface, neighbors, cause, clock + progress.detected, at)
            self._open[progress.table] = failure
            self.failures.append(failure)
            self.failure_counts[cause] += 1
            log.warning("pinned", interface=interface, neighbors=neighbors, cause=cause)
            return
        failure = self._open[progress.table]
        match progress.step:
            case Step.CAUSE_CHANGED:
                failure.cause = cause
            case Step.CONVERGED:
                failure.converged = at
            case Step.RECOVERED:
                failure.recovered = at
            case Step.RELEASED:
                self._open.pop(progress.table).released = at
                log.info("released", interface=interface, held_s=round(at - failure.pinned, 3))
