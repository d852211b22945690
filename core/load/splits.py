"""How the routers that run sidestep would share traffic under multipath."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from sidestep.core.graph import Graph, NodeNumber
from sidestep.core.load.channels import Outflow, weighted
from sidestep.core.model import Area, Link
from sidestep.core.multipath import Multipath, Splitter
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.simulator import Network, Simulator
from sidestep.core.simulator.network import Hop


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


def find_splits(
    simulator: Simulator, destinations: Iterable[int], multipath: Multipath, failed: int = 0
) -> dict[int, dict[int, Outflow]]:
    """By destination, at each router with more next hops than the IGP has converged on."""
    network, (area,) = simulator.network, simulator.database.areas
    graph, members = Graph(without(area, network, failed)), simulator.options.members_of(area.key)
    found: dict[int, dict[int, Outflow]] = {destination: {} for destination in destinations}
    for router in (r for r in graph.routers() if members is None or graph.ids[r] in members):
        spf = LocalSpf(graph, router)
        # Without the failed links, those parallel to them have other ordinals.
        left: dict[object, list[Hop]] = {}
        for next_hop, hop in network.hops(router).items():
            if not hop.needs & failed:
                left.setdefault((next_hop.neighbor, next_hop.link), []).append(hop)
        same = {hop: left[hop.neighbor, hop.link].pop(0) for hop in spf.next_hops}
        for destination, weights in Splitter(spf, multipath).splits(map(NodeNumber, found)):
            found[destination][router] = weighted({same[hop]: w for hop, w in weights.items()})
    return found
