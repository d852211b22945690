"""The detector on a fake clock, with one neighbor on each of two links."""

import random
from heapq import heappop, heappush
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.detector import messages as m
from sidestep.core.detector.detector import CLEAN_UP_AFTER, UNTENDED_AFTER, Detector
from sidestep.core.detector.liveness import Answering
from sidestep.core.detector.pin_rules import changes, is_pin, rules_for
from sidestep.core.detector.proofs import BURST, RATE, RETRY_RATE
from sidestep.core.fib import layout
from sidestep.core.fib.paths import MOST_DEPENDENTS, Dependents, Path, Proof
from sidestep.core.fib.rules import Rule

EAST, WEST = (m.Peer(n, f"r{n}", 0, f"eth{n}", f"10.{n}.0.1", f"10.{n}.0.2", "mac") for n in (1, 2))
TABLE = layout.port_table(1)
TUNNEL = Path("198.19.0.2", "10.0.0.1", ("198.18.0.1", "198.19.0.1"), 2, tunnel=True)
WITNESS = TUNNEL._replace(destination="10.0.0.3", tunnel=False)
LEASE = 8


class Bench:
    """What happens on the east link is set by `echo`, `ask` and `delay`. The west one works."""

    def __init__(self, rules=(), owner_behind=False, peers=(EAST, WEST), paths=(TUNNEL, WITNESS)):
        self.detector, self.now, self.rules = Detector(), 0.0, list(rules)
        self.log, self._arrivals, self._order = [], [], count()
        self.echo = self.ask = lambda: True
        self.delay, self.byte_rate, self.queued, self.broken = 0, 0, False, set()
        self.attentive, self.far, self.has_route = True, False, True
        self.handle(m.LinksSeen(frozenset({1, 2})))
        self.handle(m.RulesSeen(frozenset(rules), owner_behind))
        self.handle(m.Adopt((1, 2)))
        self.watch = m.Watch((1, 2), peers, ((TABLE, paths),), 1, 0.01, 3, LEASE)
        self.handle(self.watch)

    def handle(self, event):
        for out in self.detector.handle(event, self.now):
            self.log.append((self.now, out))
            match out:
                case m.SendEcho(peer, sequence) if peer.key != EAST.key or self.echo():
                    self._answer(m.EchoCame(peer.key, sequence), peer.key == EAST.key)
                case m.AskNeighbor(peer) if self.ask():
                    self._answer(m.NeighborAnswered(peer.key), True)
                case m.SendProof(path, back, _) if not {path, back} & self.broken:
                    self._answer(m.ProofCame(*out), self.far in (True, back))
                case m.MeasureLink(ifindex):
                    self.handle(
                        m.LinkMeasured(ifindex, int(self.now * self.byte_rate), self.queued)
                    )
                case m.AskRoute(address):
                    self.handle(m.RouteSeen(address, self.has_route))
                case m.WritePinRules(batch):
                    for rule, add in batch:
                        (self.rules.append if add else self.rules.remove)(rule)
                case m.PathReport(number) if self.attentive:
                    self.handle(m.Heard(number))

    def _answer(self, event, delayed):
        heappush(self._arrivals, (self.now + self.delay * delayed, next(self._order), event))

    def run(self, seconds):
        end = self.now + seconds
        while self.detector.wake_at <= end:
            self.now = max(self.now, self.detector.wake_at)
            while self._arrivals and self._arrivals[0][0] <= self.now:
                self.handle(heappop(self._arrivals)[2])
            self.handle(m.Tick())
        self.now = end
        return self

    def silence(self):
        self.echo = self.ask = lambda: False

    def cut(self):
        self.handle(m.LinksSeen(frozenset({2})))

    def seen(self, kind):
        return [out for _, out in self.log if isinstance(out, kind)]

    @property
    def pinned(self):
        return {rule.table for rule in self.rules if is_pin(rule)}

    @property
    def pinned_at(self):
        return next(at for at, out in self.log if isinstance(out, m.PinReport))

    @property
    def east(self):
        return [r.state for r in self.seen(m.PeerReport) if r.peer == EAST.key][-1]

    def proof(self, path):
        return [p for report in self.seen(m.PathReport) for at, p in report.proofs if at == path][
            -1
        ]


@given(st.floats(0, 0.01))
def test_silence_pins_its_own_link_within_three_probes_and_a_quarter(phase):
    bench = Bench().run(1 + phase)
    bench.silence()
    bench.run(0.0326)
    assert bench.pinned == {TABLE}
    assert bench.pinned_at > 1 + phase + 0.022


def test_a_neighbor_that_never_answered_is_never_pinned_and_is_probed_slowly():
    bench = Bench()
    bench.silence()
    bench.run(12)
    assert (bench.pinned, bench.east) == (set(), Answering.NEVER)
    assert sum(out.peer == EAST for out in bench.seen(m.SendEcho)) < 310
    bench.echo, bench.delay = lambda: True, 0.05
    assert (bench.run(2).east, bench.seen(m.PinReport)) == (Answering.UP, [])


def test_filtered_probes_are_no_failure_and_the_neighbor_is_asked_only_for_a_while():
    bench = Bench().run(1)
    bench.echo = lambda: False
    bench.run(5)
    assert (bench.seen(m.PinReport), bench.east) == ([], Answering.FILTERED)
    assert len(bench.seen(m.AskNeighbor)) < 60
    bench.echo = lambda: True
    assert bench.run(1).east is Answering.UP


def test_a_link_that_dies_just_after_one_lost_echo_is_still_pinned():
    bench = Bench().run(1)
    bench.echo = lambda: False
    bench.run(0.05).silence()
    assert bench.run(0.04).pinned == {TABLE}


@pytest.mark.parametrize("seed", range(5))
def test_a_link_that_loses_a_third_is_down_until_it_stops(seed):
    bench, rng = Bench().run(1), random.Random(seed)
    bench.echo = bench.ask = lambda: rng.random() > 0.3
    bench.run(1)
    assert bench.pinned == {TABLE}
    bench.log.clear()
    assert all(report.cause for report in bench.run(5).seen(m.PinReport))
    bench.echo = bench.ask = lambda: True
    assert bench.run(1.5).seen(m.PinReport)[-1].cause is None


def test_a_rate_limit_on_probes_is_no_loss():
    bench, rng = Bench().run(1), random.Random(1)
    bench.echo = lambda: rng.random() > 0.5
    assert not bench.run(10).seen(m.PinReport)


@pytest.mark.parametrize("sign", [{"byte_rate": 1_250_000}, {"queued": True}])
def test_a_queue_that_fills_at_once_is_no_failure_but_a_stalled_one_is(sign):
    bench = Bench().run(1)
    vars(bench).update(sign, delay=0.1)
    assert not bench.run(2).seen(m.PinReport)
    bench.silence()
    assert bench.run(0.5).pinned == {TABLE}


def test_a_round_trip_that_was_long_of_late_is_allowed_for():
    bench = Bench().run(1)
    for bench.delay in (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08):
        bench.run(0.05)
    bench.delay = 0
    bench.run(1).delay = 0.08
    assert not bench.run(1).seen(m.PinReport)


@given(st.integers(0, 40), st.integers(0, 200))
def test_our_own_stall_is_no_failure_on_a_link_of_any_length(round_trip, stall):
    bench = Bench()
    bench.delay = round_trip / 100
    bench.run(1).now += stall / 100
    assert not bench.run(1).seen(m.PinReport)
    bench.silence()
    assert bench.run(0.04 + bench.delay).pinned == {TABLE}


def test_one_silent_neighbor_on_a_lan_is_pinned_alone_however_busy_the_lan():
    peers = EAST._replace(table=900_000_001), WEST._replace(ifindex=1, table=900_000_002)
    bench = Bench(peers=peers).run(1)
    bench.byte_rate = 1e9
    bench.silence()
    assert bench.run(0.035).pinned == {900_000_001}


def test_an_order_cannot_undo_a_newer_failure_and_a_link_still_down_can_be_pinned_again():
    bench = Bench().run(1)
    bench.cut()
    failure = bench.seen(m.PinReport)[-1].failure
    bench.handle(m.Release(TABLE, failure - 1))
    assert bench.pinned
    bench.handle(m.Release(TABLE, failure))
    assert bench.rules == []
    bench.handle(m.Repin(layout.port_table(2)))
    bench.handle(m.Repin(TABLE))
    assert bench.pinned == {TABLE}


def test_a_tunnel_is_proved_at_rest_and_watched_quickly_during_a_pin():
    bench = Bench().run(5)
    assert bench.proof(TUNNEL) is Proof.PROVED
    assert [out.path for out in bench.seen(m.SendProof)] in ([TUNNEL] * 6, [TUNNEL] * 7)
    bench.cut()
    assert bench.run(0.02).proof(WITNESS) is Proof.PROVED
    bench.broken = {TUNNEL}
    assert bench.run(0.045).proof(TUNNEL) is Proof.FAILED
    assert bench.run(1).pinned == {TABLE}  # The controller has taken the repair out.


def test_a_witness_is_given_as_long_as_the_tunnels_take():
    bench = Bench()
    bench.delay, bench.far = 0.08, True
    bench.run(3).cut()
    reports = bench.run(1).seen(m.PathReport)
    assert Proof.FAILED not in {proof for report in reports for _, proof in report.proofs}
    assert bench.proof(WITNESS) is Proof.PROVED


@pytest.mark.parametrize("path", [TUNNEL, WITNESS])
@pytest.mark.parametrize(("held_for", "calm_for"), [(0.03, 0.5), (0.5, 1.6), (4, 1.6)])
def test_answers_that_were_once_late_do_not_put_off_a_verdict(path, held_for, calm_for):
    bench = Bench(peers=(WEST,)).run(2.99)
    bench.far, bench.delay = True, 0.4
    bench.run(held_for).delay = 0
    bench.run(calm_for).broken = {path}
    bench.cut()
    assert bench.run(0.045).proof(path) is Proof.FAILED


def test_a_witness_is_not_given_as_long_as_a_failed_tunnel_once_took():
    bench = Bench(peers=(WEST,))
    bench.far, bench.delay = True, 0.4
    bench.run(3).broken = {TUNNEL, WITNESS}
    bench.run(3).cut()
    assert bench.run(0.045).proof(WITNESS) is Proof.FAILED


@pytest.mark.parametrize("broken", TUNNEL.returns)
@pytest.mark.parametrize("slow", TUNNEL.returns)
def test_one_way_back_is_used_alone_and_its_loss_fails_nothing(broken, slow):
    bench = Bench()
    bench.delay, bench.far = 0.08, slow
    bench.run(0.5).log.clear()
    assert {out.back for out in bench.run(30).seen(m.SendProof)} == {slow}
    bench.broken = {broken}
    bench.cut()
    reports = bench.run(1).seen(m.PathReport)
    assert Proof.FAILED not in {proof for report in reports for _, proof in report.proofs}


def test_a_path_that_has_failed_during_a_pin_is_tested_ten_times_a_second():
    bench = Bench(paths=(WITNESS,)).run(1)
    bench.broken = {WITNESS}
    bench.cut()
    bench.run(1).log.clear()
    assert len(bench.run(2).seen(m.SendProof)) == pytest.approx(40, abs=4)
    bench.broken = set()
    assert bench.run(0.12).proof(WITNESS) is Proof.PROVED


def test_a_neighbor_that_can_no_longer_be_probed_is_not_shown_as_up():
    bench = Bench().run(1)
    bench.handle(bench.watch._replace(peers=(EAST._replace(address="10.1.0.3", mac=""), WEST)))
    assert bench.east is Answering.NEVER


def test_new_trees_are_proved_anew_and_a_failed_tunnel_stays_failed_until_then():
    bench = Bench().run(1.5)
    bench.broken = {TUNNEL}
    bench.handle(bench.watch._replace(trees=2))
    assert bench.run(0.9).proof(TUNNEL) is Proof.PENDING
    assert bench.run(0.3).proof(TUNNEL) is Proof.FAILED
    bench.handle(bench.watch._replace(trees=3))
    assert bench.proof(TUNNEL) is Proof.FAILED
    bench.broken = set()
    assert bench.run(0.2).proof(TUNNEL) is Proof.PROVED


def test_tunnels_that_all_fail_at_rest_are_retried_at_a_bounded_rate():
    paths = tuple(TUNNEL._replace(destination=f"198.19.0.{n}") for n in range(50))
    bench = Bench(paths=paths).run(1)
    bench.broken = set(paths)
    bench.run(10)
    assert set(map(bench.proof, paths)) == {Proof.FAILED}
    bench.log.clear()
    assert len(bench.run(4).seen(m.SendProof)) <= 4.2 * RETRY_RATE * len(TUNNEL.returns)


def test_a_repair_is_tested_less_often_after_a_second_failure_or_on_a_long_round_trip():
    def sent(bench):
        bench.run(0.5).log.clear()
        return len(bench.run(1).seen(m.SendProof))

    near, far, twice = (Bench(paths=(TUNNEL,)) for _ in range(3))
    far.delay, far.far = 0.09, True
    twice.handle(twice.watch._replace(paths=((TABLE, (TUNNEL,)), (LAST_RESORT, (TUNNEL,)))))
    twice.handle(m.Outdated((TABLE,)))
    for bench in (near, far, twice):
        bench.run(3).cut()
    assert sent(near) >= 95
    assert max(sent(far), sent(twice)) <= 40


def test_test_packets_have_a_bounded_rate():
    paths = tuple(TUNNEL._replace(destination=f"198.19.{n // 256}.{n % 256}") for n in range(500))
    bench = Bench(paths=paths).run(1)
    assert {bench.proof(path) for path in paths[::50]} == {Proof.PROVED}
    bench.log.clear()
    assert len(bench.run(40).seen(m.SendProof)) <= 40 * RATE
    bench.log.clear()
    bench.cut()
    assert len(bench.run(1).seen(m.SendProof)) <= 101 * BURST * len(TUNNEL.returns)


@pytest.mark.parametrize("path", [TUNNEL, WITNESS])
def test_a_pin_is_lifted_until_a_stuck_daemon_has_heard_of_a_broken_repair(path):
    bench = Bench().run(1)
    bench.cut()
    bench.run(0.1).attentive, bench.broken = False, {path}
    assert not bench.run(0.08).pinned
    bench.handle(m.Heard(bench.seen(m.PathReport)[-1].number))
    assert bench.pinned == {TABLE}


def with_a_silent_witness(dependents, owner_behind=False):
    bench = Bench(owner_behind=owner_behind)
    bench.handle(bench.watch._replace(dependents=dependents))
    bench.run(1).cut()
    bench.run(0.1).attentive, bench.broken = False, {WITNESS}
    return bench.run(0.08)


def test_a_pin_is_lifted_only_for_the_prefixes_in_doubt_if_they_are_few():
    own = {WITNESS.destination: ("10.0.0.3/32",), TUNNEL.destination: ("10.0.0.2/32",)}
    bench = with_a_silent_witness(Dependents(own, ("fd00::/64",)))
    assert bench.pinned == {TABLE}
    assert {rule for rule in bench.rules if rule.destination} == {
        Rule(layout.TREES_PRIORITY, 4, layout.MAIN_TABLE, "10.0.0.3/32"),
        Rule(layout.TREES_PRIORITY, 6, layout.MAIN_TABLE, "fd00::/64"),
    }
    bench.handle(m.Heard(bench.seen(m.PathReport)[-1].number))
    assert not any(rule.destination for rule in bench.rules)


@pytest.mark.parametrize(
    ("unwitnessed", "owner_behind"),
    [
        (tuple(f"172.16.{n}.0/24" for n in range(MOST_DEPENDENTS)), False),
        (("0.0.0.0/0",), False),
        ((), True),
    ],
)
def test_the_whole_pin_is_lifted_where_rules_cannot_name_the_prefixes(unwitnessed, owner_behind):
    dependents = Dependents({WITNESS.destination: ("10.0.0.3/32",)}, unwitnessed)
    assert not with_a_silent_witness(dependents, owner_behind).rules


def test_an_untended_pin_ends_and_a_dead_daemon_is_cleaned_up_after():
    stuck, dead = Bench().run(1), Bench().run(1)
    for bench in (stuck, dead):
        bench.cut()
        bench.run(0.1).attentive = False
    assert stuck.run(UNTENDED_AFTER + LEASE - 1).pinned
    assert not stuck.run(1).pinned
    dead.handle(m.DaemonGone())
    assert dead.run(LEASE - 0.1).pinned
    assert not dead.run(0.2).pinned
    assert not dead.seen(m.CleanUp)
    assert dead.run(CLEAN_UP_AFTER - LEASE).seen(m.CleanUp)
    assert not stuck.run(CLEAN_UP_AFTER).seen(m.CleanUp)


@pytest.mark.parametrize("priority", [layout.SILENT_PORT_PRIORITY, layout.LAST_PRIORITY])
def test_a_pin_for_silence_is_adopted_until_the_neighbor_answers(priority):
    left = [Rule(priority, family, TABLE) for family in (4, 6)]
    bench = Bench(left, owner_behind=priority == layout.LAST_PRIORITY)
    assert [r.cause for r in bench.seen(m.PinReport)] == [m.Cause.SILENCE]
    assert bench.rules[:2] == left
    assert bench.run(0.1).seen(m.PinReport)[-1].cause is None


def test_a_pin_comes_back_when_deleted_and_lets_probes_pass():
    bench = Bench().run(1)
    bench.cut()
    before, bench.rules = sorted(bench.rules), []
    assert before[0] == Rule(layout.TREES_PRIORITY, 4, layout.MAIN_TABLE, "", layout.PROBE_PORT)
    bench.handle(m.RulesSeen(frozenset(), False))
    assert sorted(bench.rules) == before


def test_behind_the_owners_rules_a_ports_pin_still_goes_ahead_of_a_neighbors():
    neighbor = {900_000_001: layout.SILENT_NEIGHBOR_PRIORITY}
    present = rules_for(neighbor, owner_behind=True)
    wanted = rules_for(neighbor | {TABLE: layout.CARRIER_PRIORITY}, owner_behind=True)
    steps = [(r.priority, r.table, add) for r, add in changes(present, wanted) if r.family == 4]
    assert steps == [(32765, TABLE, True), (32765, 900_000_001, False), (32765, 900_000_001, True)]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_dead_endpoint_lifts_a_pin_only_if_its_tunnel_carries_others_prefixes(terminal):
    bench = Bench().run(1)
    bench.handle(
        bench.watch._replace(terminals={TUNNEL.destination: "10.0.0.2"} if terminal else {})
    )
    bench.broken, bench.attentive, bench.has_route = {TUNNEL}, False, False
    bench.cut()
    assert bool(bench.run(0.5).pinned) is terminal
    bench.has_route = True
    assert not bench.run(0.011).pinned


@pytest.mark.parametrize("has_route", [True, False])
def test_a_late_daemon_makes_no_work_until_a_failed_tunnel_carries_traffic(has_route):
    def failing_at_rest(attentive):
        bench = Bench().run(1)
        bench.handle(bench.watch._replace(terminals={TUNNEL.destination: "10.0.0.2"}))
        bench.broken, bench.attentive, bench.has_route = {TUNNEL}, attentive, has_route
        assert bench.run(5).proof(TUNNEL) is Proof.FAILED
        return bench

    late = failing_at_rest(attentive=False)
    assert late.log == failing_at_rest(attentive=True).log
    late.cut()
    assert bool(late.pinned) is not has_route


LOOPBACK, COLOR, UNTESTED = "10.0.0.3/32", "198.18.0.3/32", "198.18.0.4/32"


def guarding(*, broken=False):
    bench = Bench().run(1)
    bench.attentive, bench.broken = False, {WITNESS} if broken else set()
    bench.handle(m.Guard(2, {LOOPBACK: WITNESS, COLOR: WITNESS, UNTESTED: None}))
    return bench


def is_frozen(bench):
    return layout.KEPT_TABLE in {rule.table for rule in bench.rules}


def moves(count):
    return m.RoutesMoved(tuple(f"172.16.{n}.0/24" for n in range(count)))


@pytest.mark.parametrize(("count", "held"), [(1, 0.005), (16, 0.005), (200, 0.05)])
def test_moved_prefixes_thaw_without_the_daemon(count, held):
    bench = guarding()
    bench.handle(moves(count))
    assert is_frozen(bench.run(held - 0.001))
    assert not is_frozen(bench.run(0.002))


def test_a_trickle_of_moved_prefixes_does_not_prolong_a_burst():
    bench = guarding()
    bench.handle(moves(20))
    for _ in range(3):
        bench.run(0.02).handle(moves(1))
    assert not is_frozen(bench)


@pytest.mark.parametrize("change", [moves(17), m.RoutesMoved(("0.0.0.0/0",))])
def test_a_table_that_the_daemon_leaves_stale_is_not_used_again(change):
    bench = guarding()
    bench.handle(change)
    bench.run(0.12).handle(m.RoutesMoved((LOOPBACK,)))
    assert not is_frozen(bench)


def test_a_few_stale_prefixes_are_left_out_of_the_next_freeze_until_it_is_steered():
    def lookups():
        rules = (r for r in bench.rules if (r.priority, r.family) == (layout.FREEZE_PRIORITY, 4))
        return [(rule.destination, rule.table) for rule in rules]

    bench = guarding()
    bench.handle(moves(1))
    assert not is_frozen(bench.run(1))
    bench.handle(m.RoutesMoved((LOOPBACK,)))
    assert lookups() == [("172.16.0.0/24", layout.MAIN_TABLE), ("", layout.KEPT_TABLE)]
    bench.handle(m.Freeze(bench.now + 2, steered=True))
    assert lookups() == [("", layout.KEPT_TABLE)]


@pytest.mark.parametrize(
    ("change", "held"),
    [
        (m.RoutesMoved((LOOPBACK,)), 2),
        (m.RoutesMoved((COLOR,)), 2),
        (m.RoutesMoved((), more=True), 2),
        (m.RoutesMoved((UNTESTED,)), 0.06),
    ],
)
def test_new_paths_wait_for_a_busy_daemon_while_a_witness_answers(change, held):
    bench = guarding()
    bench.handle(moves(1))
    bench.run(0.003).handle(change)
    assert is_frozen(bench.run(held - 0.001))
    assert not is_frozen(bench.run(0.002))
    assert bench.seen(m.FreezeReport) == [m.FreezeReport(True), m.FreezeReport(False)]


@pytest.mark.parametrize("has_route", [True, False])
def test_a_silent_witness_lifts_the_freeze_if_the_igp_has_a_route_to_it(has_route):
    bench = guarding(broken=True)
    bench.has_route = has_route
    bench.handle(m.RoutesMoved((LOOPBACK,)))
    assert is_frozen(bench.run(0.05))
    assert is_frozen(bench.run(0.025)) is not has_route


@pytest.mark.parametrize("pinned", [False, True])
def test_a_silent_witness_lifts_its_own_kept_routes_at_once_unless_there_is_a_pin(pinned):
    def lifted():
        return {rule.destination for rule in bench.rules if rule.destination}

    bench = guarding(broken=True)
    dependents = Dependents({WITNESS.destination: (LOOPBACK,)}, ("fd00::/64",))
    bench.handle(bench.watch._replace(dependents=dependents))
    if pinned:
        bench.cut()
    bench.handle(m.RoutesMoved((LOOPBACK,)))
    bench.run(0.045)
    assert lifted() == (set() if pinned else {LOOPBACK})
    bench.run(0.03)
    assert lifted() == {LOOPBACK, "fd00::/64"}
    bench.handle(m.Heard(bench.seen(m.PathReport)[-1].number))
    assert (lifted(), is_frozen(bench)) == (set(), True)


def test_a_change_that_comes_after_the_report_is_not_taken_as_answered():
    bench = guarding()
    bench.handle(m.RoutesMoved((UNTESTED,)))
    bench.handle(m.RoutesMoved((LOOPBACK,)))
    bench.handle(m.Freeze(bench.now + 2, is_answer=True))
    assert (bench.detector.carrying, len(bench.seen(m.FreezeReport))) == ({WITNESS}, 2)
    bench.handle(m.Freeze(bench.now + 2, is_answer=True))
    assert (bench.detector.carrying, is_frozen(bench)) == (set(), True)


LAST_RESORT = layout.last_resort_table(TABLE)


def with_a_last_resort(**options):
    bench = Bench(**options)
    other = TUNNEL._replace(destination="198.18.0.3")
    bench.handle(bench.watch._replace(paths=(*bench.watch.paths, (LAST_RESORT, (other,)))))
    bench.run(1).cut()
    assert LAST_RESORT not in {rule.table for rule in bench.rules}
    return bench


@pytest.mark.parametrize("owner_behind", [False, True])
@pytest.mark.parametrize(
    "sign", [m.LinksSeen(frozenset()), m.PingLooped(WITNESS), m.Outdated((TABLE,))]
)
def test_any_sign_of_a_second_failure_puts_the_last_resort_ahead_of_the_pins(sign, owner_behind):
    bench = with_a_last_resort(owner_behind=owner_behind)
    bench.handle(sign)
    asked = sorted(bench.rules, key=lambda rule: rule.priority)
    tables = [r.table for r in asked if r.family == 4 and r.table != layout.MAIN_TABLE]
    assert tables[0] == LAST_RESORT
    assert TABLE in tables
    assert "198.18.0.3" in {path.destination for path in bench.detector.carrying}


def test_the_last_resort_goes_with_its_sign():
    bench = with_a_last_resort()
    before = set(bench.rules)
    bench.handle(m.Outdated((TABLE,)))
    bench.handle(m.Outdated(()))
    assert set(bench.rules) == before


def test_an_answer_that_needs_no_forwarder_is_the_one_that_is_asked_for_again():
    bench = Bench(paths=(TUNNEL,))
    bench.broken = {TUNNEL}
    bench.run(0.001)
    for back, backtracked in zip(TUNNEL.returns, (False, True), strict=True):
        bench.handle(m.ProofCame(TUNNEL, back, 0, backtracked))
    bench.log.clear()
    assert [sent.back for sent in bench.run(1.05).seen(m.SendProof)] == [TUNNEL.returns[0]]
