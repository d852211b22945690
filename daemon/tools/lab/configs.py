"""A router's FRR, BIRD and sidestep configs, as pure functions of the network."""

from __future__ import annotations

import json
import tomllib
from collections.abc import Iterator, Sequence
from ipaddress import collapse_addresses, ip_network
from typing import Any

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon import advertise
from sidestep.daemon.tools.lab.spec import Link, Network, Port, Router, Software

ISIS_INSTANCE = "1"
FRR_SOCKETS = "/var/run/frr"
BIRD_SOCKET = "/run/bird/bird.ctl"
_IP = {4: "ip", 6: "ipv6"}
_OSPF = {Protocol.OSPFV2: "ip ospf", Protocol.OSPFV3: "ipv6 ospf6"}
_CIRCUIT = {"level-1": "level-1", "level-2": "level-2-only", "level-1-2": "level-1-2"}
_FRR_DAEMON = {Protocol.ISIS: "isisd", Protocol.OSPFV2: "ospfd", Protocol.OSPFV3: "ospf6d"}


def frr_daemons(network: Network, name: str) -> list[str]:
    """The daemons that the router needs besides zebra."""
    daemons = [_FRR_DAEMON[protocol] for protocol in network.protocols]
    router = network.by_name[name]
    static = any(line.startswith(("ip route", "ipv6 route")) for line in router.extra)
    daemons += ["staticd"] * bool(router.externals or static)
    daemons += ["bgpd"] * any(line.startswith("router bgp") for line in router.extra)
    return daemons + ["bfdd"] * bool(network.bfd)


def frr_config(network: Network, name: str, addresses: bool = True) -> str:
    """An integrated `frr.conf`, for FRR 8 to 10. With `addresses`, zebra assigns them."""
    router = network.by_name[name]
    lines = ["frr defaults traditional", f"hostname {name}", "ip forwarding"]
    lines += ["ipv6 forwarding"] * (6 in network.versions)
    lines += _frr_externals(router)
    if network.bfd:
        interval, multiplier = network.bfd
        lines += ["bfd", " profile lab", f"  detect-multiplier {multiplier}"]
        lines += [f"  {way}-interval {interval}" for way in ("receive", "transmit")]
        lines += [" exit", "exit"]
    for protocol in network.protocols:
        if protocol is Protocol.ISIS:
            lines += _block(f"router isis {ISIS_INSTANCE}", _frr_isis(network, router))
        else:
            process = "router ospf" if protocol is Protocol.OSPFV2 else "router ospf6"
            lines += _block(process, _frr_ospf(network, router, protocol))
    lines += _block("interface lo", _frr_loopback(network, router, addresses))
    for link, port in network.attachments[name]:
        lines += _block(f"interface {port.interface}", _frr_port(network, link, port, addresses))
    for protocol in network.protocols if router.sidestep else ():
        lines.append("!")
        if protocol is Protocol.ISIS:
            lines += advertise.frr_isis_lines(ISIS_INSTANCE, network.versions)
        else:
            lines += advertise.frr_ospf_lines(protocol, network.areas_of(name))
    return "\n".join([*lines, *router.extra, ""])


def _block(head: str, settings: Iterator[str]) -> list[str]:
    return ["!", head, *(f" {setting}" for setting in settings), "exit"]


def _of_family(prefixes: tuple[str, ...], family: int) -> list[str]:
    return [prefix for prefix in prefixes if (":" in prefix) == (family == 6)]


def _frr_externals(router: Router) -> Iterator[str]:
    for family, ip in _IP.items():
        for prefix in _of_family(router.externals, family):
            yield f"{ip} route {prefix} blackhole"
        # Unfiltered, `redistribute kernel` would export a test's own routes too.
        networks: list[Any] = [ip_network(p) for p in _of_family(router.kernel_externals, family)]
        for block in collapse_addresses(networks):
            yield f"{ip} prefix-list external permit {block} le {block.max_prefixlen}"
        if networks:
            yield f"route-map external{family} permit 10"
            yield f" match {ip} address prefix-list external"
            yield "exit"


def _redistributed(router: Router, family: int) -> Iterator[tuple[str, str]]:
    """The kinds of route to redistribute, each with its filter."""
    if _of_family(router.externals, family):
        yield "static", ""
    if _of_family(router.kernel_externals, family):
        yield "kernel", f" route-map external{family}"


def _frr_isis(network: Network, router: Router) -> Iterator[str]:
    # The timers come first: the first LSP is made as soon as there is an address.
    if network.timers == "quick":
        yield "lsp-gen-interval 1"
        yield "spf-interval 1"
    yield f"is-type {_CIRCUIT[router.level]}"
    yield f"net {router.isis_area}.{router.system_id}.00"
    if network.multi_topology:
        yield "topology ipv6-unicast"
    if router.overloaded:
        yield "set-overload-bit"
    level = "level-1" if router.level == "level-1" else "level-2"
    for family in network.versions:
        for kind, only in _redistributed(router, family):
            yield f"redistribute ipv{family} {kind} {level}{only}"


def _frr_ospf(network: Network, router: Router, protocol: Protocol) -> Iterator[str]:
    version_2 = protocol is Protocol.OSPFV2
    yield f"{'ospf' if version_2 else 'ospf6'} router-id {router.router_id}"
    if network.timers == "quick":
        yield "timers throttle spf 0 50 1000"
        yield "timers lsa min-arrival 0"
        if version_2:
            yield "timers throttle lsa all 0"
    for area in network.areas_of(router.name):
        if area in network.stub_areas or area in network.nssa_areas:
            yield f"area {area} {'stub' if area in network.stub_areas else 'nssa'}"
    if router.overloaded:
        yield "max-metric router-lsa administrative" if version_2 else "stub-router administrative"
    for kind, only in _redistributed(router, 4 if version_2 else 6):
        yield f"redistribute {kind} metric-type {router.external_type}{only}"


def _frr_loopback(network: Network, router: Router, addresses: bool) -> Iterator[str]:
    for family in network.versions if addresses else ():
        yield f"{_IP[family]} address {ip_network(router.loopback(family))}"
    for protocol in network.protocols:
        if protocol is Protocol.ISIS:
            yield from (f"{_IP[family]} router isis {ISIS_INSTANCE}" for family in network.versions)
            yield "isis passive"
        else:
            yield f"{_OSPF[protocol]} area {router.area or network.areas_of(router.name)[0]}"
            yield f"{_OSPF[protocol]} passive"


def _frr_port(network: Network, link: Link, port: Port, addresses: bool) -> Iterator[str]:
    for family in network.versions if addresses else ():
        yield f"{_IP[family]} address {port.ipv4 if family == 4 else port.ipv6}"
    for protocol in network.protocols:
        prefix = _OSPF.get(protocol, "isis")
        if protocol is Protocol.ISIS:
            yield from (f"{_IP[family]} router isis {ISIS_INSTANCE}" for family in network.versions)
            yield f"isis metric {port.metric}"
            if link.level:
                yield f"isis circuit-type {_CIRCUIT[link.level]}"
        else:
            yield f"{prefix} cost {port.metric}"
        if network.is_stub(link):
            yield f"{prefix} passive"
        else:
            yield from _frr_adjacency(network, link, prefix)
        if protocol is not Protocol.ISIS:
            # Last, so that the interface starts with the timers above.
            yield f"{prefix} area {link.area}"
    yield from port.extra


def _frr_adjacency(network: Network, link: Link, prefix: str) -> Iterator[str]:
    if not link.lan:
        yield f"{prefix} network point-to-point"
    if network.timers == "quick":
        yield from _frr_quick_hellos(network, prefix)
    if network.bfd:
        yield f"{prefix} bfd"
        yield f"{prefix} bfd profile lab"


def _frr_quick_hellos(network: Network, prefix: str) -> Iterator[str]:
    yield f"{prefix} hello-interval {network.hello_seconds}"
    if prefix == "isis":
        yield f"isis hello-multiplier {network.dead_multiplier}"
        yield "isis csnp-interval 2"
    else:
        yield f"{prefix} dead-interval {network.hello_seconds * network.dead_multiplier}"
        yield f"{prefix} retransmit-interval 3"


def bird_config(network: Network, name: str) -> str:
    """A `bird.conf` for BIRD 2, which assigns no addresses."""
    router = network.by_name[name]
    lines = [f"router id {router.router_id};", "log stderr all;", "protocol device {}"]
    if network.bfd:
        timers = "interval {} ms; multiplier {};".format(*network.bfd)
        lines.append(f'protocol bfd {{ interface "*" {{ {timers} }}; }}')
    for protocol in network.protocols:
        family = 4 if protocol is Protocol.OSPFV2 else 6
        table = f"kernel table {router.table}; " * bool(router.table)
        lines.append(f"protocol kernel {{ {table}ipv{family} {{ export all; }}; merge paths; }}")
        if externals := _of_family(router.externals + router.kernel_externals, family):
            routes = (f"  route {prefix} blackhole;" for prefix in externals)
            lines += ["protocol static {", f"  ipv{family};", *routes, "}"]
        lines.append(f"protocol ospf v{2 if family == 4 else 3} {protocol} {{")
        lines += [*(f"  {line}" for line in _bird_ospf(network, router, family)), "}"]
    return "\n".join([*lines, *router.extra, ""])


def _bird_ospf(network: Network, router: Router, family: int) -> Iterator[str]:
    accept = f"ospf_metric{router.external_type} = 20; accept;"
    export = f"filter {{ if source != RTS_STATIC then reject; {accept} }}"
    redistributes = _of_family(router.externals + router.kernel_externals, family)
    yield f"ipv{family} {{ export {export if redistributes else 'none'}; }};"
    if router.overloaded:
        yield "stub router yes;"
    areas = network.areas_of(router.name)
    for index, area in enumerate(areas):
        yield f"area {area} {{"
        if area in network.stub_areas or area in network.nssa_areas:
            yield f"  {'stub' if area in network.stub_areas else 'nssa'}; summary yes;"
        if area == (router.area or areas[0]):
            yield f"  stubnet {ip_network(router.loopback(family))} {{ cost 1; }};"
        for link, port in network.attachments[router.name]:
            if link.area == area:
                settings = " ".join(_bird_port(network, link, port))
                yield f'  interface "{port.interface}" {{ {settings} }};'
        if router.sidestep:
            yield f"  {advertise.bird_interface_line(index)}"
        yield "};"


def _bird_port(network: Network, link: Link, port: Port) -> Iterator[str]:
    yield f"cost {port.metric};"
    if network.is_stub(link):
        yield "stub;"
    else:
        yield f"type {'broadcast' if link.lan else 'ptp'};"
        if network.timers == "quick":
            yield f"hello {network.hello_seconds}; wait 2; retransmit 2;"
            yield f"dead {network.hello_seconds * network.dead_multiplier};"
        if network.bfd:
            yield "bfd yes;"
    yield from port.extra


def sidestep_config(network: Network, name: str) -> str:
    """A `sidestep.toml` for a router that runs sidestep."""
    router = network.by_name[name]
    settings = router.sidestep
    if settings is None:
        raise InputError(f"{name} runs no sidestep in this lab")
    config: dict[str, Any] = {}
    if settings.source == "file":
        config = {"router": name, "source": [{"kind": "file", "path": settings.path}]}
    elif settings.source == "capture":
        config["source"] = [{"kind": "capture"}]
    elif router.software is Software.BIRD:
        config["source"] = [{"kind": "bird", "path": BIRD_SOCKET}]
    else:
        config["source"] = [{"kind": "frr", "path": FRR_SOCKETS}]
    if settings.methods:
        config["repair"] = {"methods": list(settings.methods)}
    return _toml(config, tomllib.loads(settings.extra))


def with_methods(text: str, methods: Sequence[str]) -> str:
    """A `sidestep.toml` like this one, with other repair methods."""
    try:
        return _toml(tomllib.loads(text), {"repair": {"methods": list(methods)}})
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"a router's sidestep.toml is not valid: {error}") from None


def _toml(config: dict[str, Any], changes: dict[str, Any]) -> str:
    for key, value in changes.items():
        config[key] = config.get(key, {}) | value if isinstance(value, dict) else value
    head: list[str] = []
    tables: list[str] = []
    for key, value in config.items():
        if isinstance(value, dict):
            tables.append("\n".join([f"[{key}]", *_toml_pairs(value)]))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            tables += ["\n".join([f"[[{key}]]", *_toml_pairs(table)]) for table in value]
        else:
            head += _toml_pairs({key: value})
    return "\n\n".join(filter(None, ["\n".join(head), *tables])) + "\n"


def _toml_pairs(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield f"{key if key.isidentifier() else json.dumps(key)} = {_toml_value(value)}"


def _toml_value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_toml_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
