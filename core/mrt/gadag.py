"""The Generalized Almost Directed Acyclic Graph of an island (RFC 7811 5.5 and 5.6).

Every link gets a direction such that, inside each block (a 2-connected part, or a cut link), all
cycles pass through the block's local root. Going with the arrows and going against them then gives
two paths that share nothing. All routers must find the same directions, so every loop here takes
neighbors in interface order.

Parallel links always end up with one direction, so they count as one link here.
"""

from __future__ import annotations

from sidestep.core.graph import Arcs
from sidestep.core.mrt.island import Island
from sidestep.core.mrt.lowpoint import NONE, Lowpoints


class Gadag:
    def __init__(self, island: Island, root: int) -> None:
        size = len(island.graph)
        self.island = island
        self.root = root
        self.local_root = [NONE] * size
        """The node of a node's block that is nearest to the root. The root has none."""
        self.block = [NONE] * size
        """Equal for the nodes of one block, its local root aside; NONE outside the island."""
        self.order = [NONE] * size
        """The position in a total order that respects the directions: `topo_order`."""
        self._heads: list[set[int]] = [set() for _ in range(size)]

        search = Lowpoints(island.adjacency, root)
        self._add_ears(search)
        self.sorted_nodes = self._sort()
        self._assign_blocks(search)
        self.outgoing: Arcs = [[]] * size
        self.incoming: Arcs = [[]] * size
        """The links that point at a node, with that node's own metric for travelling back."""
        self._direct_all_links()

    def __contains__(self, node: int) -> bool:
        return self.block[node] != NONE

    def points(self, tail: int, head: int) -> bool:
        """Whether a link is directed from tail to head. A cut link points both ways."""
        return head in self._heads[tail]

    def in_common_block(self, one: int, other: int) -> bool:
        return (
            self.block[one] == self.block[other]
            or self.local_root[one] == other
            or self.local_root[other] == one
        )

    def _add_ears(self, search: Lowpoints) -> None:
        """Figure 17: from each node, ears by its children's lowpoints, then by other neighbors."""
        adjacency, heads, local_root = self.island.adjacency, self._heads, self.local_root
        parent = search.parent
        ready = [False] * len(adjacency)
        ready[self.root] = True
        stack = [self.root]
        while stack:
            start = stack.pop()
            for by_child, onward in (True, search.lowpoint_parent), (False, parent):
                for node, _ in adjacency[start]:
                    if ready[node] or (parent[node] == start) != by_child:
                        continue
                    heads[start].add(node)
                    ear = []
                    while not ready[node]:
                        ready[node] = True
                        ear.append(node)
                        heads[node].add(onward[node])
                        node = onward[node]
                    block_root = start if by_child and node == start else local_root[node]
                    for member in ear:
                        local_root[member] = block_root
                    stack += reversed(ear)

    def _sort(self) -> list[int]:
        """Figure 18: direct the spare links of local roots outwards, and sort topologically."""
        adjacency, heads, local_root = self.island.adjacency, self._heads, self.local_root
        waiting = [0] * len(adjacency)
        for node in self.island.nodes:
            for neighbor, _ in adjacency[node]:
                if local_root[neighbor] == node and node not in heads[neighbor]:
                    heads[node].add(neighbor)
            for head in heads[node]:
                waiting[head] += head != local_root[node]
        block_roots = set(local_root)
        nodes = [self.root]
        for position, node in enumerate(nodes):
            self.order[node] = position
            for head, _ in self._release_order(node) if node in block_roots else adjacency[node]:
                if head in heads[node] and head != local_root[node]:
                    waiting[head] -= 1
                    if not waiting[head]:
                        nodes.append(head)
        return nodes

    def _release_order(self, block_root: int) -> list[tuple[int, int]]:
        """A local root's parallel links are all directed before the sort, so the last counts."""
        graph = self.island.graph

        def position(arc: tuple[int, int]) -> tuple[int, int]:
            neighbor, metric = arc
            if self.local_root[neighbor] == block_root:
                metrics = (link.metric for link in graph.links[block_root, neighbor])
                metric = max(m for m in metrics if not graph.is_last_resort(m))
            return metric, neighbor

        return sorted(self.island.adjacency[block_root], key=position)

    def _assign_blocks(self, search: Lowpoints) -> None:
        """Figure 13. A block is named after its first node in the search."""
        for node in sorted(self.sorted_nodes, key=search.number.__getitem__):
            parent = search.parent[node]
            self.block[node] = node if self.local_root[node] == parent else self.block[parent]

    def _direct_all_links(self) -> None:
        adjacency, heads, order = self.island.adjacency, self._heads, self.order
        for node in self.sorted_nodes:
            outgoing, incoming, own = [], [], heads[node]
            for arc in adjacency[node]:
                neighbor = arc[0]
                if node in heads[neighbor]:
                    incoming.append(arc)
                elif order[node] < order[neighbor]:
                    own.add(neighbor)
                if neighbor in own:
                    outgoing.append(arc)
            self.outgoing[node], self.incoming[node] = outgoing, incoming
