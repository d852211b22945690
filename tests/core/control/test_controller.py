"""What the simulated networks do not reach: reloads, refusals, files, stops and problems."""

from dataclasses import replace

import pytest

from sidestep.core.control import actions, events
from sidestep.core.control.pin import LONGEST_DEAD_INTERVAL
from sidestep.core.control.problems import Topic
from sidestep.core.control.status import State, unprotected
from sidestep.core.control.transition import Phase
from sidestep.core.detector import messages
from sidestep.core.detector.liveness import Answering
from sidestep.core.detector.messages import Cause
from sidestep.core.fib.installed import Refusal
from sidestep.core.fib.kept import hold_ms_needed
from sidestep.core.fib.layout import MAIN_TABLE, PROTOCOL, TREES_TABLE, neighbor_table
from sidestep.core.fib.main_table import RouteChange
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.policy import Obstacle, OwnerPolicy
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.routes import THROW, KernelRoute, own_metric
from sidestep.core.model import Prefix, PrefixKind
from sidestep.daemon.config import parse_config
from tests.core.control.bench import (
    ADJACENCIES,
    EAST,
    EAST_TABLE,
    FROM_A_FILE,
    RING,
    WEST,
    Bench,
    igp_route,
    snapshot,
)

NEIGHBOR = "10.0.0.2/32"
"""It is repaired by a tunnel."""


@pytest.fixture
def bench():
    bench = Bench.reading()
    assert (bench.state, bench.topics, bench.took(actions.ProblemLasts)) == (State.READY, set(), [])
    return bench


def colors(bench):
    return [own.local for own in bench.interfaces["sidestep0"].addresses]


def logged(bench):
    return [note.problem.topic for note in bench.took(actions.ProblemLasts)]


def move(bench, prefix, hop):
    """The IGP's route goes by this hop now; or, with none, it is gone."""
    change = RouteChange(igp_route(prefix, hop or EAST), added=bool(hop), alone=True)
    bench.tell(events.KernelChanged((change,)))


def left_by(bench):
    return tuple(
        KernelRoute(table, prefix, own_metric(table), PROTOCOL, target)
        for routes in (bench.view.kernel.installed, bench.view.kernel.kept)
        for prefix, entries in routes.entries.items()
        for table, target in entries.items()
    )


def test_a_reload_takes_effect_and_a_rejected_one_is_a_problem_until_the_next(bench):
    bench.tell(events.ConfigRejected("line 3"))
    assert (logged(bench), bool(bench.routes(NEIGHBOR))) == ([Topic.CONFIG], True)
    bench.tell(events.Reconfigured(parse_config(f'[repair]\nexclude_prefixes = ["{NEIGHBOR}"]')))
    assert [note.problem.topic for note in bench.took(actions.ProblemSolved)] == [Topic.CONFIG]
    assert bench.routes(NEIGHBOR) == {}
    assert unprotected(bench.view)[NEIGHBOR].reason is Reason.EXCLUDED_PREFIX


def test_a_refused_route_is_reported_and_written_again(bench):
    move(bench, NEIGHBOR, None)
    bench.took(())
    move(bench, NEIGHBOR, EAST)
    written = bench.took(actions.WriteRoutes)
    refusals = (Refusal(write, "no room") for action in written for write in action.writes)
    bench.tell(events.RoutesRefused(tuple(refusals)))
    assert (bench.state, bench.topics) == (State.DEGRADED, {Topic.ROUTE_REFUSED})
    assert unprotected(bench.view) == {NEIGHBOR: (Reason.REFUSED, "no room")}
    bench.read()
    bench.wait(1)
    assert (bench.took(actions.WriteRoutes), bench.state) == (written, State.READY)


def test_a_refused_rule_is_asked_for_once_a_second(bench):
    bench.deaf_to = actions.WriteRules
    bench.tell(events.KernelChanged(rules=frozenset()), events.WriteFailed("no policy routing"))
    assert (bench.state, len(bench.took(actions.WriteRules))) == (State.DEGRADED, 1)
    bench.wait(2)
    assert len(bench.took(actions.WriteRules)) == 2
    bench.deaf_to = ()
    bench.wait(2)
    assert bench.state is State.READY


def test_a_refused_pin_and_failed_preparations_are_problems(bench):
    bench.tell(messages.PinRefused("no room"))
    bench.prepared(sysctl_error="read-only")
    assert (logged(bench), bench.state) == ([Topic.PIN_REFUSED, Topic.KERNEL], State.READY)
    bench.prepared(error="no vxlan")
    assert bench.state is State.DEGRADED


def test_a_detector_that_keeps_dying_is_started_once_a_second(bench):
    bench.pin(Cause.SILENCE)
    bench.tell(events.DetectorDied())
    assert (Topic.DETECTOR in bench.topics, len(bench.took(actions.StartDetector))) == (True, 1)
    bench.tell(events.DetectorStarted(), events.DetectorDied())
    assert (bench.state, bench.took(actions.StartDetector)) == (State.DEGRADED, [])
    bench.wait(2)
    assert bench.took(actions.StartDetector)
    bench.tell(events.DetectorStarted())
    assert (len(bench.took(messages.Watch)), bench.state) == (1, State.READY)


def test_without_the_privilege_to_prove_repairs_go_in_unproved():
    bench = Bench.reading(can_prove=False)
    assert (bench.topics, bench.took(messages.Watch)[-1].paths) == ({Topic.CANNOT_PROVE}, ())
    assert bench.routes(NEIGHBOR)[EAST_TABLE].tunnel


def test_a_tunnel_is_unproved_and_then_failing_at_a_named_place(bench):
    [path] = (p for p in bench.view.kernel.plan.paths[EAST_TABLE] if p.tunnel)
    bench.tell(messages.PathReport(2, ((path, Proof.PENDING),)))
    assert (bench.state, unprotected(bench.view)[NEIGHBOR][0]) == (
        State.INSTALLING,
        Reason.UNPROVED,
    )
    bench.tell(messages.PathReport(3, ((path, Proof.FAILED),)))
    bench.wait(5)
    assert bench.took(actions.TraceTunnel) == [actions.TraceTunnel(path)]
    bench.tell(events.TunnelTraced(path.destination, ("10.0.0.5", "10.0.0.4")))
    bench.tell(events.TunnelTraced("198.18.9.9", ("10.0.0.5",)))
    [problem] = bench.view.problems.current
    assert (problem.details.endpoint, problem.details.via, problem.details.last_seen) == tuple(
        "254"
    )


def test_a_neighbor_that_returns_no_probes_is_a_problem(bench):
    bench.tell(messages.PeerReport((EAST.ifindex, "2"), Answering.FILTERED))
    bench.wait(6)
    assert [note.problem.subject for note in bench.took(actions.ProblemLasts)] == ["2 on east"]


@pytest.mark.parametrize(
    ("first", "topic"),
    [
        (snapshot(prefixes=[Prefix("198.18.7.0/24", "3")]), Topic.OVERLAP),
        (snapshot(members="2345"), Topic.UNADVERTISED),
        (replace(snapshot(), adjacencies=ADJACENCIES[:1]), Topic.UNKNOWN_NEIGHBOR),
        (snapshot(prefixes=[Prefix("10.9.0.0/16", "3")]), Topic.PRIMARIES),
        (snapshot(unread=("ospfd -n 1",)), Topic.UNREAD),
    ],
)
def test_what_is_wrong_with_a_database_is_named(first, topic):
    assert Bench.reading(first).topics == {topic}


def test_a_summary_of_an_own_color_moves_it_once_the_network_is_at_rest():
    bench = Bench()
    bench.interfaces["sidestep0"].addresses.clear()
    bench.read(snapshot())
    bench.wait(3)
    first = min(bench.view.colors.addresses)
    for _ in range(2):
        blue = min(bench.view.colors.addresses)
        claims = Prefix(f"{blue}/32", "1"), Prefix(f"{blue}/32", "3", 10, PrefixKind.INTER)
        bench.read(snapshot(prefixes=claims))
        assert blue in bench.view.colors.addresses
        bench.wait(4)
        assert (blue in bench.view.colors.addresses) == (blue != first)


def test_a_configured_color_that_a_lower_id_has_is_a_clash():
    first = snapshot(prefixes=[Prefix("198.18.0.1/32", "0")], links=(*RING, "03"))
    assert Topic.CLASH in Bench.reading(first, '[tunnel]\nblue = ["198.18.0.1"]').topics


def test_a_router_that_cannot_carry_tunnels_leaves_the_island_until_it_can(bench):
    bench.prepared(policy=OwnerPolicy(Obstacle.DROPS_TUNNEL, "inet filter input"))
    assert (colors(bench), logged(bench)) == (["198.18.0.1"], [Topic.OBSTACLE])
    bench.prepared(policy=OwnerPolicy(Obstacle.FILTERS, "ip rule 100"))
    assert (colors(bench), bench.topics) == (["198.19.0.1"], {Topic.OBSTACLE})
    bench.prepared(policy=OwnerPolicy())
    assert (colors(bench), bench.topics) == (["198.18.0.1", "198.19.0.1"], set())


def test_a_blind_daemon_ends_its_pin_and_leaves_the_island_until_it_sees_again(bench):
    bench.pin(Cause.SILENCE)
    for prefix in (NEIGHBOR, "10.0.0.3/32"):
        move(bench, prefix, WEST)
    bench.is_read = False
    bench.tell(events.SourceFailed("igp", "connection refused"))
    bench.wait(10)
    assert (bench.took(messages.Release), len(colors(bench))) == ([], 2)
    bench.wait(2)
    assert (len(bench.took(messages.Release)), len(colors(bench))) == (1, 1)
    assert bench.state is State.STALE and bench.topics >= {Topic.SOURCE, Topic.SOURCE_SLOW}
    bench.read()
    bench.wait(1)
    assert len(colors(bench)) == 2


def test_a_database_without_this_router_keeps_the_last_plan(bench):
    bench.read(replace(snapshot(), router={}))
    assert (bench.state, bench.topics) == (State.STALE, {Topic.SOURCE})
    assert bench.routes(NEIGHBOR)


def test_with_no_igp_yet_the_log_waits():
    bench = Bench()
    bench.tell(events.SourcesOpened((), "found no running FRR or BIRD"))
    bench.wait(40)
    assert (bench.state, logged(bench)) == (State.WAITING, [])
    bench.wait(10)
    assert logged(bench) == [Topic.NO_DATABASE]


def test_no_plan_is_made_until_each_source_has_been_heard():
    bench = Bench()
    bench.tell(events.SourcesOpened(("igp", "other")))
    bench.read(snapshot())
    assert bench.took(actions.Compute) == []
    bench.tell(events.SourceFailed("other", "timed out"))
    assert len(bench.took(actions.Compute)) == 1


def test_a_stop_waits_until_the_others_have_trees_without_this_router(bench):
    bench.tell(events.StopRequested())
    assert (bench.state, len(colors(bench))) == (State.LEAVING, 1)
    bench.read(snapshot(members="2345"))
    bench.wait(3.4)
    assert bench.took(actions.Exit) == []
    assert bench.routes("198.18.0.3/32")
    bench.wait(0.2)
    assert bench.took(actions.Exit)


def test_a_second_stop_or_one_that_nobody_waits_for_is_at_once(bench):
    bench.tell(events.StopRequested(), events.StopRequested())
    alone = Bench.reading(snapshot(members="1"))
    alone.tell(events.StopRequested())
    assert bench.took(actions.Exit) == alone.took(actions.Exit) == [actions.Exit()]


def test_with_a_file_a_pin_lasts_for_as_long_as_the_silence():
    bench = Bench.reading(snapshot(), FROM_A_FILE)
    assert bench.state is State.READY
    bench.pin(Cause.SILENCE)
    bench.wait(25)
    assert bench.took(messages.Release) == []
    bench.pin(None)
    bench.wait(0.2)
    assert bench.took(messages.Release) == [messages.Release(EAST_TABLE, 1)]


def test_with_a_file_a_lost_carrier_is_left_to_the_standby_routes():
    bench = Bench.reading(snapshot(), FROM_A_FILE)
    bench.tell(events.KernelChanged(working=bench.working - {EAST.ifindex}))
    bench.pin(Cause.CARRIER)
    bench.wait(3)
    assert len(bench.took(messages.Release)) == 1
    assert bench.routes(NEIGHBOR)[MAIN_TABLE].tunnel


def test_an_adjacency_that_outlives_the_silence_is_trusted_over_a_doubtful_repair(bench):
    far = "10.0.0.3/32"
    [witness] = (p for p in bench.view.kernel.plan.paths[EAST_TABLE] if not p.tunnel)
    bench.pin(Cause.SILENCE)
    bench.tell(messages.PathReport(2, ((witness, Proof.FAILED),)))
    bench.wait(LONGEST_DEAD_INTERVAL - 1)
    assert bench.routes(far)[EAST_TABLE].hops == (WEST,)
    bench.wait(3)
    assert bench.routes(far)[EAST_TABLE] == THROW


def test_a_link_that_is_down_but_not_pinned_is_pinned_again(bench):
    bench.pin(Cause.SILENCE, failure=None)
    bench.wait(2)
    assert bench.took(messages.Repin) == [messages.Repin(EAST_TABLE)]


def test_a_successor_with_the_same_plan_writes_nothing(bench):
    successor = Bench.reading(own=left_by(bench))
    assert (successor.took(actions.WriteRoutes), successor.state) == ([], State.READY)


def test_a_successor_that_is_stopped_before_its_first_plan_leaves_the_island_too(bench):
    successor = Bench(own=left_by(bench))
    successor.interfaces = bench.interfaces
    successor.tell(events.KernelChanged(interfaces=bench.interfaces), events.StopRequested())
    assert (successor.state, len(colors(successor))) == (State.LEAVING, 2)
    successor.read(snapshot())
    assert len(colors(successor)) == 1
    successor.read(snapshot(members="2345"))
    successor.wait(3.4)
    assert successor.took(actions.Exit) == []
    assert successor.routes("198.18.0.3/32") == bench.routes("198.18.0.3/32")
    successor.wait(0.2)
    assert successor.took(actions.Exit)


def test_a_successor_with_no_plan_keeps_only_the_repairs_that_are_needed(bench):
    successor, armed = Bench(own=left_by(bench)), bench.routes(NEIGHBOR)
    successor.pin(Cause.SILENCE)
    assert successor.routes(NEIGHBOR) == armed
    move(successor, NEIGHBOR, None)
    move(successor, "10.0.0.3/32", WEST)
    successor.tell(events.KernelChanged((RouteChange(igp_route("10.0.0.5/32", WEST), False),)))
    assert successor.routes(NEIGHBOR) == armed
    assert successor.routes("10.0.0.3/32")[EAST_TABLE] == THROW
    assert successor.routes("10.0.0.5/32") == {}
    assert TREES_TABLE in successor.routes("198.18.0.3/32")


def test_a_successor_keeps_a_lan_neighbors_pin_until_it_knows_whose_it_is(bench):
    table, repair = neighbor_table(EAST.ifindex, "7"), bench.routes(NEIGHBOR)[EAST_TABLE]
    color = f"{repair.tunnel.destination}/32"
    trees = (route for route in left_by(bench) if route[:2] == (TREES_TABLE, color))
    successor = Bench(
        own=(KernelRoute(table, NEIGHBOR, own_metric(table), PROTOCOL, repair), *trees)
    )
    successor.pin(Cause.SILENCE, table=table)
    assert successor.routes(NEIGHBOR) == {table: repair}
    successor.read(snapshot())
    assert successor.routes(NEIGHBOR) == {table: THROW}


def test_a_new_firewall_is_judged_before_the_next_tick(bench):
    bench.took(actions.Prepare)
    bench.read()
    assert not bench.took(actions.Prepare)
    bench.tell(events.PolicyChanged())
    assert len(bench.took(actions.Prepare)) == 1


@pytest.mark.parametrize(("hold_ms", "needed"), [(100, 155), (155, None)])
def test_it_keeps_no_routes_with_more_prefixes_than_it_could_steer_in_time(hold_ms, needed):
    many = [Prefix(f"172.16.{n}.0/24", "3") for n in range(200)]
    bench = Bench.reading(snapshot(prefixes=many), f"[hold]\nhold_ms = {hold_ms}\nmargin_ms = 49")
    assert hold_ms_needed(bench.view.kernel.plan) == needed
    assert bool(bench.view.kernel.kept.entries) == (needed is None)
    assert bench.view.transition.phase is (Phase.OFF if needed else Phase.GUARDING)


def test_a_frozen_route_keeps_its_repair_for_a_failure_that_the_igp_heard_of_first(bench):
    repair = bench.routes(NEIGHBOR)[EAST_TABLE]
    bench.wait(0.01)
    move(bench, NEIGHBOR, WEST)
    bench.pin(Cause.SILENCE)
    assert bench.routes(NEIGHBOR)[EAST_TABLE] == repair


@pytest.mark.parametrize("news", [snapshot(RING[1:]), None])
def test_a_rerouted_prefix_loses_its_old_repair_once_the_database_has_been_read(bench, news):
    bench.wait(0.01)
    move(bench, NEIGHBOR, WEST)
    assert bench.routes(NEIGHBOR)
    bench.read(news)
    assert not bench.routes(NEIGHBOR)
