"""Tells the daemon which way each class takes while it lacks a next hop, for the history."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from sidestep.core.detector.classes import PrefixClass
from sidestep.core.detector.messages import RepairReport, Taken, Taker
from sidestep.core.fib.offers import Way


class RepairNews:
    """Ask it only after a turn's writes are done, so that none of them waits for it."""

    def __init__(self) -> None:
        self._told: dict[PrefixClass, Way | None] = {}

    def since_last(self, unsettled: Iterable[PrefixClass], now: float) -> RepairReport | None:
        before, self._told = self._told, {c: c.way for c in unsettled if c.lost}
        if before == self._told:
            return None
        changed: dict[Taken, list[Taker]] = defaultdict(list)
        for class_, way in self._told.items():
            if class_ not in before or before[class_] != way:
                hops, device = (way.hops, way.device) if way else ((), 0)
                end = way.tunnel.destination if way and way.tunnel else ""
                prefixes = sum(len(part.prefixes) for part in class_.parts.values())
                taker = class_.shape.number, class_.offer.key.origins, prefixes, end
                changed[tuple(class_.lost), hops, device].append(taker)
        released = tuple(c.shape.number for c in before if c not in self._told)
        return RepairReport(now, tuple(changed.items()), released)
