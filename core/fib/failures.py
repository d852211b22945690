"""What is failing just now, and whether it is still the one failure that the repairs are for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from sidestep.core.decision import Decision
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.routes import Target
from sidestep.core.plan import NextHop

Rerouted = Mapping[str, frozenset[NextHop]]
"""The prefixes whose next hops have changed since the plan was made, with all that each has had."""


class FailureScope(IntEnum):
    LINK = 0
    ROUTER = 1
    """The neighbor has lost other links too, so a repair of only the link may be dead."""
    WIDER = 2
    """Something else changed as well, so any repair may be dead."""


@dataclass(frozen=True)
class ActiveFailures:
    tables: frozenset[int] = frozenset()
    """The pin tables that are pinned, or whose link is down."""
    down: Mapping[int, tuple[ResolvedNextHop, ...]] = field(default_factory=dict)
    """The next hops of those whose link is down now."""
    dead: frozenset[int] = frozenset()
    """Those whose link carries nothing at all, as opposed to losing some packets."""
    latest: Decision | None = None
    """The newest plan, which may be waiting for the hold to end."""
    scope: FailureScope = FailureScope.LINK
    failing: frozenset[str] = frozenset()
    """The color addresses and the witnesses that test packets do not come back from."""
    bridges: Mapping[int, Mapping[str, Target]] = field(default_factory=dict)
    """By table and prefix, an older plan's repairs that the IGP has yet to replace."""
    moved: frozenset[str] = frozenset()
    """The prefixes that are no longer advertised as they were when their repairs were planned."""
    silent: frozenset[int] = frozenset()
    """Those of the `dead` that have a carrier, so that the kernel goes on using them."""


def moved_prefixes(installed: Decision, latest: Decision) -> frozenset[str]:
    """Only the area that a prefix is routed in counts: its summaries change with any failure."""
    if latest is installed:
        return frozenset()
    before, after = (
        {(area.key, entry) for area in decision.own_areas() for entry in area.prefixes}
        for decision in (installed, latest)
    )
    return frozenset(
        entry.prefix
        for area, entry in before ^ after
        if (route := installed.routes.get(entry.prefix))
        and any(hop.area == area for hop in route.protection.primary)
    )


def scopes_of(
    tables: Collection[int], installed: Decision, resolver: NextHopResolver, latest: Decision
) -> dict[int, FailureScope]:
    """How far the changes in the database go beyond the local failure of each of these tables."""
    scopes = dict.fromkeys(tables, FailureScope.LINK)
    if latest is installed or not tables:
        return scopes
    before, after = installed.two_way, latest.two_way
    changed = (before - after) + (after - before)
    for table in tables:
        failed = resolver.behind([table])
        hops = [hop for hop, resolved in resolver.hops.items() if resolved in failed]
        links = {frozenset(hop.link[:2]) for hop in hops}
        lans = {hop.link.target for hop in hops if hop.on_lan}
        neighbors = {hop.neighbor for hop in hops}
        for link in changed if hops else ():
            ends = frozenset((link.source, link.target))
            # A LAN that elects a new designated router comes back under another name.
            renamed = lans and link not in before and link.on_lan
            if ends not in links and lans.isdisjoint(ends) and not renamed:
                at_neighbor = link in before and not neighbors.isdisjoint(ends)
                scope = FailureScope.ROUTER if at_neighbor else FailureScope.WIDER
                scopes[table] = max(scopes[table], scope)
    return scopes
