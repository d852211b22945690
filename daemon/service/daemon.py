"""The daemon's one loop, which follows "a failure, in order".

Sources, the detector and the kernel only leave news and wake the loop. Each turn takes in all the
news, decides, and writes, so state has one owner and nothing here needs a lock.
"""

from __future__ import annotations

import asyncio
import time
from math import inf

from sidestep.core.config import Config
from sidestep.core.control.hold import Hold
from sidestep.core.control.own_colors import OwnColors
from sidestep.core.decision import Change, Decision
from sidestep.core.errors import SetupError
from sidestep.core.fib.desired import DISAGREEMENTS, DesiredFib, unicast_trees
from sidestep.core.fib.failures import ActiveFailures, scope_of
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.routes import Kind
from sidestep.daemon.service.dataplane import Dataplane
from sidestep.daemon.service.journal import Journal
from sidestep.daemon.service.monitor import POLL_SECONDS, LsdbMonitor
from sidestep.daemon.service.pins import Pins

TICK_SECONDS = 1.0
EAGER_SECONDS = 0.05
"""The turn of the loop while a new neighbor's first answer is awaited."""


class Daemon:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.journal = Journal()
        self.hold = Hold(config.hold.timers)
        self._wake = asyncio.Event()
        self.plane = Dataplane(config)
        self.pins = Pins(self.plane, self.hold, self.journal, self._wake.set)
        self.colors = OwnColors()
        self.monitor = LsdbMonitor(config, self.journal, self._deliver)
        self.latest: Decision | None = None
        self.generation = 0
        self.last_turn = time.monotonic()
        self._arrivals: list[tuple[Decision, Change, float]] = []
        self._arrived_at = -inf
        self._sighted_at = time.monotonic()
        self._latest_wiring: NextHopResolver | None = None
        self._next_config: Config | None = None
        self._unprepared = True
        self._writing = False
        self._tick_at = 0.0
        self._leaving_since: float | None = None
        self._stop_at = inf

    async def start(self) -> None:
        await self.plane.start()
        await self.pins.adopt()
        await self.plane.prepare(set(), None)

    async def close(self) -> None:
        await self.monitor.close()
        self.pins.detector.close()
        self.plane.close()

    def reconfigure(self, config: Config) -> None:
        self._next_config = config
        self._wake.set()

    def stop(self) -> None:
        """Leave the island first, so that no repair runs into a hole. Asked twice, stop now."""
        now, wanted, timers = time.monotonic(), self.plane.wanted, self.hold.timers
        needed = wanted and wanted.decision.island > 1 and self.config.live
        if self._leaving_since is None and needed and not self.monitor.stale:
            self.journal.record("leaving the island; signal again to stop at once")
            self._stop_at = now + timers.max_wait + timers.hold + timers.margin
        else:
            self._stop_at = now
        self._leaving_since, self._unprepared = now, True
        self._wake.set()

    async def run(self) -> None:
        loop, events = asyncio.get_running_loop(), self.plane.events.netlink.socket
        while time.monotonic() < self._stop_at:
            self._wake.clear()
            due = min(await self._turn(), self._tick_at, self.plane.audit_at, self._stop_at)
            self.last_turn = time.monotonic()
            timer = loop.call_later(due - self.last_turn, self._wake.set)
            loop.add_reader(events, self._wake.set)
            try:
                await self._wake.wait()
            finally:
                loop.remove_reader(events)
                timer.cancel()

    @property
    def state(self) -> str:
        now, wanted = time.monotonic(), self.plane.wanted
        if self._leaving_since is not None:
            return "leaving"
        if self.pins.open:
            return "pinned"
        if self.latest is None:
            return "waiting"
        if self.monitor.stale:
            return "stale"
        broken = "kernel" in self.journal.problems or not self.pins.detector.alive
        if broken or self.plane.writer.refused:
            return "degraded"
        if wanted is None or self.hold.pending or self.monitor.busy or self._arrivals:
            return "holding"
        if self._writing or self.pins.detector.busy:
            return "installing"
        if "mrt" in self.config.repair.methods and self._unadvertised(wanted.decision):
            return "joining"
        igp_may_catch_up = self.config.live and now < self._arrived_at + self.hold.timers.hold
        if self.pins.awaiting_answers(now) or (igp_may_catch_up and self._disagreements()):
            return "installing"
        return "ready"

    def _deliver(self, decision: Decision, change: Change) -> None:
        self._arrivals.append((decision, change, time.monotonic()))
        self._wake.set()

    async def _turn(self) -> float:
        """Returns when the next turn is due, news or no news."""
        plane, pins = self.plane, self.pins
        if self._next_config:
            self.config = plane.config = self._next_config
            self.hold.timers, self._next_config = self.config.hold.timers, None
            await self.monitor.reconfigure(self.config)
        if not pins.detector.alive and time.monotonic() >= self._tick_at:
            await pins.revive()
        news = await plane.listen()
        if audit := time.monotonic() >= plane.audit_at:
            await plane.audit()
        if news.prefixes or news.interfaces:
            self.monitor.poke()
        if news.rules or audit:
            await pins.detector.audit()
        now = time.monotonic()
        if tick := now >= self._tick_at:
            self._tick_at = now + TICK_SECONDS
            plane.dirty.update(plane.writer.refused)
        pins.listen(now)
        self._unprepared |= news.interfaces or audit
        self._take_arrivals(rewire=news.interfaces)
        if not self.monitor.stale:
            self._sighted_at = now
        due = await pins.release(now, self.latest, self._latest_wiring, blind=self._blind(now))

        generation = self.generation
        self._writing = bool(plane.dirty) or news.interfaces or self.hold.install_at() <= now
        try:
            await self._write(now, tick=tick, rewire=news.interfaces)
            await pins.watch(now, look_up=tick)
            self.journal.problem("kernel", "")
        except SetupError as error:
            self._unprepared = True
            self.journal.problem("kernel", str(error))
            return self._tick_at
        finally:
            self._writing = False
        if tick or self.generation != generation:
            self._report_problems(now)
        self.monitor.hurry(self.hold.pending or bool(pins.open))
        if pins.awaiting_answers(now):
            due = min(due, now + EAGER_SECONDS)
        return due if self._leaving_since else min(due, self.hold.install_at())

    def _take_arrivals(self, *, rewire: bool) -> None:
        arrivals, self._arrivals = self._arrivals, []
        if arrivals:
            self.latest, _, self._arrived_at = arrivals[-1]
            self.colors.update(self.latest, self.plane.interfaces, self.config)
            self._unprepared = True
        if self.latest is None or not (arrivals or rewire):
            return
        first, self._latest_wiring = self._latest_wiring is None, self._wire(self.latest)
        for _, change, when in arrivals:
            self.hold.changed(when, change)
        if first and self.plane.writer.installed:
            # The trees that a dead daemon left may be carrying a repair right now.
            trees = self._want(self.latest).trees.items()
            same = unicast_trees(self.plane.writer.installed) == {
                prefix: tree for prefix, tree in trees if tree.kind == Kind.UNICAST
            }
            if self.pins.open or not same:
                self.hold.changed(self._arrived_at, Change.LOSS)
        if self._leaving_since and len(self._unadvertised(self.latest)) == len(self.latest.areas):
            timers = self.hold.timers
            others_done = self._arrived_at + POLL_SECONDS + timers.hold + timers.margin
            self._stop_at = min(self._stop_at, others_done)

    async def _write(self, now: float, *, tick: bool, rewire: bool) -> None:
        plane, latest = self.plane, self.latest
        if prepare := self._unprepared or (tick and not plane.guard_intact()):
            self._unprepared = False
            try:
                rewire |= await plane.prepare(set(self.colors.by_device), self._igp_links())
            except SetupError:
                await plane.write_routes(self._trouble())
                raise
        install = latest and self.hold.install_at() <= now and not self._leaving_since
        if latest and install:
            self.hold.installed()
            plane.want(self._want(latest))
        elif plane.wanted and rewire:
            plane.want(self._want(plane.wanted.decision))
        writes = plane.writer.writes
        await plane.write_routes(self._trouble())
        plane.write_rules()
        if plane.wanted and (prepare or install or tick):
            out = self._leaving_since or self._blind(now)
            addresses = self.colors.withdrawn(self.config) if out else self.colors.by_device
            await plane.write_addresses(addresses)
        if plane.wanted and install:
            self.generation += 1
            prefixes = len(plane.wanted.decision.routes)
            self.journal.record(
                "installed",
                prefixes=prefixes,
                protected=prefixes - len(plane.wanted.reasons),
                island=plane.wanted.decision.island,
                writes=plane.writer.writes - writes,
            )

    def _trouble(self) -> ActiveFailures:
        tables, wanted = self.pins.troubled(), self.plane.wanted
        if wanted is None or self.latest is None:
            return ActiveFailures(tables)
        scope = scope_of(tables, wanted.decision, wanted.resolver, self.latest)
        return ActiveFailures(tables, self.latest, scope)

    def _blind(self, now: float) -> bool:
        """Whether the database has been out of sight for so long that the trees may be wrong."""
        return self.config.live and now > self._sighted_at + self.hold.timers.max_wait

    def _wire(self, decision: Decision) -> NextHopResolver:
        wanted = self.plane.wanted
        remembered = wanted.resolver.behind(self.pins.troubled()) if wanted else []
        return NextHopResolver(
            decision, self.plane.interfaces, remembered, guess=not self.config.live
        )

    def _want(self, decision: Decision) -> DesiredFib:
        resolver, interfaces = self._wire(decision), self.plane.interfaces
        return DesiredFib(decision, resolver, interfaces, self.config, self.colors.addresses)

    def _igp_links(self) -> set[str] | None:
        """The interfaces that the installed trees use, and those that the next ones will."""
        if self._latest_wiring is None:
            return None
        wirings = [
            self._latest_wiring,
            *([self.plane.wanted.resolver] if self.plane.wanted else []),
        ]
        return {
            wire.adjacency.interface for resolver in wirings for wire in resolver.wires.values()
        }

    def _unadvertised(self, decision: Decision) -> list[str]:
        """The areas in which this router's colors are not in the database."""
        return [
            str(area.key)
            for area in decision.areas
            if decision.router[area.key.protocol] not in decision.members[area.key]
            and self.config.live
        ]

    def _disagreements(self) -> list[str]:
        reasons = self.plane.wanted.reasons if self.plane.wanted else {}
        return [prefix for prefix, reason in reasons.items() if reason in DISAGREEMENTS]

    def _report_problems(self, now: float) -> None:
        problem, wanted = self.journal.problem, self.plane.wanted
        problem("sysctl", self.plane.unset)
        refused = next(iter(self.plane.writer.refused.items()), None)
        problem("writes", f"the kernel refuses {refused[0]}: {refused[1]}" if refused else "")
        if wanted is None:
            return
        busy = self.hold.pending or self.pins.open or self._leaving_since
        settled = not busy and now >= self._arrived_at + self.hold.timers.hold
        decision = wanted.decision
        areas = "" if decision.overlap else ", ".join(self._unadvertised(decision))
        differing = self._disagreements()
        unknown = ", ".join(sorted({decision.names[h.neighbor] for h in wanted.resolver.unknown}))
        problems = {
            "overlap": decision.overlap
            and f"the real prefix {decision.overlap} lies in the color range, so there are no "
            "trees; set another range under [tunnel], the same on every router",
            "colors": areas
            and f"the IGP does not advertise this router's color addresses in {areas}; "
            "`sidestep check` prints the lines to add",
            "clash": ", ".join(self.colors.clashes)
            and f"another router has the configured address {self.colors.clashes[0]}",
            "neighbors": unknown
            and f"the interface that leads to {unknown} is not known; add a [[neighbor]] section",
            "primaries": f"{len(differing)} prefixes have no repair because the kernel's routes "
            f"are not the computed ones, such as {min(differing)}; see `sidestep show routes`"
            if differing
            else "",
        }
        for topic, text in problems.items():
            if settled or not text:  # While the network converges, all of these come and go.
                problem(topic, text)
