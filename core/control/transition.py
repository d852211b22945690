"""Takes this router from the IGP's old routes to its new ones, without a loop.

    GUARDING ──a route changes──> FROZEN ──the database shows why──> STEERING
        ^  └───────────────────────│──────────────────────────────────^ │
        └──only a prefix has moved─┴────────all have had time───────────┘

Old routes mix safely with courses, and so do new ones. So no router may go on to its new routes
until all have left their old ones, and all must have left their tunnels before any installs new
trees. Routers see a change at different times, and each of the two steps gets half of the hold to
allow for that.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum, auto
from math import inf

from sidestep.core.config import Timers
from sidestep.core.control import events
from sidestep.core.control.actions import (
    Action,
    Ending,
    TransitionBegan,
    TransitionEnded,
    UsedTunnel,
)
from sidestep.core.control.detect.freezer import PATIENCE, Burst
from sidestep.core.control.detect.messages import Freeze, FreezeReport, Guard
from sidestep.core.control.kept_routes import Conditions, KeptRoutes
from sidestep.core.control.kernel import KernelState
from sidestep.core.convergence.steering import Steering
from sidestep.core.decision import Change, Decision
from sidestep.core.fib.main_table import IGP_PROTOCOLS
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.paths import Path, Proof
from sidestep.core.fib.resolved import ResolvedPlan

TRUST = 0.06
"""For how long an old route is kept with no witness, and no word from the database."""


class Phase(StrEnum):
    OFF = auto()
    GUARDING = auto()
    FROZEN = auto()
    STEERING = auto()


class Transition:
    def __init__(self, kernel: KernelState, out: list[Action]) -> None:
        self._kernel, self._out = kernel, out
        self.routes = KeptRoutes(kernel)
        self.phase = Phase.OFF
        self.settled: Decision | None = None
        """The decision that the old routes belong to."""
        self.steering: Steering | None = None
        self._latest: Decision | None = None
        self._began = self._changed_at = -inf
        self._burst, self._lease_due, self._asked = Burst(), False, False
        self._ending: Ending | None = None
        self._silent: frozenset[Path] = frozenset()
        self._tunneled: dict[tuple[str, str], int] = {}
        self._guard: Guard | None = None

    @property
    def is_on(self) -> bool:
        return self.phase in (Phase.FROZEN, Phase.STEERING)

    @property
    def awaits_new_paths(self) -> bool:
        """Whether routes to routers have changed, and the database has yet to show why."""
        return self.phase is Phase.FROZEN and self._burst.new_paths

    def routes_changed(self, event: events.KernelChanged, now: float) -> None:
        prefixes = [c.route.prefix for c in event.routes if c.route.protocol in IGP_PROTOCOLS]
        if prefixes and (plan := self._kernel.plan) and self.phase is not Phase.OFF:
            self._freeze(now)
            self._burst.add(prefixes, plan.landmarks, now)

    def reported(self, report: FreezeReport, now: float) -> None:
        if report.frozen and self.phase is not Phase.OFF:
            self._freeze(now)
            self._burst.new_paths = self._asked = True
        elif not report.frozen:
            self.interrupt(Ending.LAPSED)

    def interrupt(self, why: Ending) -> None:
        self._ending = why
        if why is Ending.LAPSED:
            self._guard = None

    def computed(self, event: events.Computed, now: float) -> bool:
        """Returns whether it must be computed again, since it began from other old routes."""
        self._latest, steering = event.decision, event.steering
        if steering and steering.settled is not self.settled:
            return self.phase is not Phase.OFF
        if steering is None or self.phase is Phase.OFF:
            self.settled = event.decision
            if self.phase is Phase.STEERING:
                self.interrupt(Ending.UNDONE)
            return False
        before, self.steering = self.steering, steering
        graph_changed = event.difference and event.difference.change > Change.PREFIXES
        if graph_changed or not before or before.summaries != steering.summaries:
            self._changed_at, self._lease_due = now, True
        if self.phase is not Phase.STEERING:
            self._began = self._began if self.phase is Phase.FROZEN else now
            self.phase = Phase.STEERING
            self._out.append(TransitionBegan(steering.difference, self._began, now))
        return False

    def advance(
        self,
        plan: ResolvedPlan,
        resolver: NextHopResolver | None,
        down: tuple[ResolvedNextHop, ...],
        proofs: Mapping[Path, Proof],
        *,
        able: bool,
        explained: bool,
        now: float,
    ) -> float:
        """`explained` says that the newest decision is younger than any route change."""
        timers = plan.config.hold.timers
        if self.is_on:
            if not able:
                self._ending = Ending.UNABLE
            if self._ending or (self.phase is Phase.FROZEN and explained):
                self._end(now)
        self._ending = None
        if self.is_on:
            self._steer(plan, resolver, down, proofs, now)
            if now >= self._end_at(timers):
                self._end(now)
        if self.is_on:
            doubt = self._began + TRUST
            return min(self._end_at(timers), doubt if now < doubt else inf)
        self.phase = Phase.GUARDING if able else Phase.OFF
        self.routes.write(Conditions(plan))
        guard = Guard(timers.hold + PATIENCE, plan.landmarks, plan.witnesses.incomplete)
        self._order(guard if able else Guard(0))
        return inf

    def renew_lease(self, timers: Timers) -> None:
        """The detector stops its own tests at this, so it must have been given ours."""
        steered = self.phase is Phase.STEERING
        if self._lease_due and (self._burst.new_paths or steered):
            self._out.append(Freeze(self._last_moment(timers) + PATIENCE, self._asked, steered))
            self._lease_due = self._asked = False

    def _freeze(self, now: float) -> None:
        if self.phase is Phase.GUARDING:
            self.phase, self._began = Phase.FROZEN, now
        self._lease_due = True

    def _steer(
        self,
        plan: ResolvedPlan,
        resolver: NextHopResolver | None,
        down: tuple[ResolvedNextHop, ...],
        proofs: Mapping[Path, Proof],
        now: float,
    ) -> None:
        paths = self.routes.paths
        self._silent |= {p for p in paths if not p.tunnel and proofs.get(p) is Proof.FAILED}
        if self.steering:
            tunnels = {path: proof for path, proof in proofs.items() if path.tunnel}
            courses, arrived = self.steering.courses, self.steering.arrived
            conditions = Conditions(
                plan, False, False, courses, resolver, down, tunnels, self._silent, arrived
            )
        else:
            trusting = now < self._began + TRUST
            conditions = Conditions(plan, True, trusting, down=down, silent=self._silent)
        self.routes.write(conditions)
        for address, count in self.routes.tunneled.items():
            end = plan.decision.color_owners[address]
            self._tunneled[end] = max(count, self._tunneled.get(end, 0))

    def _last_moment(self, timers: Timers) -> float:
        if self.phase is Phase.FROZEN:
            return self._began + timers.hold
        return min(self._changed_at + max(timers.hold, timers.step), self._began + timers.max_hold)

    def _end_at(self, timers: Timers) -> float:
        if self.phase is Phase.FROZEN:
            early = self._burst.over_at
        else:
            early = inf if self.routes.awaited else self._changed_at + timers.step
        return min(early, self._last_moment(timers))

    def _end(self, now: float) -> None:
        """The rule goes first, and the table is brought up to date behind it."""
        self._order(Guard(0))
        if self.phase is Phase.STEERING:
            ending = self._ending or (Ending.TIMED_OUT if self.routes.awaited else Ending.CONVERGED)
            tunnels = tuple(UsedTunnel(*end, n) for end, n in sorted(self._tunneled.items()))
            silent = tuple(sorted({path.destination for path in self._silent}))
            self._out.append(TransitionEnded(ending, tunnels, silent, now))
            self.settled = self._latest
        self.phase, self.steering = Phase.GUARDING, None
        self._burst, self._lease_due, self._asked = Burst(), False, False
        self._silent, self._tunneled = frozenset(), {}

    def _order(self, guard: Guard) -> None:
        if guard != (self._guard or Guard(0)):
            self._out.append(guard)
        self._guard = guard
