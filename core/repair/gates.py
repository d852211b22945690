"""Which repairs keep to the routers that filter.

No tunnel crosses such a router, since it is not in the island. But a repair could still go round
it, or come in by another of its links. Call the link by which a path first enters a filtering
router the path's *gate*. From there on, a packet follows that router's own routes. So a repair is
allowed if it has the gate of the route that it stands in for, for then each filter sees just what
it saw before. It is allowed too if every path that is left has its gate, whatever the metrics.
Neither depends on what exactly has failed, so both hold under several failures.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable
from functools import cache

from sidestep.core.graph import NodeNumber
from sidestep.core.mrt.lowpoint import NONE, Lowpoints
from sidestep.core.plan import Filtering
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.tunnels import Endpoints, Tunnel, Tunnels
from sidestep.core.rib.local_spf import NO_HOPS, HopSet, LocalSpf, Target, only_hop
from sidestep.core.spf import UNREACHABLE, bits, costs_from

Gate = tuple[int, int]
"""The two nodes of a link. Where the computing router filters, its own link is the gate."""
CLEAR: Gate = (-1, -1)
"""Of paths that meet no filter."""
MIXED: Gate = (-2, -2)
"""Of paths that do not all have the same gate. It is never allowed."""


class Gates:
    def __init__(self, spf: LocalSpf, filtering: Filtering, tunnels: Tunnels | None) -> None:
        self._spf, self._tunnels, self._beyond = spf, tunnels, filtering.beyond
        self._filters = {spf.graph.index[router] for router in filtering.routers}
        self._from = cache(self._shortest_paths_from)
        self._without = cache(self._all_paths_without)
        self._endpoints: dict[tuple[FailureCase, Gate], Endpoints] = {}

    def hops(self, target: Target, failure: FailureCase, hops: HopSet) -> HopSet:
        """Those of these adjacencies that a plain repair may take. The IGP's own always do."""
        spf, found = self._spf, hops & target.primary
        if self._filters.isdisjoint((spf.source, failure.neighbor)):
            found |= hops & spf.hops_to[failure.neighbor]
        allowed = self._allowed(target, failure) if hops != found else ()
        for bit in bits(hops & ~found) if allowed else ():
            found |= only_hop(bit) if self._by_hop(bit, target) in allowed else NO_HOPS
        return found

    def keeps(self, target: Target, failure: FailureCase, endpoint: int) -> bool:
        """Whether a tunnel may end at this router."""
        return self._onward(endpoint, target) in self._allowed(target, failure)

    def tunnel(
        self, target: Target, failure: FailureCase, best: Tunnel | None, barred: Container[int]
    ) -> Tunnel | None:
        """The best tunnel if it is allowed, or else one that ends just before an allowed gate."""
        tunnels = self._tunnels
        if not (best and tunnels) or self.keeps(target, failure, best.endpoint):
            return best
        for gate in sorted(self._allowed(target, failure) - {CLEAR}):
            if (failure, gate) not in self._endpoints:
                before = self._spf.routers_at(NodeNumber(gate[0]))
                ends = [end for end in before if end not in barred and tunnels.around(failure, end)]
                self._endpoints[failure, gate] = Endpoints(self._spf, failure.avoided_node, ends)
            end = self._endpoints[failure, gate].best(target)
            if end is not None and self.keeps(target, failure, end):
                return tunnels.around(failure, end)
        return None

    def _allowed(self, target: Target, failure: FailureCase) -> set[Gate]:
        spf = self._spf
        failed = list(bits(target.primary & spf.hops_to[failure.neighbor] & failure.hops))
        old = _common(self._by_hop(bit, target) for bit in failed)
        # A parallel link has the same two nodes as the failed one, but maybe not the same rules.
        allowed = {old} if old[0] != spf.source else set()
        if len(failed) == 1 and not self._may_meet_more(target):
            gates = self._without(failed[0])
            found = (gates[node] for node, _ in target.exits if node in gates)
            # Traffic ends at the first router that has its destination.
            allowed.add(_common(gate for gate in found if gate[0] not in target.terminals))
        return allowed - {MIXED} if self._filters.isdisjoint(target.gateways) else set()

    def _may_meet_more(self, target: Target) -> bool:
        return self._beyond and (target.summarized or target.multi_area)

    def _by_hop(self, bit: int, target: Target) -> Gate:
        spf, neighbor = self._spf, self._spf.neighbors[bit]
        far_end = spf.graph.index[spf.next_hops[bit].link.target]
        if spf.source in self._filters:
            return spf.source, far_end
        if neighbor in self._filters:
            return spf.source if far_end == neighbor else far_end, neighbor
        return self._onward(neighbor, target)

    def _onward(self, start: int, target: Target) -> Gate:
        """The gate of a router's own route. Filters in other areas lie behind its border router."""
        beyond = self._may_meet_more(target)
        if start in target.terminals and not (beyond or target.summarized):
            return CLEAR
        cost, gates = self._from(start)
        totals = {node: cost[node] + extra - self._spf.cost[node] for node, extra in target.exits}
        least = min(totals.values())
        found = ((node, gates.get(node, MIXED)) for node in totals if totals[node] == least)
        return _common((end, end) if beyond and gate == CLEAR else gate for end, gate in found)

    def _entering(self, gate: Gate, link: Gate) -> Gate:
        """The gate of a path that goes on by one more link."""
        filtered = link[1] in self._filters or link[0] == self._spf.source in self._filters
        return link if gate == CLEAR and filtered else gate

    def _shortest_paths_from(self, start: int) -> tuple[list[int], dict[int, Gate]]:
        graph = self._spf.graph
        cost, gates = costs_from(graph, start), {start: CLEAR}
        # A LAN's links cost nothing, so it has to come before the routers on it.
        for node in sorted(range(len(graph)), key=lambda n: (cost[n], not graph.pseudonode[n])):
            if node != start and cost[node] < UNREACHABLE:
                gates[node] = _common(
                    self._entering(gates.get(before, MIXED), (before, node))
                    for before, metric in graph.predecessors[node]
                    if cost[before] + metric == cost[node]
                    and (graph.transit[before] or before == start)
                )
        return cost, gates

    def _all_paths_without(self, bit: int) -> dict[int, Gate]:
        """The gate that all paths to each node have, once an adjacency's link has gone.

        Paths pass a fixed row of blocks. A filter in a block of several links can be entered by
        more than one, or be avoided.
        """
        graph, source = self._spf.graph, self._spf.source
        far_end = graph.index[self._spf.next_hops[bit].link.target]
        if graph.pseudonode[far_end] and len(graph.successors[far_end]) > 2:
            return {}  # Just the neighbor's port may have failed, and then the link is still there.
        left = {node: len(graph.links[source, node]) for node, _ in graph.successors[source]}
        left[far_end] -= 1
        both_ways = [a + b for a, b in zip(graph.successors, graph.predecessors, strict=True)]
        for one, other in () if left[far_end] else ((source, far_end), (far_end, source)):
            both_ways[one] = [arc for arc in both_ways[one] if arc[0] != other]
        search = Lowpoints(both_ways, source)
        reached = (node for node in range(len(graph)) if search.parent[node] != NONE)
        first: dict[int, int] = {}
        for node in sorted(reached, key=search.number.__getitem__):
            first[node] = node if search.starts_block(node) else first[search.parent[node]]
        sizes, filtered = Counter(first.values()), {first.get(node) for node in self._filters}
        gates: dict[int, Gate] = {source: CLEAR}
        for node, block in first.items():
            head = search.parent[block]
            gates[node] = gate = self._entering(gates[head], (head, node))
            several = sizes[block] > 1 or (head == source and left.get(node, 0) > 1)
            if gates[head] == CLEAR and several and (gate != CLEAR or block in filtered):
                gates[node] = MIXED
        return gates


def _common(gates: Iterable[Gate]) -> Gate:
    found = set(gates)
    return found.pop() if len(found) == 1 else MIXED
