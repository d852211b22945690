"""Every router's tables, through which `data/walk.js` follows packets under several failures.

All that does not depend on the failures is worked out here. A hop is its position in `hops`, an
area its position in `areas`, and a failure its position in the page's own list.
"""

from __future__ import annotations

from sidestep.core.colors import DIRECT
from sidestep.core.model import AreaKey
from sidestep.core.plan import Color
from sidestep.core.simulator import backtracking, tables, walk
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.tables import Branch, Move
from sidestep.daemon.tools.report.repairs import Analysis

MOST_ROUTERS = 100
"""Under the forwarders' hop limit, which the page therefore need not know."""
MOST_ADJACENCIES = 1000
LIMIT = f"{MOST_ROUTERS} routers or {MOST_ADJACENCIES:,} adjacencies"

_REASONS = {
    "noPath": backtracking.NO_PATH,
    "noRoute": tables.NO_ROUTE,
    "noTree": tables.NO_TREE,
    "repairDown": tables.REPAIR_DOWN,
    "tunnelCut": tables.TUNNEL_CUT,
    "primaryLoop": walk.PRIMARY_LOOP,
    "repairLoop": walk.REPAIR_LOOP,
    "treeLoop": walk.TREE_LOOP,
}


def forwarding_tables(analysis: Analysis) -> dict[str, object] | None:
    """None for a network beyond the limit."""
    network = analysis.network
    adjacencies = sum(len(network.hops(router)) for router in network.routers)
    if len(network.routers) > MOST_ROUTERS or adjacencies > MOST_ADJACENCIES:
        return None
    return _Writer(analysis).to_json()


class _Writer:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._network = analysis, analysis.network
        self._rows = analysis.simulator.tables.rows
        backtracker = analysis.simulator.backtracker()
        assert backtracker is not None
        self._backtracking = backtracker
        self._areas = list(self._network.graphs)
        hops = (hop for r in self._network.routers for hop in self._network.hops(r).values())
        self._hops = {hop: number for number, hop in enumerate(hops)}

    def to_json(self) -> dict[str, object]:
        routers = self._network.routers
        return {
            "hops": [self._hop(r, hop) for r in routers for hop in self._network.hops(r).values()],
            "routes": {router: self._routes(router) for router in routers},
            "areas": [self._area(area) for area in self._areas],
            "reasons": _REASONS,
        }

    def _numbers(self, hops: list[Hop] | tuple[Hop, ...]) -> list[int]:
        return [self._hops[hop] for hop in hops]

    def _hop(self, router: int, hop: Hop) -> dict[str, object]:
        return {
            "from": router,
            "to": hop.target,
            "cost": hop.cost,
            "needs": hop.elements,
            "arcs": self._analysis.drawing.arcs([hop]),
            "lan": self._numbers(hop.lan),
        }

    def _routes(self, router: int) -> list[list[dict[str, object]] | None]:
        """To each of the page's destinations: its branches, none for delivery, or no route."""
        pairs = zip(self._analysis.destinations, self._rows[router].entries, strict=True)
        entries = [entry for destination, entry in pairs if destination.area]
        return [
            [self._branch(router, n, b) for v in entry.variants[:1] for b in v.branches]
            if entry
            else None
            for n, entry in enumerate(entries)
        ]

    def _branch(self, router: int, destination: int, branch: Branch) -> dict[str, object]:
        def moves(*some: Move | None) -> list[dict[str, object]]:
            return [self._move(router, destination, move) for move in some if move]

        return {
            "hop": self._hops[branch.hop],
            "repair": moves(*branch.repair),
            "lanRepair": moves(*branch.lan_repair),
            "linkRepair": moves(*branch.link_repair),
            "lastResort": moves(self._backtracking.last_resort(router, destination, branch)),
            "reason": branch.reason,
        }

    def _move(self, router: int, destination: int, move: Move) -> dict[str, object]:
        """Moves with the same `way` are followed once. A tunnel's is a text, and no hop."""
        way, repair, primary = move
        assert repair and primary
        excuses = [(e, text) for e in primary.elements[::-1] if (text := move.excuse(1 << e))]
        common = {"method": repair.method, "round": primary.target, "excuses": excuses}
        if isinstance(way, Hop):
            return {"way": self._hops[way], **common}
        area, color, endpoint = self._areas.index(way.area), way.color or DIRECT, way.endpoint
        end = self._rows[router].endpoints[destination] if endpoint is None else endpoint
        link = self._numbers(way.link)
        return {
            "way": f"{area} {color} {endpoint} {link}",
            "tunnel": (area, color, end, link),
            **common,
        }

    def _area(self, area: AreaKey) -> dict[int, dict[str, object]]:
        """For each router: its trees and rankings by endpoint, and its links by neighbor."""
        network, search = self._network, self._backtracking
        inside = [r for r in network.routers if network.nodes[r].id in network.graphs[area].index]
        return {
            router: {
                "trees": {
                    c or DIRECT: [*map(self._numbers, self._rows[router].trees.get((area, c), ()))]
                    for c in (*Color, None)
                },
                "rankings": {e: search.ranking(area, router, e) for e in inside if e != router},
                "links": {n: self._numbers(hops) for n, hops in search.links(area, router).items()},
            }
            for router in inside
        }
