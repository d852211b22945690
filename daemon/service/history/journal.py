"""What has happened since the daemon started: the log, `show events`, and the counters."""

from __future__ import annotations

import time
from collections import Counter, deque
from dataclasses import asdict, dataclass
from typing import NamedTuple

from sidestep.core.control import actions, events
from sidestep.core.detector import messages
from sidestep.core.detector.messages import PeerKey, Step
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.plan import NextHop
from sidestep.daemon.service import wording
from sidestep.daemon.service.log import log

KEPT = 200
_LONGEST_SPF_DELAY = 5.0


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
    ended: float | None = None
    ending: str | None = None


class KnownNeighbor(NamedTuple):
    hop: NextHop
    resolved: ResolvedNextHop
    name: str


class Journal:
    def __init__(self) -> None:
        self.failures: deque[FailureTimeline] = deque(maxlen=KEPT)
        self.failure_counts: Counter[str] = Counter()
        self.transitions: deque[TransitionTimeline] = deque(maxlen=KEPT)
        self.transition_count = self._detector_writes = 0
        self.transition_seconds = 0.0
        self.events: deque[dict[str, object]] = deque(maxlen=KEPT)
        self.generation = self.computations = self.route_writes = self.route_errors = 0
        self.reloads, self.reload_error = 0, ""
        self.lost_neighbors: list[KnownNeighbor] = []
        """The adjacencies of earlier plans, so that one that has failed is still shown."""
        self._neighbors: dict[object, KnownNeighbor] = {}
        self._open: dict[PeerKey, FailureTimeline] = {}
        self._names: dict[str, str] = {}
        self._recent_names: dict[str, str] = {}
        """These include the routers that the newest decision has lost."""
        self._computing_since = 0.0
        self._change = 0.0, ""
        """When the database last showed a change of paths, and which."""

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
                if difference and difference.facts:
                    self._change = time.monotonic(), why
                    if self.transitions and self.transitions[-1].ended is None:
                        self.transitions[-1].change = why
            case messages.HoldReport():
                self._transition(event)
            case messages.Progress(writes=writes):
                self.route_writes += max(0, writes - self._detector_writes)
                self._detector_writes = writes
            case messages.KernelRefused():
                self.route_errors += 1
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
                self._remember_neighbors(plan)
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

    def _remember_neighbors(self, plan: ResolvedPlan) -> None:
        present: dict[object, KnownNeighbor] = {}
        for hop, found in plan.resolver.hops.items():
            key = hop.area, hop.neighbor, found.adjacency.interface
            present[key] = KnownNeighbor(hop, found, plan.decision.names[hop.neighbor])
        lost = [item for item in self._neighbors.items() if item[0] not in present][-KEPT:]
        self._neighbors, self.lost_neighbors = dict(lost) | present, [known for _, known in lost]

    def _transition(self, report: messages.HoldReport) -> None:
        """The detector knows only that routes change. The database tells why, sooner or later."""
        clock = _clock()
        if report.ended is None:
            (shown, why), self._change = self._change, (0.0, "")
            why = why if shown > report.began - _LONGEST_SPF_DELAY else "routes changed"
            self.transitions.append(TransitionTimeline(why, clock + report.began))
            self.transition_count += 1
        elif self.transitions:
            last, seconds = self.transitions[-1], report.ended - report.began
            last.ended, last.ending = clock + report.ended, report.ending.value
            self.transition_seconds += seconds
            log.info(
                "transition", change=last.change, seconds=round(seconds, 3), ending=last.ending
            )

    def _progress(self, pin: actions.PinProgress) -> None:
        progress, interface, neighbors = pin.report, pin.interface, list(pin.neighbors)
        clock, cause = _clock(), progress.cause.value
        at = clock + progress.done
        if progress.step is Step.PINNED:
            failure = FailureTimeline(interface, neighbors, cause, clock + progress.detected, at)
            self._open[progress.failure] = failure
            self.failures.append(failure)
            self.failure_counts[cause] += 1
            log.warning("pinned", interface=interface, neighbors=neighbors, cause=cause)
            return
        failure = self._open[progress.failure]
        match progress.step:
            case Step.CAUSE_CHANGED:
                failure.cause = cause
            case Step.CONVERGED:
                failure.converged = at
            case Step.RECOVERED:
                failure.recovered = at
            case Step.RELEASED:
                self._open.pop(progress.failure).released = at
                log.info("released", interface=interface, held_s=round(at - failure.pinned, 3))
