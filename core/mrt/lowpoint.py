"""Depth-first search with lowpoint values (RFC 7811 4.3).

The search numbers the nodes as it meets them. A node's lowpoint is the lowest number that it or a
node below it links back to. If that is not below its parent's number, a block starts there.
"""

from __future__ import annotations

from sidestep.core.graph import Arcs

NONE = -1


class Lowpoints:
    """One search, which takes neighbors in the order given. What it does not reach has NONE."""

    def __init__(self, adjacency: Arcs, root: int) -> None:
        size = len(adjacency)
        self.number = number = [NONE] * size
        self.last = last = [NONE] * size
        """The highest number in the node's subtree."""
        self.lowpoint = lowpoint = [NONE] * size
        self.parent = parent = [NONE] * size
        self.lowpoint_parent = lowpoint_parent = [NONE] * size
        """The first step towards the lowpoint, or the parent where nothing leads further back."""

        number[root] = lowpoint[root] = count = 0
        stack = [(root, iter(adjacency[root]))]
        while stack:
            node, neighbors = stack[-1]
            above = parent[node]
            for neighbor, _ in neighbors:
                if number[neighbor] == NONE:
                    count += 1
                    number[neighbor] = lowpoint[neighbor] = count
                    parent[neighbor] = lowpoint_parent[neighbor] = node
                    stack.append((neighbor, iter(adjacency[neighbor])))
                    break
                if number[neighbor] < lowpoint[node] and neighbor != above:
                    lowpoint[node], lowpoint_parent[node] = number[neighbor], neighbor
            else:
                stack.pop()
                last[node] = count
                if above != NONE and lowpoint[node] < lowpoint[above]:
                    lowpoint[above], lowpoint_parent[above] = lowpoint[node], node

    def starts_block(self, node: int) -> bool:
        """Whether the node's parent is all that joins its subtree to the rest."""
        return self.lowpoint[node] >= self.number[self.parent[node]]
