"""Tells the detector of the classes and their prefixes, and keeps what it made of them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

from sidestep.core.colors import ColorRanges
from sidestep.core.decision import Decision
from sidestep.core.detector.messages import Assign, Offers, Order, Standings
from sidestep.core.fib.offers import OWN, ClassKey, Offer
from sidestep.core.fib.reasons import Standing
from sidestep.core.fib.resolved import ResolvedPlan

_A_MESSAGE = 1024
"""The detector reads a message in one turn."""
_OFFERED = frozenset(list(Standing)[:6])
_DISAGREEING = Standing.NO_ROUTE, Standing.OTHER_PRIMARY
_NOT_THE_IGPS = Standing.FOREIGN, Standing.THROUGH


class Offering:
    def __init__(self, send: Callable[[Order], None]) -> None:
        self._send = send
        self.offers: tuple[Offer, ...] = ()
        self.assigned: dict[str, ClassKey] = {}
        self.sizes: Counter[ClassKey] = Counter()
        self.filed: Counter[ClassKey | None] = Counter()
        """How many of each class's prefixes the detector has filed."""
        self.standings: dict[str, Standing] = {}
        self.disagreeing: set[str] = set()
        """The IGP's prefixes whose routes in the kernel are not those that the plan expects."""
        self.in_color_range: frozenset[str] = frozenset()
        """The operator's routes that the trees would swallow."""
        self._planned: dict[str, ClassKey] = {}
        self._planned_for: tuple[object, ...] = ()
        self._offered_for: tuple[object, ...] = ()
        self._inherited: set[str] = set()
        """What an earlier daemon has assigned."""

    def reported(self, report: Standings, ranges: ColorRanges) -> None:
        standing, prefixes = report
        for prefix in prefixes:
            was_filed = self.standings.get(prefix) is Standing.FILED
            self.filed[self.assigned.get(prefix)] += (standing is Standing.FILED) - was_filed
            if standing in (Standing.NONE, Standing.FOREIGN):
                self.standings.pop(prefix, None)
            else:
                self.standings[prefix] = standing
            disagrees = standing in _DISAGREEING and prefix in self._planned
            (self.disagreeing.add if disagrees else self.disagreeing.discard)(prefix)
        if standing in _OFFERED:
            self._inherited.update(prefix for prefix in prefixes if prefix not in self.assigned)
        real = filter(ranges.covers, prefixes if standing in _NOT_THE_IGPS else ())
        self.in_color_range = self.in_color_range.difference(prefixes).union(real)

    def follow(
        self,
        plan: ResolvedPlan,
        latest: Decision,
        overruled: frozenset[str],
        recursive: Mapping[str, ClassKey | None],
    ) -> None:
        """`recursive` has the recursive routes that have come, gone or changed their exits."""
        changes = dict.fromkeys(sorted(self._inherited - self.assigned.keys())) | dict(recursive)
        self._inherited = set()
        if self._planned_for != (inputs := (plan.classes, plan.config, latest, overruled)):
            self._planned_for, before = inputs, self._planned
            # The plan's repairs wait for the network to settle, but a withdrawal does not.
            gone = overruled | (plan.decision.advertised - latest.advertised)
            self._planned = {
                prefix: key
                for prefix, key in plan.classes.keys.items()
                if key == OWN or not (prefix in gone or plan.is_excluded(prefix))
            }
            changes = dict.fromkeys(p for p in before if p not in self._planned) | changes
            changes |= {p: key for p, key in self._planned.items() if before.get(p) != key}
            self.disagreeing &= self._planned.keys()
        by_key = defaultdict(list)
        for prefix, key in changes.items():
            by_key[key := self._planned.get(prefix, key)].append(prefix)
            if former := self.assigned.pop(prefix, None):
                self.sizes[former] -= 1
            if self.standings.get(prefix) is Standing.FILED:
                self.filed[former] -= 1
                self.filed[key] += 1
            if key:
                self.assigned[prefix] = key
                self.sizes[key] += 1
        if changes or self._offered_for != (plan,):
            self.sizes, self.filed = +self.sizes, +self.filed
            self._offer(plan)
        for key, prefixes in by_key.items():
            for start in range(0, len(prefixes), _A_MESSAGE):
                self._send(Assign(key, tuple(prefixes[start : start + _A_MESSAGE])))

    def _offer(self, plan: ResolvedPlan) -> None:
        keys = (key for key in self.sizes if key != OWN)
        offers = tuple(filter(None, (plan.planned(key).offer for key in sorted(keys))))
        if offers != self.offers or not self._offered_for:
            self.offers = offers
            self._send(Offers(offers))
        self._offered_for = (plan,)
