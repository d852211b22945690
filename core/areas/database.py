"""The link-state database that a design would give, its size, and how much of it has repairs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from sidestep.core.areas.addressing import Addressing
from sidestep.core.areas.sets import Routers, members
from sidestep.core.areas.topology import Topology
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, Protocol
from sidestep.core.plan import Plan, Protects
from sidestep.core.planner import Planner

_ALWAYS_CHECKED = 3000
"""Pairs of routers whose coverage is worked out even when the time is up."""


class Size(NamedTuple):
    lsps: int
    """One for each router and each LAN at each level, not counting fragments."""
    links: int
    """Directed, as advertised."""


@dataclass
class Coverage:
    """Of the ordered pairs of routers, those whose first hops all have a repair."""

    pairs: int = 0
    protected: int = 0
    node_protected: int = 0
    """Each repair also avoids the next router, unless that is the sink."""


def database_of(
    topology: Topology, areas: Sequence[Routers], gateways: Routers, addressing: Addressing
) -> Database:
    """With loopbacks and aggregates as its only prefixes."""
    inside = [_flooded(topology, area, f"{number}") for number, area in enumerate(areas, 1)]
    backbone_nodes, backbone_links = _flooded(topology, gateways, "0")
    attached = {topology.nodes[gateway].id for gateway in members(gateways) if len(areas) > 1}

    def loopback(router: int) -> Prefix:
        return Prefix(f"{addressing.loopbacks[router]}/32", topology.nodes[router].id)

    def aggregate(router: int) -> Prefix:
        return Prefix(str(addressing.blocks[addressing.area_of[router]]), topology.nodes[router].id)

    level_1 = Area.of(
        AreaKey(Protocol.ISIS, "level-1"),
        (node._replace(attached=node.id in attached) for nodes, _ in inside for node in nodes),
        (link for _, links in inside for link in links),
        map(loopback, range(len(topology))),
    )
    prefixes = (kind(gateway) for gateway in members(gateways) for kind in (loopback, aggregate))
    level_2 = Area.of(AreaKey(Protocol.ISIS, "level-2"), backbone_nodes, backbone_links, prefixes)
    return Database.of([level_1, level_2])


def _flooded(topology: Topology, routers: Routers, scope: str) -> tuple[list[Node], list[Link]]:
    """The nodes and links that these routers advertise to each other."""
    nodes = [Node(topology.nodes[r].id, topology.nodes[r].name) for r in members(routers)]
    links = []
    for number, wire in enumerate(topology.wires):
        ports = [
            (topology.nodes[end].id, metric)
            for end, metric in zip(wire.ends, wire.metrics, strict=True)
            if routers >> end & 1
        ]
        if wire.lan and len(ports) > 1:
            nodes.append(lan := Node(f"lan {number} in {scope}", pseudonode=True))
            for router, metric in ports:
                links += [Link(router, lan.id, metric), Link(lan.id, router, 0)]
        elif len(ports) > 1:
            (a, there), (b, back) = ports
            links += [Link(a, b, there), Link(b, a, back)]
    return nodes, links


def flooded_size(topology: Topology, routers: Routers) -> Size:
    nodes, links = _flooded(topology, routers, "")
    return Size(len(nodes), len(links))


def database_sizes(topology: Topology, areas: Sequence[Routers], gateways: Routers) -> list[Size]:
    """What each router holds: its area's level 1, and on a gateway level 2 as well."""
    sizes: dict[int, Size] = {}
    backbone = flooded_size(topology, gateways)
    for area in areas:
        own = flooded_size(topology, area)
        both = Size(own.lsps + backbone.lsps, own.links + backbone.links)
        sizes |= {router: both if gateways >> router & 1 else own for router in members(area)}
    return [sizes[router] for router in range(len(topology))]


def coverages(
    topology: Topology,
    areas: Sequence[Routers],
    gateways: Routers,
    should_stop: Callable[[], bool] = lambda: False,
) -> tuple[Coverage, Coverage]:
    """For the design and for one flat area. If stopped, both cover the same random sources."""
    planned, flat = Coverage(), Coverage()
    sources = Random(0).sample(range(len(topology)), len(topology))
    for _ in zip(
        _count(planned, topology, areas, gateways, sources),
        _count(flat, topology, [topology.everyone], 0, sources),
        strict=True,
    ):
        if planned.pairs >= _ALWAYS_CHECKED and should_stop():
            break
    return planned, flat


def _count(
    coverage: Coverage,
    topology: Topology,
    areas: Sequence[Routers],
    gateways: Routers,
    sources: list[int],
) -> Iterator[Plan]:
    """Add one source's pairs to the coverage at each step."""
    addressing = Addressing(topology, areas)
    database = database_of(topology, areas, gateways, addressing)
    matches = [
        (
            f"{addressing.loopbacks[r]}/32",
            str(addressing.blocks[addressing.area_of[r]]),
            "0.0.0.0/0",
        )
        for r in range(len(topology))
    ]
    planner = Planner()
    for source in sources:
        plan = planner.plan(database, topology.nodes[source].id)
        for sink, prefixes in enumerate(matches):
            if sink == source:
                continue
            protection = next(plan.routes[p] for p in prefixes if p in plan.routes).protection
            coverage.pairs += 1
            if not protection.gaps:
                coverage.protected += 1
                coverage.node_protected += all(
                    repair.protects is Protects.NODE
                    or repair.failed.neighbor == topology.nodes[sink].id
                    for repair in protection.repairs
                )
        yield plan
