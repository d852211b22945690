"""One packet's way through the tables, hop by hop, along each equal-cost branch in turn."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple, cast

from sidestep.core.plan import Color, NextHop, Repair
from sidestep.core.simulator.backtracking import Backtracking, Search
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.results import Outcome
from sidestep.core.simulator.tables import (
    DELIVER,
    NO_ROUTE,
    NO_TREE,
    TUNNEL_CUT,
    Move,
    Tables,
    Tunnel,
    Variant,
)
from sidestep.core.simulator.walk import PRIMARY_LOOP, REPAIR_LOOP, TREE_LOOP

SOURCE_DOWN = "the source is down"
_DELIVERED, _LOOPED, _DROPPED = Outcome.DELIVERED, Outcome.LOOPED, Outcome.DROPPED


class Step(NamedTuple):
    router: str
    next_hop: NextHop
    cost: int
    repair: Repair | None
    """Set at the router that repairs."""
    color: Color | None
    """Set while the packet is in a tunnel on one of the trees."""
    forwarder: bool = False
    """Whether it goes from forwarder to forwarder, since the tunnel's tree is broken."""
    back: bool = False
    """Whether it is sent back out of a dead end."""
    direct: bool = False
    """Whether it is in a direct tunnel, or on the link that one has named."""


class Journey(NamedTuple):
    source: str
    steps: tuple[Step, ...]
    outcome: Outcome
    reason: str = ""

    @property
    def routers(self) -> list[str]:
        return [self.source, *(step.next_hop.neighbor for step in self.steps)]

    @property
    def cost(self) -> int:
        return sum(step.cost for step in self.steps)


class Diversion(NamedTuple):
    """A packet takes a repair, goes to the forwarders, or leaves a tunnel."""

    position: int
    """How many hops it had taken by then."""
    repair: Repair | None = None
    tunnel: Tunnel | None = None
    search: Search | None = None


class Trail(NamedTuple):
    """A journey in the form that is quick to make, since a report has a million."""

    hops: list[Hop]
    diversions: list[Diversion]
    outcome: Outcome
    reason: str = ""


class Tracer:
    """Follows packets while some things have failed."""

    def __init__(
        self,
        tables: Tables,
        failed: int,
        backtracking: Backtracking | None = None,
        *,
        resorting: bool = False,
    ) -> None:
        self._tables, self._backtracking = tables, backtracking
        self._failed, self._resorting = failed, resorting
        self._moves: dict[Variant, list[Move] | str] = {}

    def trails(self, source: int, destination: int, *, merging: bool = False) -> Iterator[Trail]:
        """A depth-first search, which goes back to the last fork for each further branch.

        With `merging`, a branch that joins an earlier one is taken to be delivered there.
        """
        rows, failed = self._tables.rows, self._failed
        if self._tables.network.router_bit[source] & failed:
            yield Trail([], [], _DROPPED, SOURCE_DOWN)
            return
        hops: list[Hop] = []
        diversions: list[Diversion] = []
        passed: dict[object, None] = {}
        explored: set[object] = set()
        forks: list[tuple[int, _Inside | None, Sequence[Hop | Move], int, int, int]] = []
        router, inside = source, cast("_Inside | None", None)
        while True:
            if inside and inside.tunnel.endpoint == router and not inside.tunnel.link:
                inside = None
                diversions.append(Diversion(len(hops)))
            place = (router, inside.tunnel) if inside else router
            ways: Sequence[Hop | Move] | str
            outcome = _DROPPED
            if place in passed:
                outcome = _LOOPED
                ways = TREE_LOOP if inside else REPAIR_LOOP if diversions else PRIMARY_LOOP
            elif merging and place in explored:
                outcome, ways = _DELIVERED, ""
            elif inside:
                ways = self._along_tree(router, inside)
                if not ways and (search := self._search(router, inside.tunnel)):
                    diversions.append(Diversion(len(hops), search=search))
                    hops += search.hops
                    if not (ways := search.reason):
                        router = hops[-1].target
                        continue
            elif (entry := rows[router].entries[destination]) is None:
                ways = NO_ROUTE
            elif entry is DELIVER:
                outcome, ways = _DELIVERED, ""
            elif entry.needs & failed:
                ways = self._moves_at(router, destination, entry.variants[0])
            else:
                ways = entry.hops
            passed[place] = None
            if merging:
                explored.add(place)
            if isinstance(ways, str):
                yield Trail(hops.copy(), diversions.copy(), outcome, ways)
                if not forks:
                    return
                router, inside, ways, hops_then, diversions_then, passed_then = forks.pop()
                del hops[hops_then:], diversions[diversions_then:]
                passed = dict.fromkeys(islice(passed, passed_then))
            if len(ways) > 1:
                forks.append((router, inside, ways[1:], len(hops), len(diversions), len(passed)))
            way = ways[0]
            if isinstance(way, Move):
                if isinstance(way.way, Tunnel):
                    tunnel = way.way
                    if tunnel.endpoint is None:
                        tunnel = tunnel._replace(endpoint=rows[router].endpoints[destination])
                    inside = _Inside(tunnel, way)
                    diversions.append(Diversion(len(hops), way.repair, inside.tunnel))
                    continue
                if way.repair:
                    diversions.append(Diversion(len(hops), way.repair))
                way = way.way
            hops.append(way)
            if inside and inside.tunnel.endpoint == router:
                inside = None
                diversions.append(Diversion(len(hops)))
            router = way.target

    def journey(self, source: int, trail: Trail) -> Journey:
        nodes = self._tables.network.nodes
        diversions = {each.position: each for each in trail.diversions if not each.search}
        searched = {
            position: back
            for start, _, _, search in trail.diversions
            for position, back in enumerate(search.back if search else (), start)
        }
        steps, router, color, direct = [], source, None, False
        for position, hop in enumerate(trail.hops):
            repair = None
            if position in diversions:
                _, repair, tunnel, _ = diversions[position]
                color, direct = (tunnel.color, not tunnel.color) if tunnel else (None, False)
                if repair and tunnel and tunnel.endpoint is not None:
                    repair = repair._replace(endpoint=nodes[tunnel.endpoint].id)
            search = position in searched, searched.get(position, False), direct
            steps.append(Step(nodes[router].id, hop.next_hop, hop.cost, repair, color, *search))
            router = hop.target
        return Journey(nodes[source].id, tuple(steps), trail.outcome, trail.reason)

    def _along_tree(self, router: int, inside: _Inside) -> Sequence[Hop] | str:
        """No hops leave the packet to the forwarder."""
        (area, color, endpoint, link), move = inside
        if router == endpoint:
            return [hop for hop in link if not hop.needs & self._failed] or TUNNEL_CUT
        tree = self._tables.rows[router].trees.get((area, color))
        hops = tree[endpoint] if tree and endpoint is not None else ()
        if hops and self._backtracking:
            return [hop for hop in hops if not hop.needs & self._failed]
        for hop in hops:
            if hop.needs & self._failed:
                return move.excuse(self._failed) or TUNNEL_CUT
        return hops or NO_TREE

    def _search(self, router: int, tunnel: Tunnel) -> Search | None:
        if not self._backtracking or tunnel.endpoint is None:
            return None
        return self._backtracking.search(router, tunnel.area, tunnel.endpoint, self._failed)

    def _moves_at(self, router: int, destination: int, variant: Variant) -> list[Move] | str:
        backtracking = self._backtracking
        if backtracking and (
            moves := backtracking.moves(router, destination, variant, self._failed, self._resorting)
        ):
            return list({move.way: move for move in moves}.values())
        return self._moves_of(variant)

    def _moves_of(self, variant: Variant) -> list[Move] | str:
        """An equal-cost repair names next hops that are primaries too; each is followed once."""
        if variant not in self._moves:
            moves = variant.moves(self._failed)
            if isinstance(moves, str):
                self._moves[variant] = moves
            else:
                ordered = sorted(moves, key=lambda move: bool(move.repair))
                self._moves[variant] = list({move.way: move for move in ordered}.values())
        return self._moves[variant]


class _Inside(NamedTuple):
    tunnel: Tunnel
    move: Move
    """The one that put the packet into it."""
