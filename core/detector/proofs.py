"""Sends test packets along the ways: now and then at rest, and quickly while they carry traffic.

Tunnels are tested at all times. At rest a witness is pinged only until it has answered once: that
shows that it does not ignore pings, so that its silence later on means something. However many
paths there are, the rate of packets is bounded, and the path that has waited longest goes next.
"""

from __future__ import annotations

from collections.abc import Set
from heapq import nsmallest
from math import inf
from operator import attrgetter

from sidestep.core.detector.messages import Output, ProofCame, SendProof, Watch
from sidestep.core.fib.paths import Path, Proof

PERIOD = 1.0
"""Seconds between two tests of a tunnel at rest."""
RATE = 10
"""The most paths that are tested in a second at rest. More tunnels make the period longer."""
RETRY = 0.1
"""Seconds until a test that went unanswered at rest is repeated, for the first `_RETRIES`."""
RETRY_RATE = 25
"""The most of those in a second. When new trees go in, all fail at once on every router."""
BURST = 16
"""The most paths that are tested in one turn."""
_SLOW_STEPS = 3
"""A change sets every router testing at once, so a held route that answers is tested less often.

So is a repair while the forwarders are carrying it, for whom a test is as dear as any packet.
"""
_RETRIES = 30
_STAMPS = 1 << 16


def _order(path: Path) -> tuple[object, ...]:
    return path._replace(through=None), path.through or ()


class _Test:
    def __init__(self, path: Path, round_trip: float) -> None:
        self.path, self.proof = path, Proof.PENDING
        self.due = self.sent_at = self.missed_since = self.looped_at = -inf
        self.missed, self.round_trip = 0, round_trip
        self._last_trips: dict[str, float] = {}
        self.arrived = False
        """Whether it has answered since it began to carry traffic."""
        self.back = ""
        """The way back that answered last, if any has since the last test. The next takes it alone.

        It is the slower one, so that `round_trip` allows for either; but not one that takes the
        forwarder, if the other does without.
        """

    def restart(self, now: float) -> None:
        self.due, self.missed, self.back, self.arrived = now, 0, "", False

    def timed(self, back: str, trip: float, *, carrying: bool) -> None:
        """A verdict waits for two round trips, so a delay that has passed must not be remembered.

        One late answer, as when a packet has waited for ARP, counts for nothing. The peaks of a
        queue do count while answers come many times a second.
        """
        lasting = min(trip, self._last_trips.get(back, PERIOD), PERIOD)
        self._last_trips[back] = trip
        self.round_trip = max(lasting, 0.9 * self.round_trip if carrying else 0.0)


class Proofs:
    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self.news: dict[Path, Proof] = {}
        """What has changed, until the detector takes it."""
        self.wake_at = inf
        self.answered: set[str] = set()
        """The witnesses that have ever answered."""
        self._tests: dict[Path, _Test] = {}
        self._at_rest: tuple[Path, ...] = ()
        self.carrying: Set[Path] = frozenset()
        self._pinned: Set[Path] = frozenset()
        self._trees, self._trees_since, self._unanswered = -1, -inf, 0
        self._step, self._multiplier, self._period = RETRY, 3, PERIOD

    def watch(self, order: Watch, now: float) -> None:
        self._at_rest = order.paths
        self._step, self._multiplier = min(order.interval, RETRY), order.multiplier
        self._choose(now)
        for test in self._tests.values():
            if order.trees != self._trees and test.path.tunnel:
                test.restart(now)
                test.proof = Proof.FAILED if test.proof is Proof.FAILED else Proof.PENDING
            self.news[test.path] = test.proof
        if order.trees != self._trees:
            self._trees, self._trees_since = order.trees, now

    @property
    def failed(self) -> list[Path]:
        return [path for path, test in self._tests.items() if test.proof is Proof.FAILED]

    def has_failed(self, path: Path) -> bool:
        return path in self._tests and self._tests[path].proof is Proof.FAILED

    def has_arrived(self, path: Path | None) -> bool:
        return path is not None and path in self.carrying and self._tests[path].arrived

    def is_answering(self, path: Path) -> bool:
        return self.has_arrived(path) and not self.has_failed(path)

    def is_in_doubt(self, path: Path) -> bool:
        return path in self._tests and (self._tests[path].missed > 1 or self.has_failed(path))

    def carry(self, pinned: Set[Path], held: Set[Path], now: float) -> None:
        """These paths carry traffic, for repairs and for holds."""
        before, self.carrying, self._pinned = self.carrying, pinned | held, pinned
        if before != self.carrying:
            self._choose(now)
        for path in self.carrying - before:
            # Most holds are over before a first test could tell anything.
            self._tests[path].restart(now if path in pinned else now + self._step)

    def looped(self, path: Path, now: float, *, rightly: bool) -> None:
        """A ping has come back unanswered, `rightly` if that is now the path to its witness.

        Otherwise it may yet get through by the way in use, and its answer then shows nothing. For
        a hold that is only a miss.
        """
        if path in self._pinned:
            self._tests[path].looped_at = now
            self._conclude(self._tests[path], Proof.FAILED)
        elif path in self.carrying and rightly:
            self._tests[path].missed = 0
        elif path in self.carrying:
            self._tests[path].looped_at = now

    def _choose(self, now: float) -> None:
        # A witness is first tested when it counts, so it is taken to be as far as any tunnel.
        working = (test for test in self._tests.values() if test.proof is not Proof.FAILED)
        longest = max((test.round_trip for test in working), default=0.0)
        unheard = (p for p in self._at_rest if p.tunnel or p.destination not in self.answered)
        paths = *unheard, *sorted(self.carrying, key=_order)
        tests = self._tests = {p: self._tests.get(p) or _Test(p, longest) for p in paths}
        self._period = max(PERIOD, len(tests) / RATE)
        self.wake_at = now if tests else inf

    def came(self, answer: ProofCame, now: float) -> None:
        path, back, stamp, backtracked = answer
        age = (int(now * 1000) - stamp) % _STAMPS / 1000
        test = self._tests.get(path)
        if test and now - age >= max(self._trees_since - 0.001, test.looped_at + 0.001):
            # An answer is read up to a step after it came.
            test.timed(back, age - self._step, carrying=path in self.carrying)
            if not test.arrived and path in self._pinned:
                self.news[path] = Proof.PROVED
            test.arrived = True
            test.missed, test.back = 0, (backtracked and test.back) or back
            if path not in self._pinned or backtracked:
                pause = _SLOW_STEPS * self._step if path in self.carrying else self._period
                test.due = test.sent_at + pause
            else:  # One that had failed was being tested less often.
                test.due = min(test.due, now + self._pause(test, carrying=True))
            self._conclude(test, Proof.PROVED)
            if not path.tunnel:
                self.answered.add(path.destination)
                if path not in self.carrying:
                    del self._tests[path]

    def tick(self, now: float) -> None:
        soon = now + self._step / 2
        due = [test for test in self._tests.values() if test.due <= soon]
        if not (self.carrying or all(test.missed for test in due)):
            # At rest a turn costs more than a test, so those that are half due go along.
            along = now + self._period / 2
            due += [t for t in self._tests.values() if soon < t.due <= along and not t.missed]
        if len(due) > BURST:
            due = nsmallest(BURST, due, key=attrgetter("due"))
        if due:
            self._unanswered = sum(test.missed > 0 for test in self._tests.values())
        for test in due:
            self._send(test, now)
        next_due = min((test.due for test in self._tests.values()), default=inf)
        self.wake_at = now + self._step if due else next_due

    def _send(self, test: _Test, now: float) -> None:
        carrying = test.path in self.carrying
        # Other routers may not have their new trees yet.
        settling = test.proof is Proof.PENDING and not carrying
        patience = 2 * test.round_trip + PERIOD * settling
        if test.missed >= self._multiplier and now >= test.missed_since + patience:
            self._conclude(test, Proof.FAILED)
        if not test.missed:
            test.missed_since = now
        elif test.missed == 1 and carrying:
            self.news[test.path] = test.proof  # It is in doubt from now on.
        test.missed, test.sent_at = test.missed + 1, now
        test.due, stamp = now + self._pause(test, carrying), int(now * 1000) % _STAMPS
        for back in (test.back,) if test.back else test.path.returns:
            self._out.append(SendProof(test.path, back, stamp))
        test.back = ""

    def _pause(self, test: _Test, carrying: bool) -> float:
        if not carrying:
            retry = max(RETRY * self._period / PERIOD, self._unanswered / RETRY_RATE)
            return retry if test.missed < _RETRIES else self._period
        # Packets for a dead router can loop, and each then costs the network hundreds of hops.
        beyond = test.missed - self._multiplier if test.proof is Proof.FAILED else 0
        # To ask more often than the verdict needs would only add to a queue on the way.
        patient = 2 * test.round_trip / self._multiplier
        return min(max(self._step * max(1, 2 * beyond), patient), RETRY)

    def _conclude(self, test: _Test, proof: Proof) -> None:
        if test.proof is Proof.PROVED and proof is Proof.FAILED and test.path not in self.carrying:
            test.missed = _RETRIES  # The network has changed, and has more pressing work.
        if test.proof is not proof:
            test.proof = self.news[test.path] = proof
