"""Any single change, in any order of the routers' updates, costs no more than the reaction."""

import pytest

from tests.simulation import changes, run, topology
from tests.simulation.faults import Fault, Kind
from tests.simulation.judge import MOMENT
from tests.simulation.topology import IgpTimers, loopback, sketch

RING = sketch("1-2 2-3 3-4 4-5 5-6 6-7 7-8 8-1", timers=changes.SLOW_SPF)


@pytest.fixture(scope="module")
def rings():
    return run.Network(RING), run.Network(RING._replace(unsteered=RING.members))


@pytest.mark.parametrize("change", changes.CHANGES)
def test_a_ring_converges_without_loss_and_loops_with_the_key_off(rings, change):
    on, off = (
        max(changes.worst_outage(ring, change, 1, 0, seed) for seed in range(2)) for ring in rings
    )
    assert on <= changes.allowed(RING, change, 1, 0)
    assert off > 0.1


@pytest.mark.parametrize("number", [1, 2])
def test_generated_networks_converge_without_loss(number):
    assert not list(changes.excesses(changes.generated(number), number, each=1))


def test_a_repair_that_carries_traffic_loses_its_dead_next_hops():
    shape = topology.generate(12)
    schedule = (
        Fault(0.032, Kind.DEAF, 5, 0, lasts=3.019),
        Fault(1.205, Kind.STOP_DAEMON, 5, lasts=3.536),
        Fault(3.262, Kind.SHUT, 4, 5, lasts=1.082),
        Fault(3.43, Kind.SILENCE, 6, 7, lasts=5.754),
    )
    assert run.Network(shape).run(schedule, 255).debt <= MOMENT


def test_a_stalled_daemon_s_hold_ends_soon_for_prefixes_of_another_area():
    schedule = Fault(0.092, Kind.HANG, 2), Fault(0.693, Kind.STALL_DAEMON, 3, lasts=4.873)
    assert run.Network(topology.generate(39)).run(schedule, 789).debt <= MOMENT


@pytest.mark.parametrize(
    "place",
    [
        pytest.param(("link", 3, 4), id="the new neighbor has no address yet"),
        pytest.param(("router", 5, 0), id="the tunnel's LAN has a new designated router"),
    ],
)
def test_a_change_on_a_lan_costs_only_the_reaction(place):
    shape = changes.generated(10)
    assert changes.worst_outage(run.Network(shape), *place, 10) <= changes.allowed(shape, *place)


@pytest.mark.parametrize("other", ["172.16.1.0/24", "172.16.0.0/16"])
def test_a_prefix_that_moves_or_is_withdrawn_is_not_held_back(other):
    ring = run.Network(RING._replace(services=(("172.16.1.0/24", 2), (other, 6))))
    for seed in range(3):
        assert ring.run([Fault(0, Kind.WITHDRAW, 2, lasts=4)], seed).debt <= 0.05


@pytest.mark.parametrize("kind", [Kind.KILL_DAEMON, Kind.STALL_DAEMON, Kind.KILL_DETECTOR])
@pytest.mark.parametrize("at", [0.05, 0.8])
def test_it_steps_aside_when_its_daemon_fails_and_a_second_cut_follows(rings, kind, at):
    schedule = (
        Fault(0, Kind.METRIC, 1, 0, amount=40),
        Fault(at, kind, 8, lasts=2),
        Fault(at + 0.1, Kind.SHUT, 6, 5),
    )
    assert rings[0].run(schedule).debt <= MOMENT


def test_a_link_that_returns_after_its_subnet_loses_nothing_while_the_daemons_are_busy():
    timers = changes.SLOW_SPF._replace(spf=0.1, install=0.05)
    ring = run.Network(RING._replace(timers=timers, advertises_links=True))
    busy = [Fault(6, Kind.STALL_DAEMON, router, lasts=1.2) for router in RING.routers]
    for seed in range(4):
        judge = ring.run([Fault(0, Kind.UNPLUG, 1, 0, lasts=6.01), *busy], seed)
        assert max(judge.outage(pair.start, pair.destination) for pair in judge.pairs) <= 0.005


def test_a_dead_router_costs_the_others_nothing_while_their_daemons_are_busy():
    """Its neighbors tell of it at different times, so for a while the IGP has routes to it."""
    ring = run.Network(RING._replace(timers=IgpTimers(originate=0.6, spf=0.02, install=0.3)))
    busy = [Fault(0, Kind.STALL_DAEMON, router, lasts=0.8) for router in RING.routers]
    for seed in range(6):
        judge = ring.run([*busy, Fault(0.01, Kind.POWER_OFF, 1)], seed)
        pairs = (p for p in judge.pairs if p.start != 1 and p.destination != loopback(1))
        assert max(judge.outage(pair.start, pair.destination) for pair in pairs) <= 0.005


@pytest.mark.parametrize("kind", [Kind.METRIC, Kind.UNPLUG])
def test_daemons_that_are_all_busy_for_a_while_lose_nothing(rings, kind):
    busy = [Fault(0, Kind.STALL_DAEMON, router, lasts=0.8) for router in RING.routers]
    judge = rings[0].run([*busy, Fault(0.01, kind, 1, 0, amount=40)])
    assert max(judge.outage(pair.start, pair.destination) for pair in judge.pairs) <= 0.005


def test_a_returning_routers_prefix_does_not_take_the_default_routes_tunnel():
    shape = changes.generated(25)
    assert changes.worst_outage(run.Network(shape), "router", 10, 0, 25) <= changes.REACTION


@pytest.mark.parametrize(("kind", "seconds"), [(Kind.METRIC, 30), (Kind.UNPLUG, 5)])
def test_a_late_igp_only_keeps_the_others_waiting(rings, kind, seconds):
    late = [Fault(0, Kind.LATE_IGP, router, lasts=2, amount=seconds) for router in (3, 8)]
    judge = rings[0].run([*late, Fault(0.1, kind, 1, 0, amount=40)])
    assert max(judge.outage(pair.start, pair.destination) for pair in judge.pairs) <= 0.005


def test_killing_all_of_a_routers_processes_ends_its_repairs(rings):
    schedule = (
        Fault(0, Kind.LOSS, 1, 0, 8, 0.3),
        Fault(2, Kind.KILL_ALL, 1),
        Fault(3, Kind.SHUT, 7, 6),
    )
    assert rings[0].run(schedule).debt <= MOMENT
