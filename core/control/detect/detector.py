"""Pins the moment that a link fails, and keeps no pin without evidence.

The detector is the only writer of pin rules. It pins by itself, and unpins when the controller
says so. It trusts the controller no further than that, for the daemon may be busy, stuck or dead:

- When a repair stops working, the controller takes it out of the pin table. If it has not done so
  within `GRACE`, and the IGP has a route there, the detector *lifts* the pin until it has: for the
  prefixes in doubt if they are few, and otherwise for all.
- On any sign of a second failure, it puts a pin's last-resort table ahead of it.
- With no word from the daemon, each pin ends after its lease.
- When the daemon is dead and no other has come for `CLEAN_UP_AFTER`, all goes from the kernel.
"""

from __future__ import annotations

from collections.abc import Set
from math import inf
from typing import NamedTuple

from sidestep.core.control.detect import messages, pin_rules
from sidestep.core.control.detect.exit_rules import exit_paths, exit_rules
from sidestep.core.control.detect.freezer import Freezer
from sidestep.core.control.detect.links import Links
from sidestep.core.control.detect.messages import Cause, Input, Output
from sidestep.core.control.detect.proofs import Proofs
from sidestep.core.control.detect.verdicts import Verdicts
from sidestep.core.fib import layout
from sidestep.core.fib.paths import Dependents, Path
from sidestep.core.fib.rules import Rule

UNTENDED_AFTER = 10.0
CLEAN_UP_AFTER = 30.0
_ACKNOWLEDGED = messages.Adopt, messages.Watch
_SHARED_WAKE = 0.01
"""Proofs wait this long for the probes' turn: waking the process costs more than either."""


class _Pin(NamedTuple):
    priority: int
    failure: int
    since: float
    doubted: bool = False
    """Whether a test has shown a second failure: by a loop, or by failing while nobody acts."""


class Detector:
    """It must be given `LinksSeen` and `RulesSeen` first."""

    def __init__(self) -> None:
        self._out: list[Output] = []
        self._links = Links(self._out)
        self._proofs = Proofs(self._out)
        self._verdicts = Verdicts(self._out)
        self._freezer = Freezer(self._out)
        self._paths: dict[int, tuple[Path, ...]] = {}
        self._dependents: Dependents | None = None
        self._tested: object = None
        """What `_to_test` was when the tests were last chosen."""
        self._down: dict[int, Cause] = {}
        self._pins: dict[int, _Pin] = {}
        self._outdated: tuple[int, ...] = ()
        self._exits: tuple[messages.ExitTables, ...] = ()
        self._given_up: set[str] = set()
        self._rules: set[Rule] = set()
        self._adopted = self._owner_behind = False
        self._failures = 0
        self._lease = UNTENDED_AFTER
        self._untended_at = self._clean_up_at = self.review_at = inf

    @property
    def wake_at(self) -> float:
        links, proofs = self._links.wake_at, self._proofs.wake_at
        return min(links if links < proofs + _SHARED_WAKE else proofs, self.review_at)

    def handle(self, event: Input, now: float) -> list[Output]:
        match event:
            case messages.EchoCame():
                self._links.answer(event.peer, event.sequence)
                if not self._out:  # All is well, as it is a hundred times a second.
                    return []
            case messages.Tick():
                self._links.tick(now)
                if now >= self._proofs.wake_at:
                    self._proofs.tick(now)
            case messages.ProofCame():
                self._proofs.came(event, now)
            case messages.PingLooped(path):
                for table, pin in self._pins.items():
                    if path in self._paths.get(table, ()):
                        self._pins[table], self.review_at = pin._replace(doubted=True), now
            case messages.NeighborAnswered():
                self._links.answer(event.peer, None)
            case messages.LinkMeasured():
                self._links.measured(event)
            case messages.LinksSeen():
                self._links.carrier(event.working)
            case messages.RulesSeen():
                self._rules = {rule for rule in event.own if rule.table != layout.TREES_TABLE}
                self._owner_behind, self.review_at = event.owner_behind, now
            case messages.RouteSeen():
                if self._verdicts.route_seen(event):
                    self.review_at = now
            case messages.RoutesMoved():
                self._freezer.routes_moved(event, now)
                self.review_at = now
            case messages.DaemonGone():
                self._freezer.lapse()
                self._untended_at, self.review_at = min(self._untended_at, now), now
                self._clean_up_at = now + CLEAN_UP_AFTER
                self._verdicts.daemon_gone(now)
            case _:
                self._untended_at, self.review_at = now + UNTENDED_AFTER, now
                self._obey(event, now)
        if self._links.changed:
            self._assess(now)
        if self._proofs.news:
            self._verdicts.report(self._proofs.news, now)
            self._proofs.news, self.review_at = {}, now
        if now >= self.review_at:
            self._review(now)
        if type(event) in _ACKNOWLEDGED:
            self._out.append(messages.Watching())
        out = self._out.copy()
        self._out.clear()
        return out

    def _obey(self, order: messages.Order, now: float) -> None:
        match order:
            case messages.Adopt():
                self._adopt(order, now)
            case messages.Watch():
                self._lease, self._paths = order.lease, dict(order.paths)
                self._dependents = order.dependents
                self._links.watch(order, now)
                self._verdicts.terminals = order.terminals
                self._proofs.watch(order, *self._carried_paths(now), now)
            case messages.Release(table, failure):
                if table in self._pins and self._pins[table].failure == failure:
                    self._unpin(table, now)
            case messages.Repin(table):
                if table in self._down and table not in self._pins:
                    self._pin(table, now)
                    self._report(table, now)
            case messages.Guard():
                self._freezer.guard(order)
            case messages.Freeze():
                self._freezer.freeze(order, now)
            case messages.Outdated(tables):
                self._outdated = tables
            case messages.UseExits(exits):
                self._exits = exits
            case messages.Heard(number):
                self._verdicts.heard(number)

    def _adopt(self, order: messages.Adopt, now: float) -> None:
        silent = set()
        self._freezer.guard(messages.Guard(0))
        for rule in sorted(filter(pin_rules.is_pin, self._rules)):
            if rule.table not in self._pins:
                cause = self._down[rule.table] = pin_rules.cause_of(rule, self._links.working)
                self._pins[rule.table] = _Pin(pin_rules.priority_of(rule.table, cause), 0, now)
                silent |= {rule.table} if cause is Cause.SILENCE else set()
        for table in sorted(self._down):
            self._report(table, now)
        self._links.adopt(order.ports, silent)
        self._adopted = True

    def _assess(self, now: float) -> None:
        """Pin what has just failed, and report what has changed."""
        before, self._down = self._down, self._links.down()
        tables = sorted(self._down.keys() | before, reverse=True)
        changed = [table for table in tables if self._down.get(table) != before.get(table)]
        for table in changed:
            if table in self._down:
                self._pin(table, now)
        self._review(now)
        for table in changed:
            self._report(table, now)

    def _pin(self, table: int, now: float) -> None:
        self._failures += 1
        pin = _Pin(pin_rules.priority_of(table, self._down[table]), self._failures, now)
        self._pins[table] = self._pins.get(table, pin)._replace(failure=self._failures)
        self._write_rules(now)
        self._carry(now)

    def _unpin(self, table: int, now: float) -> None:
        del self._pins[table]
        self._write_rules(now)
        self._carry(now)
        self._report(table, now)

    @property
    def carrying(self) -> Set[Path]:
        return self._proofs.carrying

    def _pinned_tables(self) -> dict[int, int]:
        """With the last-resort tables that are called for, and the priority of each."""
        priorities = {table: pin.priority for table, pin in self._pins.items()}
        several = self._links.count_failures(self._pins.keys()) > 1
        for table, pin in self._pins.items():
            called_for = several or pin.doubted or table in self._outdated
            if called_for and layout.last_resort_table(table) in self._paths:
                priorities[layout.last_resort_table(table)] = layout.LAST_RESORT_PRIORITY
        return priorities

    def _pinned_paths(self) -> set[Path]:
        return {path for table in self._pinned_tables() for path in self._paths.get(table, ())}

    def _kept_paths(self) -> frozenset[Path]:
        """The kept table has paths only while it overrules the IGP, or is about to."""
        return self._freezer.witnesses.union(self._paths.get(layout.KEPT_TABLE, ()))

    def _carried_paths(self, now: float) -> tuple[set[Path], set[Path]]:
        """For pins, and for the freeze."""
        exits, frozen = self._tended_exits(now), self._freezer.holds_paths
        pinned = self._pinned_paths() | exit_paths(exits, self._pins, frozen=False)
        return pinned, exit_paths(exits, (), frozen=frozen) | self._kept_paths()

    def _tended_exits(self, now: float) -> tuple[messages.ExitTables, ...]:
        """Only the daemon can follow BGP."""
        return self._exits if now < self._untended_at else ()

    def _to_test(self, now: float) -> object:
        exits, freezer = self._tended_exits(now), self._freezer
        return freezer.witnesses, self._pinned_tables(), exits, exits and freezer.holds_paths

    def _carry(self, now: float) -> None:
        self._tested = self._to_test(now)
        self._proofs.sparing = len(self._pinned_tables()) > len(self._pins)
        self._proofs.carry(*self._carried_paths(now), now)

    def _give_up(self) -> None:
        """To lift a pin is not enough: a standby route can hide a covering route that works."""
        failed = {path.destination for path in self._verdicts.failed if path.tunnel}
        if new := frozenset(failed - self._given_up):
            self._given_up |= new
            self._out.append(messages.GiveUpTunnels(new, (layout.MAIN_TABLE, *self._paths)))

    def _review(self, now: float) -> None:
        """Act on the deadlines, and bring the rules into line."""
        ends = {t: max(p.since, self._untended_at) + self._lease for t, p in self._pins.items()}
        for table in [table for table, end in ends.items() if end <= now]:
            self._unpin(table, now)
        for table in self._pins if (overdue := self._verdicts.overdue(now)) else ():
            if self._broken(table, overdue, now):
                self._pins[table] = self._pins[table]._replace(doubted=True)
        self._freezer.tick(now)
        self._write_rules(now)
        self._freezer.listen()
        if self._tested != self._to_test(now):
            self._carry(now)
        if self._clean_up_at < inf:
            self._give_up()
        if now >= self._clean_up_at:
            self._out.append(messages.CleanUp())
        verdicts_due = self._verdicts.review(self.carrying, now)
        deadlines = *ends.values(), self._freezer.due, verdicts_due, self._clean_up_at
        untended = self._untended_at if self._exits else inf
        self.review_at = min((t for t in (*deadlines, untended) if t > now), default=inf)

    def _broken(self, table: int, overdue: set[Path], now: float) -> set[Path]:
        # Into silence the IGP's route is no better, and a witness that has never answered may just
        # ignore pings. But without a daemon, nobody would see the IGP find another route.
        all_count = self._down.get(table) is not Cause.SILENCE or now >= self._untended_at
        paths, answered = overdue.intersection(self._paths.get(table, ())), self._verdicts.answered
        return {path for path in paths if path.tunnel or all_count or path in answered}

    def _lifted(self, now: float) -> tuple[set[int], set[str]]:
        """What gives way for the tests that the daemon is late to act on: tables, or prefixes."""
        if not (overdue := self._verdicts.overdue(now)):
            return set(), set()
        pinned = self._pinned_tables()
        broken = {t: paths for t in pinned if (paths := self._broken(t, overdue, now))}
        kept = overdue & self._kept_paths() if self._freezer.frozen else set()
        if not (failed := kept.union(*broken.values())):
            return set(), set()
        # Which prefixes a transition has put into a tunnel, only the daemon knows. And a dead
        # daemon's successor would adopt the pin without its exceptions.
        tended = now < self._untended_at
        known = self._dependents if tended and not any(path.tunnel for path in kept) else None
        prefixes = known.of(failed) if known and not self._owner_behind else None
        if prefixes and pin_rules.can_single_out(prefixes):
            return set(), prefixes
        # A lifted pin is to give way to the IGP's route, and not to an old one.
        return {*broken, layout.KEPT_TABLE}, set()

    def _silenced(self) -> set[str]:
        """The daemon gives up the kept routes of any silent witness, so they need no grace.

        Beside a pin they do get it, for their rules would lift that too.
        """
        if self._pins or self._owner_behind or not (self._freezer.frozen and self._dependents):
            return set()
        silent = (path for path in self._kept_paths() & self._verdicts.unheard if not path.tunnel)
        prefixes = self._dependents._replace(unwitnessed=()).of(list(silent))
        return prefixes if prefixes and pin_rules.can_single_out(prefixes) else set()

    def _write_rules(self, now: float) -> None:
        priorities = self._pinned_tables()
        if self._freezer.frozen:
            priorities[layout.KEPT_TABLE] = layout.FREEZE_PRIORITY
        tables, prefixes = self._lifted(now)
        prefixes |= self._silenced()
        doubted = None if layout.KEPT_TABLE in tables else prefixes
        exits = self._tended_exits(now), self._pins, self._verdicts.failed, doubted
        wanted = pin_rules.rules_for(
            {table: priority for table, priority in priorities.items() if table not in tables},
            unfrozen=self._freezer.moved,
            lifted=prefixes,
            exits=list(exit_rules(*exits, frozen=self._freezer.holds_paths)),
            owner_behind=self._owner_behind,
        )
        if self._adopted and wanted != self._rules:
            self._out.append(messages.WritePinRules(pin_rules.changes(self._rules, wanted)))
            self._rules = wanted

    def _report(self, table: int, now: float) -> None:
        failure = self._pins[table].failure if table in self._pins else None
        self._out.append(messages.PinReport(table, self._down.get(table), failure, now, now))
