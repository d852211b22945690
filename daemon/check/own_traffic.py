"""The packets that sidestep itself sends, and the firewall rules that let each kind through.

A sample of each kind is walked through the operator's chains, between each pair of devices that it
would really pass. For a chain that drops it, the fix is a rule in the words of that chain's tool.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from sidestep.core.colors import Network
from sidestep.core.config import Config
from sidestep.core.fib.layout import (
    FORWARDER_DEVICE,
    FORWARDER_PORT,
    PROBE_PORT,
    PROTOCOL,
    QUESTION_PORT,
    TUNNEL_DEVICE,
)
from sidestep.core.policy.firewall import TUNNEL, udp
from sidestep.core.policy.judge import Setup
from sidestep.core.policy.ruleset import Chain, Device, Hook, Key, Packet, addresses

_TUN = Device(FORWARDER_DEVICE, PROTOCOL)
_ICMP = {4: 1, 6: 58}
_NO_INPUT_DEVICE = (Hook.OUTPUT, Hook.POSTROUTING)
_NO_OUTPUT_DEVICE = (Hook.PREROUTING, Hook.INPUT)


class Traffic(NamedTuple):
    name: str
    family: int
    port: int | None
    """Of UDP. Without one it is ICMP."""
    colors: Network | None
    essential: bool
    """Whether no tunnel is used without it."""
    by_tun: bool = False
    """Whether it is all that goes to color addresses by the forwarder's device."""


class Dropped(NamedTuple):
    traffic: Traffic
    chain: Chain
    surely: bool
    """Otherwise the chain drops by default, and sidestep cannot tell if a rule accepts it first."""


def dropped(setup: Setup, link_families: set[int], config: Config) -> list[Dropped]:
    """`link_families` are the IP versions in which the neighbors are reached."""
    firewall, tunnel, links = setup.firewall, setup.tunnel, setup.links
    color_families = setup.tunnel_families
    passing = firewall.passing
    ends: list[tuple[Device | None, Device | None]] = [(link, None) for link in links]
    ends += [(None, link) for link in links]
    unwrapped = [(TUNNEL, link) for link in links]
    ways: dict[Traffic, list[tuple[Device | None, Device | None]]] = {}
    for family in sorted(color_families):
        colors = tunnel.ranges.network(family)
        ways[Traffic("tunnel packets", family, tunnel.port, colors, True)] = [*ends, *passing]
        ways[Traffic("tunnel proofs", family, PROBE_PORT, colors, True)] = [*unwrapped, *passing]
        ways[Traffic("pings from color addresses", family, None, colors, False)] = [*ends, *passing]
    for family in sorted(link_families):
        ways[Traffic("link probes", family, PROBE_PORT, None, False)] = [(d, d) for d in links]
    for family in sorted({*link_families, *color_families}):
        name = f"neighbors' questions (UDP port {QUESTION_PORT})"
        ways[Traffic(name, family, QUESTION_PORT, None, False)] = ends
    for family in sorted(color_families) if config.backtracks else ():
        name = f"forwarders' packets (UDP port {FORWARDER_PORT})"
        ways[Traffic(name, family, FORWARDER_PORT, None, False)] = ends
        colors, name = tunnel.ranges.network(family), f"tunnel packets on {FORWARDER_DEVICE}"
        entering = [(source, _TUN) for source in (None, TUNNEL, *links)]
        ways[Traffic(name, family, tunnel.port, colors, False, True)] = [*entering, (_TUN, None)]
    found: dict[tuple[Traffic, Chain], bool] = {}
    for traffic, pairs in ways.items():
        for surely, (source, to) in product((False, True), pairs):
            for chain in firewall.dropping(_packet(traffic), source, to, surely=surely):
                found[traffic, chain] = surely
    return [Dropped(*key, surely) for key, surely in found.items()]


def _packet(traffic: Traffic) -> Packet:
    color = str(traffic.colors[1]) if traffic.colors else ""
    if traffic.port:
        return udp(traffic.family, traffic.port, color)
    icmp: Packet = {Key.FAMILY: traffic.family, Key.PROTOCOL: _ICMP[traffic.family]}
    return {**icmp, Key.SADDR: addresses(color)[0]}


def _iptables_command(chain: Chain) -> list[str]:
    return chain.table.split() if " -t " in chain.table else []


def accepting(traffic: Traffic, chain: Chain, links: list[str]) -> Iterator[str]:
    """Commands that put rules first in the chain."""
    hook, family = chain.hook, traffic.family
    if traffic.by_tun:
        yield _accepting_tun(traffic, chain)
        return
    sources = [*links, TUNNEL_DEVICE] if traffic.port == PROBE_PORT and traffic.colors else links
    sources = [] if hook in _NO_INPUT_DEVICE else sources
    exits = [] if hook in _NO_OUTPUT_DEVICE else links
    sides = ("daddr",) if traffic.port else ("saddr", "daddr")
    protocol = "udp" if traffic.port else "icmp" if family == 4 else "ipv6-icmp"
    for side in sides:
        if command := _iptables_command(chain):
            tail = ["-p", protocol, *(["--dport", str(traffic.port)] if traffic.port else [])]
            tail += [f"-{side[0]}", str(traffic.colors)] if traffic.colors else []
            for source, to in product(sources or [""], exits or [""]):
                devices = [*(["-i", source] if source else []), *(["-o", to] if to else [])]
                yield shlex.join([*command, "-I", chain.name, *devices, *tail, "-j", "ACCEPT"])
            continue
        words = [
            key + ' { "' + '", "'.join(names) + '" }'
            for key, names in (("iifname", sources), ("oifname", exits))
            if names
        ]
        words += [f"{'ip' if family == 4 else 'ip6'} {side} {traffic.colors}"] * bool(
            traffic.colors
        )
        words.append(f"udp dport {traffic.port}" if traffic.port else f"meta l4proto {protocol}")
        yield shlex.join(["nft", f"insert rule {chain} {' '.join(words)} accept"])


def _accepting_tun(traffic: Traffic, chain: Chain) -> str:
    arriving, colors = chain.hook in _NO_OUTPUT_DEVICE, str(traffic.colors)
    if command := _iptables_command(chain):
        match = "-i" if arriving else "-o", FORWARDER_DEVICE, "-d", colors
        return shlex.join([*command, "-I", chain.name, *match, "-j", "ACCEPT"])
    device = f'{"iifname" if arriving else "oifname"} "{FORWARDER_DEVICE}"'
    address = f"{'ip' if traffic.family == 4 else 'ip6'} daddr {colors}"
    return shlex.join(["nft", f"insert rule {chain} {device} {address} accept"])
