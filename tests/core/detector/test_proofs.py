"""The test packets: how soon they tell, and how many they are."""

from heapq import heappop, heappush
from itertools import count

import pytest

from sidestep.core.detector import messages as m
from sidestep.core.detector.proofs import BURST, RATE, RETRY_RATE, Proofs
from sidestep.core.fib.paths import Proof
from tests.core.detector.bench import PROOF as TUNNEL
from tests.core.detector.bench import WITNESS


class Bench:
    def __init__(self, paths=(TUNNEL, WITNESS)):
        self._out, self._arrivals, self._order, self._paths = [], [], count(), paths
        self.proofs, self.now, self.log, self.verdicts = Proofs(self._out), 0.0, [], set()
        self.delay, self.far, self.broken, self.backtracked = 0, False, set(), False
        self._known = {}
        self.new_trees(1)

    def new_trees(self, number):
        self.proofs.watch(m.Watch(paths=self._paths, trees=number), self.now)

    def carry(self):
        self.proofs.carry(set(self._paths), set(), self.now)

    def proof(self, path):
        return (self._known | self.proofs.news)[path]

    def run(self, seconds):
        end, proofs = self.now + seconds, self.proofs
        while (at := min(proofs.wake_at, self.now + 0.01 if self._arrivals else end + 1)) <= end:
            self.now = max(self.now, at)
            while self._arrivals and self._arrivals[0][0] <= self.now:
                proofs.came(heappop(self._arrivals)[2], self.now)
            if self.now >= proofs.wake_at:
                proofs.tick(self.now)
            for sent in self._out:
                if not {sent.path, sent.back} & self.broken:
                    at = self.now + self.delay * (self.far in (True, sent.back))
                    answer = m.ProofCame(*sent, self.backtracked)
                    heappush(self._arrivals, (at, next(self._order), answer))
            self.log += self._out
            self.verdicts.update(proofs.news.values())
            self._known |= proofs.news
            self._out.clear()
            proofs.news.clear()
        self.now = end
        return self


def test_a_tunnel_is_proved_at_rest_and_watched_quickly_while_it_carries_traffic():
    bench = Bench().run(0.5)
    assert (bench.proof(TUNNEL), bench.proofs.answered) == (Proof.PROVED, {WITNESS.destination})
    bench.log.clear()
    assert [sent.path for sent in bench.run(5).log] == [TUNNEL] * 5
    bench.carry()
    bench.run(0.02).broken = {TUNNEL}
    assert (bench.run(0.045).proof(TUNNEL), bench.proof(WITNESS)) == (Proof.FAILED, Proof.PROVED)


def test_a_witness_is_given_as_long_as_the_tunnels_take():
    bench = Bench()
    bench.delay, bench.far = 0.08, True
    bench.run(3).carry()
    assert Proof.FAILED not in bench.run(1).verdicts
    assert bench.proof(WITNESS) is Proof.PROVED


@pytest.mark.parametrize("path", [TUNNEL, WITNESS])
@pytest.mark.parametrize(("held_for", "calm_for"), [(0.03, 0.5), (0.5, 1.6), (4, 1.6)])
def test_answers_that_were_once_late_do_not_put_off_a_verdict(path, held_for, calm_for):
    bench = Bench().run(2.99)
    bench.far, bench.delay = True, 0.4
    bench.run(held_for).delay = 0
    bench.run(calm_for).broken = {path}
    bench.carry()
    assert bench.run(0.045).proof(path) is Proof.FAILED


def test_a_witness_is_not_given_as_long_as_a_failed_tunnel_once_took():
    bench = Bench()
    bench.far, bench.delay = True, 0.4
    bench.run(3).broken = {TUNNEL, WITNESS}
    bench.run(3).carry()
    assert bench.run(0.045).proof(WITNESS) is Proof.FAILED


@pytest.mark.parametrize("broken", TUNNEL.returns)
@pytest.mark.parametrize("slow", TUNNEL.returns)
def test_one_way_back_is_used_alone_and_its_loss_fails_nothing(broken, slow):
    bench = Bench()
    bench.delay, bench.far = 0.08, slow
    bench.run(0.5).log.clear()
    assert {out.back for out in bench.run(30).log} == {slow}
    bench.broken = {broken}
    bench.carry()
    assert Proof.FAILED not in bench.run(1).verdicts


def test_a_path_that_has_failed_during_a_pin_is_tested_ten_times_a_second():
    bench = Bench(paths=(WITNESS,)).run(1)
    bench.broken = {WITNESS}
    bench.carry()
    bench.run(1).log.clear()
    assert len(bench.run(2).log) == pytest.approx(40, abs=4)
    bench.broken = set()
    assert bench.run(0.12).proof(WITNESS) is Proof.PROVED


def test_new_trees_are_proved_anew_and_a_failed_tunnel_stays_failed_until_then():
    bench = Bench().run(1.5)
    bench.broken = {TUNNEL}
    bench.new_trees(2)
    assert bench.run(0.9).proof(TUNNEL) is Proof.PENDING
    assert bench.run(0.3).proof(TUNNEL) is Proof.FAILED
    bench.new_trees(3)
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
    assert len(bench.run(4).log) <= 4.2 * RETRY_RATE * len(TUNNEL.returns)


def test_a_tunnel_that_breaks_at_rest_is_tested_no_more_often_than_before():
    bench = Bench(paths=(TUNNEL,)).run(1)
    bench.broken = {TUNNEL}
    assert bench.run(1.5).proof(TUNNEL) is Proof.FAILED
    bench.log.clear()
    assert len(bench.run(2).log) <= 2 * len(TUNNEL.returns)
    bench.broken = set()
    assert bench.run(1.1).proof(TUNNEL) is Proof.PROVED


def test_a_repair_is_tested_less_often_by_the_forwarder_or_on_a_long_round_trip():
    def sent(bench):
        bench.run(0.5).log.clear()
        return len(bench.run(1).log)

    near, far, twice = (Bench(paths=(TUNNEL,)) for _ in range(3))
    far.delay, far.far = 0.09, True
    twice.backtracked = True
    for bench in (near, far, twice):
        bench.run(3).carry()
    assert sent(near) >= 95
    assert max(sent(far), sent(twice)) <= 40


def test_test_packets_have_a_bounded_rate():
    paths = tuple(TUNNEL._replace(destination=f"198.19.{n // 256}.{n % 256}") for n in range(500))
    bench = Bench(paths=paths).run(1)
    assert {bench.proof(path) for path in paths[::50]} == {Proof.PROVED}
    bench.log.clear()
    assert len(bench.run(40).log) <= 40 * RATE
    bench.log.clear()
    bench.carry()
    assert len(bench.run(1).log) <= 101 * BURST * len(TUNNEL.returns)


def test_an_answer_that_needs_no_forwarder_is_the_one_that_is_asked_for_again():
    bench = Bench(paths=(TUNNEL,))
    bench.broken = {TUNNEL}
    bench.run(0.001)
    for back, backtracked in zip(TUNNEL.returns, (False, True), strict=True):
        bench.proofs.came(m.ProofCame(TUNNEL, back, 0, backtracked), bench.now)
    bench.log.clear()
    assert [sent.back for sent in bench.run(1.05).log] == [TUNNEL.returns[0]]
