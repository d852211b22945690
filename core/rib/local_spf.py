"""One router's shortest paths in one area, and its adjacencies there."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container
from typing import TYPE_CHECKING, NamedTuple, cast

from sidestep.core.graph import Graph, NodeNumber
from sidestep.core.plan import NextHop
from sidestep.core.spf import bits, shortest_paths

if TYPE_CHECKING:

    class HopSet(int):
        """A set of the router's adjacencies, in which bit i stands for `next_hops[i]`.

        `&` is the intersection, `|` the union and `& ~` the difference. The type checker keeps it
        apart from node numbers and costs; at run time it is a plain `int`, for speed.
        """

        def __and__(self, other: HopSet) -> HopSet: ...  # type: ignore[override]
        def __or__(self, other: HopSet) -> HopSet: ...  # type: ignore[override]
        def __invert__(self) -> HopSet: ...

else:
    HopSet = int

NO_HOPS = HopSet(0)


def only_hop(bit: int) -> HopSet:
    return HopSet(1 << bit)


class Target(NamedTuple):
    """A destination, reduced to what decides its repairs. Prefixes that are alike have one."""

    exits: tuple[tuple[NodeNumber, int], ...]
    """Each node where it leaves the area's graph, and how much more than the best that costs."""
    terminals: tuple[NodeNumber, ...]
    """The routers that take its traffic out of the area's hands, best first."""
    primary: HopSet
    gateways: frozenset[NodeNumber] = frozenset()
    """Routers that an exit hands the traffic to, because they own an OSPF forwarding address."""
    multi_area: bool = False
    """Whether a border router might send it through another area and back into this one."""
    summarized: bool = False
    """Whether its terminals are known to be border routers, and not where it really is."""

    def dies_with(self, router: NodeNumber) -> bool:
        return self.terminals == (router,) and not self.summarized


class LocalSpf:
    def __init__(self, graph: Graph, source: NodeNumber) -> None:
        self.graph = graph
        self.source = source
        self.next_hops, self.cost, first_hops = shortest_paths(graph, source)
        self.first_hops = cast("list[HopSet]", first_hops)
        self.neighbors = [graph.index[hop.neighbor] for hop in self.next_hops]
        self.hop_costs = [graph.hop_cost(hop) for hop in self.next_hops]
        self.hops_to: dict[NodeNumber, HopSet] = defaultdict(HopSet)
        """The adjacencies to each neighbor, and those on each LAN."""
        self.usable = self.two_way = NO_HOPS
        """The adjacencies that are not costed out: by this router, and by either end."""
        self.virtual = NO_HOPS
        for bit, hop in enumerate(self.next_hops):
            neighbor, target = self.neighbors[bit], graph.index[hop.link.target]
            self.hops_to[neighbor] |= only_hop(bit)
            self.hops_to[target] |= only_hop(bit)
            if hop.link.virtual:
                self.virtual |= only_hop(bit)
            elif not (graph.shuns(hop.link) or (target, neighbor) in graph.excluded):
                self.usable |= only_hop(bit)
                if graph.costed_out.isdisjoint([(source, target), (target, neighbor)]):
                    self.two_way |= only_hop(bit)
        self._expanded: dict[HopSet, tuple[NextHop, ...]] = {}

    def expand(self, mask: HopSet) -> tuple[NextHop, ...]:
        hops = self._expanded.get(mask)
        if hops is None:
            hops = self._expanded[mask] = tuple(self.next_hops[bit] for bit in bits(mask))
        return hops

    def cheapest(self, mask: HopSet) -> HopSet:
        least = min((self.hop_costs[bit] for bit in bits(mask)), default=0)
        return HopSet(sum(1 << bit for bit in bits(mask) if self.hop_costs[bit] == least))

    def routers_at(self, node: NodeNumber) -> list[NodeNumber]:
        """The node itself, or for a LAN the routers on it."""
        if self.graph.pseudonode[node]:
            return [NodeNumber(router) for router, _ in self.graph.successors[node]]
        return [node]

    def hops_across(self, network: NodeNumber, neighbor: NodeNumber) -> HopSet:
        """The adjacencies to a neighbor over a LAN, or else over point-to-point links."""
        to_neighbor = self.hops_to.get(neighbor, NO_HOPS)
        if self.graph.pseudonode[network]:
            return to_neighbor & self.hops_to.get(network, NO_HOPS)
        direct = (bit for bit in bits(to_neighbor) if not self.next_hops[bit].on_lan)
        return self.cheapest(HopSet(sum(map(only_hop, direct))))

    def hops_to_any(self, routers: Container[int]) -> HopSet:
        return HopSet(sum(1 << bit for bit, n in enumerate(self.neighbors) if n in routers))

    def target(self, node: NodeNumber) -> Target:
        """A router as a destination, which stands as well for all that only it advertises."""
        return Target(((node, 0),), (node,), self.first_hops[node])
