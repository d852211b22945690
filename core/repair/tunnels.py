"""Tunnel endpoint selection (RFC 7812 11.1): which router to tunnel to, and on which color.

An endpoint has to be reached around the failure, and must then keep clear of it on its own
shortest paths. A router that advertises the destination does that by definition. For any other
router E, with X the node to avoid, the test is `cost(E, D) - cost(E, X) < cost(X, D)`. One Dijkstra
that starts from every E at once, each at `-cost(E, X)`, finds the best E for all destinations.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from sidestep.core.graph import NodeNumber
from sidestep.core.mrt.alternates import EITHER, avoiding_link, avoiding_node
from sidestep.core.mrt.trees import Order, Trees
from sidestep.core.plan import Color
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.risks import Risks
from sidestep.core.rib.local_spf import HopSet, LocalSpf, Target
from sidestep.core.spf import UNREACHABLE, costs_to


class Tunnel(NamedTuple):
    endpoint: NodeNumber
    color: Color | None
    hops: HopSet
    link_to: NodeNumber | None = None


class Tunnels:
    def __init__(self, spf: LocalSpf, trees: Trees, risks: Risks) -> None:
        self._spf, self._risks = spf, risks
        self._trees = trees
        self._endpoints: dict[tuple[FailureCase, bool], Endpoints] = {}
        reached = len(spf.cost) - spf.cost.count(UNREACHABLE)
        self._whole_area = len(trees.gadag.sorted_nodes) == reached and not spf.graph.costed_out
        """If so, a terminal is in reach whenever any endpoint is."""

    def around(self, failure: FailureCase, endpoint: NodeNumber) -> Tunnel | None:
        """A tunnel to the router on a color that avoids the failure; of two, the more direct."""
        trees = self._trees
        if endpoint not in trees.gadag or endpoint == self._spf.source:
            return None
        view = trees.view
        colors = (
            EITHER[::-1] if view.relation[view.order_proxy[endpoint]] is Order.LOWER else EITHER
        )
        for node in failure.dead:
            safe = avoiding_node(trees, endpoint, node)
            if safe is not EITHER:
                colors = tuple([color for color in colors if color in safe])
        for color in colors:
            hops = HopSet(trees.hops(endpoint, color))
            if not hops & failure.hops and (
                not failure.far_port or self._avoids_port(failure, endpoint, color)
            ):
                return Tunnel(endpoint, color, hops)
        return None

    def _avoids_port(self, failure: FailureCase, endpoint: int, color: Color) -> bool:
        trees, lan, neighbor = self._trees, failure.avoided_node, failure.neighbor
        if any(color in avoiding_node(trees, endpoint, node) for node in (neighbor, lan)):
            return True
        view = trees.view_from(lan)
        return view.order_proxy[endpoint] == neighbor and color in avoiding_link(
            view, endpoint, neighbor
        )

    def to_terminal(self, failure: FailureCase, target: Target) -> Tunnel | None:
        for terminal in target.terminals:
            if tunnel := self.around(failure, terminal):
                return tunnel
        return None

    def to_other(
        self, failure: FailureCase, target: Target, barred: Container[int] | None = None
    ) -> Tunnel | None:
        """A tunnel to a router whose own paths avoid the failure. A failure has one `barred`."""
        if self._whole_area:
            return None
        key = failure, barred is None
        if key not in self._endpoints:
            candidates = (
                router
                for router in self._spf.graph.routers()
                if router not in (barred or ()) and self.around(failure, router)
            )
            self._endpoints[key] = Endpoints(self._spf, failure.avoided_node, candidates)
        endpoint = self._endpoints[key].best(target)
        if endpoint is None or not self._risks.may_end_at(target, failure, endpoint):
            return None
        return self.around(failure, endpoint)


class Endpoints:
    """For every destination, the candidate whose shortest paths stay clearest of one node."""

    def __init__(self, spf: LocalSpf, avoided_node: int, candidates: Iterable[int]) -> None:
        graph = spf.graph
        self._cost = spf.cost
        self._avoided_node = avoided_node
        self._offers = offers = [(UNREACHABLE, 0, 0)] * len(graph)
        """For a node D: `cost(E, D) - cost(E, X)`, `cost(E, D)` and E. Of equals, the nearest."""
        to_avoided_node = costs_to(graph, avoided_node)
        heap = []
        for node in candidates:
            offers[node] = -to_avoided_node[node], 0, node
            heap.append((offers[node], node))
        heapify(heap)
        while heap:
            offer, node = heappop(heap)
            if offer is not offers[node] or not graph.transit[node]:
                continue
            margin, travelled, endpoint = offer
            for neighbor, metric in graph.successors[node]:
                onward = margin + metric, travelled + metric, endpoint
                if onward < offers[neighbor]:
                    offers[neighbor] = onward
                    heappush(heap, (onward, neighbor))

    def best(self, target: Target) -> NodeNumber | None:
        """A candidate that keeps clear of the node, and is downstream if the target needs that."""
        offers = []
        for node, extra in target.exits:
            margin, travelled, endpoint = self._offers[node]
            shift = extra - self._cost[node]
            offers.append((margin + shift, travelled + shift, endpoint))
        margin, excess, endpoint = min(offers)
        if margin >= -self._cost[self._avoided_node] or (target.multi_area and excess >= 0):
            return None
        return NodeNumber(endpoint)
