"""At rest the detector takes few turns, and notices all that it would with many."""

import pytest

from sidestep.core.detector.links import Links
from sidestep.core.detector.liveness import SEQUENCES, Answering
from sidestep.core.detector.messages import (
    LinkMeasured,
    MeasureLink,
    Peer,
    PeerReport,
    ProofCame,
    RoutineKept,
    SendEcho,
    Watch,
)
from sidestep.core.detector.proofs import PERIOD, RATE, Proofs
from sidestep.core.fib.paths import Path
from sidestep.core.fib.routes import Hop, Leg

PEERS = tuple(Peer(n, f"r{n}", Leg(n), f"eth{n}", "10.0.0.1", "10.0.0.2", "none") for n in (1, 2))


class Bench:
    def __init__(self):
        self.out = []
        self.links = Links(self.out)
        self.links.carrier(frozenset({1, 2}))
        self.links.watch(Watch(peers=PEERS, interval=1 / 128), set(), 0)
        self.turns(3)

    def turns(self, count, answering=PEERS):
        """All that the links put out meanwhile, each with its time."""
        seen = []
        for _ in range(count):
            sent, self.out[:] = list(self.out), []
            for each in sent:
                if isinstance(each, SendEcho) and each.peer in answering:
                    self.links.answer(each.peer.key, each.sequence)
            self.links.tick(now := self.links.wake_at)
            for each in self.out:
                if isinstance(each, MeasureLink):
                    self.links.measured(LinkMeasured(each.ifindex, 0, queued=False))
            seen += [(now, each) for each in self.out]
        return seen


@pytest.mark.parametrize("rounds", [0, 1, 100, SEQUENCES + 5])
def test_silence_after_a_routine_is_found_at_the_same_moment(rounds):
    ordinary, resting = Bench(), Bench()
    ordinary.turns(rounds)
    routine = resting.links.routine()
    assert list(routine.sent) == resting.out
    resting.links.kept(RoutineKept(rounds, routine.due + rounds * routine.interval))
    resting.out[:] = resting.links.routine().sent
    assert resting.out == ordinary.out
    seen = resting.turns(6, answering=PEERS[:1])
    assert seen == ordinary.turns(6, answering=PEERS[:1])
    assert PeerReport(PEERS[1].key, Answering.SILENT) in [each for _, each in seen]


def test_there_is_no_routine_once_a_probe_has_gone_missing():
    bench = Bench()
    bench.turns(1, answering=PEERS[:1])
    assert bench.links.routine() is None
    bench.turns(10)
    assert bench.links.routine() is None
    bench.turns(128)
    assert bench.links.routine()


def test_tunnels_that_were_proved_at_different_times_come_to_be_tested_together():
    paths = [
        Path(f"198.18.0.{n}", "10.0.0.1", ("198.18.1.1",), Hop(1, ""), True) for n in range(RATE)
    ]
    out, sent = [], []
    proofs = Proofs(out)
    proofs.watch(Watch(paths=tuple(paths)), 0)
    while (now := proofs.wake_at) < 20:
        proofs.tick(now)
        for each in out:
            sent.append((now, each.path))
            if now > paths.index(each.path) / RATE:
                proofs.came(ProofCame(*each), now)
        out.clear()
    late = [(time, path) for time, path in sent if time >= 20 - 10 * PERIOD]
    assert sorted(path for _, path in late) == sorted(paths * 10)
    assert len({time for time, _ in late}) == 10
