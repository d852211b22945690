"""The routers and the wires between them, with whatever areas they have today taken away."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

from sidestep.core.areas.sets import Routers, members, pieces, set_of
from sidestep.core.errors import InputError
from sidestep.core.graph import Graph
from sidestep.core.model import Database, Node, id_order


class Wire(NamedTuple):
    """A point-to-point link or a LAN."""

    ends: tuple[int, ...]
    metrics: tuple[int, ...]
    """What it costs each end to send."""
    lan: bool = False


class Topology:
    """Routers are numbered from 0, in the order of their IDs."""

    def __init__(self, nodes: Sequence[Node], wires: Sequence[Wire]) -> None:
        self.nodes = tuple(nodes)
        self.wires = tuple(wires)
        self.index = {node.id: number for number, node in enumerate(nodes)}
        self._label_counts = Counter(node.label for node in nodes)
        self.everyone: Routers = (1 << len(nodes)) - 1
        self.arcs: list[list[tuple[int, int]]] = [[] for _ in nodes]
        """Each router's (neighbor, metric), once for each wire that they share."""
        for wire in wires:
            for (a, metric), (b, _) in permutations(zip(wire.ends, wire.metrics, strict=True), 2):
                self.arcs[a].append((b, metric))
        self.neighbors = [set_of(neighbor for neighbor, _ in arcs) for arcs in self.arcs]

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def of(cls, database: Database) -> Topology:
        """Every two-way link of every area. A wire that two levels advertise counts once."""
        nodes = sorted(database.routers().values(), key=lambda node: id_order(node.id))
        if not nodes:
            raise InputError("the input has no routers")
        index = {node.id: number for number, node in enumerate(nodes)}
        bundles: dict[tuple[bool, tuple[int, ...]], list[Wire]] = {}
        for area in database.areas:
            here: dict[tuple[bool, tuple[int, ...]], list[Wire]] = {}
            for wire in _wires(Graph(area), index):
                here.setdefault((wire.lan, wire.ends), []).append(wire)
            for key, bundle in here.items():
                bundles[key] = max(bundles.get(key, []), bundle, key=len)
        # Level 2 sees only the gateways of a LAN that level 1 sees whole.
        lans = [set(ends) for lan, ends in bundles if lan]
        wires = [
            wire
            for (lan, ends), bundle in bundles.items()
            if not (lan and any(set(ends) < other for other in lans))
            for wire in bundle
        ]
        return cls(nodes, sorted(wires))

    def parts(self) -> list[Routers]:
        """The connected parts, largest first."""
        return sorted(pieces(self.neighbors, self.everyone), key=int.bit_count, reverse=True)

    def only(self, part: Routers) -> Topology:
        """One connected part, renumbered."""
        number = {router: new for new, router in enumerate(members(part))}
        wires = [
            wire._replace(ends=tuple(number[end] for end in wire.ends))
            for wire in self.wires
            if wire.ends[0] in number
        ]
        return Topology([self.nodes[router] for router in number], wires)

    def label(self, router: int) -> str:
        """Its hostname, or its ID if others have that hostname too."""
        node = self.nodes[router]
        return node.label if self._label_counts[node.label] == 1 else node.id


def _wires(graph: Graph, index: dict[str, int]) -> Iterator[Wire]:
    """A metric of 0 becomes 1, the least with which forwarding cannot loop."""
    for node, pseudonode in enumerate(graph.pseudonode):
        if pseudonode:
            ports = sorted((index[graph.ids[n]], max(1, m)) for n, m in graph.predecessors[node])
            if len(ports) > 1:
                ends, metrics = zip(*ports, strict=True)
                yield Wire(ends, metrics, lan=True)
    for (a, b), there in graph.links.items():
        back = graph.links.get((b, a))
        if a < b and back and not (graph.pseudonode[a] or graph.pseudonode[b]):
            ends = index[graph.ids[a]], index[graph.ids[b]]
            sides = (sorted(max(1, link.metric) for link in side) for side in (there, back))
            for metrics in zip(*sides, strict=False):
                yield Wire(ends, metrics)
