"""Reports the steps of each local failure's pin to the daemon. It moves no traffic."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from math import inf

from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import Cause, Output, PeerKey, PinReport, Step
from sidestep.core.fib.routes import Hop, Leg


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

    def retell(self) -> None:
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

    def _tell(self, key: PeerKey, step: Step, at: float) -> None:
        self._out.append(PinReport(key, step, self.open[key].cause, at, at))
