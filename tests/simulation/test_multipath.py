"""Classes that share their traffic, in whole networks."""

import pytest

from tests.simulation import run
from tests.simulation.faults import Fault, Kind
from tests.simulation.judge import DETECTION
from tests.simulation.topology import Block, host_in, like_prefixes, sketch

SERVICES = like_prefixes(10, 4)
LAST = SERVICES[-1][0]


def diamond(**options):
    """From r1, the way to r4 by r3 is dearer than that by r2, and downstream."""
    shape = sketch("1:2-2:2 2:2-4:2 1:3-3:3 3:1-5:1 5:1-4:1", services=SERVICES, **options)
    return shape._replace(multipath=shape.members)


def after(shape, *faults, seconds=3.5):
    world, judge = run.Network(shape).copy()
    world.clock.run(world.clock.now + 3.5, judge.look)
    for fault in faults:
        world.begin(fault)
    world.clock.run(world.clock.now + seconds, judge.look)
    return world


def next_hops(world):
    return len(world.routers[1].kernel.route(host_in(LAST)).hops)


def test_a_downstream_neighbor_gets_a_share():
    assert next_hops(after(diamond())) == 2


@pytest.mark.parametrize(
    "options",
    [
        {"members": frozenset({1, 2, 3, 4})},
        {"blocks": (Block(2, SERVICES[0][0]),)},
    ],
    ids=["a router on its path could raise no alert", "a router filters"],
)
def test_it_gets_none_where(options):
    shape = diamond()._replace(**options)
    assert next_hops(after(shape._replace(multipath=shape.members))) == 1


def test_sharing_ends_without_a_daemon():
    assert next_hops(after(diamond(), Fault(0, Kind.KILL_DAEMON, 1))) == 1


def test_a_filter_for_one_prefix_is_found_and_not_forgotten():
    world, _ = run.Network(diamond()).copy()
    world.begin(Fault(0, Kind.KEEP_OUT, 5, prefix=LAST))
    world.clock.run(world.clock.now + 3, lambda: None)
    for _ in range(20):
        world.clock.run(world.clock.now + 0.25, lambda: None)
        assert next_hops(world) == 1


@pytest.mark.parametrize("segment", range(5))
def test_any_cut_and_its_mending_cost_only_the_time_to_notice(segment):
    shape = diamond()
    router = min(shape.segments[segment].metrics)
    judge = run.Network(shape).run([Fault(3.5, Kind.SILENCE, router, segment, lasts=9)])
    assert judge.outage(1, host_in(LAST)) <= DETECTION


def test_generated_schedules():
    first = run.FIRST_WITH_MULTIPATH + run.SCHEDULES_PER_NETWORK
    assert not list(run.failures(range(first, first + 8)))
