"""From a lab's cables to the links that its IGP sees, for containerlab and netlab alike."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.topology.graph import TopologyBuilder

DEFAULT_METRIC = 10
"""IS-IS's own default, and the cost that FRR's OSPF gives a veth link."""


class Port(NamedTuple):
    node: str
    metric: int | None
    """None where the node forms no adjacency."""


def deliver_lab(
    routers: Iterable[str],
    cables: Sequence[Sequence[Port]],
    collector: Collector,
    *,
    areas: Collection[str],
    switches: Collection[str] = (),
) -> None:
    """Cables that switches join are one segment: a link between two ports, or a LAN of more."""
    from networkx.utils import UnionFind

    if len(areas) > 1:
        collector.note("the lab's areas and levels were taken for one area")
    topology = TopologyBuilder(collector)
    for name in routers:
        topology.node(name)
    joined: UnionFind[int | str] = UnionFind()
    for number, cable in enumerate(cables):
        joined.union(number, *(port.node for port in cable if port.node in switches))
    segments: dict[int | str, list[tuple[str, int]]] = {}
    for number, cable in enumerate(cables):
        active = [(node, metric) for node, metric in cable if metric and node not in switches]
        segments.setdefault(joined[number], []).extend(active)
    for ports in segments.values():
        if len({node for node, _ in ports}) < 2:
            continue
        if len(ports) == 2:
            (a, there), (b, back) = ports
            topology.link(a, b, there, back)
        else:
            topology.lan(ports)
    topology.deliver(cables=True)
