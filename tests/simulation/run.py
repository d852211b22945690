"""Runs schedules of faults, and says in few steps what went wrong.

    python -m tests.simulation.run SEED [ROUTER ...]

prints the timeline of one seed's schedule, made as short as it can be if it fails.
"""

import io
import pickle
import sys
from functools import lru_cache
from math import inf
from random import Random

import click

from sidestep.core.config import Config
from sidestep.core.decision import Decision
from sidestep.core.detector.holds import LONGEST_HOLD
from sidestep.core.fib.classes import Classes
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.snapshot import Snapshot
from tests.simulation import faults, topology
from tests.simulation.faults import DROPS, NO_CPU, OWNERS_WORD, Kind
from tests.simulation.judge import Judge, Violation
from tests.simulation.limits import BOUNDS
from tests.simulation.settling import check_kernels, is_due, unsettled
from tests.simulation.timeline import describe
from tests.simulation.world import Computers, World

SCHEDULES_PER_NETWORK = 20
FIRST_WITH_BGP, FIRST_WITH_MULTIPATH = 100_000, 200_000
SETTLING_SECONDS = 60
"""After the last fault or mend."""
_WORTH_A_WARNING = {*DROPS, NO_CPU, OWNERS_WORD, Kind.STALL_IGP, Kind.THROTTLE_IGP, Kind.LOSS}
_WORTH_A_WARNING |= {Kind.KILL_DETECTOR, Kind.KILL_ALL, Kind.LATE_IGP, *NO_CPU, *OWNERS_WORD}
_NO_HINDRANCE = Kind.THROTTLE_IGP, Kind.LATE_IGP, Kind.FILTER_PINGS
"""A failure is to be repaired in spite of these."""
_SHARED = (
    Computers,
    Config,
    Decision,
    Classes,
    Interface,
    NextHopResolver,
    ResolvedPlan,
    Snapshot,
)


class Network:
    """A network that has started and settled. Each schedule runs on a copy of that."""

    def __init__(self, shape):
        self.topology = shape
        world = World(shape, 0)
        judge = Judge(world)
        _settle(world, judge)
        _check_warnings(world)
        judge.forget_outages()
        self._shared, file = [], io.BytesIO()
        pickler = pickle.Pickler(file)
        pickler.persistent_id = self._share
        pickler.dump((world, judge))
        self._image = file.getvalue()

    def _share(self, value):
        """What never changes is not copied."""
        if isinstance(value, _SHARED) or (isinstance(value, tuple) and type(value) is not tuple):
            self._shared.append(value)
            return len(self._shared) - 1
        return None

    def copy(self):
        unpickler = pickle.Unpickler(io.BytesIO(self._image))
        unpickler.persistent_load = self._shared.__getitem__
        return unpickler.load()

    def run(self, schedule, seed=0, timeline=None):
        """Raises `Violation`, or returns the judge."""
        world, judge = self.copy()
        clock, start = world.clock, world.clock.now
        clock.random, world.timeline = Random(seed), timeline
        steps = [(fault.at, True, fault) for fault in schedule]
        steps += [(f.at + f.lasts, False, f) for f in schedule if f.lasts < inf]
        first = True
        for at, begins, fault in sorted(steps, key=lambda step: step[0]):
            clock.run(start + at, judge.look)
            if fault.kind not in _NO_HINDRANCE:
                judge.expect_repair(fault) if first else judge.expect_nothing()
                first = False
            (world.begin if begins else world.mend)(fault)
            judge.look()
        _settle(world, judge)
        if len(schedule) == 1 and schedule[0].lasts == inf:
            judge.check_that_blocks_held()
        if all(map(_is_ordinary, schedule)):
            _check_warnings(world)
        return judge

    def shrink(self, schedule, seed, rule):
        """A schedule that breaks the same rule, and from which no fault or mend can be left out."""
        for index, fault in enumerate(schedule):
            for simpler in ((), (fault._replace(lasts=inf),)):
                shorter = (*schedule[:index], *simpler, *schedule[index + 1 :])
                possible = not simpler or fault.kind in faults.MAY_STAY
                if possible and shorter != schedule and self._breaks(shorter, seed, rule):
                    return self.shrink(shorter, seed, rule)
        return schedule

    def _breaks(self, schedule, seed, rule):
        try:
            self.run(schedule, seed)
        except Violation as violation:
            return violation.rule == rule
        return False


def _settle(world, judge):
    # An owner's route or filter can block a new path for good, and a class then holds its longest.
    deadline = world.clock.now + SETTLING_SECONDS + LONGEST_HOLD * bool(world.owners_words)
    judge.review()
    while True:
        world.clock.run(world.clock.now + 0.25, judge.look)
        if not (reason := unsettled(world)) and not judge.has_doubts:
            return check_kernels(world)
        if world.clock.now > deadline + max(map(BOUNDS.get, judge.excused), default=0):
            raise Violation("never settles", reason or "a pair stays worse off")


def _is_ordinary(fault):
    """Whether it and its mend must pass without a warning."""
    stays_dead = fault.kind is Kind.KILL_DAEMON and fault.lasts == inf
    return fault.kind not in _WORTH_A_WARNING and not stays_dead


def _check_warnings(world):
    for at, router, problem in world.warnings:
        if not is_due(world, world.routers[router], problem):
            raise Violation("needless warning", f"at {at:.3f}, r{router}: {problem}")


@lru_cache(maxsize=1)
def _network(number):
    return Network(_shape(number))


def _shape(number):
    shape = topology.with_options(topology.generate(number), number)
    shape = topology.with_blocks(shape, number)
    if number * SCHEDULES_PER_NETWORK >= FIRST_WITH_MULTIPATH:
        return topology.with_multipath(shape, number)
    with_bgp = number * SCHEDULES_PER_NETWORK >= FIRST_WITH_BGP
    return topology.with_bgp(shape, number) if with_bgp else shape


def check(seed, timeline=None):
    """Run one generated schedule. A failure names the seed and a shortest schedule."""
    number = seed // SCHEDULES_PER_NETWORK
    place = f"seed {seed} (python -m tests.simulation.run {seed})\n{_shape(number)}"
    try:
        network = _network(number)
    except Violation as violation:
        raise Violation(violation.rule, f"{place}\nat the start: {violation}") from None
    schedule = faults.generate(network.topology, seed)
    try:
        return network.run(schedule, seed, timeline)
    except Violation as violation:
        schedule = network.shrink(schedule, seed, violation.rule)
    if timeline:
        timeline.clear()
    try:
        return network.run(schedule, seed, timeline)
    except Violation as violation:
        raise Violation(violation.rule, f"{place}\n{list(schedule)}\n{violation}") from None


def failures(seeds):
    """The words of each of these schedules that breaks a rule."""
    for seed in seeds:
        try:
            check(seed)
        except Violation as violation:
            yield str(violation)


@click.command(help=__doc__)
@click.argument("seed", type=int)
@click.argument("routers", type=int, nargs=-1)
def main(seed, routers):
    timeline = []
    try:
        check(seed, timeline)
    except Violation as violation:
        sys.exit(str(violation))
    finally:
        print(*describe(timeline, routers), sep="\n", flush=True)


if __name__ == "__main__":
    main()
