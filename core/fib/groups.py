"""How a class's ways become a nexthop group, so that one deletion moves all of its prefixes.

Beside its ways, a group has two marker members. One leads to the IGP's device, and makes the
classes' rule pass the packet on to the main table. The other, the class's *switch*, leads to the
detector's own device, and keeps that from happening. Delete the switch and the class is the IGP's.
The kernel deletes them all when the detector dies, so nothing is overruled with nobody to tend it.

For IPv4 the rule looks at the member that is listed first, so the switch is first and the IGP's
marker second. For IPv6 it looks at the member that the packet takes, so there the weights must do.

A class with one next hop has an *ordered* group: a resilient one with a single bucket, which the
kernel gives to the member at the weighted median. Each way outweighs all later ones together, so
the first that is left has the traffic. For IPv6 the markers stand at the two ends and balance each
other; without the switch, the IGP's outweighs the rest.

A class with several next hops has a plain group in the IGP's own order, so no flow changes its
path. The markers get no packets, because their neighbor entries are marked as failed. For
IPv6 no weights would do, so the class has next hops of its own, and those are its switch. They
outlive the detector, until the next one or `sidestep cleanup` removes them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sidestep.core.fib.offers import Way
from sidestep.core.fib.routes import Hop, Tunnel
from sidestep.core.multipath import FULL_WEIGHT

_HEAVIEST = 255
"""Linux 6.1 refuses a greater weight."""
_ORDER = 128, 64, 32, 16, 8, 4


class Markers(NamedTuple):
    """The indexes of the two devices."""

    live: int
    igp: int


class Member(NamedTuple):
    """A nexthop object."""

    family: int
    hop: Hop
    tunnel: Tunnel | None = None
    switch_of: int = 0
    """The number of the class that alone has it. With 0, any class may have it."""
    share: int = 0
    """Its weight, if it is one of multipath's further next hops."""


Tier = tuple[Member, ...]
"""The members of one way."""


class Shape(NamedTuple):
    """A class's groups are all alike, and the kernel cannot change their type."""

    number: int
    family: int
    ordered: bool

    @property
    def _owns_members(self) -> bool:
        return self.family == 6 and not self.ordered

    def tiers(self, ways: Sequence[Way]) -> tuple[Tier, ...]:
        """As many of the ways as the group has room for. It cannot have a member twice."""
        family, own = self.family, self.number * self._owns_members
        tiers = dict.fromkeys(
            (Member(family, Hop(way.device), way.tunnel, own),)
            if way.tunnel
            else (
                *(Member(family, hop, None, own) for hop in dict.fromkeys(way.hops)),
                *(Member(family, hop, None, own, share) for hop, share in way.shares),
            )
            for way in ways
        )
        return tuple(tiers)[: len(_ORDER) if self.ordered else 1]

    def weighted(self, tiers: Sequence[Tier], markers: Markers) -> list[tuple[Member, int]]:
        igp = Member(self.family, Hop(markers.igp))
        switch = Member(self.family, Hop(markers.live), None, self.number)
        weights = _ORDER if self.ordered else (_HEAVIEST,)
        ways = [
            (member, round(weight * member.share / FULL_WEIGHT) or weight)
            for tier, weight in zip(tiers, weights, strict=False)
            for member in tier
        ]
        if not ways:
            return [(igp, 1)]
        if not self.ordered:
            # The first way gets the markers' share of the hashes, so its own is smaller by as much.
            ahead = [(igp, 1)] if self._owns_members else [(switch, 1), (igp, 1)]
            return [*ahead, (ways[0][0], ways[0][1] - len(ahead)), *ways[1:]]
        if self.family == 4:
            return [(switch, 1), (igp, 1), *ways]
        return [(switch, _HEAVIEST - 1), *ways, (igp, _HEAVIEST)]
