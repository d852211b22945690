"""What the kept table holds during a transition, and the test packets that show it to work.

It overrules the IGP as a pin does, and on the same terms: a tunnel is used once it is proved, and
a prefix whose witness stops answering goes back to the IGP's route for the rest of the transition.
"""

from __future__ import annotations

from collections.abc import Mapping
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


class _Choice(NamedTuple):
    entries: Entries
    paths: tuple[Path, ...] = ()
    awaited: bool = False
    """Whether the IGP has yet to install the new route."""
    differs: bool = False
    """Whether it is other than the IGP's route."""


class KeptRoutes:
    def __init__(self, kernel: KernelState) -> None:
        self._kernel = kernel
        self._conditions: Conditions | None = None
        self._choices: dict[tuple[object, ...], _Choice] = {}
        self._notable: dict[str, _Choice] = {}
        self.paths: tuple[Path, ...] = ()
        self.awaited = False
        self.tunneled: dict[str, int] = {}
        """How many prefixes go to each color address."""

    def write(self, conditions: Conditions) -> None:
        kernel, plan = self._kernel, conditions.plan
        prefixes, kernel.kept_dirty = kernel.kept_dirty, set()
        if not (keeping := keeps_routes(plan)):
            prefixes, self._conditions = {*kernel.kept.entries, *self._notable}, None
        elif conditions != self._conditions:
            prefixes |= self._affected(conditions)
            self._conditions, self._choices = conditions, {}
        if not prefixes:
            return
        wanted = {}
        for prefix in sorted(prefixes):
            choice = self._choose(conditions, prefix) if keeping else _Choice(NOTHING)
            wanted[prefix] = choice.entries
            if choice.paths or choice.awaited or choice.differs:
                self._notable[prefix] = choice
            elif self._notable:
                self._notable.pop(prefix, None)
        kernel.write_kept(wanted)
        if not (conditions.frozen or conditions.courses):
            self._choices = {}
        self._summarize()

    def _affected(self, new: Conditions) -> set[str]:
        kernel, old = self._kernel, self._conditions
        same_courses = old and new.courses is old.courses and old.down == new.down
        if old and old.plan is new.plan and (new.courses is None or same_courses):
            return set(self._notable)
        return {*new.plan.decision.routes, *kernel.kept.entries, *kernel.main.routes}

    def _summarize(self) -> None:
        paths: set[Path] = set()
        self.awaited, self.tunneled = False, {}
        for choice in self._notable.values():
            paths.update(choice.paths)
            self.awaited |= choice.awaited
            if (target := choice.entries.get(KEPT_TABLE)) and target.tunnel:
                address = target.tunnel.destination
                self.tunneled[address] = self.tunneled.get(address, 0) + 1
        self.paths = tuple(sorted(paths))

    def _choose(self, conditions: Conditions, prefix: str) -> _Choice:
        plan, routes = conditions.plan, self._kernel.main.routes.get(prefix, ())
        choice = _Choice(NOTHING)
        if is_kept(plan, prefix, routes):
            own = routes[0].target if routes else None
            course = conditions.courses.get(prefix) if conditions.courses else None
            held = witness = None
            if course or conditions.frozen:
                held = self._kernel.kept.entries.get(prefix, NOTHING).get(KEPT_TABLE)
                witness = plan.witness_path(prefix)
            key = own, held, course, witness, family_of(prefix)
            if key not in self._choices:
                self._choices[key] = self._decide(conditions, *key)
            choice = self._choices[key]
        if not choice.entries and (throw := piercing(plan, prefix, routes)):
            return choice._replace(entries={KEPT_TABLE: throw})
        return choice

    def _decide(
        self,
        conditions: Conditions,
        own: Target | None,
        held: Target | None,
        course: Course | None,
        witness: Path | None,
        family: int,
    ) -> _Choice:
        usual, own, held = own, self._working(own, conditions), self._working(held, conditions)
        paths: list[Path] = []
        target, awaited = own, False
        if course:
            target, paths = self._follow(conditions, course, family, own, held)
            assert conditions.resolver
            new = conditions.resolver.kernel_hops(course.primary, family)
            awaited = not (own and set(own.hops) <= set(new))
        elif conditions.frozen and (witness or conditions.trusting):
            target = held
        if target is None or witness in conditions.silent:
            target = own
        elif target != own:
            paths += filter(None, [witness])
            awaited |= not course
        entries = {KEPT_TABLE: target} if target else NOTHING
        return _Choice(entries, tuple(paths), awaited, target != usual)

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
