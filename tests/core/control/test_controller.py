"""What the simulated networks do not reach: reloads, refusals, files, stops and problems."""

from dataclasses import replace

import pytest

from sidestep.core.control import actions, events
from sidestep.core.control.evidence import MOST_UNANSWERED
from sidestep.core.control.kernel import AUDIT_SECONDS
from sidestep.core.control.problems import Topic
from sidestep.core.control.status import State, unprotected
from sidestep.core.detector import messages
from sidestep.core.fib.layout import TREES_TABLE
from sidestep.core.fib.policy import Obstacle, OperatorPolicy
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.routes import THROW, Refusal, RouteWrite
from sidestep.core.model import Prefix, PrefixKind
from sidestep.daemon.config import parse_config
from tests.core.control.bench import ADJACENCIES, FROM_A_FILE, RING, Bench, snapshot
from tests.core.detector.bench import EAST, STATIC, WEST, route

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


def test_a_reload_takes_effect_and_a_rejected_one_is_a_problem_until_the_next(bench):
    bench.tell(events.ConfigRejected("line 3"))
    assert (logged(bench), bench.repair(NEIGHBOR)) == ([Topic.CONFIG], "2")
    bench.tell(events.Reconfigured(parse_config(f'[repair]\nexclude_prefixes = ["{NEIGHBOR}"]')))
    assert [note.problem.topic for note in bench.took(actions.ProblemSolved)] == [Topic.CONFIG]
    bench.wait(0.01)
    assert bench.repair(NEIGHBOR) is None
    assert unprotected(bench.view)[NEIGHBOR].reason is Reason.EXCLUDED_PREFIX


def test_a_refused_rule_is_asked_for_once_a_second(bench):
    bench.deaf_to, bench.rules = actions.WriteRules, frozenset()
    bench.tell(bench.dump(), events.WriteFailed("no policy routing"))
    assert (bench.state, len(bench.took(actions.WriteRules))) == (State.DEGRADED, 1)
    bench.wait(2)
    assert len(bench.took(actions.WriteRules)) == 2
    bench.deaf_to = ()
    bench.wait(2)
    assert bench.state is State.READY


def test_failed_preparations_are_problems(bench):
    bench.prepared(sysctl_error="read-only")
    assert (logged(bench), bench.state) == ([Topic.KERNEL], State.READY)
    bench.prepared(error="no vxlan")
    assert bench.state is State.DEGRADED


def test_a_detector_that_keeps_dying_is_started_once_a_second(bench):
    bench.tell(events.DetectorDied())
    bench.wait(1)
    assert (Topic.DETECTOR in bench.topics, len(bench.took(actions.StartDetector))) == (True, 1)
    bench.tell(events.DetectorStarted(), events.DetectorDied())
    assert (bench.state, bench.took(actions.StartDetector)) == (State.DEGRADED, [])
    bench.wait(2)
    assert bench.took(actions.StartDetector)
    bench.tell(events.DetectorStarted())
    bench.wait(1)
    assert (bool(bench.took(messages.Watch)), bench.state) == (True, State.READY)


def test_without_the_privilege_to_prove_repairs_go_in_unproved():
    bench = Bench.reading(can_prove=False)
    assert (bench.topics, bench.took(messages.Watch)[-1].paths) == ({Topic.CANNOT_PROVE}, ())
    assert bench.repair(NEIGHBOR) == "2"


def test_a_neighbor_that_returns_no_probes_is_a_problem(bench):
    bench.router.echo = lambda: False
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


def test_addresses_that_the_igp_has_missed_are_written_again_once():
    bench = Bench.reading(snapshot(members="2345", prefixes=[Prefix("198.18.0.1/32", "1")]))
    missed = {("sidestep0", own) for own in colors(bench)} - {("sidestep0", "198.18.0.1")}
    assert ("sidestep0", "198.19.0.1") in missed
    bench.took(actions.WriteAddresses)
    bench.wait(AUDIT_SECONDS - 4)
    assert not bench.took(actions.WriteAddresses)
    bench.wait(3 * AUDIT_SECONDS)
    assert [set(write.add) for write in bench.took(actions.WriteAddresses)] == [missed]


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


@pytest.mark.parametrize(("end", "topics"), [("3", set()), ("fra", {Topic.UNKNOWN_GROUP})])
def test_a_group_with_no_name_that_the_database_has_is_a_problem(end, topics):
    assert Bench.reading(None, f'[repair.groups]\nduct = [["ams", "{end}"]]').topics == topics


def test_a_configured_color_that_a_lower_id_has_is_a_clash():
    first = snapshot(prefixes=[Prefix("198.18.0.1/32", "0")], links=(*RING, "03"))
    assert Topic.CLASH in Bench.reading(first, '[tunnel]\nblue = ["198.18.0.1"]').topics


def test_a_router_that_cannot_carry_tunnels_leaves_the_island_until_it_can(bench):
    bench.prepared(policy=OperatorPolicy(Obstacle.DROPS_TUNNEL, "inet filter input"))
    assert (colors(bench), logged(bench)) == (["198.18.0.1"], [Topic.OBSTACLE])
    bench.prepared(policy=OperatorPolicy(Obstacle.FILTERS, "ip rule 100"))
    assert (colors(bench), bench.topics) == (["198.19.0.1"], {Topic.OBSTACLE})
    bench.wait(0.01)
    assert bench.repair(NEIGHBOR) is None


def test_a_database_without_this_router_keeps_the_last_plan(bench):
    bench.read(replace(snapshot(), router={}))
    assert (bench.state, bench.topics) == (State.STALE, {Topic.SOURCE})
    bench.wait(0.01)
    assert bench.repair(NEIGHBOR)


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
    assert bench.trees["198.18.0.3/32"]
    bench.wait(0.2)
    assert bench.took(actions.Exit)


def test_a_second_stop_or_one_that_nobody_waits_for_is_at_once(bench):
    bench.tell(events.StopRequested(), events.StopRequested())
    alone = Bench.reading(snapshot(members="1"))
    alone.tell(events.StopRequested())
    assert bench.took(actions.Exit) == alone.took(actions.Exit) == [actions.Exit()]


def test_a_successor_with_the_same_plan_writes_nothing(bench):
    writes = bench.router.seen(messages.Write)
    successor = Bench.reading(after=bench)
    assert successor.router.seen(messages.Write) == writes
    assert (successor.took(actions.WriteRoutes), successor.state) == ([], State.READY)


def test_a_successor_that_is_stopped_before_its_first_plan_leaves_the_island_too(bench):
    successor = Bench(after=bench)
    successor.tell(events.StopRequested())
    assert (successor.state, len(colors(successor))) == (State.LEAVING, 3)
    successor.read(snapshot())
    assert len(colors(successor)) == 1
    successor.read(snapshot(members="2345"))
    successor.wait(3.4)
    assert successor.took(actions.Exit) == []
    assert successor.trees["198.18.0.3/32"] == bench.trees["198.18.0.3/32"]
    successor.wait(0.2)
    assert successor.took(actions.Exit)


def test_a_new_firewall_is_judged_before_the_next_tick(bench):
    bench.took(actions.Prepare)
    bench.read()
    assert not bench.took(actions.Prepare)
    bench.tell(events.PolicyChanged())
    assert len(bench.took(actions.Prepare)) == 1


def test_a_refused_tree_is_reported_and_written_again(bench):
    written = RouteWrite(TREES_TABLE, prefix := "198.18.0.3/32", bench.trees.pop(prefix))
    bench.tell(events.RoutesRefused((Refusal(written, "no room"),)))
    assert (bench.state, bench.topics) == (State.DEGRADED, {Topic.ROUTE_REFUSED})
    bench.wait(1.1)
    assert bench.took(actions.WriteRoutes) == [actions.WriteRoutes((written,))]
    assert bench.state is State.READY


@pytest.mark.parametrize("kind", [RouteWrite, messages.WriteMember])
def test_what_the_kernel_goes_on_refusing_the_detector_is_logged_and_then_solved(kind):
    bench = Bench()
    bench.router.refuses = lambda write: isinstance(write, kind) and write[-1]
    bench.read(snapshot())
    bench.wait(5.5)
    assert (logged(bench), bench.repair(NEIGHBOR)) == ([Topic.WAY_REFUSED], None)
    assert unprotected(bench.view)[NEIGHBOR].reason is Reason.REFUSED
    bench.router.refuses = lambda write: False
    bench.wait(5)
    assert (bench.topics, bench.repair(NEIGHBOR), unprotected(bench.view)) == (set(), "2", {})


def test_a_tunnel_is_unproved_and_then_failing_at_a_named_place(bench):
    [path] = bench.view.kernel.plan.planned(bench.view.offering.assigned[NEIGHBOR]).proofs
    bench = Bench()
    bench.router.broken = {path}
    bench.read(snapshot())
    bench.wait(0.5)
    assert bench.state is State.INSTALLING
    assert unprotected(bench.view)[NEIGHBOR].reason is Reason.UNPROVED
    bench.wait(5)
    assert unprotected(bench.view)[NEIGHBOR].reason is Reason.TUNNEL_FAILS
    assert bench.took(actions.TraceTunnel) == [actions.TraceTunnel(path)]
    bench.tell(events.TunnelTraced(path.destination, ("10.0.0.5", "10.0.0.4")))
    bench.tell(events.TunnelTraced("198.18.9.9", ("10.0.0.5",)))
    [place] = (problem.details for problem in bench.view.problems.current)
    assert (place.endpoint, place.via, place.last_seen) == tuple("254")


def test_a_blind_daemon_leaves_the_island_until_it_sees_again(bench):
    bench.is_read = False
    bench.tell(events.SourceFailed("igp", "connection refused"))
    bench.wait(10)
    assert len(colors(bench)) == 3
    bench.wait(2)
    assert len(colors(bench)) == 1
    assert bench.state is State.STALE and bench.topics >= {Topic.SOURCE, Topic.SOURCE_SLOW}
    bench.read()
    bench.wait(1)
    assert len(colors(bench)) == 3


def test_a_detector_that_says_nothing_is_replaced(bench):
    bench.deaf_to = messages.Alive
    bench.wait(MOST_UNANSWERED - 0.5)
    assert not bench.took(actions.StartDetector)
    bench.wait(2)
    assert bench.took(actions.StartDetector)


def test_with_a_file_a_pin_lasts_for_as_long_as_the_silence():
    bench = Bench.reading(snapshot(), FROM_A_FILE)
    assert bench.state is State.READY
    bench.router.silence()
    bench.wait(12)
    assert (bench.state, bench.router.way("10.0.0.3")) == (State.PINNED, (WEST,))
    bench.router.echo = bench.router.ask = lambda: True
    bench.wait(3)
    assert (bench.state, bench.router.way("10.0.0.3")) == (State.READY, (EAST,))


def test_the_trees_stay_for_as_long_as_a_repair_is_on_them(bench):
    trees = bench.trees.copy()
    bench.router.cut().passed = ()
    bench.tell(bench.dump())
    bench.read(snapshot(RING[1:]))
    bench.router.change(route(f"10.0.0.{n}/32", WEST) for n in (2, 3))
    bench.wait(5)
    [tunnel] = bench.router.way(NEIGHBOR)
    assert bench.trees[f"{tunnel.destination}/32"] == trees[f"{tunnel.destination}/32"]
    assert (bench.state, bench.took(actions.PlanInstalled)) == (State.PINNED, [])
    bench.router.passed = bench.router.passed_now
    bench.wait(4)
    assert (bench.state, bench.router.way(NEIGHBOR)) == (State.READY, (WEST,))
    assert len(bench.took(actions.PlanInstalled)) == 1


def test_a_withdrawal_does_not_wait_for_the_trees():
    extra = Prefix("10.9.0.0/16", "2")
    bench = Bench.reading(snapshot(prefixes=[extra]))
    bench.router.change([route(extra.prefix, EAST)])
    bench.wait(1)
    bench.router.change([route(extra.prefix, EAST)], added=False, told=False).cut()
    bench.wait(1)
    assert bench.router.way("10.9.0.1")
    bench.read(snapshot(RING[1:]))
    bench.wait(0.05)
    assert not bench.router.way("10.9.0.1")


def test_the_owners_route_in_the_color_range_is_never_swallowed(bench):
    static = route("198.18.7.0/24", EAST, protocol=STATIC)
    for added in (True, False):
        bench.router.change([static], added=added)
        bench.wait(0.1)
        assert bench.trees.get(static.prefix) == (THROW if added else None)


def test_a_successor_with_no_plan_leaves_a_repair_alone(bench):
    bench.router.cut()
    bench.wait(0.1)
    successor, way = Bench(after=bench), bench.router.way(NEIGHBOR)
    successor.wait(5)
    assert (successor.state, successor.router.way(NEIGHBOR)) == (State.PINNED, way)
    assert successor.trees[f"{way[0].destination}/32"].hops == (WEST,)


def test_a_successor_takes_back_what_it_does_not_want(bench):
    successor = Bench.reading(None, f'[repair]\nexclude_prefixes = ["{NEIGHBOR}"]', after=bench)
    assert (successor.repair(NEIGHBOR), successor.repair("10.0.0.5")) == (None, "5")
