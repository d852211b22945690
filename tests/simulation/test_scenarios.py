"""Faults that once made sidestep worse than the IGP, and proof that the simulation catches them."""

from math import inf
from statistics import median

import pytest

from sidestep.core.control import pace, sources
from sidestep.core.detector.holds import Holds
from sidestep.core.detector.liveness import Liveness
from sidestep.core.detector.proofs import Proofs
from sidestep.core.fib.layout import TREES_TABLE
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import THROW
from tests.simulation.faults import Fault, Kind
from tests.simulation.judge import DETECTION, MOMENT, Violation
from tests.simulation.packets import Packet
from tests.simulation.run import Network
from tests.simulation.topology import IgpTimers, like_prefixes, loopback, sketch

RING = sketch("1-2 2-3 3-4 4-5 5-1")
THREE_WAYS = sketch("1-2 2-3 1:2-4:2 4-3 1:4-5:4 5-3", without=[4], timers=IgpTimers(dead=1))
"""From r1 to r3. The second best is by a router that repairs nothing."""
R1_R2, R4_R5 = 0, 3


def holds(topology, *schedule):
    judge = Network(topology).run(schedule)
    assert judge.debt <= MOMENT
    return judge


def breaks(rule, topology, *schedule):
    with pytest.raises(Violation) as raised:
        holds(topology, *schedule)
    assert raised.value.rule == rule, raised.value


def trust_every_repair(monkeypatch):
    monkeypatch.setattr(Proofs, "has_failed", lambda *_: False)
    monkeypatch.setattr(Holds, "_ask_about_way", lambda *_: inf)


@pytest.mark.parametrize("kind", [Kind.SHUT, Kind.UNPLUG, Kind.SILENCE, Kind.MUTE, Kind.DEAF])
def test_a_failed_link_is_repaired_within_the_detection_time(kind):
    judge = holds(RING, Fault(0, kind, 1, R1_R2))
    assert max(judge.outage(1, loopback(2)), judge.outage(2, loopback(1))) <= DETECTION


@pytest.mark.parametrize(
    ("links", "fault", "path"),
    [
        ("1-2 2-3 1-4 4-2 1:5-5:5 5-3", Fault(0, Kind.SHUT, 1, R1_R2), (1, 4, 2, 3)),
        ("1-2 2-3 1-4 4-2 1:5-5:5 5-3", Fault(0, Kind.POWER_OFF, 2), (1, 5, 3)),
        ("1-2 2-3 1:2-2:2 1:5-5:5 5-3", Fault(0, Kind.SILENCE, 1, R1_R2), (1, 2, 3)),
        ("1-2 2-3 1:2-2:2 1:5-5:5 5-3", Fault(0, Kind.HANG, 2), (1, 5, 3)),
        ("1-2 2-3 1-4 4:9-5:9 5-3", Fault(0, Kind.SHUT, 1, R1_R2), (1, 4, 5, 3)),
    ],
    ids=["link", "router", "twin link", "router with twin links", "named link"],
)
def test_a_repair_settles_on_the_igps_next_path_for_what_has_failed(links, fault, path):
    world, judge = Network(sketch(links)).copy()
    for number in world.routers:
        world.begin(Fault(0, Kind.THROTTLE_IGP, number))
    world.begin(fault)
    world.clock.run(world.clock.now + 2 * DETECTION, judge.look)
    assert world.routers[1].detector.detector.rule.is_on
    assert world.forwarding.walk(Packet(1, loopback(1), loopback(3))).routers == path


def test_a_silent_router_on_a_lan_is_repaired_across_that_lan(monkeypatch):
    lan, hang = sketch("L1-2-3 2-4 3:2-4:2"), Fault(0, Kind.HANG, 2)
    assert 0 < holds(lan, hang).outage(1, loopback(4)) <= DETECTION

    monkeypatch.setattr(ResolvedPlan, "_ways", lambda *_: ())
    breaks("not repaired", lan, hang)


def test_one_slow_reply_does_not_blind_the_daemon(monkeypatch):
    schedule = Fault(0, Kind.STALL_IGP, 1, lasts=4), Fault(10, Kind.SHUT, 1, R1_R2)
    ring = RING._replace(timers=IgpTimers(dead=10))
    holds(ring, *schedule)
    with monkeypatch.context() as patch:
        patch.setattr(pace, "LONGEST_PAUSE", inf)
        breaks("blind", ring, *schedule)
    monkeypatch.setattr(sources, "STALE_SECONDS", inf)
    breaks("ready while blind", ring, *schedule)


def test_a_pin_round_a_lossy_link_gives_way_when_its_repair_is_cut(monkeypatch):
    schedule = Fault(0, Kind.LOSS, 1, R1_R2, 8, 0.3), Fault(3, Kind.SHUT, 4, R4_R5)
    assert 0 < holds(RING, *schedule).worst < 0.05
    trust_every_repair(monkeypatch)
    breaks("worse than the IGP alone", RING, *schedule)


@pytest.mark.parametrize("later", [3, 20])
def test_a_dead_daemons_pin_does_no_harm(monkeypatch, later):
    schedule = (
        Fault(0, Kind.UNPLUG, 1, R1_R2, lasts=1),
        Fault(0.5, Kind.KILL_DAEMON, 1),
        Fault(later, Kind.SHUT, 4, R4_R5),
    )
    holds(RING, *schedule)
    trust_every_repair(monkeypatch)
    monkeypatch.setattr(Holds, "_deadline", lambda *_: inf)
    breaks("worse than the IGP alone", RING, *schedule)


def test_a_firewall_that_drops_probes_and_tunnels_does_no_harm(monkeypatch):
    firewall = Fault(0, Kind.FIREWALL, 2, lasts=10)
    assert holds(RING, firewall).outage(1, loopback(2)) == 0
    monkeypatch.setattr(Liveness, "answered", lambda _: None)
    assert holds(RING, firewall).outage(1, loopback(2)) > 0
    trust_every_repair(monkeypatch)
    breaks("worse than the IGP alone", RING, firewall)


@pytest.mark.parametrize("kind", [Kind.SHUT, Kind.UNPLUG, Kind.SILENCE])
@pytest.mark.parametrize("bird", [False, True])
def test_a_repair_lasts_while_the_igp_is_throttled(kind, bird):
    schedule = Fault(0, Kind.THROTTLE_IGP, 1, lasts=30), Fault(0.1, kind, 1, R1_R2)
    judge = holds(RING._replace(keeps_dead_routes=bird), *schedule)
    assert max(judge.outage(1, loopback(router)) for router in (2, 3)) <= DETECTION


@pytest.mark.parametrize("gap", [0, 0.02, 0.1, 0.3, 1])
def test_a_second_cut_on_the_detour_costs_a_moment_at_most(gap):
    quick = IgpTimers(originate=0.002, flood=0.002, spf=0.01, install=0.005)
    network = Network(sketch("1-2 2-3 3-4 4-5 5-6 6-1 1-4 2-5 3-6", timers=quick))
    for number, segment in list(enumerate(network.topology.segments))[1:]:
        second = Fault(gap, Kind.SHUT, min(segment.metrics), number)
        judge = network.run([Fault(0, Kind.SHUT, 1, R1_R2), second])
        assert judge.debt <= MOMENT


def test_a_plain_router_that_begins_to_drop_probes_stays_reachable():
    judge = holds(
        RING._replace(members=RING.members - {2}), Fault(0, Kind.FILTER_PROBES, 2, lasts=9)
    )
    assert judge.outage(1, loopback(2)) == judge.outage(3, loopback(2)) == 0


def test_a_new_daemon_does_not_pin_into_trees_that_the_others_have_left():
    schedule = Fault(0, Kind.KILL_DAEMON, 1, lasts=4), Fault(0.1, Kind.UNPLUG, 1, 0)
    holds(sketch("1-3 2-3 2-4 4-6 5-6 1-5 1-4 3-6 4-6"), *schedule)


def test_a_restart_during_a_repair_loses_nothing_more():
    schedule = Fault(0, Kind.SILENCE, 1, R1_R2), Fault(0.3, Kind.KILL_DAEMON, 1, lasts=0.2)
    assert holds(RING, *schedule).outage(1, loopback(2)) <= DETECTION


def test_a_broken_tunnel_does_not_shadow_a_covering_route_that_is_not_the_igps():
    holds(
        RING._replace(services=(("172.16.0.0/16", 1), ("172.16.1.0/24", 2))),
        Fault(0, Kind.DROP_TUNNEL, 2, lasts=2),
        Fault(0, Kind.THROTTLE_IGP, 1, lasts=2),
        Fault(0.1, Kind.SHUT, 1, R1_R2),
    )


def test_a_detector_that_dies_during_a_pin_is_replaced_at_once():
    network = Network(RING)
    for at in (1.1, 1.6):
        kill = Fault(at, Kind.KILL_DETECTOR, 1, lasts=0.001)
        broken = Fault(at + 0.05, Kind.DROP_TRANSIT, 4, lasts=1)
        assert network.run([Fault(0, Kind.UNPLUG, 1, R1_R2), kill, broken]).debt <= MOMENT


def test_a_pin_gives_way_for_a_prefix_that_has_moved():
    services = ("172.16.1.0/24", 3), ("172.16.1.0/24", 5)
    topology = sketch("1-2 2-3 1:2-4:2 4-3 1:4-5:4 5:9-4:9", services=services)
    holds(topology, Fault(0, Kind.UNPLUG, 1, R1_R2), Fault(0.5, Kind.WITHDRAW, 3))


@pytest.mark.parametrize("kind", [Kind.STALL_DAEMON, Kind.KILL_DAEMON])
def test_an_untended_pin_into_silence_is_lifted_when_its_witness_stops_answering(kind):
    holds(
        THREE_WAYS,
        Fault(0, Kind.SILENCE, 1, R1_R2),
        Fault(0.2, kind, 1, lasts=4),
        Fault(1.5, Kind.THROTTLE_IGP, 4, lasts=2),
        Fault(1.5, Kind.SHUT, 3, 3),
    )


@pytest.mark.parametrize("kind", [Kind.STALL_DAEMON, Kind.KILL_DAEMON])
def test_a_withdrawn_prefix_goes_to_its_covering_route_with_no_daemon(kind):
    ring = RING._replace(services=(("172.16.0.0/16", 1), ("172.16.1.0/24", 3)))
    judge = Network(ring).run([Fault(0, kind, 2, lasts=2), Fault(0.1, Kind.WITHDRAW, 3)])
    assert judge.debt <= DETECTION


@pytest.mark.parametrize("kind", [Kind.KILL_DAEMON, Kind.STALL_DAEMON])
def test_a_doubtful_repair_needs_no_daemon_to_end(kind):
    schedule = (
        Fault(0, Kind.THROTTLE_IGP, 4, lasts=3),
        Fault(0, Kind.SILENCE, 1, R1_R2),
        Fault(0.1, Kind.SHUT, 3, 3),
        Fault(0.4, kind, 1, lasts=3),
    )
    plain = THREE_WAYS._replace(forwarderless=THREE_WAYS.members)
    holds(plain, *schedule)
    holds(THREE_WAYS, *schedule)


def test_a_border_router_that_loses_the_backbone_keeps_its_tunnels_in_the_other_area():
    topology = sketch("1-5 2-5 1-4@1 3-4@1 2-3@1 1-2@1", rp_filter=True)
    holds(topology, Fault(0, Kind.UNPLUG, 5, 1))


def test_a_pin_gives_way_when_its_repair_breaks_in_another_area(monkeypatch):
    topology = sketch("1-2 1-3 2:9-3:9 2:2-4:2@1 3-5@1 5:2-4:2@1", timers=IgpTimers(dead=4))
    topology = topology._replace(members=topology.members - {3, 5})
    schedule = Fault(0, Kind.LOSS, 1, 0, 5, 0.3), Fault(2, Kind.SILENCE, 5, 5)
    holds(topology, *schedule)
    trust_every_repair(monkeypatch)
    breaks("worse than the IGP alone", topology, *schedule)


def test_a_passing_summary_does_not_move_a_color_address_during_a_repair():
    timers = IgpTimers(dead=4, originate=0.05, install=0.2)
    network = Network(sketch("2-4 1:3-5:3@1 1:10-4:10@1 L2:10-4:10-5:10@1", timers=timers))
    for seed in range(8):
        assert network.run([Fault(0, Kind.UNPLUG, 5, 3)], seed).debt <= MOMENT


def test_a_border_routers_tunnel_passes_the_reverse_path_filter_beyond_a_failure():
    topology = sketch("1-5 1-2@1 2-3@1 3-4@1 4-1@1", rp_filter=True)
    for segment, neighbor in ((1, 2), (4, 4)):
        judge = holds(topology, Fault(0, Kind.SHUT, neighbor, segment))
        assert judge.outage(1, loopback(neighbor)) <= DETECTION


def test_a_pin_gives_way_when_the_other_owner_of_a_prefix_dies_unseen():
    services = ("172.16.0.0/24", 3), ("172.16.0.0/24", 6)
    topology = sketch("5:8-8:8 L3:4-8:5 L5:4-6:10-7:2 7:5-8:10 5:1-6:2", services=services)
    holds(topology, Fault(0, Kind.SILENCE, 5, 4), Fault(0.7, Kind.POWER_OFF, 3))


def test_a_proved_tunnel_to_a_router_stays_when_that_router_ignores_pings():
    services = ("172.16.0.0/24", 2), ("172.16.0.0/24", 4)
    network = Network(RING._replace(services=services))
    for seed in range(4):
        schedule = Fault(0, Kind.FILTER_PINGS, 2, lasts=5), Fault(0.1, Kind.SHUT, 1, R1_R2)
        assert network.run(schedule, seed).outage(1, loopback(2)) <= DETECTION


def test_a_repair_round_a_lossy_link_comes_back_after_its_witness_was_silent_for_a_moment():
    world, judge = Network(RING._replace(members=RING.members - {5})).copy()
    glitch, loss = Fault(0, Kind.FILTER_PINGS, 3), Fault(0, Kind.LOSS, 1, R1_R2, amount=0.3)
    chances = []
    for step, fault, seconds in (
        (world.begin, loss, 2),
        (world.begin, glitch, 0.1),
        (world.mend, glitch, 1),
    ):
        step(fault)
        # The lossy link can seem silent for a few milliseconds, so no one moment tells.
        samples = []
        for _ in range(10):
            world.clock.run(world.clock.now + seconds / 10, judge.look)
            samples.append(world.forwarding.walk(Packet(1, loopback(1), loopback(3))).chance)
        chances.append(median(samples))
    assert chances == pytest.approx([1, 0.7, 1])


def test_a_new_daemon_with_no_plan_yet_drops_a_tunnel_that_only_a_forwarder_could_carry():
    services = ("172.16.0.0/16", 3), ("172.16.0.0/24", 3), ("172.16.1.0/24", 2)
    timers = IgpTimers(dead=1, originate=0.05, flood=0.002, install=0.005)
    triangle = sketch("2:2-3:2 1:2-2:2 1:3-3:3", services=services, timers=timers, rp_filter=True)
    holds(
        triangle._replace(advertises_links=True),
        Fault(0.977, Kind.SHUT, 3, 2, lasts=4.249),
        Fault(1.01, Kind.KILL_DAEMON, 3, lasts=0.297),
        Fault(1.134, Kind.SILENCE, 3, 2, lasts=4.923),
        Fault(1.14, Kind.UNPLUG, 3, 0, lasts=1.235),
    )


def test_a_dead_daemons_repair_leaves_a_failed_tunnel_for_the_default_route():
    words = "2:1-10:2 3:1-10:3 L3:2-5:1-10:3-12:1 8:1-12:3 8:3-9:1 5:2-9:3 4:2-5:1 1:3-4:3 1:1-11:2"
    shape = sketch(
        f"{words} 6:1-11:3 6:3-7:1 2:3-7:1 1:1-3:2 3:2-12:1 3:3-6:2 6:2-12:2",
        services=(("0.0.0.0/0", 3),),
        timers=IgpTimers(dead=4, originate=0.05, flood=0.002, spf=0.5, install=0.005),
        keeps_dead_routes=True,
        rp_filter=True,
    )
    holds(shape, Fault(1, Kind.KILL_DAEMON, 4, lasts=3.2), Fault(3.5, Kind.POWER_OFF, 5, lasts=0.2))


def test_a_failed_tunnel_stays_given_up_when_the_next_daemon_knows_nothing_of_it():
    services = ("172.16.0.0/16", 3), ("172.16.1.0/24", 2)
    triangle = sketch("2:2-3:2 1:2-2:2 1:3-3:3", services=services, timers=IgpTimers(dead=1))
    cuts = Fault(0.12, Kind.SILENCE, 3, 2), Fault(0.13, Kind.UNPLUG, 3, 0)
    judge = Network(triangle).run([Fault(0, Kind.KILL_DAEMON, 3, lasts=0.3), *cuts])
    assert judge.debt <= MOMENT


def test_no_traffic_goes_into_a_tunnel_that_is_known_to_fail(monkeypatch):
    schedule = Fault(0, Kind.DROP_TRANSIT, 4, lasts=7), Fault(3, Kind.LOSS, 1, R1_R2, 3, 0.3)
    ring = RING._replace(forwarderless=RING.members)
    assert holds(ring, *schedule).outage(1, loopback(2)) == 0
    monkeypatch.setattr(Proofs, "has_failed", lambda *_: False)
    breaks("worse than the IGP alone", ring, *schedule)


def test_a_hold_with_no_witness_ends_when_its_old_way_loops():
    """r4 waits for r6, which waits for a plain router. r5 then turns its traffic back to r4."""
    words = "6:8-8:8 4:10-6:10 4-5 3:10-5:10 3:7-7:7 2:7-7:7 1:7-2:7 1:5-8:5 1:6-6:6 3:7-8:7"
    shape = sketch(words, without=[1, 7], timers=IgpTimers(originate=0.2, spf=0.01), rp_filter=True)
    network = Network(shape._replace(unsteered=frozenset([5])))
    for seed in range(3):
        assert network.run([Fault(0, Kind.SHUT, 2, 6, lasts=6)], seed).debt <= MOMENT


def test_both_colors_of_a_router_that_is_cut_off_fail_in_about_one_test_time():
    """The link still works towards r3, so the IGP alone delivers."""
    judge = holds(sketch("1-2 2-3 3-4 4-5 5-3"), Fault(0, Kind.MUTE, 3, 1, lasts=1))
    assert 0 < judge.outage(2, loopback(4)) <= DETECTION


def test_a_tunnel_that_works_again_for_a_moment_is_tested_as_often_as_before():
    shape = sketch("1-2 2-3 3-4 4-5 5-1", services=(("0.0.0.0/0", 1), ("172.16.0.0/24", 2)))
    network = Network(shape._replace(forwarderless=shape.members))
    stalls = [Fault(0, Kind.THROTTLE_IGP, router, lasts=3) for router in shape.routers]
    broken = Fault(0, Kind.DROP_TRANSIT, 4, lasts=1), Fault(1.11, Kind.DROP_TRANSIT, 4, lasts=1)
    assert network.run([*stalls, *broken, Fault(0.1, Kind.UNPLUG, 1, R1_R2)]).debt <= MOMENT


def test_a_member_of_another_island_serves_as_a_witness():
    shape = sketch("1-2 2-3 1:2-4:2 4-3", without=[2, 4], rp_filter=True)
    world, _ = Network(shape).copy()
    detector = world.routers[1].detector
    (ping,) = (path for path in detector.paths if path.destination == loopback(3))
    assert detector.chance_of(ping) == 1


def test_a_repair_stays_when_only_its_witnesss_answers_are_lost():
    """r2 runs no sidestep, and goes on sending its answers to the LAN."""
    shape = sketch("L1-2-5 2-3 3-4 4-1 5:9-4:9", without=[2])
    schedule = Fault(0, Kind.THROTTLE_IGP, 1, lasts=1), Fault(0.1, Kind.UNPLUG, 1, R1_R2)
    assert holds(shape, *schedule).outage(1, loopback(2)) <= DETECTION


def test_a_covering_route_takes_only_the_prefixes_that_it_covers_out_of_their_repair():
    """r5's new path is by another border router, so it looks as if they had been withdrawn."""
    services = ("172.16.0.0/16", 2), *like_prefixes(3, 4)
    words = "1-3 1-4 1:3-5:3@1 2:5-5:5@1 2-4:2@1"
    network = Network(sketch(words, services=services, timers=IgpTimers(spf=0.5)))
    for seed in range(3):
        judge = network.run([Fault(0, Kind.UNPLUG, 1, 2)], seed)
        assert judge.outage(5, loopback(4)) <= DETECTION


def test_a_router_forgets_a_prefix_that_it_withdrew_while_it_had_no_daemon():
    ring = RING._replace(services=(("172.16.1.0/24", 1),))
    holds(ring, Fault(0, Kind.KILL_DAEMON, 1, lasts=1), Fault(0.1, Kind.WITHDRAW, 1))


def test_a_repair_learns_at_once_that_its_neighbor_has_turned_back_to_it():
    shape = sketch(
        "3-4 1:3-3:3 1:2-5:2 2:3-5:3 2:2-4:2 L1:2-4:2-5:2", timers=IgpTimers(dead=1, spf=0.01)
    )
    network = Network(shape)
    for seed in range(3):
        judge = network.run([Fault(0, Kind.MUTE, 2, 3), Fault(0.3, Kind.UNPLUG, 2, 4)], seed)
        assert judge.debt <= MOMENT


def test_a_doubtful_repair_gives_way_if_any_of_its_class_has_a_covering_route():
    services = ("172.16.0.0/16", 1), ("172.16.1.0/24", 4)
    words = "L3:3-6:3 2:2-6:2 2-4 4:2-5:2 1:2-5:2 1:2-3:2 3-4 5:3-6:3"
    network = Network(sketch(words, without=[2, 4], services=services))
    for seed in range(3):
        assert network.run([Fault(0, Kind.POWER_OFF, 4)], seed).debt <= MOMENT


def test_a_neighbor_takes_back_its_yes_when_its_way_turns_to_a_plain_router():
    shape = sketch("1:2-2:2 1-3 3-4 4-2 3-5", without=[5])
    static = Fault(2, Kind.KERNEL_STATIC, 3, 4, lasts=1, prefix=f"{loopback(2)}/32")
    assert holds(shape, Fault(0, Kind.LOSS, 1, R1_R2, 4, 0.3), static).outage(1, loopback(2)) < 0.1


def test_the_leg_to_one_owner_is_not_judged_by_a_ping_of_the_other():
    services = ("172.16.0.0/24", 6), ("172.16.0.0/24", 3)
    shape = sketch("1-2 2-6 4-6 3-4 3-5 1-5", services=services, forwarderless=frozenset([5, 6]))
    assert holds(shape, Fault(0, Kind.SILENCE, 1, 5)).outage(1, "172.16.0.1") <= DETECTION


def test_a_direct_tunnel_whose_link_is_down_is_not_left_to_the_main_table():
    world, judge = Network(RING).copy()
    world.begin(Fault(0, Kind.SHUT, 1, 0))
    world.clock.run(world.clock.now + 0.1, judge.look)
    trees = world.routers[1].kernel.table(TREES_TABLE)
    assert len(trees) > 5
    assert [route for route in trees if route.target == THROW] == []
