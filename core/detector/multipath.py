"""Multipath: when a class may share its traffic with neighbors that the IGP does not use.

A sharing class has a second, weighted group, and its prefixes each have a second route, ahead of
the usual one, that leads there. Deleting the group takes those routes along, and leaves the class
with its repairs just as it would be without multipath. Any alert does that to every class.

A neighbor gets its share once it has answered that its path is clear. So all routers on that path
run sidestep, and will raise an alert if it breaks. The question is asked again each time the daemon
says that its plan is current, about the next few of the class's prefixes, for a route filter on the
way raises no alert.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf

from sidestep.core.detector.classes import PrefixClass
from sidestep.core.detector.messages import Watch
from sidestep.core.detector.questions import Questions, jointly
from sidestep.core.detector.table import Table
from sidestep.core.fib.routes import Hop

LEASE = 2.5
"""Seconds for which sharing outlasts the daemon's last word."""
_PREFIXES_A_ROUND = 8


@dataclass(slots=True)
class _Round:
    first: int
    """The position in the class of the first prefix that is asked about."""
    prefixes: list[str]
    unanswered: dict[Hop, int]
    """The neighbors, with their weights."""
    refused: bool = False


class Multipath:
    def __init__(self, table: Table, questions: Questions) -> None:
        self._table, self._questions = table, questions
        self._rounds: dict[PrefixClass, _Round] = {}
        self._least, self._ends = 0, inf

    def stop(self) -> None:
        for class_ in self._rounds:
            self._table.share(class_, {})
        self._rounds, self._ends = {}, inf

    def renew(self, now: float) -> None:
        """Begin a round of questions. A neighbor that has not answered the last loses its share."""
        last, self._rounds = self._rounds, {}
        for class_ in self._table.classes.values():
            if class_.offer.shares and class_.at_rest and class_.offer.expects(class_.in_use):
                self._rounds[class_] = _next_round(class_, last.get(class_))
        for class_, round_ in last.items():
            offered = self._rounds[class_].unanswered if class_ in self._rounds else {}
            kept = (offered.keys() & class_.shares.keys()) - round_.unanswered.keys()
            self._table.share(class_, {hop: offered[hop] for hop in kept})
        if self._rounds:
            self._least, self._ends = self._questions.fresh(), now + LEASE

    def review(self, watch: Watch, now: float) -> float:
        """Returns when it is next due."""
        if now >= self._ends or not all(class_.at_rest for class_ in self._rounds):
            self.stop()
        for class_, round_ in self._rounds.items():
            shares = class_.shares.copy()
            for hop, weight in list(round_.unanswered.items()):
                ask = partial(self._questions.ask, (hop,), least=self._least, now=now)
                if (verdict := jointly([ask(prefix) for prefix in round_.prefixes])) is None:
                    continue
                del round_.unanswered[hop]
                if verdict and verdict.isdisjoint(watch.routers):
                    shares[hop] = weight
                else:
                    round_.refused = True
                    shares.pop(hop, None)
            self._table.share(class_, shares if class_.way else {})
        return self._ends


def _next_round(class_: PrefixClass, last: _Round | None) -> _Round:
    """Prefixes that did not get a yes from all are asked about again."""
    prefixes = class_.parts[class_.in_use].prefixes
    first = last.first + _PREFIXES_A_ROUND * (not (last.refused or last.unanswered)) if last else 0
    first *= first < len(prefixes)
    sample = list(islice(prefixes, first, first + _PREFIXES_A_ROUND))
    return _Round(first, sample, dict(class_.offer.shares))
