"""Who takes part in a router's trees, and who is their root (RFC 7811 5.2 and 5.3)."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass

from sidestep.core.graph import Arcs, Graph

DEFAULT_ROOT_PRIORITY = 128


@dataclass(frozen=True, slots=True)
class Island:
    graph: Graph
    nodes: list[int]
    """Its routers and the pseudonodes of their LANs."""
    adjacency: Arcs
    """The eligible links in interface order. Nodes outside the island have none."""
    routers: frozenset[str]

    def root(self, priorities: Mapping[str, int], override: str | None = None) -> int:
        """RFC 7812 8.3: the lowest priority, then the highest ID. An override beats both."""
        index = self.graph.index
        if override is not None and override in self.routers:
            return index[override]
        return -min((priorities.get(r, DEFAULT_ROOT_PRIORITY), -index[r]) for r in self.routers)[1]


def find_island(graph: Graph, router: int, members: Container[str] | None) -> Island | None:
    """All that the router reaches over eligible links and routers (RFC 7812 7.3), if it is one."""
    eligible = [
        node.pseudonode or (not node.overloaded and (members is None or node.id in members))
        for node in graph.nodes
    ]
    if not eligible[router]:
        return None
    costed_out = graph.costed_out
    adjacency: Arcs = [[]] * len(graph)
    nodes, seen = [router], {router}
    for node in nodes:
        adjacency[node] = arcs = [
            arc
            for arc in graph.successors[node]
            if eligible[arc[0]] and not (costed_out and (node, arc[0]) in costed_out)
        ]
        for neighbor, _ in arcs:
            if neighbor not in seen:
                seen.add(neighbor)
                nodes.append(neighbor)
    routers = frozenset(graph.ids[node] for node in nodes if not graph.pseudonode[node])
    return Island(graph, nodes, adjacency, routers)
