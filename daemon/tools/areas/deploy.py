"""A design as a network of FRR routers, from which configs and labs are made.

FRR carries no level-1 prefix into level 2. So each gateway holds a blackhole route for its area's
block and redistributes that; inside the area, level 1's more specific routes win over it.
"""

from __future__ import annotations

from ipaddress import IPv6Network

from sidestep.core.areas.addressing import Addressing, area_address
from sidestep.core.areas.sets import Routers, set_of
from sidestep.core.areas.topology import Topology, Wire
from sidestep.core.errors import InputError
from sidestep.core.graph import ISIS_UNUSABLE_METRIC
from sidestep.daemon.tools.lab.spec import Level, Link, Network, Port, Router
from sidestep.daemon.tools.lab.topologies import safe_names


def ipv6_block(area: int) -> IPv6Network:
    return IPv6Network(f"fd00:0:{area}::/48")


def is_unused(wire: Wire, gateways: Routers, addressing: Addressing) -> bool:
    """Whether no adjacency forms on it: that takes two routers of one area, or two gateways."""
    areas = {addressing.area_of[end] for end in wire.ends}
    return len(areas) == len(wire.ends) and (set_of(wire.ends) & gateways).bit_count() < 2


def network_of(
    topology: Topology, gateways: Routers, addressing: Addressing, dual_stack: bool = False
) -> Network:
    """The routers keep the topology's order, and the links that of its wires."""
    names = list(safe_names({node.id: node.label for node in topology.nodes}).values())
    routers = []
    for router, name in enumerate(names):
        area, is_gateway = addressing.area_of[router], bool(gateways >> router & 1)
        loopback, block = addressing.loopbacks[router], addressing.blocks[area]
        aggregates = (str(block), *[str(ipv6_block(area))] * dual_stack)
        routers.append(
            Router(
                name,
                topology.label(router),
                ipv4=str(loopback),
                ipv6=str(ipv6_block(area)[int(loopback) - int(block.network_address)]),
                level="level-1-2" if is_gateway else "level-1",
                isis_area=area_address(area),
                externals=aggregates if is_gateway else (),
            )
        )
    links = []
    for number, wire in enumerate(topology.wires):
        if max(wire.metrics) >= ISIS_UNUSABLE_METRIC:
            raise InputError(
                f"the link from {names[wire.ends[0]]} to {names[wire.ends[1]]} has the metric "
                f"{max(wire.metrics)}, and IS-IS takes at most {ISIS_UNUSABLE_METRIC - 1}"
            )
        subnet, home = addressing.subnets[number], addressing.home_of[number]
        ports = (
            Port(
                names[end],
                metric,
                ipv4=f"{subnet[position]}/{subnet.prefixlen}",
                ipv6=f"{ipv6_block(home)[(number + 1 << 64) + position]}/64",
                extra=("isis passive",) if is_unused(wire, gateways, addressing) else (),
            )
            for position, (end, metric) in enumerate(zip(wire.ends, wire.metrics, strict=True), 1)
        )
        links.append(Link(tuple(ports), wire.lan, level=_level(wire, gateways, home)))
    return Network(tuple(routers), tuple(links), families=(4, 6) if dual_stack else (4,))


def _level(wire: Wire, gateways: Routers, home: int) -> Level | None:
    """On a LAN that holds both kinds of router, each one runs the levels that it has."""
    on_backbone = (set_of(wire.ends) & gateways).bit_count()
    if on_backbone < 2:
        return "level-1"
    if len(wire.ends) > 2:
        return None
    return "level-1-2" if home else "level-2"
