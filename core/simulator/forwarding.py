"""The model of forwarding behind `verify`, `trace`, `report` and `load`.

It shows the moment after some failures: the routers beside them have noticed, and no router has
new routes yet. `Forwarding.moves` says what can happen next to a packet in any place, and is the
only code that does. All else follows those moves: to list a packet's ways, to find the worst of
them, or to share traffic among them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from sidestep.core.simulator import results
from sidestep.core.simulator.clauses import Inside, Move, Place, Tunnel, drop, look_up, over
from sidestep.core.simulator.forwarders import Forwarders
from sidestep.core.simulator.results import Fault, Outcome
from sidestep.core.simulator.tables import Tables


class Trail(NamedTuple):
    """One way that a packet can go, to its end."""

    moves: list[Move]
    cost: int
    fault: Fault | None
    """None if it is delivered."""


@dataclass
class Forwarding:
    """What the routers do with one destination's packets while some things have failed."""

    tables: Tables
    destination: int
    failed: int
    forwarders: Forwarders | None = None
    """Without them, the planned repairs are all that there is."""
    resorting: bool = False
    """Whether routers take their last resorts in place of those repairs."""
    variant: int = 0

    def moves(self, place: Place) -> Sequence[Move]:
        """The packet makes any one of these. There are none once it is delivered."""
        if not isinstance(place, int):
            return self._in_tunnel(*place)
        if (entry := self.tables[place].entries[self.destination]) is None:
            return drop(place, results.NO_ROUTE)
        if not entry.needs & self.failed:
            return entry.moves
        variant = entry.variants[self.variant]
        if not self.forwarders:
            return variant.moves(self.failed)
        first = [self.forwarders.last_resorts(place, self.destination)] if self.resorting else []
        return look_up([*first, *variant.tiers(backtracking=True)], self.failed)

    def _in_tunnel(self, router: int, tunnel: Tunnel) -> Sequence[Move]:
        end, failed = self.endpoint(tunnel), self.failed
        if router == end and not tunnel.link:
            return [Move(router)]
        if router == end:
            left = [over(hop) for hop in tunnel.link if not hop.needs & failed]
            return left or self.cut(tunnel)
        tree = self.tables[router].trees.get((tunnel.area, tunnel.color))
        if not (hops := tree[end] if tree else ()):
            return drop(router, results.NO_TREE)
        left = [over(hop, tunnel) for hop in hops if not hop.needs & failed]
        if self.forwarders:
            return left or [self.forwarders.search(Inside(router, tunnel), end, failed)]
        return left if len(left) == len(hops) else self.cut(tunnel)

    def cut(self, tunnel: Tunnel) -> Sequence[Move]:
        """A tunnel that runs into a failure is charged to the router that has chosen it."""
        if self.forwarders:  # That router could have taken a last resort, so its plan is no excuse.
            return drop(tunnel.start, results.TUNNEL_CUT)
        entering = next(move for move in self.moves(tunnel.start) if move.tunnel == tunnel)
        excuses = entering.excuses(results.TUNNEL_CUT)
        return drop(tunnel.start, next(reason for cause, reason in excuses if cause & self.failed))

    def endpoint(self, tunnel: Tunnel) -> int:
        end = tunnel.endpoint
        return self.tables[tunnel.start].endpoints[self.destination] if end is None else end

    def settled(self, source: int) -> Self:
        """A router keeps a repair whose tests pass, even if that is thanks to the forwarders.

        Where packets are lost even so, all routers on their way are taken to use last resorts.
        """
        lost = self.forwarders and self.worst(source).fault
        return replace(self, resorting=True) if lost else self

    def worst(self, source: int) -> Trail:
        """A trail that loops, or else one that is dropped, or else the dearest."""
        return max(self.trails(source, merging=True), key=_harm)

    def trails(self, source: int, *, merging: bool = False) -> Iterator[Trail]:
        """Each equal-cost branch in turn, by a depth-first search.

        Branches can be too many to list. With `merging`, one is left out as soon as it comes to a
        place where an earlier one has been at no less cost, since it can end no worse.
        """
        taken: list[Move] = []
        passed: dict[Place, None] = {}
        dearest: dict[Place, int] = {}
        forks: list[tuple[int, int, Move]] = []
        place: Place | Fault = source
        cost = 0
        while True:
            moves: Sequence[Move] = ()
            if isinstance(place, Fault):
                yield Trail(taken.copy(), cost, place)
            elif place in passed:
                yield Trail(taken.copy(), cost, _loop([*passed], place, taken))
            elif not (merging and dearest.get(place, -1) >= cost):
                passed[place], dearest[place] = None, cost
                if not (moves := self.moves(place)):
                    yield Trail(taken.copy(), cost, None)
            if moves:
                move = moves[0]
                if len(moves) > 1:
                    forks += [(len(taken), cost, other) for other in moves[:0:-1]]
            elif forks:
                depth, cost, move = forks.pop()
                del taken[depth:]
                while len(passed) > depth + 1:
                    passed.popitem()
            else:
                return
            taken.append(move)
            place, cost = move.to, cost + move.cost


def _harm(trail: Trail) -> tuple[int, int]:
    return (1, trail.fault.outcome is Outcome.LOOPED) if trail.fault else (0, trail.cost)


def _loop(passed: list[Place], again: Place, moves: Sequence[Move]) -> Fault:
    """A loop is named by its lowest router, wherever a packet has entered it."""
    if isinstance(again, Inside):
        return Fault(Outcome.LOOPED, again.router, results.TREE_LOOP)
    router = min(place for place in passed[passed.index(again) :] if isinstance(place, int))
    repaired = any(move.repair for move in moves)
    return Fault(Outcome.LOOPED, router, results.REPAIR_LOOP if repaired else results.PRIMARY_LOOP)
