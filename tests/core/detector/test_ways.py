"""Which way one router's class takes, on what evidence, and for how long."""

import pytest

from sidestep.core.detector import messages as m
from sidestep.core.detector.detector import CLEAN_UP_AFTER
from sidestep.core.detector.holds import LONGEST_HOLD
from sidestep.core.fib.offers import RECURSIVE, Way
from sidestep.core.fib.routes import Tunnel
from tests.core.detector.bench import (
    BGP,
    BY_TUNNEL,
    EAST,
    KEY,
    NORTH,
    PROOF,
    STRANGER,
    TUNNEL,
    WEST,
    WITNESS,
    Bench,
    many,
    offer,
    route,
)

PREFIX = "10.0.0.3/32"
PLAIN = Way((WEST,))


def witnessed(*ways, passed=None, **watch):
    offered = offer(ways=ways, tunnels=(BY_TUNNEL,), witness=WITNESS, sole=True)
    bench = Bench.filing(offered=offered, **watch).run(1)
    bench.passed = passed
    return bench


def steps(bench):
    return [report.step for report in bench.took(m.PinReport)]


@pytest.mark.parametrize("fail", [Bench.cut, Bench.silence])
def test_a_repair_lasts_until_the_igp_has_a_clear_path_and_its_pin_for_the_margin_more(fail):
    bench = fail(witnessed(BY_TUNNEL, passed=())).run(5)
    assert (bench.way(), steps(bench)) == ((TUNNEL,), [m.Step.PINNED])
    bench.change([route(PREFIX, EAST)], added=False).run(10)
    assert bench.way() == (TUNNEL,)
    bench.change([route(PREFIX, NORTH)]).run(10)
    assert (bench.way(), bool(bench.took(m.TreesInUse))) == ((TUNNEL,), True)
    bench.passed = {3}
    assert (bench.run(0.11).way(), steps(bench)) == ((NORTH,), [m.Step.CONVERGED])
    assert (bench.run(0.6).kernel.rule, steps(bench)) == (False, [m.Step.RELEASED])


def test_each_way_of_a_repaired_class_is_reported_once_and_so_is_its_release():
    bench = Bench.filing(offered=offer(ways=(BY_TUNNEL, Way((NORTH,))))).run(1).cut().run(0.1)
    bench.broken = {PROOF}
    bench.run(1).change([route(PREFIX, NORTH)]).run(1)
    *taken, last = bench.took(m.RepairReport)
    assert [dict(each.changed) for each in taken] == [
        {((EAST,), (WEST,), BY_TUNNEL.device): [(1, KEY.origins, 1, TUNNEL.destination)]},
        {((EAST,), (NORTH,), 0): [(1, KEY.origins, 1, "")]},
    ]
    assert (last.changed, last.released) == ((), (1,))


def test_a_failing_tunnel_is_struck_and_comes_back_once_it_works():
    bench = Bench.filing(offered=offer(ways=(BY_TUNNEL, Way((NORTH,))))).run(1).cut().run(0.1)
    bench.broken = {PROOF}
    assert bench.run(0.06).way() == (NORTH,)
    bench.broken = set()
    assert bench.run(0.15).way() == (TUNNEL,)


@pytest.mark.parametrize(("hops", "way"), [((EAST,), WEST), ((EAST, NORTH), TUNNEL)])
def test_a_plain_repair_serves_only_beside_the_routes_that_it_was_planned_for(hops, way):
    bench = Bench.filing(offered=offer(ways=(PLAIN,), tunnels=(BY_TUNNEL,))).run(1)
    assert bench.change([route(PREFIX, *hops)]).run(1).way() == hops
    assert bench.cut(EAST).cut(NORTH).run(0).way() == (way,)


def test_a_way_that_needs_the_neighbor_is_no_standby_even_after_it_has_served():
    bench = Bench.filing(offered=offer(ways=(Way((NORTH,), needs=PROOF), BY_TUNNEL))).run(1)
    working = bench.kernel.working
    assert bench.cut().run(0.1).way() == (NORTH,)
    bench.carrier(working).run(5).kernel.carrier(working - {EAST.ifindex})
    assert bench.kernel.by_class("10.0.0.3") == (TUNNEL,)


def test_a_tunnel_that_failed_at_rest_is_not_taken():
    bench = Bench.filing(offered=offer(ways=(BY_TUNNEL, Way((NORTH,)))))
    bench.broken = {PROOF}
    assert bench.run(3).cut().run(0).way() == (NORTH,)


@pytest.mark.parametrize(
    "sign",
    [
        lambda bench: bench.broken.add(WITNESS.destination),
        lambda bench: bench.handle(m.PingLooped(WITNESS._replace(via=NORTH))),
        lambda bench: bench.cut(NORTH),
        lambda bench: vars(bench).update(passed=(), passed_now=()),
    ],
)
def test_any_sign_of_a_second_failure_brings_the_tunnel_to_the_owner(sign):
    bench = witnessed(Way((NORTH,))).cut().run(0.1)
    assert bench.way() == (NORTH,)
    sign(bench)
    seen = {bench.run(pause).way() for pause in (0, *[0.01] * 12)}
    assert (TUNNEL,) in seen


@pytest.mark.parametrize(("backtracking", "way"), [(True, (TUNNEL,)), (False, (NORTH,))])
def test_a_repair_over_a_dead_link_is_left_to_the_forwarder_or_the_igp(backtracking, way):
    bench = witnessed(PLAIN, backtracking=backtracking).cut().cut(WEST).run(0.02)
    assert bench.change([route(PREFIX, NORTH)]).run(0.01).way() == way


def test_a_search_that_has_not_succeeded_gives_way_as_soon_as_the_igp_has_a_route():
    bench = witnessed(PLAIN, backtracking=True)
    bench.broken = {PROOF}
    assert bench.cut().cut(WEST).run(0.01).way() == (TUNNEL,)
    assert bench.change([route(PREFIX, NORTH)]).run(0).way() == (NORTH,)


def test_with_its_last_way_struck_a_class_is_the_igps():
    bench = witnessed(PLAIN).cut().change([route(PREFIX, NORTH)]).run(0.1)
    bench.broken = {WITNESS.destination, PROOF}
    assert bench.run(0.15).way() == (NORTH,)
    assert not bench.run(1).kernel.rule


def test_a_witness_that_never_answered_proves_nothing():
    bench = Bench.filing(offered=offer(ways=(PLAIN,), witness=WITNESS, sole=True))
    bench.broken, bench.passed = {WITNESS.destination}, None
    assert bench.run(1).cut().run(1).way() == (WEST,)


def test_a_held_class_keeps_its_repair_for_a_failure_that_the_igp_heard_of_first():
    bench = witnessed(BY_TUNNEL).change([route(PREFIX, NORTH)]).run(0.01)
    assert (bench.way(), bench.cut().run(0).way()) == ((EAST,), (TUNNEL,))


def test_the_rule_goes_in_with_the_notice_of_the_igps_change():
    assert witnessed().change([route(PREFIX, NORTH)]).way() == (EAST,)
    assert witnessed(holding=False).change([route(PREFIX, NORTH)]).run(0).way() == (NORTH,)


def ending(bench):
    return bench.run(1).seen(m.HoldReport)[-1].ending


def test_with_no_answer_a_hold_lasts_for_the_hold_time_while_the_witness_answers():
    bench = witnessed().change([route(PREFIX, NORTH)])
    assert (bench.run(1.99).way(), bench.run(0.02).way()) == ((EAST,), (NORTH,))
    assert ending(bench) is m.Ending.UNANSWERED


def test_a_first_answer_is_waited_for_longer_where_every_router_can_answer():
    bench = witnessed(everywhere=True)
    bench.passed = None
    bench.change([route(PREFIX, NORTH)])
    assert (bench.run(7.9).way(), bench.run(0.2).way()) == ((EAST,), (NORTH,))


@pytest.mark.parametrize(("everywhere", "way"), [(True, EAST), (False, NORTH)])
def test_prefixes_that_the_igp_moves_before_their_witness_wait_for_a_slow_router(everywhere, way):
    offered = offer(witness=WITNESS, sole=True)
    bench = Bench.filing((PREFIX, *many(3)), offered, everywhere=everywhere).run(1)
    bench.passed = None
    assert bench.change(route(p, NORTH) for p in many(3)).run(1).way("32.0.0.1") == (way,)


@pytest.mark.parametrize(("everywhere", "waits"), [(True, 8), (False, 0.04)])
def test_a_no_that_lapses_is_waited_out_only_where_every_router_can_answer(everywhere, waits):
    bench = witnessed(everywhere=everywhere)
    bench.passed = frozenset()
    bench.change([route(PREFIX, NORTH)]).run(2.5)
    bench.passed = None
    assert (bench.run(waits).way(), bench.run(0.7).way()) == ((EAST,), (NORTH,))


def test_with_no_answer_and_no_witness_a_hold_is_over_within_50_ms():
    bench = Bench.filing().run(1)
    bench.passed = None
    assert bench.change([route(PREFIX, NORTH)]).run(0.05).way() == (NORTH,)


@pytest.mark.parametrize("back", [False, True])
def test_a_silent_witness_ends_a_hold_and_leaves_the_class_ready_for_the_next(back):
    bench = witnessed().change([route(PREFIX, NORTH)]).run(0.1)
    bench.broken = {WITNESS.destination}
    assert (bench.run(0.1).way(), ending(bench)) == ((NORTH,), m.Ending.BROKEN)
    if back:
        bench.broken = set()
        bench.change([route(PREFIX, EAST)]).run(4)
    assert bench.kernel.by_class("10.0.0.3") == bench.kernel.by_main("10.0.0.3")


@pytest.mark.parametrize(
    ("turned", "everywhere", "way"), [(True, True, EAST), (False, True, WEST), (True, False, WEST)]
)
def test_pings_that_come_back_end_no_hold_once_the_witness_has_turned(turned, everywhere, way):
    offered = offer(witness=WITNESS, sole=True)
    bench = Bench.filing(many(3), offered, everywhere=everywhere).run(1)
    bench.passed, bench.broken = None, {WITNESS}
    bench.change([route(PREFIX, WEST if turned else EAST), *(route(p, WEST) for p in many(3))])
    for _ in range(50):
        bench.run(0.01).handle(m.PingLooped(WITNESS))
    assert bench.way("32.0.0.1") == (way,)


def test_a_repair_that_the_igp_never_replaces_ends():
    bench = Bench.filing(probing=False, interval=0.1).run(1)
    bench.change([route(PREFIX, EAST)], added=False, told=False).cut()
    assert bench.run(LONGEST_HOLD - 1).way() == (TUNNEL,)
    assert (bench.run(2).kernel.rule, bench.kernel.table) == (False, {})


def test_with_a_file_for_a_source_a_repair_lasts_for_as_long_as_the_failure():
    bench = Bench.filing(probing=False, interval=0.1, live=False).run(1)
    bench.change([route(PREFIX, EAST)], added=False, told=False).cut()
    assert bench.run(LONGEST_HOLD + 5).way() == (TUNNEL,)


def test_a_repair_outlives_its_daemon_and_is_told_to_the_next():
    bench = Bench.filing().run(1).cut().run(0.1).handle(m.DaemonGone())
    assert bench.run(5).way() == (TUNNEL,)
    bench.log.clear()
    bench.handle(m.Adopt(), bench.watch).run(0.1)
    assert [told.prefixes for told in bench.seen(m.Standings)] == [(PREFIX,)]
    assert (bench.seen(m.Write), steps(bench)) == ([], [m.Step.PINNED])


def test_a_dead_daemon_is_cleaned_up_after_unless_another_comes():
    dead, replaced = (Bench.filing(probing=False).handle(m.DaemonGone()) for _ in range(2))
    assert not dead.run(CLEAN_UP_AFTER - 0.1).seen(m.CleanUp)
    assert dead.detector.advance(CLEAN_UP_AFTER)[-1] == m.CleanUp()
    assert not replaced.run(1).handle(m.Adopt()).run(CLEAN_UP_AFTER).seen(m.CleanUp)


def test_a_repair_comes_back_when_someone_has_deleted_the_nexthops():
    bench = Bench.filing().run(1).cut().run(0.1)
    bench.kernel.wipe()
    assert bench.handle(m.Wiped()).run(0.05).way() == (TUNNEL,)


@pytest.mark.parametrize("narrow", [False, True])
def test_a_tunnel_that_drops_full_size_packets_serves_only_while_the_igp_has_no_route(narrow):
    over_ipv6 = BY_TUNNEL._replace(tunnel=Tunnel("fd73::3", "fd00::1"))
    bench = Bench.filing(offered=offer(ways=(over_ipv6,)), narrow=narrow).run(1).cut().run(0.01)
    bench.handle(m.Questions(WEST, "10.2.0.1", (m.Question("10.0.0.3/32", 1, 64),), in_use=True))
    [[answer]] = (each.entries for each in bench.run(0.01).took(m.Answers))
    assert (bench.way(), bool(answer.passed)) == ((over_ipv6.tunnel,), not narrow)
    bench.passed = ()
    bench.change([route("10.0.0.3/32", NORTH)]).run(0)
    assert bench.way() == ((NORTH,) if narrow else (over_ipv6.tunnel,))


@pytest.mark.parametrize(("shadowed", "answers"), [(False, [frozenset()]), (True, [])])
def test_a_router_whose_routes_may_be_in_another_table_calls_no_path_blocked(shadowed, answers):
    bench = Bench.filing(shadowed=shadowed).run(1)
    bench.handle(m.Questions(EAST, "10.1.0.1", (m.Question("10.0.0.9/32", 1, 64),), False))
    said = [entry.passed for each in bench.run(0.05).took(m.Answers) for entry in each.entries]
    assert said == answers


def test_a_static_route_that_keeps_its_exit_holds_up_none_that_have_left_it():
    static, moved, _ = prefixes = many(3)
    offered = offer(key=KEY._replace(kind=RECURSIVE))
    bench = Bench.filing((), offered)
    bench.change(route(prefix, EAST, protocol=BGP) for prefix in prefixes)
    bench.handle(m.Assign(offered.key, tuple(prefixes))).run(1).cut().run(0.01)
    bench.change([route(static, NORTH, protocol=BGP)]).run(0.01)
    bench.passed = {STRANGER}
    assert bench.way("32.0.1.1") == (TUNNEL,)
    bench.change([route(moved, NORTH, protocol=BGP)]).run(0.01)
    assert bench.way("32.0.1.1") != (TUNNEL,)
