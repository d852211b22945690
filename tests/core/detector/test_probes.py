"""Which neighbors the detector takes for dead, and when."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.detector import messages as m
from sidestep.core.detector.liveness import Answering
from sidestep.core.fib.routes import Leg
from tests.core.detector.bench import HOPS, Bench, peer

EAST, WEST, _ = map(peer, HOPS)
PORT = EAST.ifindex, ""


class Probing(Bench):
    @property
    def pinned(self):
        steps = {report.failure: report.step for report in self.seen(m.PinReport)}
        return {key for key, step in steps.items() if step is not m.Step.RELEASED}

    @property
    def pinned_at(self):
        return next(at for at, out in self.log if isinstance(out, m.PinReport))

    @property
    def east(self):
        return [r.state for r in self.seen(m.PeerReport) if r.peer == EAST.key][-1]


@settings(max_examples=20)
@given(st.floats(0, 0.01))
def test_silence_pins_its_own_link_within_three_probes_and_a_quarter(phase):
    bench = Probing.filing().run(1 + phase)
    bench.silence()
    bench.run(0.0326)
    assert bench.pinned == {PORT}
    assert bench.pinned_at > 1 + phase + 0.022


def test_a_neighbor_that_never_answered_is_never_pinned_and_is_probed_slowly():
    bench = Probing.filing()
    bench.silence()
    bench.run(12)
    assert (bench.pinned, bench.east) == (set(), Answering.NEVER)
    assert sum(out.peer == EAST for out in bench.seen(m.SendEcho)) < 310
    bench.echo, bench.delay = lambda: True, 0.05
    assert (bench.run(2).east, bench.seen(m.PinReport)) == (Answering.UP, [])


def test_filtered_probes_are_no_failure_and_the_neighbor_is_asked_only_for_a_while():
    bench = Probing.filing().run(1)
    bench.echo = lambda: False
    bench.run(5)
    assert (bench.seen(m.PinReport), bench.east) == ([], Answering.FILTERED)
    assert len(bench.seen(m.AskNeighbor)) < 60
    bench.echo = lambda: True
    assert bench.run(1).east is Answering.UP


def test_a_link_that_dies_just_after_one_lost_echo_is_still_pinned():
    bench = Probing.filing().run(1)
    bench.echo = lambda: False
    bench.run(0.05).silence()
    assert bench.run(0.04).pinned == {PORT}


@pytest.mark.parametrize("seed", range(5))
def test_a_link_that_loses_a_third_is_down_until_it_stops(seed):
    bench, rng = Probing.filing().run(1), random.Random(seed)
    bench.echo = bench.ask = lambda: rng.random() > 0.3
    bench.run(1)
    assert bench.pinned == {PORT}
    bench.log.clear()
    assert m.Step.RECOVERED not in {report.step for report in bench.run(5).seen(m.PinReport)}
    bench.echo = bench.ask = lambda: True
    assert m.Step.RECOVERED in {report.step for report in bench.run(1.5).seen(m.PinReport)}


def test_a_rate_limit_on_probes_is_no_loss():
    bench, rng = Probing.filing().run(1), random.Random(1)
    bench.echo = lambda: rng.random() > 0.5
    assert not bench.run(10).seen(m.PinReport)


@pytest.mark.parametrize("sign", [{"byte_rate": 1_250_000}, {"queued": True}])
def test_a_queue_that_fills_at_once_is_no_failure_but_a_stalled_one_is(sign):
    bench = Probing.filing().run(1)
    vars(bench).update(sign, delay=0.1)
    assert not bench.run(2).seen(m.PinReport)
    bench.silence()
    assert bench.run(0.5).pinned == {PORT}


def test_a_round_trip_that_was_long_of_late_is_allowed_for():
    bench = Probing.filing().run(1)
    for bench.delay in (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08):
        bench.run(0.05)
    bench.delay = 0
    bench.run(1).delay = 0.08
    assert not bench.run(1).seen(m.PinReport)


@settings(max_examples=20)
@given(st.integers(0, 40), st.integers(0, 200))
def test_our_own_stall_is_no_failure_on_a_link_of_any_length(round_trip, stall):
    bench = Probing.filing()
    bench.delay = round_trip / 100
    bench.run(1).now += stall / 100
    assert not bench.run(1).seen(m.PinReport)
    bench.silence()
    assert bench.run(0.04 + bench.delay).pinned == {PORT}


def test_one_silent_neighbor_on_a_lan_is_pinned_alone_however_busy_the_lan():
    peers = tuple(p._replace(ifindex=1, leg=Leg(1, (p.address,))) for p in (EAST, WEST))
    bench = Probing.filing(peers=peers).run(1)
    bench.byte_rate = 1e9
    bench.silence()
    assert bench.run(0.035).pinned == {EAST.key}


def test_a_neighbor_that_can_no_longer_be_probed_is_not_shown_as_up():
    bench = Probing.filing().run(1)
    bench.handle(bench.watch._replace(peers=(EAST._replace(address="10.1.0.3", mac=""), WEST)))
    assert bench.east is Answering.NEVER


def test_each_flap_doubles_the_wait_up_to_a_limit_and_is_forgotten_in_time():
    bench = Bench.filing(probing=False, max_hold=1).run(1)

    def flap():
        working = bench.kernel.working
        bench.cut().run(0.01).carrier(working)
        began = bench.now
        while bench.run(0.01).way() != HOPS[:1]:
            assert bench.now < began + 2
        return round(bench.now - began, 1)

    assert [flap() for _ in range(6)] == [0.1, 0.2, 0.4, 0.8, 1, 1]
    bench.run(40)
    assert flap() == 0.1


def test_a_neighbor_that_the_plan_drops_is_probed_while_a_repair_depends_on_it():
    bench = Probing.filing().run(1).silence().run(0.1)
    bench.handle(bench.watch._replace(peers=(WEST,)))
    assert bench.run(1).pinned == {PORT}
    bench.echo = bench.ask = lambda: True
    assert (bench.run(3).pinned, bench.way()) == (set(), HOPS[:1])
