"""The physical network behind a database: what can fail, and which adjacencies each failure ends.

Every link, LAN, port and router that can fail has one bit. A set of failures is then an integer,
and so is all that a hop or a whole path needs, so "does this failure touch that path" is one AND.

The two levels and the topologies of IS-IS run over the same wires, so they share their links. An
OSPF interface is in one area, so each area has its own. The database does not say which of two
parallel links at one end is which at the other; they are paired in order.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.forwarder.search import may_cross
from sidestep.core.graph import Graph
from sidestep.core.model import AreaKey, Database, Node, Protocol, id_order
from sidestep.core.plan import NextHop

EVERYTHING = -1
"""The needs of what never works: it shares a bit with every failure."""


class Kind(StrEnum):
    LINK = "link"
    PORT = "port"
    """One router's attachment to a LAN."""
    LAN = "lan"
    ROUTER = "router"


class Failure(NamedTuple):
    kind: Kind
    nodes: tuple[str, ...]
    """A link's two ends; a port's router and LAN; or the LAN or router itself."""
    ordinal: int = 0
    """Which of several parallel links."""
    area: AreaKey | None = None
    """The OSPF area of a link, a port or a LAN."""

    def to_json(self) -> dict[str, object]:
        link = {"link": self.ordinal} if self.kind is Kind.LINK else {}
        area = {"protocol": self.area.protocol, "area": self.area.area} if self.area else {}
        return {"kind": self.kind, "nodes": self.nodes, **link, **area}


@dataclass(slots=True, eq=False)
class Hop:
    """One adjacency, by the numbers of `Network.nodes`."""

    source: int
    target: int
    cost: int
    elements: tuple[int, ...]
    """The numbers of the failures that end it."""
    needs: int
    """The same, as bits."""
    next_hop: NextHop
    arcs: tuple[int, ...] = ()
    """One for a link. Across a LAN, those of the router's port and then of the neighbor's."""
    lan: tuple[int, ...] = ()
    """The needs of each of the router's adjacencies on the same LAN."""


def mask_of(numbers: Iterable[int]) -> int:
    mask = 0
    for number in numbers:
        mask |= 1 << number
    return mask


def needs_of(hops: Iterable[Hop]) -> int:
    needs = 0
    for hop in hops:
        needs |= hop.needs
    return needs


class UsableLink(NamedTuple):
    """One direction of a link that a repair may use: it is real, two-way and not costed out."""

    source: int
    target: int
    metric: int
    needs: int
    transit: bool
    """Whether the source forwards others' traffic over it."""


class Network:
    def __init__(self, database: Database) -> None:
        nodes = {node.id: node for area in database.areas for node in area.nodes}
        self.nodes: list[Node] = sorted(nodes.values(), key=lambda node: id_order(node.id))
        self.index = {node.id: number for number, node in enumerate(self.nodes)}
        self.routers = [number for number, node in enumerate(self.nodes) if not node.pseudonode]
        self.failures: list[Failure] = []
        """Every single failure; the position is its bit."""
        self._numbers: dict[Failure, int] = {}
        self.graphs = {area.key: Graph(area) for area in database.areas}
        self.usable = {key: self._usable(graph) for key, graph in self.graphs.items()}
        self.overloaded = {
            key: {self.index[node.id] for node in graph.nodes if node.overloaded}
            for key, graph in self.graphs.items()
        }
        wires = (failure for failure in self.failures if failure.kind in (Kind.LINK, Kind.PORT))
        self.wires = {wire: number for number, wire in enumerate(wires)}
        """The links and ports. Wire N is two *arcs*: 2N from its first node, and 2N + 1 back."""
        self.router_bit = [
            0 if node.pseudonode else 1 << self._number(Failure(Kind.ROUTER, (node.id,)))
            for node in self.nodes
        ]
        names = Counter(node.label for node in self.nodes)
        self._labels = {node.id: node.label for node in self.nodes if names[node.label] == 1}
        self.hops, self.hops_in = cache(self._list_hops), cache(self._list_hops_in)

    def mask(self, failures: Iterable[Failure]) -> int:
        return mask_of(self._numbers[failure] for failure in failures)

    def dead(self, elements: Iterable[int]) -> list[int]:
        """The routers among some failures."""
        failures = (self.failures[element] for element in elements)
        return [self.index[each.nodes[0]] for each in failures if each.kind is Kind.ROUTER]

    def _list_hops(self, router: int) -> dict[NextHop, Hop]:
        """A router's adjacencies, in all of its areas."""
        return {hop.next_hop: hop for area in self.graphs for hop in self.hops_in(area, router)}

    def _list_hops_in(self, area: AreaKey, router: int) -> list[Hop]:
        graph, own = self.graphs[area], self.nodes[router]
        if own.pseudonode or own.id not in graph.index:
            return []
        hops, lans = [], dict[str, list[Hop]]()
        for next_hop in graph.next_hops(graph.index[own.id]):
            failures = self.failures_of(next_hop)
            elements = tuple(self._numbers[failure] for failure in failures)
            wires = (failure for failure in failures if failure in self.wires)
            arcs = tuple(2 * self.wires[wire] + (wire.nodes[0] != own.id) for wire in wires)
            target, cost = self.index[next_hop.neighbor], graph.hop_cost(next_hop)
            hops.append(Hop(router, target, cost, elements, mask_of(elements), next_hop, arcs))
            if next_hop.on_lan:
                lans.setdefault(next_hop.link.target, []).append(hops[-1])
        for on_lan in lans.values():
            needs = tuple(hop.needs for hop in on_lan)
            for hop in on_lan:
                hop.lan = needs
        return hops

    def cheapest_hops(self, area: AreaKey, router: int, neighbor: str) -> tuple[Hop, ...]:
        """Those by which a direct tunnel's endpoint hands a packet to the neighbor named."""
        hops = [hop for hop in self.hops_in(area, router) if hop.next_hop.neighbor == neighbor]
        hops = [hop for hop in hops if may_cross(self.graphs[area], hop.next_hop)]
        return tuple(hop for hop in hops if hop.cost == min(each.cost for each in hops))

    def failures_of(self, hop: NextHop) -> list[Failure]:
        """What can end an adjacency: first the router's own link or port, last the neighbor."""
        link = hop.link
        failures = self._wire(hop.area, link.source, link.target, hop.ordinal)
        if hop.on_lan:
            failures.append(self._wire(hop.area, hop.neighbor, link.target, 0)[0])
        return [*failures, Failure(Kind.ROUTER, (hop.neighbor,))]

    def router(self, router: str) -> Failure:
        return Failure(Kind.ROUTER, (router,))

    def links(self, router: str, other: str) -> list[Failure]:
        """The links from a router to a neighbor or a LAN, cheapest first; on a LAN, its port."""
        hops = sorted(self.hops(self.index[router]).values(), key=lambda hop: hop.cost)
        found = [
            self.failures[hop.elements[0]]
            for hop in hops
            if other in (hop.next_hop.neighbor, hop.next_hop.link.target)
        ]
        if not found:
            raise InputError(f"{self.label(router)} has no working link to {self.label(other)}")
        return list(dict.fromkeys(found))

    def works(self, router: str, neighbor: str, failed: int) -> bool:
        """Whether some adjacency from a router to another outlives the failures."""
        own, hops = self.index[router], self.hops(self.index[router]).values()
        return not self.router_bit[own] & failed and any(
            hop.next_hop.neighbor == neighbor and not hop.needs & failed for hop in hops
        )

    def label(self, node: str) -> str:
        """A node's hostname, where that tells it from the others."""
        return self._labels.get(node, node)

    def describe(self, failure: Failure) -> str:
        names = [self.label(node) for node in failure.nodes]
        if failure.kind is Kind.LINK:
            parallel = failure.ordinal or failure._replace(ordinal=1) in self._numbers
            text = f"link {names[0]} - {names[1]}" + f" #{failure.ordinal + 1}" * bool(parallel)
        elif failure.kind is Kind.PORT:
            text = f"port of {names[0]} on {names[1]}"
        else:
            text = f"{'LAN' if failure.kind is Kind.LAN else 'router'} {names[0]}"
        return f"{text} ({failure.area})" if failure.area and len(self.graphs) > 1 else text

    def _number(self, failure: Failure) -> int:
        if failure not in self._numbers:
            self._numbers[failure] = len(self.failures)
            self.failures.append(failure)
        return self._numbers[failure]

    def _wire(self, key: AreaKey, a: str, b: str, ordinal: int) -> list[Failure]:
        """The failures of one link of the graph: a link's own, or a port's and its LAN's."""
        area = None if key.protocol in (Protocol.ISIS, Protocol.TOPOLOGY) else key
        if self.nodes[self.index[a]].pseudonode:
            a, b = b, a
        if self.nodes[self.index[b]].pseudonode:
            return [Failure(Kind.PORT, (a, b), 0, area), Failure(Kind.LAN, (b,), 0, area)]
        ends = (a, b) if self.index[a] < self.index[b] else (b, a)
        return [Failure(Kind.LINK, ends, ordinal, area)]

    def _usable(self, graph: Graph) -> list[UsableLink]:
        """On the way, it gives each link, port and LAN its bit."""
        usable = []
        for (source, target), bundle in graph.links.items():
            a, b = graph.ids[source], graph.ids[target]
            back = graph.links.get((target, source), ())
            for ordinal, link in enumerate(bundle):
                failures = self._wire(graph.key, a, b, ordinal)
                if not graph.pseudonode[target]:
                    failures.append(self.router(b))
                needs = mask_of(map(self._number, failures))
                # RFC 7812 7.3.1 keeps repairs off a link that either end has costed out.
                if ordinal < len(back) and not (graph.shuns(link) or graph.shuns(back[ordinal])):
                    ends = self.index[a], self.index[b]
                    usable.append(UsableLink(*ends, link.metric, needs, graph.transit[source]))
        return usable
