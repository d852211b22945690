"""The physical network as it is drawn: numbered nodes, edges and arcs.

An edge is one of the network's wires: a link, or a router's port on a LAN. Paths and trees are
lists of its arcs, which tells parallel links apart.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from heapq import nsmallest
from operator import attrgetter
from typing import Any

from sidestep.core.simulator import Failure, Network
from sidestep.core.simulator.network import Hop

_LONG_NAME = 28


def arcs_of(hops: Iterable[Hop]) -> list[int]:
    return [arc for hop in hops for arc in hop.arcs]


class Drawing:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.ends = [(network.index[a], network.index[b]) for _, (a, b), *_ in network.wires]
        self.metrics: dict[int, int] = {}
        """By arc, for those that leave a router."""
        for router in network.routers:
            for next_hop, hop in network.hops(router).items():
                self.metrics.setdefault(hop.arcs[0], next_hop.link.metric)

    def arcs_between(self, pairs: Iterable[tuple[str, str]], *failures: Failure) -> list[int]:
        """Those of the cheapest hop from each router to its neighbor that outlives the failures."""
        network, failed, found = self.network, self.network.mask(failures), []
        for router, neighbor in pairs:
            own = network.hops(network.index[router]).values()
            hops = (h for h in own if h.next_hop.neighbor == neighbor and not h.needs & failed)
            found += nsmallest(1, hops, key=attrgetter("cost"))
        return sorted(set(arcs_of(found)))

    def arc_ends(self, arc: int) -> tuple[int, int]:
        first, second = self.ends[arc // 2]
        return (second, first) if arc % 2 else (first, second)

    def metric_label(self, edge: int) -> str:
        metrics = (self.metrics.get(arc) for arc in (2 * edge, 2 * edge + 1))
        return " / ".join(str(metric) for metric in dict.fromkeys(metrics) if metric is not None)

    def place(self, failure: Failure) -> dict[str, int]:
        """The edge or the node that stands for a failure."""
        if failure in self.network.wires:
            return {"edge": self.network.wires[failure]}
        return {"node": self.network.index[failure.nodes[0]]}

    def to_json(self, positions: list[tuple[float, float]]) -> dict[str, Any]:
        own, label = self.network.nodes, self.network.label
        names = [n.label if label(n.id) == n.label else f"{n.label} ({n.id})" for n in own]
        nodes = [
            {"id": node.id, "name": name, "short": short, "lan": node.pseudonode, "x": x, "y": y}
            for node, name, short, (x, y) in zip(own, names, _short(names), positions, strict=True)
        ]
        edges = [
            {"ends": ends, "metric": self.metric_label(number)}
            for number, ends in enumerate(self.ends)
        ]
        costs = [self.metrics.get(arc, 0) for arc in range(2 * len(edges))]
        return {"nodes": nodes, "edges": edges, "arcCosts": costs}


def _short(names: list[str]) -> list[str]:
    """A long name loses its end or its middle, but only if it can still be told from the rest."""
    half = _LONG_NAME // 2
    forms = [(f"{n[: _LONG_NAME - 1]}…", f"{n[:half]}…{n[1 - half :]}") for n in names]
    uses = Counter(form for each in forms for form in each)
    return [
        next((form for form in each if len(name) > _LONG_NAME and uses[form] == 1), name)
        for name, each in zip(names, forms, strict=True)
    ]
