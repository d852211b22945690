"""One area as the algorithms see it: nodes are integers, and links have passed the two-way check.

Nodes are numbered in `id_order`, so comparing two numbers compares two `mrt_node_id`s (RFC 7811
5.1). The adjacency lists hold one entry for each pair of neighbors, at the cheapest metric of the
parallel links between them; `links` keeps every one of those.
"""

from __future__ import annotations

from math import inf
from typing import NewType

from sidestep.core.model import Area, Link, Protocol, id_order
from sidestep.core.plan import NextHop

ISIS_UNUSABLE_METRIC = 0xFFFFFF
"""RFC 5305 3 leaves such a link out of SPF, and so do the readers of the routers that follow it.
FRR routes over it, so one that reaches the model is costed out like any other."""

LAST_RESORT_METRIC = {
    Protocol.ISIS: 0xFFFFFE,
    Protocol.OSPFV2: 0xFFFF,
    Protocol.OSPFV3: 0xFFFF,
    Protocol.OSPFV3_IPV4: 0xFFFF,
}
"""A costed-out link: the IGP may still use it, but no repair should (RFC 7812 7.3.1)."""

NodeNumber = NewType("NodeNumber", int)
"""A router or a pseudonode, by its position in `Graph.ids`."""

Arcs = list[list[tuple[int, int]]]
"""For each node, its (neighbor, metric) pairs."""


def last_resort_metric(area: Area) -> float:
    """A plain topology has OSPF's, unless some metric is of a size that only IS-IS allows."""
    if area.key.protocol is not Protocol.TOPOLOGY:
        return LAST_RESORT_METRIC[area.key.protocol]
    ospf, isis = LAST_RESORT_METRIC[Protocol.OSPFV2], LAST_RESORT_METRIC[Protocol.ISIS]
    wide = [link.metric for link in area.links if link.metric > ospf]
    if max(wide, default=0) > ISIS_UNUSABLE_METRIC:
        return inf
    return isis if min(wide, default=isis) < isis else ospf


class Graph:
    """The nodes and links of an area. It ignores prefixes, and is never changed once built."""

    def __init__(self, area: Area, family: int = 0) -> None:
        """With a `family`, no path passes through a router that lacks that IP version."""
        self.key = area.key
        self.nodes = sorted(
            {node.id: node for node in area.nodes}.values(), key=lambda node: id_order(node.id)
        )
        self.ids = [node.id for node in self.nodes]
        self.index = {node_id: NodeNumber(number) for number, node_id in enumerate(self.ids)}
        self.pseudonode = [node.pseudonode for node in self.nodes]
        self.transit = [n.pseudonode or not (n.overloaded or n.lacks(family)) for n in self.nodes]
        """False for an overloaded router: a path may start or end there, but not pass through."""
        self.links = self._two_way_links(area)
        """The parallel links from one node to another, in the area's order."""
        self.successors: Arcs = [[] for _ in self.ids]
        """Ordered as RFC 7811 5.1 orders interfaces: by metric, then by neighbor."""
        self.predecessors: Arcs = [[] for _ in self.ids]
        """(neighbor, the metric from that neighbor to this node)."""
        arcs = [
            (bundle[0].metric if len(bundle) == 1 else min(link.metric for link in bundle), b, a)
            for (a, b), bundle in self.links.items()
        ]
        for metric, target, source in sorted(arcs):
            self.successors[source].append((target, metric))
            self.predecessors[target].append((source, metric))
        self.last_resort_metric = last_resort_metric(area)
        self.virtual = virtual = {
            (self.index[link.source], self.index[link.target])
            for link in area.links
            if link.virtual and link.source in self.index and link.target in self.index
        } & self.links.keys()
        """The ends of OSPF virtual links, which no router forwards over directly."""
        self.excluded_links = frozenset(area.excluded)
        self.excluded: set[tuple[int, int]] = {
            (a, b)
            for metric, b, a in (arcs if area.excluded else ())
            if self.excluded_links.issuperset(x for x in self.links[a, b] if x.metric == metric)
        }
        """The pairs of neighbors whose cheapest links are excluded."""
        self.costed_out = {
            pair
            for metric, b, a in arcs
            if metric >= self.last_resort_metric or (a, b) in self.excluded or (a, b) in virtual
            for pair in ((a, b), (b, a))
        }
        """The pairs of neighbors that no repair uses: virtual, excluded, or of a maximum metric."""

    def __len__(self) -> int:
        return len(self.ids)

    def _two_way_links(self, area: Area) -> dict[tuple[int, int], list[Link]]:
        index, pseudonode = self.index, self.pseudonode
        advertised: dict[tuple[int, int], list[Link]] = {}
        for link in area.links:
            source, target = index.get(link.source), index.get(link.target)
            if source is None or target is None or source == target:
                continue
            if not (pseudonode[source] and pseudonode[target]):
                advertised.setdefault((source, target), []).append(link)
        return {pair: bundle for pair, bundle in advertised.items() if pair[::-1] in advertised}

    def routers(self) -> list[NodeNumber]:
        """The nodes that are not pseudonodes."""
        return [node for node in self.index.values() if not self.pseudonode[node]]

    def routers_before(self, router: int) -> list[tuple[int, int]]:
        """(neighbor, cost) for each way that a router is one hop from a neighbor, LANs included."""
        found = []
        for node, metric in self.predecessors[router]:
            if self.pseudonode[node]:
                found += [(n, port + metric) for n, port in self.predecessors[node] if n != router]
            else:
                found.append((node, metric))
        return found

    def next_hops(self, router: int) -> tuple[NextHop, ...]:
        """Every adjacency of a router: one for each link, and on a LAN for each neighbor there."""
        hops = []
        for target, _ in self.successors[router]:
            neighbors = [target]
            if self.pseudonode[target]:
                neighbors = [other for other, _ in self.successors[target] if other != router]
            for ordinal, link in enumerate(self.links[router, target]):
                hops += [NextHop(self.key, self.ids[n], link, ordinal) for n in neighbors]
        index = self.index
        return tuple(sorted(hops, key=lambda hop: (index[hop.neighbor], hop.link, hop.ordinal)))

    def hop_cost(self, hop: NextHop) -> int:
        """The cost of reaching the neighbor over this very adjacency."""
        if not hop.on_lan:
            return hop.link.metric
        onward = self.links[self.index[hop.link.target], self.index[hop.neighbor]]
        return hop.link.metric + min(link.metric for link in onward)

    def shuns(self, link: Link) -> bool:
        """Whether its own end keeps repairs off a link."""
        return link.virtual or self.is_last_resort(link.metric) or link in self.excluded_links

    def is_last_resort(self, metric: int) -> bool:
        """Whether a metric says that the link is costed out."""
        return metric >= self.last_resort_metric
