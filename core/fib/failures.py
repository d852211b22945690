"""What is failing just now, and whether it is still the one failure that the repairs are for."""

from __future__ import annotations

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

from sidestep.core.decision import Decision
from sidestep.core.fib.next_hops import NextHopResolver


class FailureScope(IntEnum):
    LINK = 0
    ROUTER = 1
    """The neighbor has lost other links too, so a repair of only the link may be dead."""
    WIDER = 2
    """Something else failed as well, so any repair may be dead."""


class ActiveFailures(NamedTuple):
    tables: frozenset[int] = frozenset()
    """The pin tables that are pinned, or whose link is down."""
    latest: Decision | None = None
    """The newest plan, which waits for the hold to end."""
    scope: FailureScope = FailureScope.LINK


def scope_of(
    tables: Collection[int], installed: Decision, resolver: NextHopResolver, latest: Decision
) -> FailureScope:
    """How far the links that the database has lost go beyond each of these local failures."""
    if latest is installed or not tables:
        return FailureScope.LINK
    lost = installed.two_way - latest.two_way
    scope = FailureScope.LINK
    for table in tables:
        wires = resolver.behind([table])
        hops = [hop for hop, wire in resolver.wires.items() if wire in wires]
        links = {frozenset(hop.link[:2]) for hop in hops}
        lans = {hop.link.target for hop in hops if hop.on_lan}
        neighbors = {hop.neighbor for hop in hops}
        for _, *ends in lost if hops else ():
            if frozenset(ends) not in links and lans.isdisjoint(ends):
                scope = max(
                    scope, FailureScope.WIDER if neighbors.isdisjoint(ends) else FailureScope.ROUTER
                )
    return scope
