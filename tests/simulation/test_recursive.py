"""Routes that resolve over the IGP's."""

import pytest

from tests.simulation import run
from tests.simulation.faults import Fault, Kind
from tests.simulation.judge import DETECTION, MOMENT
from tests.simulation.settling import unsettled
from tests.simulation.topology import IgpTimers, host_in, sketch

PREFIX = "172.16.1.0/24"


def ring(*exits, cover=(), **options):
    services = *((PREFIX, owner) for owner in exits), *cover
    return sketch(
        "1-2 2-3 3-4 4-5 5-6 6-1", services=services, in_bgp=frozenset([PREFIX]), **options
    )


def worst_outage(topology, *schedule, seeds=4):
    network = run.Network(topology)
    judges = [network.run(schedule, seed) for seed in range(seeds)]
    return max(judge.outage(r, host_in(PREFIX)) for judge in judges for r in topology.routers)


@pytest.mark.parametrize("kind", [Kind.SHUT, Kind.UNPLUG, Kind.SILENCE])
@pytest.mark.parametrize("exits", [(2,), (2, 4)])
def test_a_failure_and_its_mending_cost_only_the_time_to_notice(kind, exits):
    slow = ring(*exits, timers=IgpTimers(spf=0.5, install=0.2))
    assert worst_outage(slow, Fault(0, kind, 1, 0, lasts=8)) <= DETECTION


def test_the_igps_default_route_does_not_take_their_traffic_during_a_repair():
    covered = ring(2, cover=[("0.0.0.0/0", 3)])
    assert worst_outage(covered, Fault(0, Kind.UNPLUG, 1, 0)) <= DETECTION


@pytest.mark.parametrize("kind", [Kind.POWER_OFF, Kind.HANG, Kind.WITHDRAW])
def test_an_exit_that_goes_is_not_kept_alive(kind):
    for seed in range(4):
        judge = run.Network(ring(2, 4)).run([Fault(0, kind, 2)], seed)
        assert judge.debt <= MOMENT


@pytest.mark.parametrize("network", range(3))
def test_generated_schedules(network):
    first = run.FIRST_WITH_BGP + network * run.SCHEDULES_PER_NETWORK
    assert not list(run.failures(range(first, first + 6)))


def test_a_repair_outlasts_the_moment_in_which_the_igp_has_no_route_to_the_exit():
    words = "4:4-6:4 L6:9-9:9 8:10-9:10 2:9-4:9 5:2-8:2 1:8-8:8 3:10-8:10 3:9-7:9 1:5-4:5"
    shape = sketch(
        f"{words} L4:4-7:4-8:4 3:6-7:6 2:10-5:10",
        services=((PREFIX, 9),),
        in_bgp=frozenset([PREFIX]),
        timers=IgpTimers(originate=0.05, spf=0.01, install=0.05),
        keeps_dead_routes=True,
        advertises_links=True,
    )
    plain = shape._replace(unsteered=shape.members, forwarderless=shape.members)
    assert worst_outage(plain, Fault(0, Kind.DEAF, 4, 0)) <= DETECTION


def test_a_poll_of_bgp_does_not_take_a_repair_away():
    network = run.Network(ring(2))
    for at in (0.1, 0.6):
        late = Fault(0, Kind.LATE_IGP, 1, lasts=1, amount=2)
        still = [Fault(0, Kind.THROTTLE_IGP, router, lasts=2) for router in range(2, 7)]
        judge = network.run([late, *still, Fault(at, Kind.UNPLUG, 1, 0)])
        assert judge.outage(1, host_in(PREFIX)) <= DETECTION


def test_a_router_that_is_cut_off_twice_gives_up_bgps_prefixes():
    network = run.Network(sketch("1-2 2-3", services=((PREFIX, 3),), in_bgp=frozenset([PREFIX])))
    world, judge = network.copy()
    for step, seconds in (world.begin, 1.3), (world.mend, 1.4), (world.begin, 8):
        step(Fault(0, Kind.UNPLUG, 1, 0))
        world.clock.run(world.clock.now + seconds, judge.look)
    assert not unsettled(world)
