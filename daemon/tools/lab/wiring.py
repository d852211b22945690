"""Links and addresses, made in a few batches of `ip` commands.

LANs are bridges in one more node, the switch. Every veth end has an interface index of its own:
when both ends have the same, the kernel may hold back a carrier event for a second.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from sidestep.daemon.tools.lab.node import Node
from sidestep.daemon.tools.lab.spec import Link, Network, Port, Router, Software

SWITCH = "_switch"
MANAGEMENT_GATEWAY = IPv4Address("172.20.0.1")


class End(NamedTuple):
    node: str
    interface: str


def _index(number: int, position: int) -> int:
    return 512 * (number + 1) + position


def link_local(number: int, position: int) -> str:
    """The address that the kernel gives a port, by the places of its link and of itself."""
    index = _index(number, position)
    return str(IPv6Address("fe80::ff:fe00:0") + ((index >> 24) << 40) + (index & 0xFFFFFF))


def _mac(index: int) -> str:
    return (b"\x02\x00" + index.to_bytes(4)).hex(":")


def _cable(link: Link, number: int, position: int) -> tuple[End, End]:
    ends = [End(port.node, port.interface) for port in link.ports]
    other = End(SWITCH, f"lan{number}p{position}") if link.lan else ends[1 - position]
    return ends[position], other


def cable(network: Network, link: Link, port: Port) -> tuple[End, End]:
    """The port's own end of its cable, and the other end. On a LAN, that is at the switch."""
    return _cable(link, network.links.index(link), link.ports.index(port))


def wire(network: Network, nodes: Mapping[str, Node]) -> None:
    nodes[SWITCH].run("ip", "-batch", "-", input="\n".join(_cabling(network, nodes)) + "\n")
    for name in network.attachments:
        nodes[name].run("ip", "-batch", "-", input="\n".join(_settings(network, name)) + "\n")
    for router in network.routers:
        for family in network.versions if router.table else ():
            rule = "rule", "add", "priority", 1000, "table", router.table
            nodes[router.name].run("ip", f"-{family}", *rule)


def _managed(network: Network) -> list[str]:
    return [node.name for node in network.nodes if node.container]


def _cabling(network: Network, nodes: Mapping[str, Node]) -> Iterator[str]:
    def end(where: End, index: int, mtu: int) -> str:
        home = f"netns {nodes[where.node].holder.pid} " if where.node != SWITCH else ""
        return f"name {where.interface} {home}index {index} address {_mac(index)} mtu {mtu}"

    for number, link in enumerate(network.links):
        if link.lan:
            yield f"link add lan{number} index {_index(number, 511)} type bridge mcast_snooping 0"
            yield f"link set lan{number} addrgenmode none"
        for position in range(len(link.ports) if link.lan else 1):
            own, other = _cable(link, number, position)
            near = end(own, _index(number, position), link.mtu)
            far = end(other, _index(number, 256 + position if link.lan else 1), link.mtu)
            yield f"link add {near} type veth peer {far}"
            if link.lan:
                yield f"link set {other.interface} addrgenmode none master lan{number}"
                yield f"link set {other.interface} up"
        if link.lan:
            yield f"link set lan{number} up"
    if managed := _managed(network):
        yield "link add management up type bridge mcast_snooping 0"
        yield f"address add {MANAGEMENT_GATEWAY}/16 dev management"
    for position, name in enumerate(managed):
        near = f"name eth0 netns {nodes[name].holder.pid}"
        yield f"link add manage{position} up master management type veth peer {near}"


def _settings(network: Network, name: str) -> Iterator[str]:
    yield "link set lo up"
    router = network.by_name.get(name)
    managed = _managed(network)
    for link, port in network.attachments[name]:
        if name not in managed:
            yield from _addresses(network, router, link, port)
        yield f"link set {port.interface} up"
    if name in managed:
        yield f"address add {MANAGEMENT_GATEWAY + 1 + managed.index(name)}/16 dev eth0"
        yield "link set eth0 up"
        yield f"route add default via {MANAGEMENT_GATEWAY}"
    elif router:
        for family in network.versions:
            if not network.lacks_loopback(name, family):
                yield f"address add {router.loopback(family)} dev lo"
        if router.software is not Software.BIRD:
            yield from (f"route add blackhole {prefix}" for prefix in router.kernel_externals)
    else:
        yield from host_routes(network, name)


def _addresses(network: Network, router: Router | None, link: Link, port: Port) -> Iterator[str]:
    if 4 in network.versions:
        address = port.ipv4
        if link.unnumbered and router and router.software is Software.BIRD:
            other = next(other for other in link.ports if other is not port)
            address = f"{port.address()} peer {other.ipv4}"
        yield f"address add {address} dev {port.interface}"
    if 6 in network.versions and not link.unnumbered:
        yield f"address add {port.ipv6} dev {port.interface} nodad"


def host_routes(network: Network, name: str) -> Iterator[str]:
    if gateway := network.gateway(name):
        for family in network.versions:
            yield f"route replace default via {gateway.address(family)}"
