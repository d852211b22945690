"""Every router's routes to the other routers of one area, from scratch."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from sidestep.core.graph import Graph, NodeNumber
from sidestep.core.load.flow import Routes
from sidestep.core.model import Area, Link
from sidestep.core.multipath import Multipath, Splitter
from sidestep.core.plan import NextHop
from sidestep.core.rib.local_spf import HopSet, LocalSpf
from sidestep.core.simulator import Network, Simulator
from sidestep.core.simulator.network import Hop
from sidestep.core.spf import UNREACHABLE


def without(area: Area, network: Network, failed: int) -> Area:
    """The area less the links that have failed. Every node stays, and so keeps its number."""
    links = list(area.links)
    for router in network.routers:
        working: dict[tuple[Link, int], bool] = {}
        for (_, _, link, ordinal), hop in network.hops(router).items():
            down = (hop.needs | network.router_bit[router]) & failed
            working[link, ordinal] = working.get((link, ordinal), False) or not down
        for link, _ in (key for key, works in working.items() if not works):
            links.remove(link)
    return replace(area, links=tuple(links))


def find_routes(
    simulator: Simulator,
    destinations: Collection[int],
    multipath: Multipath | None,
    failed: int = 0,
) -> dict[int, Routes]:
    """Once the IGP has converged. Only the routers that run sidestep use `multipath`."""
    network, (area,) = simulator.network, simulator.database.areas
    graph = Graph(without(area, network, failed)) if failed else network.graphs[area.key]
    members, size = simulator.options.members_of(area.key), len(graph)
    routes = {d: Routes([UNREACHABLE] * size, [()] * size, [()] * size) for d in destinations}
    for router in graph.routers():
        spf = LocalSpf(graph, router)
        known = _same_hops(network, router, spf.next_hops, failed)
        sharing = members is None or graph.ids[router] in members
        splitter = Splitter(spf, multipath) if multipath and sharing else None
        primaries: dict[HopSet, tuple[Hop, ...]] = {}
        for destination, (cost, hops, weights) in routes.items():
            if (mask := spf.first_hops[destination]) not in primaries:
                primaries[mask] = tuple(known[hop] for hop in spf.expand(mask))
            cost[router], hops[router] = spf.cost[destination], primaries[mask]
            if splitter and mask:
                split = splitter.weights(NodeNumber(destination))
                if len(split) > len(hops[router]):
                    hops[router] = tuple(known[hop] for hop in split)
                    weights[router] = tuple(split.values())
    return routes


def _same_hops(
    network: Network, router: int, next_hops: tuple[NextHop, ...], failed: int
) -> dict[NextHop, Hop]:
    """Without the failed links, those parallel to them have other ordinals."""
    left: dict[object, list[Hop]] = {}
    for next_hop, hop in network.hops(router).items():
        if not hop.needs & failed:
            left.setdefault((next_hop.neighbor, next_hop.link), []).append(hop)
    return {hop: left[hop.neighbor, hop.link].pop(0) for hop in next_hops}
