"""Checks of the operator's firewall, NAT, policy rules and routes, with what lets repairs work."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import closing

from sidestep.core.config import Config
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.layout import TREES_TABLE, TUNNEL_DEVICE
from sidestep.core.policy.judge import Setup
from sidestep.core.routed import Routed
from sidestep.daemon.check import own_traffic
from sidestep.daemon.check.finding import Finding, Findings, failed, passed, warned
from sidestep.daemon.kernel.policy.reader import PolicyReader
from sidestep.daemon.service.wording import CONSENT

_SAVE = "Run these, and make the same changes where the rules are saved:"
_MOST_NAMED = 3


def inspect(
    links: Sequence[Interface], config: Config, colors: Collection[str], routed: Routed
) -> Findings:
    """`colors` are color addresses of each family that this router has tunnels in."""
    tunnel = config.tunnel
    if not tunnel.guard:
        text = f"it is off: whoever reaches UDP port {tunnel.port} can inject packets"
        yield warned("guard", text)
    with closing(PolicyReader()) as reader:
        reader.read(links, config, colors, routed)
    assert reader.setup
    probe_families = set(map(_probe_family, links))
    yield _firewall(reader.setup, own_traffic.dropped(reader.setup, probe_families, config))
    for rule in reader.setup.shadows():
        yield failed(
            "rules",
            f"{rule} routes the color addresses ahead of the trees, so this router stays out of "
            "the island",
            f"{_SAVE}\nip -{rule.family} rule add priority {max(rule.priority - 1, 0)} "
            f"to {tunnel.ranges.network(rule.family)} lookup {TREES_TABLE}",
        )


def _probe_family(link: Interface) -> int:
    """A link with no IPv4 subnet is probed over IPv6."""
    subnets = (own.reaches.network for own in link.addresses if ":" not in own.local)
    hosts = {f"{own.local}/32" for own in link.addresses}
    return 4 if any(str(subnet) not in hosts for subnet in subnets) else 6


def _firewall(setup: Setup, dropped: list[own_traffic.Dropped]) -> Finding:
    filters = list(dict.fromkeys(setup.filters()))
    faults, advice = [], []
    if filters and not setup.tunnel.cross_filters:
        more = f" and {len(filters) - _MOST_NAMED} more" * (len(filters) > _MOST_NAMED)
        named = ", ".join(filters[:_MOST_NAMED]) + more
        faults.append(f"a tunnel would get round {named}, so this router stays out of the island")
        advice += ["If that does not matter, add this to sidestep's config:", "[tunnel]", CONSENT]
    else:
        for chain in setup.firewall.shunning_tunnel():
            faults.append(f"{chain} may treat repaired traffic otherwise than the rest")
            advice.append(f"Each rule that names the IGP's links should name {TUNNEL_DEVICE} too.")
    for surely, verb in ((True, "drops"), (False, "may drop")):
        for chain in dict.fromkeys(drop.chain for drop in dropped if drop.surely is surely):
            what = (d.traffic.name for d in dropped if (d.chain, d.surely) == (chain, surely))
            faults.append(f"{chain} {verb} {', '.join(dict.fromkeys(what))}")
    if not faults:
        crossed = f"the config lets tunnels get round {filters[0]}" if filters else ""
        return passed("firewall", crossed or "nothing here filters or diverts forwarded traffic")
    links = sorted(link.name for link in setup.links)
    commands = [
        c for traffic, chain, _ in dropped for c in own_traffic.accepting(traffic, chain, links)
    ]
    fix = "\n".join(dict.fromkeys([*advice, *[_SAVE] * bool(commands), *commands]))
    broken = any(drop.surely and drop.traffic.essential for drop in dropped)
    broken |= any(setup.firewall.closed_to_tunnel())
    return (failed if broken else warned)("firewall", "; ".join(faults), fix)
