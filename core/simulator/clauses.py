"""What a router does with a packet whose next hop has failed, written as a table.

A *clause* says: if these things work and those have failed, the packet makes one of these moves. A
route has a list of clauses for each of its equal-cost next hops, of which the first that applies
counts. The lists stand in *tiers*, and a tier is used only if those above do not carry the packet.

Clauses are plain data, so the report's page can look them up without knowing what they mean.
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


class Move(NamedTuple):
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


def over(hop: Hop, tunnel: Tunnel | None = None) -> Move:
    return Move(Inside(hop.target, tunnel) if tunnel else hop.target, (hop,), hop.cost)


def drop(router: int, reason: str) -> list[Move]:
    return [Move(Fault(Outcome.DROPPED, router, reason))]


class Clause(NamedTuple):
    moves: Sequence[Move]
    up: int = 0
    """The clause applies only if none of these has failed."""
    down: tuple[int, ...] = ()
    """And only if, of each of these sets, something has."""


Tier = Iterable[Iterable[Clause]]


def look_up(tiers: Iterable[Tier], failed: int) -> Sequence[Move]:
    """The moves of the first tier that has some and drops nothing, or else the first drop."""
    dropped: list[Move] = []
    for tier in tiers:
        moves: list[Move] = []
        for clauses in tier:
            for own, up, down in clauses:
                if not up & failed and (not down or all(some & failed for some in down)):
                    moves += own
                    break
        if drops := [move for move in moves if isinstance(move.to, Fault)]:
            dropped = dropped or drops[:1]
        elif len(moves) > 1:
            # An equal-cost repair names next hops that are primaries too. Each is taken once.
            moves.sort(key=lambda move: bool(move.repair))
            return list({move.hops or move.to: move for move in moves}.values())
        elif moves:
            return moves
    return dropped


class Branch(NamedTuple):
    """One primary next hop, with the repairs of a `Protection` as moves."""

    hop: Hop
    repair: tuple[Move, ...]
    lan_repair: tuple[Move, ...]
    link_repair: tuple[Move, ...]
    reason: str
    """Why it has no repair, if so."""

    def clauses(self) -> Iterator[Clause]:
        hop = self.hop
        yield Clause((over(hop),), hop.needs)
        if self.link_repair:
            yield Clause(self.link_repair, mask_of(hop.elements[-1:]) | _needs(self.link_repair))
        if self.lan_repair:
            yield from self._clauses_of(self.repair, hop.lan)
        yield from self._clauses_of(self.lan_repair or self.repair, ())

    def _clauses_of(self, repair: tuple[Move, ...], down: tuple[int, ...]) -> Iterator[Clause]:
        hop = self.hop
        if not repair:
            if hop.lan:  # While the port has its carrier, the kernel goes on using the next hop.
                yield Clause(drop(hop.source, self.reason), mask_of(hop.elements[:2]), down)
            yield Clause((), 0, down)  # It skips a next hop that has none, and uses the others.
            return
        yield Clause(repair, _needs(repair), down)
        for cause, reason in repair[0].excuses(REPAIR_DOWN):
            yield Clause(drop(hop.source, reason), 0, (*down, cause))

    def standing_in(self, moves: Iterable[Move]) -> Iterator[list[Clause]]:
        """Each of the moves is taken by itself, if it works and the primary does not."""
        return ([Clause((move,), _needs([move]), (self.hop.needs,))] for move in moves)


def _needs(moves: Iterable[Move]) -> int:
    needs = 0
    for move in moves:
        for hop in move.hops:
            needs |= hop.needs
    return needs


@dataclass(slots=True, eq=False)
class Variant:
    """A route's primaries and repairs under one order of methods."""

    branches: tuple[Branch, ...]
    nearby: int
    """The failures that end one of the router's adjacencies. No clause looks at any other."""
    _known: dict[int, Sequence[Move]] = field(default_factory=dict)

    def tiers(self, *, backtracking: bool = False) -> Iterator[Tier]:
        yield map(Branch.clauses, self.branches)
        if backtracking:
            yield (clauses for each in self.branches for clauses in each.standing_in(each.repair))
        last = self.branches[-1]
        yield [[Clause(drop(last.hop.source, last.reason))]]

    def moves(self, failed: int) -> Sequence[Move]:
        """What the planned repairs alone do with a packet."""
        moves = self._known.get(failed := failed & self.nearby)
        if moves is None:
            moves = self._known[failed] = look_up(self.tiers(), failed)
        return moves
