"""Repairs on the path that the IGP will take once it has converged, as TI-LFA's are.

Call P the last router on a path whose routes from here avoid the failure, and Q the one after it.
A packet is safe at a router R if R's own routes avoid the failed node X:

    cost(R, D) < cost(R, X) + cost(X, D)

The repair is a plain neighbor if that holds there. Else it is a tunnel to P, which follows the
routes that the IGP has now, and which names the link to Q unless the packet is safe at P already.
Under symmetric metrics, the IGP's path round a link always has a safe Q.

Round a router, an unsafe Q will do as well if its routes lead straight to that router, for then Q
sees the failure too, and repairs in its turn. That cannot go round, since Q is further along the
IGP's next path. Where a path has no such Q, the next cheapest is tried.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator
from functools import cache, cached_property
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from sidestep.core.graph import Graph, NodeNumber
from sidestep.core.repair.failures import Arc, FailureCase
from sidestep.core.repair.methods import NeighborMethods
from sidestep.core.repair.risks import Risks
from sidestep.core.repair.tunnels import Tunnel
from sidestep.core.rib.local_spf import HopSet, LocalSpf, Target
from sidestep.core.spf import UNREACHABLE

_MOST_PATHS = 8
"""To one node round a group of links, where nothing tells which will stay safe the longest."""


class Detour(NamedTuple):
    slack: int
    """How much more it costs than the route that has failed."""
    way: HopSet | Tunnel


class _Start(NamedTuple):
    """How a path begins."""

    lead: int
    """The cost to Q and back to here. The greater it is, the longer the path stays safe."""
    end: NodeNumber
    """P."""
    beyond: NodeNumber
    """Q, or P again if a tunnel cannot name the link."""
    cost: int
    """To that router."""


class Shortest:
    """One router's, in one area."""

    def __init__(
        self,
        spf: LocalSpf,
        neighbors: NeighborMethods,
        risks: Risks,
        island: Container[str],
        direct: Container[str] | None,
    ) -> None:
        """Of the `island`, the `direct` routers carry and end such tunnels. None is all of it."""
        self._spf, self._neighbors, self._island, self._direct = spf, neighbors, island, direct
        self.risks = risks
        self._paths = cache(self._search)
        self._costs_to = cache(lambda node: _CostsTo(spf.graph, node))

    def find(
        self,
        target: Target,
        failure: FailureCase,
        safe: HopSet,
        allowed: Callable[[int], bool] | None,
        *,
        downstream: bool,
    ) -> Detour | None:
        """The cheapest of the `safe` adjacencies, or a tunnel if that is cheaper.

        A tunnel leaves its packets at an `allowed` router; with `downstream`, at one that is nearer
        to the target than this one.
        """
        spf, plain = self._spf, None
        for slack, hops in self._neighbors.loop_free.slacks(target) if safe else ():
            if hops & safe:
                plain = Detour(slack, hops & safe)
                break
        paths, avoided = self._paths(failure), failure.avoided_node
        found = [
            (cost - spf.cost[node] + extra, start)
            for node, extra in target.exits
            for cost, start in paths.to(node)
        ]
        found = sorted(found) if target.exits[1:] else found
        for slack, (_, end, beyond, cost) in found:
            if plain and plain.slack <= slack:
                break
            for release, nearer in ((end, spf.cost[end] - slack), (beyond, cost - slack)):
                is_safe = release in target.terminals or (
                    failure.neighbor not in target.gateways
                    and (nearer > 0 or not downstream)
                    and self._costs_to(avoided).exceeds(release, spf.cost[avoided] - nearer)
                )
                is_safe = is_safe and self.risks.is_clear(target, failure, release, -nearer)
                if is_safe and (allowed is None or allowed(release)):
                    link_to = None if release == end else release
                    return Detour(slack, Tunnel(end, None, spf.first_hops[end], link_to))
            may_relay = slack == found[0][0] and end != beyond and not (allowed or downstream)
            if may_relay and self._relays(failure, target, beyond):
                return Detour(slack, Tunnel(end, None, spf.first_hops[end], beyond))
        return plain or (Detour(UNREACHABLE, spf.cheapest(safe)) if safe else None)

    def _relays(self, failure: FailureCase, target: Target, router: NodeNumber) -> bool:
        """Whether a router would see the neighbor's death for itself, and repair in its turn."""
        dead, arcs = failure.neighbor, self._spf.graph.successors[router]
        restricted = self._out_of_reach or self._spf.graph.costed_out or self.risks.groups
        if restricted or target.gateways or failure.dead != (dead,):
            return False
        direct = min((metric for node, metric in arcs if node == dead), default=0)
        others = ((node, direct - metric) for node, metric in arcs if node != dead)
        return direct > 0 and all(self._costs_to(dead).exceeds(*other) for other in others)

    def _search(self, failure: FailureCase) -> _Paths:
        back = self._neighbors.loop_free.back
        return _Paths(self._spf, back, failure, self._island, self._out_of_reach)

    @cached_property
    def _out_of_reach(self) -> set[int]:
        """The nodes to which some shortest path leaves the routers and links that tunnels take."""
        graph, direct = self._spf.graph, self._direct
        strangers = [
            router
            for router in graph.routers()
            if graph.ids[router] not in self._island
            or not (direct is None or graph.ids[router] in direct)
        ]
        return _behind(self._spf, strangers, graph.costed_out)


def _behind(spf: LocalSpf, nodes: Iterable[int], arcs: Iterable[Arc]) -> set[int]:
    """The nodes to which some shortest path passes one of these nodes or links."""
    graph, cost = spf.graph, spf.cost
    taken = (
        b for a, b in arcs for x in graph.links.get((a, b), ()) if cost[a] + x.metric == cost[b]
    )
    queue = [*nodes, *taken]
    found = set(queue)
    for node in queue:
        for onward, metric in graph.successors[node] if graph.transit[node] else ():
            if cost[node] + metric == cost[onward] and onward not in found:
                found.add(onward)
                queue.append(onward)
    return found


class _Paths:
    """The paths that a tunnel can start after one failure.

    Only the nodes that may lose all their shortest paths are searched. Each keeps its cheapest
    path, and a dearer one if that stays safe for longer.
    """

    def __init__(
        self,
        spf: LocalSpf,
        back: list[int],
        failure: FailureCase,
        island: Container[str],
        out_of_reach: set[int],
    ) -> None:
        self._spf, self._back, self._failure = spf, back, failure
        self._island, self._out_of_reach = island, out_of_reach
        self._clear = ~(failure.hops | spf.first_hops[failure.avoided_node])
        """The adjacencies none of whose paths meets the failure."""
        self._at_risk = _behind(spf, (), failure.risks)
        self._barred = spf.graph.costed_out | failure.risks
        self._starts: dict[int, _Start | None] = {}
        self._found = self._search()

    def to(self, node: NodeNumber) -> list[tuple[int, _Start]]:
        """The cost and the start of each path, the cheapest first."""
        if node in self._found:
            return self._found[node]
        start = self._start_of(node) if self._is_spared(node) else None
        return [(self._spf.cost[node], start)] if start else []

    def _search(self) -> dict[int, list[tuple[int, _Start]]]:
        spf, graph, avoided = self._spf, self._spf.graph, self._failure.avoided_node
        found: dict[int, list[tuple[int, _Start]]] = {
            node: [] for node in (spf.source, *self._at_risk)
        }
        queue, heap = list(found), []
        for node in queue:
            for other, _ in graph.predecessors[node]:
                if other not in found and not self._is_spared(other):
                    found[other] = []
                    queue.append(other)
        for node in (spf.source, *self._failure.dead):
            found.pop(node, None)
        for node in found:
            for router, cost in self._routers_before(node):
                if self._is_spared(router) and (start := self._step(router, node, cost)):
                    heap.append((cost, -start.lead, node, start))
        heapify(heap)
        # Under symmetric metrics, a path is safe just as long as `cost - lead` is under this.
        limit, least = -spf.cost[avoided] - self._back[avoided], dict[int, int]()
        while heap:
            cost, behind, node, start = heappop(heap)
            if node in least and cost + behind >= least[node]:
                continue
            if not self._failure.risks:
                least[node] = min(cost + behind, limit + spf.cost[node])
            elif len(found[node]) == _MOST_PATHS or any(start == s for _, s in found[node]):
                continue
            found[node].append((cost, start))
            for other, metric in graph.successors[node] if graph.transit[node] else ():
                useful = cost + metric + behind < least.get(other, UNREACHABLE)
                if useful and other in found and (node, other) not in self._barred:
                    heappush(heap, (cost + metric, behind, other, start))
        return found

    def _step(self, router: NodeNumber, node: int, cost: int) -> _Start | None:
        """The start of a path that goes to a spared router, and from there to a neighbor."""
        if self._is_in_reach(router) and self._may_leave(router, node):
            return _Start(cost + self._back[node], router, NodeNumber(node), cost)
        return self._start_of(router)

    def _start_of(self, goal: NodeNumber) -> _Start | None:
        """Of the shortest paths that a spared node keeps, that of the one with the most lead."""
        known, stack, opened = self._starts, [goal], dict[int, list[NodeNumber]]()
        while goal not in known:
            node = stack.pop()
            cost = self._spf.cost[node]
            if node in opened:
                found = filter(None, map(known.get, opened[node]))
                known.setdefault(node, max(found, default=None))
            elif self._is_in_reach(node):
                known[node] = _Start(cost + self._back[node], node, node, cost)
            else:
                earlier = opened[node] = []
                for router, offer in self._routers_before(node):
                    if offer == cost and self._is_spared(router):
                        if self._is_in_reach(router):
                            known[node] = self._step(router, node, cost)
                            break
                        earlier.append(router)
                else:
                    stack += node, *(r for r in earlier if r not in known and r not in opened)
        return known[goal]

    def _is_spared(self, node: int) -> bool:
        """Whether it keeps a shortest path."""
        hops = self._spf.first_hops[node]
        kept = hops & self._clear and node not in self._at_risk
        return bool(kept or (hops and self._is_in_reach(node)))

    def _is_in_reach(self, node: int) -> bool:
        """Whether it is a router of RFC 7490's P-space, and a tunnel may go there."""
        spf = self._spf
        broken = spf.first_hops[node] & self._failure.hops or node in self._at_risk
        return not (broken or spf.graph.pseudonode[node] or node in self._out_of_reach)

    def _may_leave(self, router: int, neighbor: int) -> bool:
        """A tunnel names only the neighbor, so no way there may be over a LAN that has failed."""
        graph = self._spf.graph
        lans = (node for node in self._failure.dead if graph.pseudonode[node])
        shared = any({(router, lan), (lan, neighbor)} <= graph.links.keys() for lan in lans)
        return graph.ids[neighbor] in self._island and not shared

    def _routers_before(self, node: int) -> Iterator[tuple[NodeNumber, int]]:
        """Each that leads to a node by a link that repairs may use, and the cost by that way."""
        graph, cost = self._spf.graph, self._spf.cost
        for other, metric in graph.predecessors[node]:
            if (other, node) in self._barred or other in self._failure.dead:
                continue
            if graph.pseudonode[other]:
                yield from ((router, to + metric) for router, to in self._routers_before(other))
            elif graph.transit[other]:
                yield NodeNumber(other), cost[other] + metric


class _CostsTo:
    """The costs to one node. The search goes only as far as the questions need."""

    def __init__(self, graph: Graph, goal: int) -> None:
        self._graph, self._costs, self._heap = graph, {goal: 0}, [(0, goal)]

    def exceeds(self, node: int, limit: int) -> bool:
        graph, costs, heap = self._graph, self._costs, self._heap
        radius = limit - graph.successors[node][0][1]
        while heap and heap[0][0] <= radius:
            reached, nearest = heappop(heap)
            for other, metric in graph.predecessors[nearest] if reached == costs[nearest] else ():
                if reached + metric < costs.get(other, UNREACHABLE):
                    costs[other] = reached + metric
                    if graph.transit[other]:
                        heappush(heap, (reached + metric, other))
        return costs.get(node, UNREACHABLE) > limit
