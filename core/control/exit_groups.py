"""Sorts the recursive routes by exit, and keeps each exit's tables in step with BGP."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from functools import partial
from math import inf

from sidestep.core.control import events
from sidestep.core.control.actions import Action, WriteRoutes
from sidestep.core.control.exit_reads import ExitReads
from sidestep.core.control.kernel import KernelState
from sidestep.core.decision import Decision
from sidestep.core.fib import layout
from sidestep.core.fib.installed import RouteWrite
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.recursive.exits import Exit, ExitKey, find_exit
from sidestep.core.fib.recursive.index import Block, SortedPrefixes
from sidestep.core.fib.recursive.tables import ExitTables
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import NOTHING, KernelRoute, Kind
from sidestep.core.prefixes import family_of

WRITES, WRITE_SECONDS = 500, 0.05
"""zebra hears of every route in every table, and exits if it falls too far behind."""
OVERLAP_SECONDS = 0.02
"""A prefix stays with its former exit until the detector has had time to use the new one."""
BGP_SECONDS, BGP_SECONDS_PER_ROUTE = 0.3, 0.0005
"""What BGP may take to put its routes back, once the way to their exit is."""
_PROTOCOLS = frozenset({12, 186, 196})
"""BIRD, and FRR's BGP and static routes."""


@dataclass(eq=False)
class Group:
    key: ExitKey
    prefixes: set[str] = field(default_factory=set)
    resolving: tuple[str, ...] = ()
    """The route in the main table for each next hop."""
    exit: Exit | Reason = Reason.NOT_OVER_THE_IGP
    tables: ExitTables | None = None
    lost: set[str] = field(default_factory=set)
    """Those that have no route since the way to the exit went. They stay until BGP has had
    time to put them back, after the new plan."""
    lost_until: float = inf
    rerouted: bool = False
    """Whether one of its routes has changed during this transition."""


class ExitGroups:
    def __init__(self, kernel: KernelState, out: list[Action]) -> None:
        self._kernel, self._out = kernel, out
        self.groups: dict[ExitKey, Group] = {}
        self._group_of: dict[str, Group] = {}
        self._index = SortedPrefixes()
        self._reads = ExitReads(self._index, out)
        self._candidates: set[str] = set()
        """The prefixes whose routes may be recursive."""
        self._plan: ResolvedPlan | None = None
        """The one that the index and the exits are for. With None, no index is kept."""
        self._planned: set[str] = set()
        self._latest: Decision | None = None
        self._leftovers: list[tuple[int, list[str]]] = []
        self._leaving: deque[tuple[float, str, Group]] = deque()
        self._budget, self._refill_at = WRITES, -inf

    @property
    def is_busy(self) -> bool:
        tables = (group.tables for group in self.groups.values())
        reading = self._candidates and self._reads.is_behind
        waiting = reading or self._leftovers or self._leaving or self.awaits_bgp
        return bool(waiting or any(each and each.is_busy for each in tables))

    @property
    def awaits_bgp(self) -> bool:
        return any(group.lost for group in self.groups.values())

    @property
    def read_error(self) -> str:
        return self._reads.error if self._candidates else ""

    def dumped(self, event: events.KernelDumped) -> None:
        """A dead daemon's tables are emptied, and filled anew."""
        self._leftovers += [(t, list(prefixes)) for t, prefixes in sorted(event.leftovers.items())]

    def answered(self, event: events.ExitsRead, now: float) -> None:
        for prefix in self._reads.answered(event, now):
            next_hops, plan = event.next_hops.get(prefix), self._plan
            routes = self._kernel.main.routes.get(prefix) if prefix in self._candidates else ()
            if next_hops and routes and plan and not plan.is_excluded(prefix):
                key = ExitKey(next_hops, family_of(prefix), routes[0].target.source)
                self._join(prefix, key, now)
            else:
                self._drop(prefix)

    def follow(self, plan: ResolvedPlan, latest: Decision, *, wanted: bool, now: float) -> None:
        """Take in what has changed in the kernel and in the plan."""
        moved, self._kernel.moved = self._kernel.moved, set()
        if not wanted:
            moved, self._candidates = set(self._group_of), set()
        elif self._plan and self._plan.config is not plan.config:
            moved |= self._kernel.main.routes.keys()
        if latest is not self._latest:  # BIRD's route for a new prefix comes before the database.
            self._latest, moved = latest, moved | self._candidates & latest.advertised
        routes = self._kernel.main.routes
        for prefix in moved:
            if wanted and prefix not in latest.advertised and _may_recurse(routes.get(prefix, ())):
                self._candidates.add(prefix)
            else:
                self._candidates.discard(prefix)
        if self._plan or self._candidates:
            self._follow(plan, moved, now)

    def _follow(self, plan: ResolvedPlan, moved: set[str], now: float) -> None:
        before, self._plan = self._plan, plan
        if plan is not before:
            ranges = plan.config.tunnel.ranges
            planned = {*plan.decision.routes, *(str(ranges.network(v)) for v in (4, 6))}
            changed, self._planned = planned ^ self._planned, planned
            for prefix in sorted(changed.union(() if before else self._kernel.main.routes)):
                self._file(prefix)
        for prefix in sorted(moved):
            if group := self._group_of.get(prefix):
                group.rerouted = True
                if prefix in self._candidates:
                    group.lost.discard(prefix)
            if prefix in self._candidates:
                self._reads.changed(prefix, now)
            else:
                self._drop(prefix)
            if not group or prefix not in self._group_of:
                self._file(prefix)
        for group in self.groups.values():
            if plan is not before:
                self._resolve(group)
            if not group.lost or self._is_cut_off(group):
                group.lost_until = inf
            elif group.lost_until == inf:
                group.lost_until = now + BGP_SECONDS + BGP_SECONDS_PER_ROUTE * len(group.lost)
            elif now >= group.lost_until:
                lost, group.lost = group.lost, set()
                for prefix in sorted(lost):
                    self._drop(prefix)

    def read(self, *, calm: bool, now: float) -> float:
        """Returns when it is next due."""
        if not self._candidates:
            return inf
        return self._reads.advance(self._candidates.__contains__, calm=calm, now=now)

    def write(self, *, calm: bool, now: float) -> float:
        """Bulk writes wait until it is `calm`. Returns when it is next due."""
        if not (self.groups or self._leftovers or self._leaving):
            return inf
        if now >= self._refill_at:
            self._budget, self._refill_at = WRITES, now + WRITE_SECONDS
        while self._leaving and self._leaving[0][0] <= now:
            _, prefix, former = self._leaving.popleft()
            if self._group_of.get(prefix) is not former:
                self._leave(prefix, former)
        writes = self._clear_leftovers()
        for bulk in (False, True)[: 1 + calm] if not self._leftovers else ():
            for group in self.groups.values():
                if group.tables and group.tables.is_busy:
                    wanted, most = partial(self._wanted, group), self._budget - len(writes)
                    writes += group.tables.writes(wanted, most, bulk=bulk)
        self.groups = {
            key: group
            for key, group in self.groups.items()
            if group.prefixes or (group.tables and not group.tables.is_empty)
        }
        self._budget -= len(writes)
        if writes:
            self._out.append(WriteRoutes(tuple(writes)))
        due = self._leaving[0][0] if self._leaving else inf
        due = min([due, *(group.lost_until for group in self.groups.values() if group.lost)])
        return min(due, self._refill_at if self._budget <= 0 else inf)

    def _clear_leftovers(self) -> list[RouteWrite]:
        writes: list[RouteWrite] = []
        if self._leftovers:
            writes += self._kernel.marks.update(
                dict.fromkeys(sorted(self._kernel.marks.entries), NOTHING)
            )
        while self._leftovers and len(writes) < self._budget:
            table, prefixes = self._leftovers[-1]
            writes.append(RouteWrite(prefixes.pop(), table, None, None))
            if not prefixes:
                self._leftovers.pop()
        return writes

    def _is_cut_off(self, group: Group) -> bool:
        """Whether the way to its exit has gone, which takes BGP's routes along."""
        if not isinstance(found := group.exit, Exit):
            return False
        unrouted = any(prefix not in self._kernel.main.routes for prefix in found.resolving)
        return unrouted or any(hop.ifindex not in self._kernel.working for hop in found.primary)

    def _resolve(self, group: Group) -> None:
        assert self._plan
        matches = (self._index.matches(address) for address in group.key.next_hops)
        group.resolving = tuple(next(iter(found), "") for found in matches)
        group.exit = find_exit(self._plan, group.key, group.resolving)
        if isinstance(group.exit, Exit) and not group.tables:
            taken = {other.tables.numbers[0] for other in self.groups.values() if other.tables}
            if not (free := set(layout.EXIT_TABLES[:: layout.TABLES_PER_EXIT]) - taken):
                group.exit = Reason.TOO_MANY_EXITS
                return
            group.tables = ExitTables(min(free), group.key.family, self._kernel.marks)
            for prefix in sorted(group.prefixes):
                self._reconsider_all_in(prefix, group)

    def _join(self, prefix: str, key: ExitKey, now: float) -> None:
        if (group := self.groups.get(key)) is None:
            self._resolve(group := self.groups.setdefault(key, Group(key)))
        group.lost.discard(prefix)
        if (former := self._group_of.get(prefix)) is not group:
            self._group_of[prefix], group.rerouted = group, True
            group.prefixes.add(prefix)
            self._reconsider_all_in(prefix, group)
            if former:
                self._leaving.append((now + OVERLAP_SECONDS, prefix, former))

    def _drop(self, prefix: str) -> None:
        if group := self._group_of.get(prefix):
            if group.lost or self._is_cut_off(group):
                group.lost.add(prefix)
            else:
                del self._group_of[prefix]
                self._leave(prefix, group)
                self._file(prefix)

    def _leave(self, prefix: str, group: Group) -> None:
        group.prefixes.discard(prefix)
        group.lost.discard(prefix)
        self._reconsider_all_in(prefix, group)

    def _file(self, prefix: str) -> None:
        """The index has all that a less specific prefix must not swallow."""
        present = prefix in self._kernel.main.routes or prefix in self._planned
        if self._index.set(prefix, present=present or prefix in self._group_of) and self._group_of:
            for group in set(map(self._group_of.get, self._index.matches(prefix))):
                if group and group.tables:
                    group.tables.reconsider(prefix, self._wanted(group, prefix))

    def _reconsider_all_in(self, prefix: str, group: Group) -> None:
        if group.tables:
            for each in self._index.within(Block(prefix, longer=True)):
                group.tables.reconsider(each, self._wanted(group, each))

    def _wanted(self, group: Group, prefix: str) -> bool | None:
        if prefix in group.prefixes:
            return True
        matches = self._index.matches(prefix)
        return False if matches[:1] == [prefix] and not group.prefixes.isdisjoint(matches) else None


def _may_recurse(routes: tuple[KernelRoute, ...]) -> bool:
    if not routes or routes[0].protocol not in _PROTOCOLS or routes[0].labeled:
        return False
    return routes[0].target.kind == Kind.UNICAST and any(h.gateway for h in routes[0].target.hops)
