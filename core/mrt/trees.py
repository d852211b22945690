"""One node's blue and red next hops to every node of its island (RFC 7811 5.7 and 7.1).

Two searches start at the node, one with the GADAG's arrows and one against them. To a node that the
first reaches, blue goes with the arrows and red goes the other way round, through the local root;
the reverse holds for the second. A node that neither reaches is approached by setting off towards
the local root on each side. A node in another block has the next hops of the node that leads there.
"""

from __future__ import annotations

from enum import IntEnum

from sidestep.core.graph import Arcs
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.lowpoint import NONE
from sidestep.core.plan import Color, NextHop
from sidestep.core.spf import UNREACHABLE, bits, spread


class Order(IntEnum):
    """Where a node stands in the GADAG's partial order, seen from the computing node."""

    UNORDERED = 0
    HIGHER = 1
    LOWER = 2
    BOTH = 3
    """One of the two is the local root of the other."""


class View:
    """Figure 23, from a router or a pseudonode. Next hops are masks over `neighbors`."""

    def __init__(self, gadag: Gadag, source: int) -> None:
        size = len(gadag.block)
        self.gadag = gadag
        self.source = source
        self.neighbors = [neighbor for neighbor, _ in gadag.island.adjacency[source]]
        self.bit = {neighbor: 1 << bit for bit, neighbor in enumerate(self.neighbors)}
        self.relation = relation = [Order.UNORDERED] * size
        self.order_proxy = order_proxy = [NONE] * size
        """The node, in a block of the source, that every path to a node passes; often itself."""
        blue, red = [0] * size, [0] * size
        self.first_hops = {Color.BLUE: blue, Color.RED: red}

        local_root = gadag.local_root[source]
        near = [node for node in gadag.sorted_nodes if gadag.in_common_block(source, node)]
        transit = [False] * size
        for node in near:
            transit[node] = node != local_root
        up_cost, up = self._search(gadag.outgoing, transit)
        down_cost, down = self._search(gadag.incoming, transit)
        relations = tuple(Order)
        for node in near:
            higher, lower = up_cost[node] < UNREACHABLE, down_cost[node] < UNREACHABLE
            relation[node] = relations[higher + 2 * lower]
            order_proxy[node] = node
            if higher or lower:
                blue[node] = up[node if higher else local_root]
                red[node] = down[node if lower else local_root]
            else:
                blue[node], red[node] = down[local_root], up[local_root]
        for node in gadag.sorted_nodes:
            if order_proxy[node] == NONE:
                gate = local_root if node == gadag.root else gadag.local_root[node]
                blue[node], red[node], order_proxy[node] = blue[gate], red[gate], order_proxy[gate]

    def _search(self, adjacency: Arcs, transit: list[bool]) -> tuple[list[int], list[int]]:
        seeds = [(metric, node, self.bit[node]) for node, metric in adjacency[self.source]]
        return spread(adjacency, transit, self.source, seeds)

    def next_nodes(self, destination: int, color: Color) -> list[int]:
        return [self.neighbors[bit] for bit in bits(self.first_hops[color][destination])]

    def starts_with(self, destination: int, color: Color, neighbor: int) -> bool:
        return bool(self.first_hops[color][destination] & self.bit.get(neighbor, 0))


class Trees:
    """A router's next hops on both trees, as masks over its real adjacencies.

    Where a tree leads onto a LAN, the pseudonode's own view says which router there comes next.
    """

    def __init__(self, gadag: Gadag, router: int, next_hops: tuple[NextHop, ...]) -> None:
        graph = gadag.island.graph
        self.gadag = gadag
        self._views: dict[int, View] = {}
        self.view = self.view_from(router)
        cheapest = {graph.ids[node]: metric for node, metric in gadag.island.adjacency[router]}
        self.adjacencies: dict[tuple[int, int], int] = {}
        """By link target and neighbor: the cheapest of the parallel adjacencies."""
        for bit, hop in enumerate(next_hops):
            if hop.link.metric == cheapest.get(hop.link.target) and not graph.shuns(hop.link):
                pair = graph.index[hop.link.target], graph.index[hop.neighbor]
                self.adjacencies[pair] = self.adjacencies.get(pair, 0) | 1 << bit
        self._lans = sum(bit for node, bit in self.view.bit.items() if graph.pseudonode[node])
        self._direct: dict[int, int] = {}

    def view_from(self, node: int) -> View:
        if node not in self._views:
            self._views[node] = View(self.gadag, node)
        return self._views[node]

    def hops(self, destination: int, color: Color) -> int:
        view = self.view
        first = view.first_hops[color][destination]
        mask = self._direct.get(first)
        if mask is None:
            routers = (view.neighbors[bit] for bit in bits(first & ~self._lans))
            mask = self._direct[first] = sum(self.adjacencies[node, node] for node in routers)
        if first & self._lans:
            for bit in bits(first & self._lans):
                lan = view.neighbors[bit]
                for neighbor in self.view_from(lan).next_nodes(destination, color):
                    mask |= self.adjacencies[lan, neighbor]
        return mask
