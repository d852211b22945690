"""Tells the story of each local failure, and keeps the trees still while a repair is on them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from math import inf

from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import (
    Cause,
    KeepTrees,
    Output,
    PeerKey,
    PinReport,
    Step,
    TreesInUse,
    Watch,
)
from sidestep.core.fib.routes import Hop, Leg

_REMEMBERED = 256


@dataclass
class _Pin:
    leg: Leg
    cause: Cause
    since: float
    ends: float = inf
    recovered: bool = False


class Pins:
    """A pin lasts until the margin has passed since the last class left its repair."""

    def __init__(self, links: Links, out: list[Output]) -> None:
        self._links, self._out = links, out
        self.open: dict[PeerKey, _Pin] = {}
        self._down: Collection[PeerKey] = ()
        self._heard: dict[tuple[int, int], None] = {}
        self._keep_at = -inf

    def retell(self, now: float) -> None:
        for key, pin in self.open.items():
            self._tell(key, Step.PINNED, pin.since)

    def review(self, lost: Collection[Hop], margin: float, now: float) -> float:
        """`lost` are the next hops that some class has yet to replace. Returns when it is due."""
        down, before, self._down = self._links.down, self._down, self._links.down
        for key, cause in down.items():
            leg, pin = self._links.legs[key], self.open.get(key)
            if pin and pin.recovered:
                self._tell(key, Step.RELEASED, now)
                del self.open[key]
            if key not in self.open and (key not in before or any(map(leg.carries, lost))):
                self.open[key] = _Pin(leg, cause, now)
                self._tell(key, Step.PINNED, now)
            elif pin and pin.cause is not cause:
                pin.cause = cause
                self._tell(key, Step.CAUSE_CHANGED, now)
        for key, pin in list(self.open.items()):
            if key not in down and not pin.recovered:
                pin.recovered = True
                self._tell(key, Step.RECOVERED, now)
            if any(map(pin.leg.carries, lost)):
                pin.ends = inf
            elif pin.ends == inf:
                pin.ends = now + margin
                if not pin.recovered:
                    self._tell(key, Step.CONVERGED, now)
            if pin.ends <= now:
                self._tell(key, Step.RELEASED, now)
                del self.open[key]
        return min((pin.ends for pin in self.open.values()), default=inf)

    def keep_trees(self, watch: Watch, now: float) -> float:
        """To be called while a repair is a tunnel. Returns when it is next due."""
        if now >= self._keep_at:
            self._keep_at = now + max(watch.margin / 2, watch.interval)
            self.pass_on(KeepTrees(Hop(0), min(watch.routers), int(now * 1000) % 2**32))
        return self._keep_at

    def pass_on(self, word: KeepTrees) -> None:
        if word[1:] in self._heard:
            return
        self._heard[word[1:]] = None
        if len(self._heard) > _REMEMBERED:
            del self._heard[next(iter(self._heard))]
        hops = (Hop(peer.ifindex, peer.address) for peer in self._links.peers if peer.address)
        onward = (hop for hop in hops if hop != word.neighbor and self._links.is_alive(hop))
        self._out += TreesInUse(), *(word._replace(neighbor=hop) for hop in onward)

    def _tell(self, key: PeerKey, step: Step, at: float) -> None:
        self._out.append(PinReport(key, step, self.open[key].cause, at, at))
