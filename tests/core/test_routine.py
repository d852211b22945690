"""Rounds that the detector's process keeps by itself leave the links as ordinary rounds would."""

import pytest

from sidestep.core.detector.links import Links
from sidestep.core.detector.liveness import SEQUENCES, Answering
from sidestep.core.detector.messages import (
    LinkMeasured,
    MeasureLink,
    Peer,
    PeerReport,
    RoutineKept,
    SendEcho,
    Watch,
)
from sidestep.core.fib.routes import Leg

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
