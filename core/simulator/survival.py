"""Whether a failure leaves a path at all, and how long it is: from the graph, with no repair.

This is what makes a case "repairable", so it reads no plan. One search from the destination gives
each node a shortest path. After a failure, an A* search from the router beside it goes only as far
as the nodes whose paths the failure has spared, which are seldom far.

A path counts only if the IGP could take it once it has converged. So it passes through no
overloaded router, and leaves the backbone only for the area that the destination lies in.
"""

from __future__ import annotations

from collections.abc import Collection
from heapq import heappop, heappush
from typing import NamedTuple

from sidestep.core.model import AreaKey, Database
from sidestep.core.simulator.delivery import Delivery
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.network import Network
from sidestep.core.spf import UNREACHABLE

_BACKBONES = ("0.0.0.0", "level-2")
_FEW = 4

Region = tuple[AreaKey, int]
"""A connected part of an area, by one of its nodes. IS-IS's level 1 has one for each area."""

Reach = tuple[frozenset[AreaKey], frozenset[Region], bool]
"""The areas that may carry a destination's traffic, the regions that it lies in, and whether it is
an IPv6 prefix of IS-IS's standard topology while some routers have one for IPv6."""

Scope = tuple[tuple[Reach, frozenset[int]], ...]
"""For each protocol and topology that has a destination, its reach and who takes delivery."""


class Wiring(NamedTuple):
    """For each node, the far end, the metric and the needs of its links."""

    leaving: list[list[tuple[int, int, int]]]
    onward: list[list[tuple[int, int, int]]]
    """Those that leave it, and that carry others' traffic too."""
    entering: list[list[tuple[int, int, int]]]
    leaves: dict[int, list[tuple[int, tuple[int, int, int], bool]]]
    """For each node with one neighbor: the links to it, which the first two lists leave out."""
    enclosed: dict[int, list[int]]
    """For some failures, sets of nodes that no link is left to leave."""


class Hierarchy:
    """The links that an IGP could use for a destination."""

    def __init__(self, database: Database, network: Network) -> None:
        self._delivery = Delivery(database, network)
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

    def scope(self, destination: Destination) -> Scope:
        scope, graphs = [], self._network.graphs
        ipv6 = ":" in destination.name and not destination.area
        for plane in destination.planes:
            homes = (self._regions.get(origin) for origin in plane.origins if len(plane.areas) > 1)
            mixed = ipv6 and any(not k.topology and _for_ipv6(k) in graphs for k in plane.areas)
            reach = plane.areas, frozenset(filter(None, homes)), mixed
            scope.append((reach, self._delivery.exits(destination, plane)))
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
        (areas, homes, mixed), nodes, links = reach, self._network.nodes, self._network.usable
        backbone = {link.source for key in areas if key.area in _BACKBONES for link in links[key]}
        wiring = Wiring([[] for _ in nodes], [[] for _ in nodes], [[] for _ in nodes], {}, {})
        self._wirings[reach] = wiring
        usable = []
        neighbors: list[set[int]] = [set() for _ in nodes]
        for key in sorted(areas):
            # RFC 5120: a router that has the IPv6 topology routes IPv6 by that alone.
            apart = self._network.graphs.get(_for_ipv6(key)) if mixed else None
            for link in links[key]:
                node = nodes[link.source]
                region = self._regions.get((key, node.id))
                strays = region and link.source in backbone and region not in homes
                if node.pseudonode or not (strays or (apart and node.id in apart.index)):
                    usable.append(link)
                    neighbors[link.source].add(link.target)
                    neighbors[link.target].add(link.source)
        for source, target, metric, needs, transit in usable:
            if transit:
                wiring.entering[target].append((source, metric, needs))
            if len(neighbors[target]) == 1:
                wiring.leaves.setdefault(target, []).append(
                    (source, (target, metric, needs), transit)
                )
                continue
            wiring.leaving[source].append((target, metric, needs))
            if transit:
                wiring.onward[source].append((target, metric, needs))
        return wiring


def _for_ipv6(key: AreaKey) -> AreaKey:
    return key._replace(topology="ipv6")


class Survival:
    """The shortest surviving paths to any of a set of routers."""

    def __init__(self, wiring: Wiring, exits: Collection[int]) -> None:
        self._leaving, self._onward = list(wiring.leaving), list(wiring.onward)
        self._enclosed, entering = wiring.enclosed, wiring.entering
        self._inner = wiring.leaving
        self._last_steps: list[tuple[int, int]] = []
        """The nodes that a path ends at or leaves for a leaf, and what that last link needs."""
        for node in exits:
            self._last_steps.append((node, 0))
            for source, link, transit in wiring.leaves.get(node, ()):
                self._last_steps.append((source, link[2]))
                self._leaving[source] = [*self._leaving[source], link]
                self._onward[source] = [*self._onward[source], *[link] * transit]
        self._cost = cost = [UNREACHABLE] * len(entering)
        self._needs = needs = [0] * len(entering)
        heap = [(0, node) for node in sorted(exits)]
        for _, node in heap:
            cost[node] = 0
        while heap:
            reached, node = heappop(heap)
            if reached > cost[node]:
                continue
            for source, metric, needed in entering[node]:
                if reached + metric < cost[source]:
                    cost[source], needs[source] = reached + metric, needs[node] | needed
                    heappush(heap, (reached + metric, source))

    def shortest(self, start: int, failed: int) -> int | None:
        """The cost of the best path that is left, or None."""
        cost, needs = self._cost, self._needs
        best, spent, arcs = UNREACHABLE, 0, self._leaving[start]
        heap: list[tuple[int, int]] = []
        seen: set[int] | None = None
        while True:
            for target, metric, needed in arcs:
                estimate = spent + metric + cost[target]
                if estimate < best and not needed & failed:
                    if needs[target] & failed or target == start:
                        heappush(heap, (estimate, target))
                    else:
                        best = estimate
            while heap and heap[0][0] < best:
                if seen is None:
                    for nodes in self._enclosed.get(failed, ()):
                        if nodes >> start & 1 and not self._leads_out(nodes, failed):
                            return None
                    seen = {start}
                estimate, node = heappop(heap)
                if node not in seen:
                    seen.add(node)
                    spent, arcs = estimate - cost[node], self._onward[node]
                    break
            else:
                if best < UNREACHABLE:
                    return best
                if seen and len(seen) > _FEW:
                    self._enclose(start, failed)
                return None

    def _leads_out(self, nodes: int, failed: int) -> bool:
        return any(nodes >> node & 1 and not needed & failed for node, needed in self._last_steps)

    def _enclose(self, start: int, failed: int) -> None:
        """Note all that is in reach of a node, so that no other destination searches it again."""
        known = self._enclosed.setdefault(failed, [])
        if not any(nodes >> start & 1 for nodes in known):
            queue, reached = [start], {start}
            for node in queue:
                for target, _, needed in self._inner[node]:
                    if target not in reached and not needed & failed:
                        reached.add(target)
                        queue.append(target)
            known.append(sum(1 << node for node in reached))
