"""Which routes each prefix should have in the kernel, given what the IGP has installed for it.

A standby route takes over whenever the IGP's route goes, for whatever reason. So a prefix is armed
only while the IGP's route is there, wins, and has next hops that the plan expects. The exception
is a local failure, which is when the IGP's route is meant to go.

A pin table is asked before the main table, so any more specific route that it does not repair
gets a `throw` there. Every answer depends on one prefix alone, so one event costs one prefix.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from ipaddress import ip_network
from typing import NamedTuple

from sidestep.core.config import Config
from sidestep.core.decision import Decision
from sidestep.core.fib.failures import ActiveFailures, FailureScope
from sidestep.core.fib.interfaces import Interfaces
from sidestep.core.fib.layout import MAIN_TABLE, TREES_TABLE, port_table
from sidestep.core.fib.main_table import IGP_PROTOCOLS
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.routes import NOTHING, THROW, Entries, Hop, KernelRoute, Kind, Target
from sidestep.core.fib.targets import Targets, family_of
from sidestep.core.plan import NextHop, Protection, Protects
from sidestep.core.prefixes import PrefixIndex, is_host_route

NO_ROUTE = "the kernel has no route from the IGP to stand beside"
OTHER_PRIMARY = "the kernel's next hop is not the computed primary"
OTHER_WINS = "a route that is not the IGP's wins in the kernel"
DISAGREEMENTS = NO_ROUTE, OTHER_PRIMARY


class Verdict(NamedTuple):
    entries: Entries = NOTHING
    reason: str = ""
    """Why the prefix is not wholly protected; nothing if it is."""


class DesiredFib:
    def __init__(
        self,
        decision: Decision,
        resolver: NextHopResolver,
        interfaces: Interfaces,
        config: Config,
        own_addresses: Collection[str],
    ) -> None:
        self.decision, self.resolver, self._config = decision, resolver, config
        self._ranges = config.tunnel.ranges
        self._targets = Targets(decision, resolver, interfaces, config)
        self.trees = self._targets.trees(own_addresses)
        self.reasons: dict[str, str] = {}
        """Why each prefix that is not wholly protected is not."""
        self.armed: set[str] = set()
        self._verdicts: dict[tuple[object, ...], Verdict] = {}
        self._pierced: dict[tuple[int, frozenset[int]], Entries] = {}
        self._tables_of: dict[Protection, frozenset[int]] = {}
        self._subnets = PrefixIndex(p for p in decision.routes if not is_host_route(p))

    def entries(
        self,
        prefix: str,
        routes: tuple[KernelRoute, ...],
        installed: Entries,
        trouble: ActiveFailures,
    ) -> Entries:
        """All of one prefix's routes. `routes` are everyone else's for it in the main table."""
        entries = NOTHING
        if route := self.decision.routes.get(prefix):
            entries, reason = self._verdict(prefix, route.protection, routes, installed, trouble)
            if reason:
                self.reasons[prefix] = reason
            else:
                self.reasons.pop(prefix, None)
            (self.armed.add if entries else self.armed.discard)(prefix)
        tree = self.trees.get(prefix)
        if tree is None and routes and self._is_real(prefix, routes[0]):
            tree = THROW
        by_tree = tree is not None and tree.kind in (Kind.UNICAST, Kind.LOCAL)
        if self._subnets and (routes or entries) and not by_tree:
            entries = self._pierce(entries, self._covering(prefix))
        return {**entries, TREES_TABLE: tree} if tree else entries

    def primary(self, routes: tuple[KernelRoute, ...]) -> KernelRoute | None:
        """The IGP's route, if it is the one in use. With no IGP, any route will do."""
        if routes and (routes[0].protocol in IGP_PROTOCOLS or not self._config.live):
            return routes[0]
        return None

    def leads_to(self, hop: Hop, wire: ResolvedNextHop) -> bool:
        if hop.ifindex != wire.ifindex:
            return False
        return not self.resolver.neighbor_table(wire) or hop.gateway in wire.adjacency[3:5]

    def _verdict(
        self,
        prefix: str,
        protection: Protection,
        routes: tuple[KernelRoute, ...],
        installed: Entries,
        trouble: ActiveFailures,
    ) -> Verdict:
        if self._config.repair.exclude_prefixes and self._excluded(prefix):
            return Verdict(reason="excluded by the config")
        primary = self.primary(routes)
        if routes and not primary:
            return Verdict(reason=OTHER_WINS)
        failed = trouble.tables and trouble.tables & self._tables(protection)
        if failed and any(installed.get(table, THROW) != THROW for table in failed):
            if trouble.scope and primary and self._igp_is_safer(protection, primary, trouble):
                return Verdict(reason="the repair may cross a second failure")
            return self._during_failure(prefix, protection, installed, trouble)
        if not primary:
            return Verdict(reason=NO_ROUTE)
        key = protection, ":" in prefix, primary.target
        if key not in self._verdicts:
            self._verdicts[key] = self._beside(protection, family_of(prefix), primary.target)
        return self._verdicts[key]

    def _igp_is_safer(
        self, protection: Protection, primary: KernelRoute, trouble: ActiveFailures
    ) -> bool:
        """RFC 8333 gives up the delay on a second failure: here, once the IGP has a new route."""
        failed = self.resolver.behind(trouble.tables)
        if any(self.leads_to(hop, wire) for hop in primary.target.hops for wire in failed):
            return False
        link_only = any(repair.protects is Protects.LINK for repair in protection.repairs)
        return link_only or trouble.scope is FailureScope.WIDER

    def _during_failure(
        self, prefix: str, protection: Protection, installed: Entries, trouble: ActiveFailures
    ) -> Verdict:
        wires = self.resolver.wires
        used = tuple(
            hop
            for hop in protection.primary
            if hop in wires and any(table in installed for table in self._wire_tables(wires[hop]))
        )
        source = installed[MAIN_TABLE].source if MAIN_TABLE in installed else ""
        key = protection, ":" in prefix, used, source
        if key not in self._verdicts:
            self._verdicts[key] = self._arm(protection, family_of(prefix), used, source)
        verdict = self._verdicts[key]
        if trouble.latest is None or prefix in trouble.latest.routes:
            return verdict
        # The prefix is gone, and a standby would keep a BGP next hop alive. But a LAN that elects
        # a new designated router is missing from the database for a while, so its pin goes on.
        entries = NOTHING
        if prefix in trouble.latest.advertised and any(hop.on_lan for hop in used):
            entries = {t: target for t, target in verdict.entries.items() if t != MAIN_TABLE}
        return Verdict(entries, "the failure left no path")

    def _beside(self, protection: Protection, family: int, target: Target) -> Verdict:
        wires = {hop: self.resolver.wires.get(hop) for hop in protection.primary}
        if not any(wires.values()):
            return Verdict(reason="the primary neighbor's interface is not known")
        matches = [
            [hop for hop, wire in wires.items() if wire and self.leads_to(kernel_hop, wire)]
            for kernel_hop in target.hops
        ]
        if target.kind != Kind.UNICAST or not matches or not all(matches):
            return Verdict(reason=OTHER_PRIMARY)
        used = tuple(hop for hop in wires if any(hop in match for match in matches))
        return self._arm(protection, family, used, target.source)

    def _arm(
        self, protection: Protection, family: int, used: tuple[NextHop, ...], source: str
    ) -> Verdict:
        repairs = {repair.failed: repair for repair in protection.repairs}
        lan_repairs = {repair.failed: repair for repair in protection.lan_repairs}
        gaps = dict(protection.gaps)
        entries: dict[int, Target] = {}
        reason = ""
        for hop in used:
            wire = self.resolver.wires[hop]
            if wire.adjacency.interface in self._config.repair.exclude_interfaces:
                reason = reason or f"{wire.adjacency.interface} is excluded by the config"
                continue
            choices = [(port_table(wire.ifindex), repairs.get(hop), wire.ifindex)]
            if table := self.resolver.neighbor_table(wire):
                choices.append((table, lan_repairs.get(hop) or repairs.get(hop), 0))
            for table, repair, avoid in choices:
                target = self._targets.repair(repair, family, avoid) if repair else gaps[hop]
                if isinstance(target, str):
                    reason = reason or target
                    continue
                entries.setdefault(table, target._replace(source=source or target.source))
                if avoid:
                    entries.setdefault(MAIN_TABLE, entries[table])
        return Verdict(entries or NOTHING, reason)

    def _is_real(self, prefix: str, route: KernelRoute) -> bool:
        """Whether the trees would swallow a static, BGP or connected route in the color range."""
        color = route.protocol in IGP_PROTOCOLS
        return not color and bool(self.trees) and self._ranges.covers(prefix)

    def _excluded(self, prefix: str) -> bool:
        network = ip_network(prefix)
        return any(
            network.prefixlen >= other.prefixlen and network.network_address in other
            for other in self._config.repair.exclude_prefixes
        )

    def _wire_tables(self, wire: ResolvedNextHop) -> list[int]:
        return list(filter(None, (port_table(wire.ifindex), self.resolver.neighbor_table(wire))))

    def _tables(self, protection: Protection) -> frozenset[int]:
        if protection not in self._tables_of:
            wires = filter(None, map(self.resolver.wires.get, protection.primary))
            self._tables_of[protection] = frozenset(t for w in wires for t in self._wire_tables(w))
        return self._tables_of[protection]

    def _covering(self, prefix: str) -> frozenset[int]:
        """The pin tables that may repair a less specific prefix."""
        tables: frozenset[int] = frozenset()
        for shorter in self._subnets.covering(prefix):
            tables |= self._tables(self.decision.routes[shorter].protection)
        return tables

    def _pierce(self, entries: Entries, tables: frozenset[int]) -> Entries:
        if not tables:
            return entries
        if (
            entries and MAIN_TABLE not in entries
        ):  # Not a verdict that is kept, so its id may recur.
            return {**dict.fromkeys(tables, THROW), **entries}
        key = id(entries), tables
        if key not in self._pierced:
            self._pierced[key] = {**dict.fromkeys(tables, THROW), **entries}
        return self._pierced[key]


def unicast_trees(installed: Mapping[str, Entries]) -> dict[str, Target]:
    trees = ((prefix, entries.get(TREES_TABLE)) for prefix, entries in installed.items())
    return {prefix: tree for prefix, tree in trees if tree and tree.kind == Kind.UNICAST}
