"""What the kept table holds during a transition, and the test packets that show it to work.

It overrules the IGP as a pin does, and on the same terms: a tunnel is used once it is proved, and
a prefix whose witness stops answering goes back to the IGP's route for the rest of the transition.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sidestep.core.control.kernel import KernelState
from sidestep.core.convergence.pilot import Course
from sidestep.core.fib.kept import is_kept, keeps_routes, piercing
from sidestep.core.fib.layout import KEPT_TABLE
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.paths import Path, Proof
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import NOTHING, Entries, Kind, Target
from sidestep.core.prefixes import family_of


@dataclass(frozen=True)
class Conditions:
    """All that an entry depends on but its own prefix. By default it follows the IGP."""

    plan: ResolvedPlan
    frozen: bool = False
    """Whether the old routes stay, since the database has yet to show what changed."""
    trusting: bool = False
    """Whether they do so even where no witness can tell that they work."""
    courses: Mapping[str, Course] | None = field(default=None, compare=False)
    resolver: NextHopResolver | None = None
    """For the newest database, which is the one that the courses are for."""
    down: tuple[ResolvedNextHop, ...] = ()
    proofs: Mapping[Path, Proof] = field(default_factory=dict)
    """Of the tunnels that the courses ask for."""
    silent: frozenset[Path] = frozenset()
    arrived: frozenset[str] = field(default=frozenset(), compare=False)
    """As in `Steering`."""


class _Case(NamedTuple):
    """All that an entry depends on in its own prefix."""

    own: Target | None
    """The IGP's route."""
    family: int
    held: Target | None = None
    course: Course | None = None
    witness: Path | None = None


class _Choice(NamedTuple):
    entries: Entries
    paths: tuple[Path, ...] = ()
    awaited: bool = False
    """Whether the IGP has yet to install the new route."""


@dataclass(eq=False)
class _Group:
    """Thousands of prefixes can share a case, and news then costs them nothing unless it counts."""

    case: _Case
    choice: _Choice
    prefixes: set[str] = field(default_factory=set)


class KeptRoutes:
    def __init__(self, kernel: KernelState) -> None:
        self._kernel = kernel
        self._conditions: Conditions | None = None
        self._groups: dict[_Case, _Group] = {}
        self._group_of: dict[str, _Group] = {}
        self.paths: tuple[Path, ...] = ()
        self.awaited = False
        self.tunneled: dict[str, int] = {}
        """How many prefixes go to each color address."""

    def write(self, conditions: Conditions) -> None:
        kernel, plan = self._kernel, conditions.plan
        prefixes, kernel.kept_dirty = kernel.kept_dirty, set()
        if not keeps_routes(plan):
            kernel.write_kept(dict.fromkeys(sorted(kernel.kept.entries), NOTHING))
            self._conditions, self._groups, self._group_of = None, {}, {}
        else:
            prefixes.update(self._affected(conditions))
            self._conditions = conditions
            if not prefixes:
                return
            chosen: dict[_Case, _Group] = {}
            kernel.write_kept({p: self._choose(conditions, p, chosen) for p in sorted(prefixes)})
        self._summarize()

    def _affected(self, new: Conditions) -> Iterator[str]:
        kernel, old = self._kernel, self._conditions
        if not old or old.plan is not new.plan or (new.courses and new.courses is not old.courses):
            yield from (*new.plan.decision.routes, *kernel.kept.entries, *kernel.main.routes)
            yield from new.arrived
        elif old != new or old.courses is not new.courses:
            for group in self._groups.values():
                if self._decide(new, group.case) != group.choice:
                    yield from group.prefixes

    def _summarize(self) -> None:
        self._groups = {key: group for key, group in self._groups.items() if group.prefixes}
        groups = self._groups.values()
        self.paths = tuple(sorted({path for group in groups for path in group.choice.paths}))
        self.awaited, self.tunneled = any(group.choice.awaited for group in groups), {}
        for group in groups:
            if (target := group.choice.entries.get(KEPT_TABLE)) and target.tunnel:
                address = target.tunnel.destination
                self.tunneled[address] = self.tunneled.get(address, 0) + len(group.prefixes)

    def _choose(self, conditions: Conditions, prefix: str, chosen: dict[_Case, _Group]) -> Entries:
        plan, routes = conditions.plan, self._kernel.main.routes.get(prefix, ())
        if former := self._group_of.pop(prefix, None):
            former.prefixes.remove(prefix)
        if is_kept(plan, prefix, routes):
            case = self._case_of(conditions, prefix, routes[0].target if routes else None)
            if (group := chosen.get(case)) is None:
                group = chosen[case] = self._group_for(conditions, case)
            self._group_of[prefix] = group
            group.prefixes.add(prefix)
            if group.choice.entries:
                return group.choice.entries
        throw = piercing(plan, prefix, routed=bool(routes) or prefix in conditions.arrived)
        return {KEPT_TABLE: throw} if throw else NOTHING

    def _case_of(self, conditions: Conditions, prefix: str, own: Target | None) -> _Case:
        course = conditions.courses.get(prefix) if conditions.courses else None
        if not (course or conditions.frozen):
            return _Case(own, family_of(prefix))
        held = self._kernel.kept.entries.get(prefix, NOTHING).get(KEPT_TABLE)
        return _Case(own, family_of(prefix), held, course, conditions.plan.witness_path(prefix))

    def _group_for(self, conditions: Conditions, case: _Case) -> _Group:
        """Its case is the one that the prefixes are in once the choice is written."""
        choice = self._decide(conditions, case)
        case = case._replace(held=choice.entries.get(KEPT_TABLE))
        group = self._groups.setdefault(case, _Group(case, choice))
        group.choice = choice
        return group

    def _decide(self, conditions: Conditions, case: _Case) -> _Choice:
        own, held = self._working(case.own, conditions), self._working(case.held, conditions)
        course, witness = case.course if conditions.courses else None, case.witness
        paths: list[Path] = []
        target, awaited = own, False
        if course:
            target, paths = self._follow(conditions, course, case.family, own, held)
            assert conditions.resolver
            new = conditions.resolver.kernel_hops(course.primary, case.family)
            awaited = not (own and set(own.hops) <= set(new))
        elif conditions.frozen and (witness or conditions.trusting):
            target = held
        if target is None or witness in conditions.silent:
            target = own
        elif target != own:
            paths += filter(None, [witness])
            awaited |= not course
        return _Choice({KEPT_TABLE: target} if target else NOTHING, tuple(paths), awaited)

    def _follow(
        self,
        conditions: Conditions,
        course: Course,
        family: int,
        own: Target | None,
        held: Target | None,
    ) -> tuple[Target | None, list[Path]]:
        assert conditions.resolver
        source = next((target.source for target in (own, held) if target), "")
        if safe := conditions.resolver.kernel_hops(course.safe, family):
            for known in (own, held):
                if known and (hops := tuple(hop for hop in known.hops if hop in safe)):
                    return known._replace(hops=hops), []
            return self._working(Target(Kind.UNICAST, safe, source=source), conditions), []
        usual = next(filter(None, map(conditions.resolver.hops.get, course.primary)), None)
        if usual is None:  # The database can have a neighbor before the IGP lists its address.
            return own or held, []
        tested = []
        for color in course.colors:
            area = course.primary[0].area
            if found := conditions.plan.tunnel(area, course.endpoint, color, family, usual):
                target, path = found
                tested.append(path)
                proof = conditions.proofs.get(path, Proof.PENDING)
                if proof is Proof.PROVED:
                    return target._replace(source=source or target.source), tested
                if proof is Proof.PENDING:
                    return held, tested
        return None, tested

    def _working(self, target: Target | None, conditions: Conditions) -> Target | None:
        if target is None or target.tunnel:
            return target
        hops = tuple(
            hop
            for hop in target.hops
            if hop.ifindex in self._kernel.working
            and not any(failed.carries(hop) for failed in conditions.down)
        )
        return target._replace(hops=hops) if hops else None
