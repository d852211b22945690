"""Whether a failure leaves a path at all, and how long it is: from the graph, with no repair.

This is what makes a case "repairable", so it shares only `Graph` with the planner. One search from
the destination gives each node a shortest path. After a failure, an A* search from the router
beside it ends at the first node whose path the failure has spared, which is seldom far.

A path counts only if the IGP could take it once it has converged. So it passes through no
overloaded router, and leaves the backbone only for the area that the destination lies in.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.network import Arc, Network
from sidestep.core.simulator.tables import DELIVER, Entry

_BACKBONES = ("0.0.0.0", "level-2")

Region = tuple[AreaKey, int]
"""A connected part of an area, by one of its nodes. IS-IS's level 1 has one for each area."""

Reach = tuple[frozenset[AreaKey], frozenset[Region]]
"""The areas that may carry a destination's traffic, and the regions that it lies in."""

Scope = tuple[tuple[Reach, frozenset[int]], ...]
"""For each protocol and topology that has a destination, its reach and who takes delivery."""


class Wiring(NamedTuple):
    leaving: list[list[Arc]]
    entering: list[list[Arc]]


class Hierarchy:
    """The links that an IGP could use for a destination."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._regions: dict[tuple[AreaKey, str], Region] = {}
        self._wirings: dict[Reach, Wiring] = {}
        for key, graph in network.graphs.items():
            for first in range(len(graph)) if key.area not in _BACKBONES else ():
                queue = [first]
                for node in queue:
                    if (key, graph.ids[node]) not in self._regions:
                        self._regions[key, graph.ids[node]] = key, first
                        queue += [neighbor for neighbor, _ in graph.successors[node]]

    def scope(self, destination: Destination, entries: Sequence[Entry | None]) -> Scope:
        """A relay is no sure way out, since its forwarding address may be the router that died.

        So it counts only if the IGP sends it traffic anyway.
        """
        nodes, scope = self._network.nodes, []
        for areas, owners, origins, relays in destination.planes:
            homes = (self._regions.get(origin) for origin in origins if len(areas) > 1)
            if relays:
                used = {nodes[hop.target].id for entry in entries if entry for hop in entry.hops}
                owners -= relays - used
            numbers = (self._network.index.get(owner) for owner in owners)
            exits = frozenset(n for n in numbers if n is not None and entries[n] is DELIVER)
            scope.append(((areas, frozenset(filter(None, homes))), exits))
        return tuple(scope)

    def survival(self, scope: Scope) -> dict[AreaKey, Survival]:
        """By the area of the next hop that has failed."""
        found: dict[AreaKey, Survival] = {}
        for reach, exits in scope:
            found |= dict.fromkeys(reach[0], Survival(self._wiring(reach), exits))
        return found

    def _wiring(self, reach: Reach) -> Wiring:
        if reach in self._wirings:
            return self._wirings[reach]
        (areas, homes), nodes, arcs = reach, self._network.nodes, self._network.arcs
        backbone = {arc.source for key in areas if key.area in _BACKBONES for arc in arcs[key]}
        wiring = self._wirings[reach] = Wiring([[] for _ in nodes], [[] for _ in nodes])
        for key in sorted(areas):
            for arc in arcs[key]:
                region = self._regions.get((key, nodes[arc.source].id))
                border = arc.source in backbone and not nodes[arc.source].pseudonode
                if region and border and region not in homes:
                    continue
                wiring.leaving[arc.source].append(arc)
                if arc.transit:
                    wiring.entering[arc.target].append(arc)
        return wiring


class Survival:
    """The shortest surviving paths to any of a set of routers."""

    def __init__(self, wiring: Wiring, exits: Iterable[int]) -> None:
        self._leaving = wiring.leaving
        self._cost = cost = dict.fromkeys(exits, 0)
        self._needs = needs = dict.fromkeys(cost, 0)
        self._known: dict[tuple[int, int], int | None] = {}
        self._cut_off: dict[int, set[int]] = {}
        heap = [(0, node) for node in sorted(cost)]
        while heap:
            reached, node = heappop(heap)
            if reached > cost[node]:
                continue
            for source, _, metric, needed, _ in wiring.entering[node]:
                if source not in cost or reached + metric < cost[source]:
                    cost[source], needs[source] = reached + metric, needs[node] | needed
                    heappush(heap, (reached + metric, source))

    def shortest(self, start: int, failed: int) -> int | None:
        """The cost of the best path that is left, or None."""
        if (start, failed) not in self._known:
            self._known[start, failed] = self._search(start, failed)
        return self._known[start, failed]

    def _search(self, start: int, failed: int) -> int | None:
        cost, needs = self._cost, self._needs
        cut_off = self._cut_off.get(failed, ())
        seen = set()
        heap = [(0, 0, start)]
        while heap:
            _, spent, node = heappop(heap)
            if node in seen:
                continue
            if node != start and not needs[node] & failed:
                return cost[node] - spent
            seen.add(node)
            # The cost so far is kept negative, so that of equal estimates the furthest goes first.
            for _, target, metric, needed, transit in self._leaving[node]:
                if needed & failed or target in seen or target in cut_off or target not in cost:
                    continue
                if transit or node == start:
                    heappush(heap, (metric - spent + cost[target], spent - metric, target))
        self._cut_off.setdefault(failed, set()).update(seen)
        return None
