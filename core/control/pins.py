"""All the pins, from the detector's report of a failure to the order that releases it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from math import inf

from sidestep.core.config import Timers
from sidestep.core.control.actions import Action, PinProgress, Step
from sidestep.core.control.detect.messages import Cause, PinReport, Release, Repin
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.pin import Pin, State, Stimulus
from sidestep.core.fib import layout
from sidestep.core.fib.desired import is_armed
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.resolved import ResolvedPlan

FIRST_DAMPING = 0.1
"""Seconds for which a link must work again after one failure. Each recent failure doubles it."""
FLAP_MEMORY = 30.0


class Pins:
    def __init__(self, kernel: KernelState, out: list[Action]) -> None:
        self._kernel, self._out = kernel, out
        self.open: dict[int, Pin] = {}
        self._down: dict[int, Cause] = {}
        """What the detector last said is down, pinned or not."""
        self._flaps: dict[int, list[float]] = {}
        self._repinning: set[int] = set()

    def down(self) -> dict[int, Cause]:
        """The tables whose link is down, even if the detector has yet to say so."""
        plan, working = self._kernel.plan, self._kernel.working
        tables = {**(plan.resolver.tables if plan else {}), **self.hops()}
        cut = (t for t, hops in tables.items() if hops and hops[0].ifindex not in working)
        return self._down | dict.fromkeys(cut, Cause.CARRIER)

    def hops(self) -> dict[int, tuple[ResolvedNextHop, ...]]:
        return {table: pin.hops for table, pin in self.open.items() if pin.hops}

    def reported(self, report: PinReport, timers: Timers, now: float) -> None:
        table, pin = report.table, self.open.get(report.table)
        self._repinning.discard(table)
        self._down.pop(table, None)
        if report.cause:
            self._down[table] = report.cause
        if report.failure is None:
            if pin:
                self._tell(Step.RELEASED, self.open.pop(table), report.done)
        elif report.cause:
            self._failed(report, report.cause, report.failure, timers, now)
        elif pin and pin.recovered is None:
            pin.recovered = now
            pin.step(Stimulus.CARRIER_BACK if pin.cause is Cause.CARRIER else Stimulus.ANSWERS, now)
            self._tell(Step.RECOVERED, pin, report.detected)

    def forget(self, now: float) -> None:
        """A new detector will report the pins that are still in the kernel."""
        for pin in self.open.values():
            self._tell(Step.RELEASED, pin, now)
        self.open, self._down, self._repinning = {}, {}, set()

    def follow(self, plan: ResolvedPlan) -> None:
        """Before another plan goes in, keep hold of the repairs that the IGP has not replaced."""
        kernel = self._kernel
        for table, pin in self.open.items():
            bridges = {}
            # An adopted pin's plan is known only by its routes.
            for prefix in kernel.awaited(table) if kernel.plan else kernel.installed.entries:
                if is_armed(entries := kernel.repairs_of(prefix), table):
                    bridges[prefix] = entries[table]
            tunnels = {target.tunnel.destination for target in bridges.values() if target.tunnel}
            kept = (path for path in pin.paths if path.destination in tunnels)
            pin.bridges, pin.paths = bridges, tuple(sorted({*kept, *plan.paths.get(table, ())}))
            pin.hops = tuple(plan.resolver.behind([table])) or pin.hops

    def observe(self, in_database: Collection[int] | None, now: float) -> None:
        """Tell each pin whether the database has its link. None means that it cannot be read."""
        for table, pin in self.open.items():
            shown = in_database is None or table not in in_database
            pin.step(Stimulus.SHOWN if shown else Stimulus.HIDDEN, now)
        plan = self._kernel.plan
        for table in sorted(self._down.keys() - self.open.keys() - self._repinning):
            if in_database and table in in_database and plan and table in plan.resolver.tables:
                self._repinning.add(table)
                self._out.append(Repin(table))

    def without_igp(self) -> list[int]:
        """With no IGP, a failure counts as shown unless routes lead into silence."""
        return [
            table
            for table, cause in self.down().items()
            if cause is not Cause.CARRIER and self._kernel.is_awaited(table)
        ] + [t for t, pin in self.open.items() if pin.recovered and pin.cause is not Cause.CARRIER]

    def release(self, timers: Timers, last_change: float, *, live: bool, now: float) -> float:
        """End the pins that are due, and return when the next one will be."""
        soonest, plan = inf, self._kernel.plan
        for table, pin in self.open.items():
            # With no IGP, the standby routes go on repairing a lost carrier.
            awaited = self._kernel.is_awaited(table) and (live or pin.cause is not Cause.CARRIER)
            if live and pin.state is State.CONVERGING and not (awaited or pin.converged):
                pin.converged = True
                self._tell(Step.CONVERGED, pin, now)
            due = pin.release_at(timers, last_change, awaited=awaited)
            if due < inf and plan and table not in plan.resolver.tables:
                due = now
            if due <= now:
                pin.step(Stimulus.DUE, now)
                self._out.append(Release(table, pin.failure))
            else:
                soonest = min(soonest, due)
        return soonest

    def dead(self, down: Mapping[int, Cause], now: float) -> frozenset[int]:
        return frozenset(
            table
            for table, cause in down.items()
            if (self.open[table].is_dead(cause, now) if table in self.open else cause != Cause.LOSS)
        )

    def _failed(
        self, report: PinReport, cause: Cause, failure: int, timers: Timers, now: float
    ) -> None:
        table = report.table
        if (pin := self.open.get(table)) and pin.recovered is None:
            pin.cause, pin.failure = cause, failure
            pin.step(Stimulus.FAILED, now)
            self._tell(Step.CAUSE_CHANGED, pin, now)
            return
        damping = min(FIRST_DAMPING * 2 ** self._count_flap(table, now), timers.max_hold)
        if pin:  # One pin goes on, for the next failure.
            self._tell(Step.RELEASED, pin, report.detected)
            pin.cause, pin.failure, pin.since, pin.damping = cause, failure, now, damping
            pin.recovered, pin.converged = None, False
            pin.step(Stimulus.FAILED, now)
        else:
            pin = self.open[table] = Pin(table, *self._names(table), cause, failure, now, damping)
            if plan := self._kernel.plan:
                pin.hops, pin.paths = (
                    tuple(plan.resolver.behind([table])),
                    plan.paths.get(table, ()),
                )
        self._tell(Step.PINNED, pin, report.done, report.detected)

    def _count_flap(self, table: int, now: float) -> int:
        """How often the link has failed of late, before this time."""
        self._flaps = {
            other: recent
            for other, times in self._flaps.items()
            if (recent := [time for time in times[-16:] if time > now - FLAP_MEMORY])
        }
        self._flaps.setdefault(table, []).append(now)
        return len(self._flaps[table]) - 1

    def _names(self, table: int) -> tuple[str, tuple[str, ...]]:
        plan = self._kernel.plan
        if plan and (hops := plan.resolver.behind([table])):
            names = {plan.decision.names[hop.adjacency.neighbor] for hop in hops}
            return hops[0].adjacency.interface, tuple(sorted(names))
        interfaces = self._kernel.interfaces.values()
        return next((i.name for i in interfaces if i.index == layout.port_of(table)), ""), ()

    def _tell(self, step: Step, pin: Pin, at: float, detected: float | None = None) -> None:
        names = pin.interface, pin.neighbors
        self._out.append(PinProgress(step, pin.table, *names, pin.cause, detected or at, at))
