"""Finds out which routes resolve over the IGP's, and by which next hops.

The detector tells which routes may be such, and which of them no longer fit their class. Nothing
here is urgent: until a route has been read again, the detector leaves it to the main table.
"""

from __future__ import annotations

from math import inf

from sidestep.core.control import events
from sidestep.core.control.actions import Action
from sidestep.core.control.exit_reads import ExitReads
from sidestep.core.decision import Decision
from sidestep.core.detector.messages import Standings
from sidestep.core.fib.index import SortedPrefixes
from sidestep.core.fib.offers import RECURSIVE, ClassKey
from sidestep.core.fib.reasons import Standing
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.prefixes import family_of

_TO_READ = Standing.CANDIDATE, Standing.OTHER_PRIMARY


class RecursiveRoutes:
    def __init__(self, out: list[Action]) -> None:
        self.news: dict[str, ClassKey | None] = {}
        """What has changed, until the controller takes it."""
        self._index = SortedPrefixes()
        self._reads = ExitReads(self._index, out)
        self._unplaced: set[str] = set()
        """The routes through the IGP's neighbors that are the IGP's own, or are not wanted."""
        self._keys: dict[str, ClassKey | None] = {}
        """The others. Those that are not recursive, or not read yet, have None."""
        self._shared: dict[ClassKey, ClassKey] = {}
        self._plan: ResolvedPlan | None = None
        self._latest: Decision | None = None

    @property
    def is_busy(self) -> bool:
        return bool(self._keys) and self._reads.is_behind

    @property
    def error(self) -> str:
        return self._reads.error if self._keys else ""

    def reported(self, report: Standings, now: float) -> None:
        for prefix in report.prefixes:
            if report.standing is Standing.CANDIDATE or prefix in self._keys:
                if report.standing in _TO_READ:
                    self._place(prefix, now)
                elif report.standing not in (Standing.FILED, Standing.REFUSED):
                    self._drop(prefix)
            else:
                self._unplaced.discard(prefix)

    def answered(self, event: events.ExitsRead, now: float) -> None:
        for prefix in self._reads.answered(event, now):
            key = None
            if next_hops := event.next_hops.get(prefix):
                key = ClassKey(family_of(prefix), RECURSIVE, next_hops)
                key = self._shared.setdefault(key, key)
            if self._keys[prefix] != key:
                self._keys[prefix] = self.news[prefix] = key

    def advance(self, plan: ResolvedPlan, latest: Decision, *, calm: bool, now: float) -> float:
        """Returns when it is next due."""
        reconfigured = not self._plan or self._plan.config is not plan.config
        if reconfigured or latest is not self._latest:
            self._plan, self._latest = plan, latest
            # BIRD's route for a new prefix comes before the database that shows it to be OSPF's.
            known = self._keys if reconfigured else latest.advertised & self._keys.keys()
            for prefix in sorted((*known, *self._unplaced)):
                self._place(prefix, now)
        return self._reads.advance(calm=calm, now=now) if self._keys else inf

    def _place(self, prefix: str, now: float) -> None:
        plan, latest = self._plan, self._latest
        wanted = plan and plan.config.recursive.enabled and plan.config.live
        if (
            plan
            and latest
            and wanted
            and not (prefix in latest.advertised or plan.is_excluded(prefix))
        ):
            self._unplaced.discard(prefix)
            self._keys.setdefault(prefix)
            self._index.set(prefix, present=True)
            self._reads.changed(prefix, now)
        else:
            self._drop(prefix)
            self._unplaced.add(prefix)

    def _drop(self, prefix: str) -> None:
        if prefix in self._keys:
            self._index.set(prefix, present=False)
            if self._keys.pop(prefix):
                self.news[prefix] = None
