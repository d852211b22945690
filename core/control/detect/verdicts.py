"""Reports what the tests show, and knows which failures the daemon is late to act on."""

from __future__ import annotations

from collections.abc import Mapping, Set
from math import inf
from typing import NamedTuple

from sidestep.core.control.detect.messages import AskRoute, Output, PathReport, RouteSeen
from sidestep.core.control.detect.proofs import BURST
from sidestep.core.fib.paths import Path, Proof

GRACE = 0.03
_ASK_SECONDS = 0.01


class _Unheard(NamedTuple):
    """A path's failure, which the controller has yet to act on."""

    report: int
    deadline: float


class Verdicts:
    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self.terminals: Mapping[str, str] = {}
        self.answered: set[Path] = set()
        self.failed: set[Path] = set()
        self._unheard: dict[Path, _Unheard] = {}
        self._unrouted: set[str] = set()
        self._reports, self._ask_at = 0, -inf

    def report(self, news: Mapping[Path, Proof], now: float) -> None:
        self._reports += 1
        self._out.append(PathReport(self._reports, tuple(news.items())))
        for path, proof in news.items():
            (self.failed.add if proof is Proof.FAILED else self.failed.discard)(path)
            if proof is not Proof.FAILED:
                (self.answered.add if proof is Proof.PROVED else self.answered.discard)(path)
            if proof is Proof.FAILED:
                self._unheard.setdefault(path, _Unheard(self._reports, now + GRACE))
            elif path.tunnel or proof is Proof.PENDING:
                # A witness that answers while its pin is lifted has proved only the IGP's route.
                self._unheard.pop(path, None)

    def heard(self, number: int) -> None:
        self._unheard = {p: u for p, u in self._unheard.items() if u.report > number}

    def daemon_gone(self, now: float) -> None:
        """It may have kept the repairs of silent witnesses only until the IGP had a route."""
        witnesses = (path for path in self.failed if not path.tunnel)
        self._unheard |= dict.fromkeys(witnesses, _Unheard(self._reports + 1, now))

    def route_seen(self, answer: RouteSeen) -> bool:
        """Returns whether that is news."""
        was_routed = answer.address not in self._unrouted
        (self._unrouted.discard if answer.exists else self._unrouted.add)(answer.address)
        return answer.exists != was_routed

    def review(self, carrying: Set[Path], now: float) -> float:
        """Asks whether the IGP has routes where the paths failed. Returns when it is next due.

        Paths at rest are left alone. A daemon is late when the CPU is short, and real-time work
        that grew with its lateness would starve it for good, and the IGP too.
        """
        pressing = {path: u for path, u in self._unheard.items() if path in carrying}
        asked = sorted(set(filter(None, map(self._loopback, pressing))))[:BURST]
        self._unrouted.intersection_update(asked)
        if asked and now >= self._ask_at:
            self._ask_at = now + _ASK_SECONDS
            self._out += map(AskRoute, asked)
        deadlines = (u.deadline for u in pressing.values() if u.deadline > now)
        return min([*deadlines, self._ask_at if asked else inf])

    @property
    def unheard(self) -> Set[Path]:
        return self._unheard.keys()

    def overdue(self, now: float) -> set[Path]:
        """Less those to a router that the IGP has no route to either, as when it is dead."""
        return {
            path
            for path, unheard in self._unheard.items()
            if unheard.deadline <= now and self._loopback(path) not in self._unrouted
        }

    def _loopback(self, path: Path) -> str:
        """That of the router whose prefixes are all that the path stands for, if there is one."""
        return self.terminals.get(path.destination, "") if path.tunnel else path.destination
