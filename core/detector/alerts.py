"""Tells all routers that a change is under way.

A router that hears of it puts the classes' rule in before its IGP changes a route, and so need not
race with it. And while a repair is a tunnel, all of them keep the trees that it runs on.

As with an LSA, only an origin's newest alert is passed on, so a slow router cannot revive old ones.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from sidestep.core.detector.links import Links
from sidestep.core.detector.messages import Alert, Output, TreesInUse, Watch
from sidestep.core.fib.routes import Hop

_MOST_ORIGINS, _MEMORY = 20_000, 30.0
"""A router that reboots counts from a new number, so its old one is forgotten after a while."""
_NUMBERS = 2**32


class Alerts:
    def __init__(self, links: Links, out: list[Output], on_alert: Callable[[], None]) -> None:
        self._links, self._out, self._on_alert = links, out, on_alert
        self._newest: dict[tuple[int, bool], tuple[int, float]] = {}
        """The number of each origin's last alert of each kind, and when it came; oldest first."""
        self.heard_at = self._trees_at = -inf

    def raise_(self, watch: Watch, now: float, *, trees_in_use: bool) -> float:
        """Unless another router has just said as much. Returns when it is next due."""
        period = max(watch.margin / 2, watch.interval)
        if now < (due := (self._trees_at if trees_in_use else self.heard_at) + period):
            return due
        origin, number = min(watch.routers, default=0), int(now * 1000) % _NUMBERS
        self.pass_on(Alert(Hop(0), origin, number, trees_in_use), now)
        return now + period

    def pass_on(self, alert: Alert, now: float) -> bool:
        """Returns whether it is new."""
        newest, key = self._newest, (alert.origin, alert.trees_in_use)
        while newest and now > next(iter(newest.values()))[1] + _MEMORY:
            del newest[next(iter(newest))]
        last = newest.get(key, (alert.number - 1, now))[0]
        if not 0 < (alert.number - last) % _NUMBERS < _NUMBERS // 2:
            return False
        if not newest.pop(key, None) and len(newest) >= _MOST_ORIGINS:
            return False
        newest[key], self.heard_at = (alert.number, now), now
        self._on_alert()
        hops = (Hop(peer.ifindex, peer.address) for peer in self._links.peers if peer.address)
        onward = (hop for hop in hops if hop != alert.neighbor and self._links.is_alive(hop))
        self._out += (alert._replace(neighbor=hop) for hop in onward)
        if alert.trees_in_use:
            self._trees_at = now
            self._out.append(TreesInUse())
        return True
