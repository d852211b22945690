"""One router's shortest paths in one area, and its adjacencies there.

Sets of adjacencies are masks, in which bit i stands for `next_hops[i]`.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from sidestep.core.graph import Graph
from sidestep.core.plan import NextHop
from sidestep.core.spf import bits, shortest_paths


class Target(NamedTuple):
    """A destination, reduced to what decides its repairs. Prefixes that are alike have one."""

    exits: tuple[tuple[int, int], ...]
    """Each node where it leaves the area's graph, and how much more than the best that costs."""
    terminals: tuple[int, ...]
    """The routers that take its traffic out of the area's hands, best first."""
    primary: int
    gateways: frozenset[int] = frozenset()
    """Routers that an exit hands the traffic to, because they own an OSPF forwarding address."""
    multi_area: bool = False
    """Whether a border router might send it through another area and back into this one."""
    summarized: bool = False
    """Whether its terminals are known to be border routers, and not where it really is."""

    def dies_with(self, router: int) -> bool:
        return self.terminals == (router,) and not self.summarized


class LocalSpf:
    def __init__(self, graph: Graph, source: int) -> None:
        self.graph = graph
        self.source = source
        self.next_hops, self.cost, self.first_hops = shortest_paths(graph, source)
        self.neighbors = [graph.index[hop.neighbor] for hop in self.next_hops]
        self.hop_costs = [graph.hop_cost(hop) for hop in self.next_hops]
        self.hops_to: dict[int, int] = defaultdict(int)
        """The adjacencies to each neighbor, and those on each LAN."""
        self.usable = self.two_way = 0
        """The adjacencies that are not costed out: by this router, and by either end."""
        self.virtual = 0
        for bit, hop in enumerate(self.next_hops):
            neighbor, target = self.neighbors[bit], graph.index[hop.link.target]
            self.hops_to[neighbor] |= 1 << bit
            self.hops_to[target] |= 1 << bit
            if hop.link.virtual:
                self.virtual |= 1 << bit
            elif not graph.is_last_resort(hop.link.metric):
                self.usable |= 1 << bit
                if graph.costed_out.isdisjoint([(source, target), (target, neighbor)]):
                    self.two_way |= 1 << bit
        self._expanded: dict[int, tuple[NextHop, ...]] = {}

    def expand(self, mask: int) -> tuple[NextHop, ...]:
        hops = self._expanded.get(mask)
        if hops is None:
            hops = self._expanded[mask] = tuple(self.next_hops[bit] for bit in bits(mask))
        return hops

    def cheapest(self, mask: int) -> int:
        least = min((self.hop_costs[bit] for bit in bits(mask)), default=0)
        return sum(1 << bit for bit in bits(mask) if self.hop_costs[bit] == least)

    def routers_at(self, node: int) -> list[int]:
        """The node itself, or for a LAN the routers on it."""
        if self.graph.pseudonode[node]:
            return [router for router, _ in self.graph.successors[node]]
        return [node]

    def hops_across(self, network: int, neighbor: int) -> int:
        """The adjacencies to a neighbor over a LAN, or else over point-to-point links."""
        to_neighbor = self.hops_to.get(neighbor, 0)
        if self.graph.pseudonode[network]:
            return to_neighbor & self.hops_to.get(network, 0)
        return self.cheapest(sum(1 << b for b in bits(to_neighbor) if not self.next_hops[b].on_lan))

    def target(self, node: int) -> Target:
        """A router as a destination, which stands as well for all that only it advertises."""
        return Target(((node, 0),), (node,), self.first_hops[node])
