"""A testbed as a network for `sidestep lab up`, which runs it with no container engine.

Each node brings its own files, `exec` lines and start script; the machine's FRR and sidestep
stand in for the image. The addresses and metrics read here configure nothing. They tell the lab
where to send traffic and which routes to wait for.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath

from sidestep.core.errors import InputError
from sidestep.daemon.formats.text import located
from sidestep.daemon.formats.topology.clab_file import (
    ClabFile,
    Endpoint,
    Node,
    words,
)
from sidestep.daemon.formats.topology.frr_config import Address, FrrConfig
from sidestep.daemon.tools.containerlab import image, netlab
from sidestep.daemon.tools.lab.spec import (
    BACKBONE,
    Container,
    Host,
    Link,
    Network,
    Port,
    Router,
    Sidestep,
)


def load(path: str | Path) -> Network:
    """The network of a `.clab.yml`, or of the folder that has one."""
    topology = ClabFile.open(Path(path))
    configs = {}
    with located(str(topology.path)):
        netlab.adopt(topology)
        for name, node in topology.nodes.items():
            if node.is_switch:
                continue
            with located(f"node {name}"):
                if node.kind != "linux":
                    raise InputError(f"a node of kind {node.kind or 'none'} needs containerlab")
                configs[name] = FrrConfig(node)
        hosts = [
            Host(name, container=_container(topology.nodes[name]))
            for name, config in configs.items()
            if not config.protocols
        ]
        stubs = _stubs(topology, {host.name for host in hosts})
        routers = [
            _router(topology.nodes[name], config, stubs[name])
            for name, config in configs.items()
            if config.protocols
        ]
        if not routers:
            raise InputError("no node binds an FRR config that runs IS-IS or OSPF")
        # The lab waits for routes between all routers, so only what they all run counts.
        first, *others = (configs[router.name] for router in routers)
        protocols = [p for p in first.protocols if all(p in other.protocols for other in others)]
        families = set.intersection(*(set(_identity(c)) for c in (first, *others)))
        return Network(
            tuple(routers),
            tuple(_links(topology, configs)),
            tuple(hosts),
            protocols=tuple(protocols or first.protocols),
            families=tuple(sorted(families)),
        )


def _stubs(topology: ClabFile, hosts: set[str]) -> defaultdict[str, list[str]]:
    """Each node's interfaces that lead to no other router."""
    stubs = defaultdict(list)
    for wire in topology.wires:
        for end in wire.endpoints:
            if all(other.node in hosts for other in wire.endpoints if other != end):
                stubs[end.node].append(end.interface)
    return stubs


def _identity(config: FrrConfig, stubs: Collection[str] = ()) -> dict[int, tuple[str, Address]]:
    """For each family, an interface and an address that the IGP advertises.

    A loopback is best, and then a stub: those stay when a link between routers is cut.
    """
    found: dict[int, tuple[str, Address]] = {}
    for name in sorted(config.interfaces, key=lambda name: (name != "lo", name not in stubs)):
        for address in config.interfaces[name].addresses if config.in_igp(name) else ():
            if address.version in config.families and not address.is_link_local:
                found.setdefault(address.version, (name, address))
    return found


def _router(node: Node, config: FrrConfig, stubs: Collection[str]) -> Router:
    identity = _identity(config, stubs)
    if not identity:
        raise InputError(f"{node.name} has no interface with a known address in its IGP")
    addresses = {family: str(address.ip) for family, (_, address) in identity.items()}
    ours = node.image.startswith(image.PREFIX) or node.file(image.START)
    command = words(node.entrypoint) + words(node.command)
    if command[:2] == ("/sbin/tini", "--"):
        command = command[2:]
    command = command or (("bash", image.START) if ours else (image.FRR_START,))
    stand_ins = {image.FRR_START: "frr-start.sh", image.START: "start.sh"}
    files = tuple((str(image.DATA / name), inside) for inside, name in stand_ins.items())
    container = _container(node)
    bound = {inside for _, inside in container.files}
    return Router(
        node.name,
        ipv4=addresses.get(4, ""),
        ipv6=addresses.get(6, ""),
        sidestep=Sidestep() if image.START in command else None,
        level=config.level,
        isis_area=config.isis_area or Router.isis_area,
        area=config.area_of(identity[min(identity)][0]),
        container=replace(
            container,
            files=tuple(file for file in files if file[1] not in bound) + container.files,
            command=command,
        ),
    )


def _container(node: Node) -> Container:
    # Only the network's settings are private to a node: any other would change the machine.
    sysctls = [
        ("sh", "-c", 'echo "$1" > "$0"', str(PurePosixPath("/proc/sys", *key.split("."))), value)
        for key, value in node.sysctls.items()
        if key.startswith("net.") and "/" not in key
    ]
    binds = sorted(node.binds, key=lambda bind: bind.target)
    scratch = netlab.SCRATCH_FILES if node.file(netlab.CONFIGURE) else ()
    files = [(str(bind.source), str(bind.target)) for bind in binds]
    return Container(
        files=(*files, *((os.devnull, inside) for inside in scratch)),
        setup=(*sysctls, *node.setup),
        environment=tuple(node.environment.items()),
    )


def _links(topology: ClabFile, configs: dict[str, FrrConfig]) -> Iterator[Link]:
    lans: defaultdict[str, list[tuple[Endpoint, int]]] = defaultdict(list)
    for number, wire in enumerate(topology.wires, 1):
        ends = [end for end in wire.endpoints if end.node in configs]
        switches = [end.node for end in wire.endpoints if end.node not in configs]
        outside = any(node not in topology.nodes for node in switches)
        if wire.kind not in ("veth", "dummy") or outside or not ends:
            names = " and ".join(end.node for end in wire.endpoints)
            raise InputError(
                f"link {number} ({names}): without containerlab, a link has to join two nodes of"
                " the testbed, or a node and a bridge"
            )
        if switches:
            lans[switches[0]].append((ends[0], wire.mtu))
        else:
            yield _link(ends, wire.mtu, configs)
    for members in lans.values():
        ends, mtus = map(list, zip(*members, strict=True))
        yield replace(_link(ends, min(mtus), configs), lan=True)


def _link(ends: list[Endpoint], mtu: int, configs: dict[str, FrrConfig]) -> Link:
    ports, areas, levels = [], [], []
    for end in ends:
        interface = configs[end.node].interfaces[end.interface]
        addresses = {address.version: str(address) for address in reversed(interface.addresses)}
        ipv4, ipv6 = addresses.get(4, ""), addresses.get(6, "")
        config = configs[end.node]
        metric = config.metric(end.interface, min(config.protocols, default=None))
        ports.append(Port(end.node, metric, end.interface, ipv4, ipv6))
        areas.append(configs[end.node].area_of(end.interface))
        levels.append(interface.level)
    area, level = next(filter(None, areas), BACKBONE), next(filter(None, levels), None)
    return Link(tuple(ports), area=area, level=level, mtu=mtu)
