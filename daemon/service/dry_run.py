"""One look at the sources and the kernel that writes nothing: for `run --dry-run` and `check`."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

from sidestep.core.config import Config
from sidestep.core.control.own_colors import OwnColors
from sidestep.core.decision import DecisionProcess
from sidestep.core.fib import layout
from sidestep.core.fib.desired import DesiredFib, Verdict
from sidestep.core.fib.failures import ActiveFailures
from sidestep.core.fib.installed import by_prefix
from sidestep.core.fib.interfaces import Interface, Interfaces
from sidestep.core.fib.kept import kept_at_rest
from sidestep.core.fib.last_resort import DesiredLastResorts, LastResortTunnels
from sidestep.core.fib.main_table import MainTable
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.reasons import Unprotected
from sidestep.core.fib.recursive.sieve import Mesh, Sieve
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import NOTHING, Entries, Kind, Target, own_metric, without_standby
from sidestep.core.prefixes import prefix_bits
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.policy import PolicyReader
from sidestep.daemon.kernel.routes import others_routes, own_routes
from sidestep.daemon.kernel.sysctl import needed
from sidestep.daemon.sources.base import Source, SourceError

PATIENCE_SECONDS = 1.0
"""A file must lie still for a moment before it is read."""


class DryRun(NamedTuple):
    config: Config
    interfaces: dict[str, Interface]
    colors: OwnColors
    fib: ResolvedPlan
    verdicts: dict[str, Verdict]
    others: dict[str, Entries]
    """The kept table and the last-resort tables."""

    @property
    def links(self) -> list[Interface]:
        return _links(self.fib.resolver, self.interfaces)

    @property
    def entries(self) -> dict[str, Entries]:
        verdicts = self.verdicts.items()
        return {p: {**verdict.entries, **self.others.get(p, NOTHING)} for p, verdict in verdicts}

    @property
    def unprotected(self) -> dict[str, Unprotected]:
        return {p: v.unprotected for p, v in self.verdicts.items() if v.unprotected}

    def differences(self, resolving: Iterable[str] = ()) -> list[str]:
        """The prefixes for which the kernel does not hold what a fresh computation wants.

        `resolving` are those that the daemon has found recursive routes over.
        """
        held, wanted = by_prefix(own_routes()), self.entries
        wanted = wanted | {p: without_standby(wanted[p]) for p in resolving if p in wanted}
        prefixes = held.keys() | wanted
        return sorted(p for p in prefixes if held.get(p, NOTHING) != wanted.get(p, NOTHING))

    def commands(self) -> list[str]:
        """What the daemon would install, in the words of `ip` and `sysctl`."""
        tunnel = self.config.tunnel
        lines = [
            f"ip link add {layout.TUNNEL_DEVICE} up type vxlan gpe external dstport {tunnel.port}"
        ]
        lines += [f"ip link add {name} up type ifb" for name in sorted(self.colors.by_device)[1:]]
        lines += [f"ip tuntap add {layout.FORWARDER_DEVICE} mode tun"] * self.fib.backtracks
        for link in self.links:
            if link.name not in self.config.repair.exclude_interfaces:
                lines += [
                    f"sysctl net/ipv{f}/conf/{link.name}/{k}={v}"
                    for f, k, v in needed(link.name, loosen=tunnel.cross_filters)
                ]
        routes = sorted(
            (table == layout.MAIN_TABLE, table, prefix_bits(prefix), prefix, target)
            for prefix, entries in self.entries.items()
            for table, target in entries.items()
        )
        lines += [self._route(table, prefix, target) for _, table, _, prefix, target in routes]
        lines += [
            f"ip -{rule.family} rule add priority {rule.priority} "
            f"to {rule.destination} lookup {rule.table}"
            for rule in sorted(self.fib.tree_rules)
        ]
        for device, addresses in sorted(self.colors.by_device.items()):
            lines += [f"ip address add {address} dev {device}" for address in sorted(addresses)]
        return lines

    def _route(self, table: int, prefix: str, target: Target) -> str:
        names = {interface.index: name for name, interface in self.interfaces.items()}
        words = [
            "ip route add",
            "" if target.kind == Kind.UNICAST else Kind(target.kind).name.lower(),
        ]
        words += [prefix, f"table {'main' if table == layout.MAIN_TABLE else table}"]
        words += [f"metric {own_metric(table)}", target.source and f"src {target.source}"]
        words += [f"mtu {target.mtu}"] * bool(target.mtu)
        if tunnel := target.tunnel:
            words += [f"encap {'ip6' if ':' in tunnel.destination else 'ip'} id 1"]
            words += [f"dst {tunnel.destination}", tunnel.source and f"src {tunnel.source}"]
        for hop in target.hops:
            words += ["nexthop" * (len(target.hops) > 1), hop.gateway and f"via {hop.gateway}"]
            words += [f"dev {names[hop.ifindex]}"]
        return " ".join(filter(None, words))


async def read_patiently(source: Source) -> Snapshot:
    deadline = time.monotonic() + (0 if source.live else PATIENCE_SECONDS)
    while True:
        try:
            return await source.read()
        except SourceError:
            if time.monotonic() >= deadline:
                raise
        await asyncio.sleep(0.1)


def _links(resolver: NextHopResolver, interfaces: Interfaces) -> list[Interface]:
    names = {hop.adjacency.interface for hop in resolver.hops.values()}
    return [interfaces[name] for name in sorted(names)]


async def dry_run(
    config: Config, snapshots: list[Snapshot], *, joined: bool = False, failing: Iterable[str] = ()
) -> DryRun:
    """The state that the daemon should reach. Unless it has `joined`, its colors are assumed.

    `failing` are the color addresses of the tunnels that are known not to work.
    """
    with closing(Devices()) as devices:
        interfaces = await devices.interfaces()
    spare = max(interface.index for interface in interfaces.values()) + 1
    devices_to_be = [layout.TUNNEL_DEVICE]
    devices_to_be += [layout.FORWARDER_DEVICE] * (config.backtracks and not joined)
    for index, name in enumerate(devices_to_be, spare):
        interfaces.setdefault(name, Interface(index, name, own=True))
    decision = DecisionProcess(config, pretend_member=not joined).study(snapshots)
    colors = OwnColors()
    colors.update(decision, interfaces, config)
    resolver = NextHopResolver(decision, interfaces, guess=not config.live)
    with closing(PolicyReader()) as reader:
        policy = reader.read(
            _links(resolver, interfaces), config, decision.others_colors, decision.routed
        )
    sieve, mesh = (
        Sieve(config.tunnel.ranges),
        Mesh(config.recursive.max_routes, decision.advertised),
    )
    main = MainTable(sieve.sift(others_routes(), mesh)).routes
    plan = ResolvedPlan(
        decision, resolver, interfaces, config, colors.addresses, policy, sieve.clear
    )
    desired = DesiredFib(plan, ActiveFailures(failing=frozenset(failing)))
    verdicts = {
        prefix: desired.verdict(prefix, main.get(prefix, ()), NOTHING)
        for prefix in {*decision.routes, *plan.trees, *main}
    }
    last_resorts = DesiredLastResorts(LastResortTunnels(plan, {}), desired)
    others = {prefix: last_resorts.entries(prefix, routes) for prefix, routes in main.items()}
    for prefix, routes in main.items():
        if kept := kept_at_rest(plan, prefix, routes):
            others[prefix] = {**others[prefix], layout.KEPT_TABLE: kept}
    return DryRun(config, interfaces, colors, plan, verdicts, others)
