"""Checks of the owner's firewall, NAT and policy rules, with the commands that let repairs work."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import closing
from ipaddress import ip_address

from sidestep.core.config import TunnelConfig
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.layout import TREES_TABLE, TUNNEL_DEVICE
from sidestep.core.policy.firewall import Firewall
from sidestep.core.policy.routing_rules import arrival_difference
from sidestep.core.policy.treatment import TooLargeError
from sidestep.daemon.check import own_traffic, rewrite
from sidestep.daemon.check.finding import Finding, Findings, failed, passed, warned
from sidestep.daemon.kernel.policy import PolicyReader, carried_families

_SAVE = "Run these, and make the same changes where the rules are saved:"


def inspect(
    links: Sequence[Interface],
    tunnel: TunnelConfig,
    colors: Collection[str],
    *,
    backtracks: bool = True,
) -> Findings:
    """`colors` are color addresses of each family that this router has tunnels in."""
    if not tunnel.guard:
        text = f"it is off: whoever reaches UDP port {tunnel.port} can inject packets"
        yield warned("guard", text)
    with closing(PolicyReader()) as reader:
        reader.read(links, tunnel, colors)
    names, families = [link.name for link in links], carried_families(links, colors)
    if reader.failures:
        yield warned("firewall", "it cannot be read")
        return
    color_families: set[int] = {ip_address(color).version for color in colors}
    probe_families = set(map(_probe_family, links))
    try:
        if reader.tables is None:
            raise TooLargeError
        firewall = Firewall(reader.tables, reader.devices, names, tunnel, families, sys.byteorder)
        kinds = color_families, probe_families, color_families if backtracks else set()
        yield _firewall(firewall, own_traffic.dropped(firewall, tunnel, *kinds))
    except TooLargeError:
        text = "it is too large to judge, so this router stays out of the island"
        yield failed("firewall", text, "Move long lists of addresses from rules into sets.")
    if rule := reader.shadow:
        yield failed(
            "rules",
            f"{rule} routes the color addresses ahead of the trees, so this router stays out of "
            "the island",
            f"{_SAVE}\nip -{rule.family} rule add priority {max(rule.priority - 1, 0)} "
            f"to {tunnel.ranges.network(rule.family)} lookup {TREES_TABLE}",
        )
    differences = [arrival_difference(reader.rules, name, families) for name in names]
    if differences and all(differences):
        commands = [
            command
            for family in sorted(families)
            for command in rewrite.rule_commands(
                family, rewrite.listing("ip", f"-{family}", "rule"), names[0]
            )
        ]
        general = f"Each rule with `iif {names[0]}` needs a twin with `iif {TUNNEL_DEVICE}`."
        yield failed(
            "rules",
            f"{differences[0]} does not treat {TUNNEL_DEVICE} as it treats the IGP's links, so "
            "this router stays out of the island",
            "\n".join([general, *[_SAVE] * bool(commands), *commands]),
        )


def _probe_family(link: Interface) -> int:
    """A link with no IPv4 subnet is probed over IPv6."""
    subnets = (own.reaches.network for own in link.addresses if ":" not in own.local)
    hosts = {f"{own.local}/32" for own in link.addresses}
    return 4 if any(str(subnet) not in hosts for subnet in subnets) else 6


def _firewall(firewall: Firewall, dropped: list[own_traffic.Dropped]) -> Finding:
    links = firewall.links
    kinds = Counter(map(firewall.treatments.kind, links))
    links = sorted(links, key=lambda link: -kinds[firewall.treatments.kind(link)])
    arrivals = [list(firewall.arrival_differences(link)) for link in links]
    departures = {
        link: found for link in links if (found := [*firewall.departure_differences(link)])
    }
    faults, advice, commands = [], [], []
    for surely, verb in ((True, "drops"), (False, "may drop")):
        for chain in dict.fromkeys(drop.chain for drop in dropped if drop.surely is surely):
            what = (d.traffic.name for d in dropped if (d.chain, d.surely) == (chain, surely))
            faults.append(f"{chain} {verb} {', '.join(dict.fromkeys(what))}")
    differences = []
    if shut_out := bool(links) and all(arrivals):
        differences += arrivals[0]
        faults.append(
            f"{arrivals[0][0]} does not treat {TUNNEL_DEVICE} as it treats the IGP's links"
        )
    if departures:
        differences += departures.get(links[0], [])
        names = ", ".join(link.name for link in departures)
        faults.append(
            f"{next(iter(departures.values()))[0]} treats what leaves by {names} otherwise "
            f"than what leaves by {TUNNEL_DEVICE}, so tunnel repairs there are left to the IGP"
        )
    if not faults:
        return passed("firewall", f"it lets tunnels by, and treats {TUNNEL_DEVICE} like a link")
    if differences:
        advice.append(f"Each rule that matches {links[0].name} must match {TUNNEL_DEVICE} too.")
    for chain in {chain.table: chain for chain in differences}.values():
        commands += rewrite.table_commands(chain, rewrite.Model(links[0], links))
    if any(chain.table.masquerades for found in departures.values() for chain in found):
        advice.append(
            "Masquerading cannot be repaired. To have such traffic protected, translate it with "
            f"SNAT to a loopback address, on the links and on {TUNNEL_DEVICE} alike."
        )
    elif departures and not differences:
        advice.append("The links' own rules differ, and the tunnel can be like only some of them.")
    # These come last, because they move the rules that iptables' commands count.
    for traffic, chain, _ in dropped:
        commands += own_traffic.accepting(traffic, chain, sorted(link.name for link in links))
    broken = shut_out or any(drop.surely and drop.traffic.essential for drop in dropped)
    fix = "\n".join([*advice, *[_SAVE] * bool(commands), *dict.fromkeys(commands)])
    return (failed if broken else warned)("firewall", "; ".join(faults), fix)
