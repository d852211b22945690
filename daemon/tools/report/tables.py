"""Every router's tables, in which `data/walk.js` looks packets up under several failures.

A page cannot hold the result for every set of failures, so it gets the simulator's own clauses.
A hop is its position in `hops`, a move its position in `moves`, an area its position in `areas`,
and a failure its position in the page's own list.
"""

from __future__ import annotations

from collections.abc import Iterable

from sidestep.core.colors import DIRECT
from sidestep.core.model import AreaKey
from sidestep.core.plan import Color
from sidestep.core.simulator import Simulator, results
from sidestep.core.simulator.clauses import Clause, Inside, Move, Tier
from sidestep.core.simulator.network import EVERYTHING, Hop
from sidestep.core.spf import bits

MOST_ROUTERS = 100
"""Under the forwarders' hop limit, which the page therefore need not know."""
MOST_ADJACENCIES = 1000
LIMIT = f"{MOST_ROUTERS} routers or {MOST_ADJACENCIES:,} adjacencies"

_REASONS = (
    "NO_PATH",
    "NO_ROUTE",
    "NO_TREE",
    "TUNNEL_CUT",
    "PRIMARY_LOOP",
    "REPAIR_LOOP",
    "TREE_LOOP",
)


def tables_to_json(simulator: Simulator) -> dict[str, object] | None:
    """None for a network beyond the limit."""
    network = simulator.network
    hops = [hop for router in network.routers for hop in network.hops(router).values()]
    if len(network.routers) > MOST_ROUTERS or len(hops) > MOST_ADJACENCIES:
        return None
    writer = _Writer(simulator, hops)
    routers = [number for number, each in enumerate(simulator.destinations) if each.area]
    return {
        "hops": [
            {"from": h.source, "to": h.target, "cost": h.cost, "needs": h.elements, "arcs": h.arcs}
            for h in hops
        ],
        "routes": {r: [writer.route(r, number) for number in routers] for r in network.routers},
        "moves": [dict(move) for move in writer.moves],
        "areas": list(map(writer.area, network.graphs)),
        "reasons": {name: getattr(results, name) for name in _REASONS},
    }


class _Writer:
    def __init__(self, simulator: Simulator, hops: list[Hop]) -> None:
        assert simulator.forwarders
        self._network, self._tables = simulator.network, simulator.tables
        self._forwarders = simulator.forwarders
        self._hops = {hop.next_hop: number for number, hop in enumerate(hops)}
        self.moves: dict[tuple[tuple[str, object], ...], int] = {}

    def route(self, router: int, destination: int) -> list[object] | None:
        """The last resorts' tier, and then the others. A router that takes delivery has none."""
        if (entry := self._tables[router].entries[destination]) is None or not entry.hops:
            return [] if entry else None
        tiers: list[Tier] = [self._forwarders.last_resorts(router, destination)]
        tiers += entry.variants[0].tiers(backtracking=True)
        endpoint = self._tables[router].endpoints[destination]
        return [
            [[self._clause(r, endpoint) for r in clauses] for clauses in tier] for tier in tiers
        ]

    def _clause(self, clause: Clause, endpoint: int) -> list[object]:
        moves = [
            self.moves.setdefault(self._move(move, endpoint), len(self.moves))
            for move in clause.moves
        ]
        return [
            moves,
            [*bits(clause.up)],
            [[*bits(some)] for some in clause.down if some != EVERYTHING],
        ]

    def _move(self, move: Move, endpoint: int) -> tuple[tuple[str, object], ...]:
        if isinstance(move.to, results.Fault):
            return (("dropped", move.to.reason),)
        if isinstance(move.to, Inside):
            _, area, color, end, link = move.to.tunnel
            tree = [*self._network.graphs].index(area), color or DIRECT
            way: tuple[str, object] = (
                "tunnel",
                (*tree, endpoint if end is None else end, self._numbers(link)),
            )
        else:
            way = "hop", self._hops[move.hops[0].next_hop]
        if move.repair and move.primary:
            return way, ("method", move.repair.method), ("round", move.primary.target)
        return (way,)

    def _numbers(self, hops: Iterable[Hop]) -> tuple[int, ...]:
        return tuple(self._hops[hop.next_hop] for hop in hops)

    def area(self, area: AreaKey) -> dict[int, dict[str, object]]:
        """For each router: its trees and rankings by endpoint, and its links by neighbor."""
        network, search = self._network, self._forwarders
        inside = [r for r in network.routers if network.nodes[r].id in network.graphs[area].index]
        return {
            router: {
                "trees": {
                    c or DIRECT: [
                        *map(self._numbers, self._tables[router].trees.get((area, c), ()))
                    ]
                    for c in (*Color, None)
                },
                "rankings": {e: search.ranking(area, router, e) for e in inside if e != router},
                "links": {n: self._numbers(hops) for n, hops in search.links(area, router).items()},
            }
            for router in inside
        }
