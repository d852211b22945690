"""Keeps each class's nexthop groups in step with its ways.

To delete a member is quick however many routes use it. To rewrite a group is not, since the kernel
tells every listener about each of its routes. So traffic is moved by deleting where that will do,
and groups are rewritten within the budget. A class that must wait for that is the IGP's meanwhile.

But after either, the kernel waits for an RCU grace period under a lock that all namespaces share,
and on a busy machine that takes tens of milliseconds. Creating a group and writing a route wait for
nothing. So the group of a class with few routes is left as it is, and they move to a new one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count

from sidestep.core.detector.budget import Budget
from sidestep.core.detector.messages import DeleteNexthop, Output, Write, WriteGroup, WriteMember
from sidestep.core.fib.groups import Markers, Member, Shape, Tier
from sidestep.core.fib.layout import FIRST_NEXTHOP_ID
from sidestep.core.fib.offers import Way

GROUP_SIZE = 1024
"""The most routes in one group. Rewriting it holds up all else for a few milliseconds."""
SMALL = 16
"""So many routes are moved in about the time of a grace period on an idle machine."""


@dataclass(eq=False, slots=True)
class _Group:
    id: int
    shape: Shape
    prefixes: set[str] = field(default_factory=set)
    tiers: tuple[Tier, ...] = ()
    """What is left of its ways in the kernel. There are none once its switch has gone."""
    members: list[Member] = field(default_factory=list)
    refusals: int = 0
    """The first may be for a member that is left out next time. After the second it waits."""
    exists: bool = True
    """After a refusal it may not, and then its routes were refused too."""

    def lags(self, wanted: tuple[Tier, ...]) -> bool:
        return (self.tiers != wanted or not self.exists) and self.refusals < 2


def _is_small(groups: Iterable[_Group]) -> bool:
    return sum(len(group.prefixes) for group in groups) <= SMALL


class Nexthops:
    def __init__(
        self, markers: Markers, budget: Budget, out: list[Output], move: Callable[[str, int], None]
    ) -> None:
        """`move` points a prefix's route at its group's new ID."""
        self._markers, self._budget, self._out, self._move = markers, budget, out, move
        self._numbers = count(FIRST_NEXTHOP_ID)
        self._ids: dict[Member, int] = {}
        self._by_id: dict[int, _Group] = {}
        self._groups: dict[Shape, list[_Group]] = {}
        self._wanted: dict[Shape, tuple[Tier, ...]] = {}
        self._in_front: Counter[Member] = Counter()
        """How many classes want each member to carry their traffic."""
        self._passable: dict[Shape, tuple[Tier, ...]] = {}
        """Where the wanted way is merely shorter than the next, that one. It may stay in front."""
        self._stale: dict[Shape, None] = {}
        self._untidy = False
        self._routes = 0
        self._barred: dict[Member, None] = {}
        """The members that the kernel has refused."""

    @property
    def busy(self) -> bool:
        return bool(self._stale) or self._untidy

    def want(self, shape: Shape, ways: Sequence[Way]) -> None:
        tiers = tuple(tier for tier in shape.tiers(ways) if self._barred.keys().isdisjoint(tier))
        self._passable.pop(shape, None)
        if ways and ways[0].needs and not ways[0].at_once:
            self._passable[shape] = shape.tiers(ways[1:2])
        if (before := self._wanted.get(shape, ())) != tiers:
            self._in_front.subtract(before[0] if before else ())
            self._in_front.update(tiers[0] if tiers else ())
            self._wanted[shape], self._stale[shape] = tiers, None
            if not tiers:
                del self._wanted[shape]

    def shape_of(self, group: int) -> Shape:
        return self._by_id[group].shape

    def is_coming(self, group: int) -> bool:
        """Whether the kernel has refused it, and it is about to be written anew with its routes."""
        found = self._by_id.get(group)
        return bool(found and not found.exists and found.lags(()))

    def take(self, shape: Shape, prefix: str) -> int:
        """The ID of a group for one more route."""
        groups = self._groups.setdefault(shape, [])
        if not (group := next((g for g in reversed(groups) if len(g.prefixes) < GROUP_SIZE), None)):
            groups.append(group := _Group(next(self._numbers), shape))
            self._by_id[group.id] = group
            self._put(group)
        group.prefixes.add(prefix)
        self._routes += 1
        return group.id

    def give_back(self, group: int, prefix: str) -> None:
        self._by_id[group].prefixes.remove(prefix)
        self._routes -= 1
        self._untidy |= not self._by_id[group].prefixes

    def drop(self, shape: Shape) -> list[str]:
        """Delete these groups at once. Returns the prefixes whose routes go with them."""
        self.want(shape, ())
        groups = self._groups.pop(shape, [])
        self._out += (DeleteNexthop(self._by_id.pop(group.id).id) for group in groups)
        prefixes = [prefix for group in groups for prefix in group.prefixes]
        self._routes -= len(prefixes)
        self._untidy |= bool(groups)
        return prefixes

    def lose(self, ifindexes: Collection[int]) -> None:
        """The kernel deletes the members of an interface that goes down, and tells nobody."""
        self._forget([member for member in self._ids if member.hop.ifindex in ifindexes])

    def refused(self, write: Write) -> None:
        if isinstance(write, WriteMember):
            self._barred[write.member] = None
            self._forget([write.member])
        elif isinstance(write, WriteGroup) and (group := self._by_id.get(write.id)):
            self._yield(group.shape)
            group.tiers, group.exists, self._stale[group.shape] = (), False, None
            group.refusals += 1

    def retry(self, working: Collection[int]) -> bool:
        """Returns whether there was anything to try.

        A member is tried by itself first, so that no working group is disturbed for it.
        """
        barred, self._barred = self._barred, {}
        self._create(member for member in barred if member.hop.ifindex in working)
        refused = [group for group in self._by_id.values() if group.refusals]
        for group in refused:
            group.refusals, self._stale[group.shape] = 0, None
        return bool(barred or refused)

    def flush(self, overruling: Collection[Shape], now: float) -> None:
        """The `overruling` classes are those whose traffic is not to take the main table."""
        pressing = sorted(self._stale, key=lambda shape: shape not in overruling)
        for shape in pressing:
            if shape in overruling:
                self._uncover(shape)
        for shape in pressing:
            groups, wanted = self._groups.get(shape, ()), self._wanted.get(shape, ())
            for group in groups:
                misleads = group.tiers and group.tiers[:1] != wanted[:1]
                if group.lags(wanted) and (not group.exists or (misleads and _is_small(groups))):
                    self._write(group)
            behind = [group for group in groups if group.lags(wanted)]
            # A single group with the wrong way in front is quick to rewrite. Several must wait.
            astray = len(behind) == 1 and wanted and behind[0].tiers[:1] != wanted[:1]
            if astray and (shape in overruling or self._budget.allows(now)):
                self._write(behind.pop())
            harmless = (), wanted[:1], self._passable.get(shape)
            if any(group.tiers[:1] not in harmless for group in behind):
                self._yield(shape)
                behind = [group for group in groups if group.lags(wanted)]
            while behind and self._budget.allows(now):
                self._write(behind.pop())
            if not behind:
                self._stale.pop(shape, None)
        if self._untidy and not self._stale and self._budget.allows(now):
            self._tidy()

    def _uncover(self, shape: Shape) -> None:
        """Delete what stands before the wanted way, if no class wants that."""
        front = set(self._wanted[shape][0]) if shape in self._wanted else set()
        for group in (groups := self._groups.get(shape, ())) if front else ():
            at = next((n for n, tier in enumerate(group.tiers) if front.issubset(tier)), -1)
            ahead = [m for tier in group.tiers[: at + 1] for m in tier if m not in front]
            # A failed neighbor serves many classes, and a tunnel may serve just this one.
            worth_it = not (_is_small(groups) and any(member.tunnel for member in ahead))
            if ahead and worth_it and not any(self._in_front[member] for member in ahead):
                self._delete(ahead)

    def _yield(self, shape: Shape) -> None:
        members = (member for group in self._groups[shape] for member in group.members)
        self._delete(dict.fromkeys(member for member in members if member.switch_of))

    def _write(self, group: _Group) -> None:
        if group.exists and not _is_small(self._groups[group.shape]):
            self._put(group)
            # The kernel looks through all routes for those of the group.
            self._budget.spend(len(group.prefixes) / 3 + self._routes / 512)
            return
        former, group.id, group.exists = group.id, next(self._numbers), True
        self._by_id[group.id] = self._by_id.pop(former)
        self._put(group)
        for prefix in sorted(group.prefixes):
            self._move(prefix, group.id)
        self._out.append(DeleteNexthop(former))

    def _put(self, group: _Group) -> None:
        group.tiers, self._untidy = self._wanted.get(group.shape, ()), True
        weighted = group.shape.weighted(group.tiers, self._markers)
        group.members = [member for member, _ in weighted]
        self._create(group.members)
        weights = tuple((self._ids[member], weight) for member, weight in weighted)
        self._out.append(WriteGroup(group.id, weights, group.shape.ordered))
        self._budget.spend(4)

    def _create(self, members: Iterable[Member]) -> None:
        for member in members:
            if member not in self._ids:
                self._ids[member], self._untidy = next(self._numbers), True
                self._out.append(WriteMember(self._ids[member], member))

    def _delete(self, members: Iterable[Member]) -> None:
        members = list(members)
        self._out += (DeleteNexthop(self._ids[m]) for m in members if m in self._ids)
        self._forget(members)

    def _forget(self, members: Collection[Member]) -> None:
        gone = {member for member in members if self._ids.pop(member, None)}
        shared = any(not member.switch_of for member in gone)
        numbers = {member.switch_of for member in gone}
        for shape, groups in self._groups.items() if gone else ():
            for group in groups if shared or shape.number in numbers else ():
                if not gone.isdisjoint(group.members):
                    group.members = [member for member in group.members if member not in gone]
                    armed = any(member.switch_of for member in group.members)
                    left = (tuple(m for m in tier if m not in gone) for tier in group.tiers)
                    group.tiers, self._stale[shape] = tuple(filter(None, left)) * armed, None
                    if armed and not group.tiers:
                        group.tiers = ((),)  # Its switch alone would swallow the traffic.

    def _tidy(self) -> None:
        self._untidy = False
        for group in [group for group in self._by_id.values() if not group.prefixes]:
            self._out.append(DeleteNexthop(self._by_id.pop(group.id).id))
            self._groups[group.shape].remove(group)
            self._budget.spend(4)
        self._groups = {shape: groups for shape, groups in self._groups.items() if groups}
        self._in_front = +self._in_front
        used = {member for group in self._by_id.values() for member in group.members}
        self._delete(member for member in self._ids if member not in used)
