"""Tells all routers that a change is under way.

A router that hears of it puts the classes' rule in before its IGP changes a route, and so need not
race with it. And while a repair is a tunnel, all of them keep the trees that it runs on.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import Alert, Output, TreesInUse, Watch
from sidestep.core.fib.routes import Hop

_REMEMBERED, _LONGEST_FLOOD = 256, 1.0
"""An alert that was forgotten while it is still on its way would go round the network for ever."""


class Alerts:
    def __init__(self, links: Links, out: list[Output], on_alert: Callable[[], None]) -> None:
        self._links, self._out, self._on_alert = links, out, on_alert
        self._heard: dict[tuple[int, int, bool], float] = {}
        self.heard_at = self._trees_at = -inf

    def raise_(self, watch: Watch, now: float, *, trees_in_use: bool) -> float:
        """Unless another router has just said as much. Returns when it is next due."""
        period = max(watch.margin / 2, watch.interval)
        if now < (due := (self._trees_at if trees_in_use else self.heard_at) + period):
            return due
        origin, number = min(watch.routers, default=0), int(now * 1000) % 2**32
        self.pass_on(Alert(Hop(0), origin, number, trees_in_use), now)
        return now + period

    def pass_on(self, alert: Alert, now: float) -> None:
        if alert[1:] in self._heard:
            return
        self._heard = {key: at for key, at in self._heard.items() if now < at + _LONGEST_FLOOD}
        if len(self._heard) >= _REMEMBERED:
            return
        self._heard[alert[1:]] = self.heard_at = now
        self._on_alert()
        hops = (Hop(peer.ifindex, peer.address) for peer in self._links.peers if peer.address)
        onward = (hop for hop in hops if hop != alert.neighbor and self._links.is_alive(hop))
        self._out += (alert._replace(neighbor=hop) for hop in onward)
        if alert.trees_in_use:
            self._trees_at = now
            self._out.append(TreesInUse())
