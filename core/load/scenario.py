"""The network and the demands to work on: what-ifs, capacities, and a gravity model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

from sidestep.core.load import Demands, Traffic, busiest
from sidestep.core.model import Area, Link
from sidestep.core.simulator import Simulator

GRAVITY_UTILIZATION = 0.5

Ends = tuple[str, str]


def with_capacities(area: Area, given: Mapping[Ends, float], otherwise: float = 0) -> Area:
    """One that is given holds for both directions, unless the other has its own."""

    def capacity(link: Link) -> float:
        return given.get(link[:2]) or given.get(link[1::-1]) or link.capacity or otherwise

    return replace(area, links=tuple(each._replace(capacity=capacity(each)) for each in area.links))


def with_metrics(area: Area, metrics: Mapping[Ends, int]) -> Area:
    links = (link._replace(metric=metrics.get(link[:2], link.metric)) for link in area.links)
    return replace(area, links=tuple(links))


def drained(area: Area, routers: Collection[str]) -> Area:
    """They keep their own traffic, and carry no other."""
    nodes = (n._replace(overloaded=n.overloaded or n.id in routers) for n in area.nodes)
    return replace(area, nodes=tuple(nodes))


def gravity(simulator: Simulator) -> Demands:
    """Between each two routers, in proportion to the product of their sizes.

    A router's size is its links' capacity, or their number if some have none. The demands fill the
    busiest link to `GRAVITY_UTILIZATION`, or with no capacity at all they have a mean of 1.
    """
    routers = simulator.database.routers()
    links = [link for link in simulator.database.areas[0].links if link.source in routers]
    sized, sizes = all(link.capacity for link in links), defaultdict[str, float](float)
    for link in links:
        sizes[link.source] += link.capacity if sized else 1
    demands = {(a, b): sizes[a] * sizes[b] for a in sizes for b in sizes if a != b}
    scale = len(demands) / sum(demands.values())
    if any(link.capacity for link in links):
        most = busiest(Traffic(simulator, demands).normal).utilization
        scale = GRAVITY_UTILIZATION / most if most else scale
    return {pair: amount * scale for pair, amount in demands.items()}
