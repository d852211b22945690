"""What a router does with a packet whose next hop has failed, written as a table of rules.

A rule says: if these things work and those have failed, the packet takes these legs. A route has a
list of rules for each of its equal-cost next hops, of which the first that applies counts. The
lists stand in tiers, and a lower tier is used only if the one above does not carry the packet.

The rules are plain data, so the report's page can look them up without knowing what they mean.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color, Protects, Repair
from sidestep.core.simulator.network import EVERYTHING, Hop, mask_of
from sidestep.core.simulator.results import NO_REASON, ONLY_OWN_PORT, REPAIR_DOWN, Fault, Outcome


class Tunnel(NamedTuple):
    start: int
    area: AreaKey
    color: Color | None
    """None for a direct tunnel, which follows the IGP's routes."""
    endpoint: int | None
    """None for the one that the start's `Row.endpoints` has for the destination."""
    link: tuple[Hop, ...] = ()
    """The endpoint's hops to the neighbor that the tunnel names, if any."""


class Inside(NamedTuple):
    router: int
    tunnel: Tunnel


Place = int | Inside
"""Where a packet is: at a router that routes it by its own address, or in a tunnel."""


class Leg(NamedTuple):
    """One thing that can happen to a packet next. Entering or leaving a tunnel takes no hop."""

    to: Place | Fault
    hops: tuple[Hop, ...] = ()
    cost: int = 0
    repair: Repair | None = None
    primary: Hop | None = None
    """The next hop that the repair stands in for."""
    back: tuple[bool, ...] = ()
    """For each hop from forwarder to forwarder, whether it leads out of a dead end."""

    @property
    def tunnel(self) -> Tunnel | None:
        """The one that the packet is in afterwards."""
        return self.to.tunnel if isinstance(self.to, Inside) else None

    def excuses(self, otherwise: str) -> Iterator[tuple[int, str]]:
        """Why a repair runs into a failure: the first of these whose failures include one."""
        if self.repair and self.primary and self.repair.protects is Protects.LINK:
            elements, limit = self.primary.elements, self.repair.limit or NO_REASON
            yield mask_of(elements[-1:]), f"the repair avoids the link but not the router: {limit}"
            yield mask_of(elements[1:-1]), ONLY_OWN_PORT
        yield EVERYTHING, otherwise


def over(hop: Hop, tunnel: Tunnel | None = None) -> Leg:
    return Leg(Inside(hop.target, tunnel) if tunnel else hop.target, (hop,), hop.cost)


def drop(router: int, reason: str) -> list[Leg]:
    return [Leg(Fault(Outcome.DROPPED, router, reason))]


class Rule(NamedTuple):
    legs: Sequence[Leg]
    up: int = 0
    """The rule applies only if none of these has failed."""
    down: tuple[int, ...] = ()
    """And only if, of each of these sets, something has."""


Tier = Iterable[Iterable[Rule]]


def look_up(tiers: Iterable[Tier], failed: int) -> Sequence[Leg]:
    """The legs of the first tier that has some and drops nothing, or else the first drop."""
    dropped: list[Leg] = []
    for tier in tiers:
        legs: list[Leg] = []
        for rules in tier:
            for own, up, down in rules:
                if not up & failed and (not down or all(some & failed for some in down)):
                    legs += own
                    break
        if drops := [leg for leg in legs if isinstance(leg.to, Fault)]:
            dropped = dropped or drops[:1]
        elif len(legs) > 1:
            # An equal-cost repair names next hops that are primaries too. Each is taken once.
            legs.sort(key=lambda leg: bool(leg.repair))
            return list({leg.hops or leg.to: leg for leg in legs}.values())
        elif legs:
            return legs
    return dropped


class Branch(NamedTuple):
    """One primary next hop, with the repairs of a `Protection` as legs."""

    hop: Hop
    repair: tuple[Leg, ...]
    lan_repair: tuple[Leg, ...]
    link_repair: tuple[Leg, ...]
    reason: str
    """Why it has no repair, if so."""

    def rules(self) -> Iterator[Rule]:
        hop = self.hop
        yield Rule((over(hop),), hop.needs)
        if self.link_repair:
            yield Rule(self.link_repair, mask_of(hop.elements[-1:]) | _needs(self.link_repair))
        if self.lan_repair:
            yield from self._rules_of(self.repair, hop.lan)
        yield from self._rules_of(self.lan_repair or self.repair, ())

    def _rules_of(self, repair: tuple[Leg, ...], down: tuple[int, ...]) -> Iterator[Rule]:
        hop = self.hop
        if not repair:
            if hop.lan:  # While the port has its carrier, the kernel goes on using the next hop.
                yield Rule(drop(hop.source, self.reason), mask_of(hop.elements[:2]), down)
            yield Rule((), 0, down)  # It skips a next hop that has none, and uses the others.
            return
        yield Rule(repair, _needs(repair), down)
        for cause, reason in repair[0].excuses(REPAIR_DOWN):
            yield Rule(drop(hop.source, reason), 0, (*down, cause))

    def standing_in(self, legs: Iterable[Leg]) -> Iterator[list[Rule]]:
        """Each of the legs is taken by itself, if it works and the primary does not."""
        return ([Rule((leg,), _needs([leg]), (self.hop.needs,))] for leg in legs)


def _needs(legs: Iterable[Leg]) -> int:
    needs = 0
    for leg in legs:
        for hop in leg.hops:
            needs |= hop.needs
    return needs


@dataclass(slots=True, eq=False)
class Variant:
    """A route's primaries and repairs under one order of methods."""

    branches: tuple[Branch, ...]
    nearby: int
    """The failures that end one of the router's adjacencies. No rule looks at any other."""
    _known: dict[int, Sequence[Leg]] = field(default_factory=dict)

    def tiers(self, *, backtracking: bool = False) -> Iterator[Tier]:
        yield map(Branch.rules, self.branches)
        if backtracking:
            yield (rules for each in self.branches for rules in each.standing_in(each.repair))
        last = self.branches[-1]
        yield [[Rule(drop(last.hop.source, last.reason))]]

    def legs(self, failed: int) -> Sequence[Leg]:
        """What the planned repairs alone do with a packet."""
        legs = self._known.get(failed := failed & self.nearby)
        if legs is None:
            legs = self._known[failed] = look_up(self.tiers(), failed)
        return legs
