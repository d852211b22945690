"""From a lab's cables to the links that its IGP sees, for containerlab and netlab alike."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sidestep.daemon.formats.topology.graph import TopologyBuilder

DEFAULT_METRIC = 10
"""IS-IS's own default, and the cost that FRR's OSPF gives a veth link."""


class Port(NamedTuple):
    node: str
    metric: int | None
    """None where the node forms no adjacency."""


def add_cables(
    topology: TopologyBuilder, cables: Sequence[Sequence[Port]], switches: Collection[str]
) -> None:
    """Cables that switches join are one segment: a link between two ports, or a LAN of more."""
    leaders = {name: name for name in switches}

    def leader(name: str) -> str:
        while leaders[name] != name:
            leaders[name] = leaders[leaders[name]]
            name = leaders[name]
        return name

    for cable in cables:
        joined = [leader(port.node) for port in cable if port.node in leaders]
        leaders.update(dict.fromkeys(joined, joined[0]) if joined else {})
    segments: dict[int | str, list[tuple[str, int]]] = {}
    for number, cable in enumerate(cables):
        switch = next((leader(port.node) for port in cable if port.node in leaders), None)
        active = [(node, metric) for node, metric in cable if metric and node not in leaders]
        segments.setdefault(number if switch is None else switch, []).extend(active)
    for ports in segments.values():
        if len({node for node, _ in ports}) < 2:
            continue
        if len(ports) == 2:
            (a, there), (b, back) = ports
            topology.link(a, b, there, back)
        else:
            topology.lan(ports)
