"""The tunnel that stands in for a repair once more than one thing has failed.

A plain repair is loop-free under one failure only: a second router's repair may send the packet
back. A tunnel cannot loop, and where its tree is broken too, the forwarder takes it on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color, Method, NextHop, Protects, Repair, TreeHops
from sidestep.core.prefixes import family_of, is_within, with_family
from sidestep.core.repair.area import RouterInArea
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.tunnels import Tunnel, Tunnels
from sidestep.core.rib.local_spf import Target
from sidestep.core.rib.table import Resolved, RoutingTable
from sidestep.core.spf import bits

MOST_PRIMARIES = 4
"""A route with more has no last resort. They repair one another, and that cannot loop."""


@dataclass(frozen=True, eq=False)
class LastResort:
    """One destination's. Prefixes that are alike share it."""

    tunnels: Mapping[NextHop, Repair]
    """For the failure of each primary."""
    terminal: tuple[str, TreeHops] | None
    """The nearest member that advertises the destination, and the trees that lead there."""
    owner: str
    """That member, if the traffic needs no other router after it."""

    def tunnel(self, failed: NextHop) -> Repair | None:
        """For any next hop, since the IGP may have moved the route to another."""
        if failed in self.tunnels or not self.terminal:
            return self.tunnels.get(failed)
        endpoint, trees = self.terminal
        ways = [(c, via) for c, via in zip(Color, trees, strict=True) if via and failed not in via]
        ways.sort(key=lambda way: any(hop.neighbor == failed.neighbor for hop in way[1]))
        for color, via in ways:
            return Repair(failed, Method.MRT, Protects.LINK, via, color, endpoint)
        return None


class LastResorts:
    """One router's."""

    def __init__(
        self,
        areas: Sequence[RouterInArea],
        table: RoutingTable,
        by_family: Mapping[int, LastResorts],
        excluded: Sequence[IPv4Network | IPv6Network],
    ) -> None:
        """`by_family` has those for each IP version that some router does not forward."""
        self._areas, self._table, self._by_family = areas, table, by_family
        self._excluded = excluded
        self._known: dict[tuple[tuple[int, Target], ...], LastResort] = {}

    def by_prefix(self) -> dict[str, LastResort]:
        table, index = self._table, self._table.index
        groups = [self._of_route(table.resolve(advertisements)) for advertisements in index.groups]
        found = dict(zip(index.prefixes, map(groups.__getitem__, index.numbers), strict=True))
        found |= {prefix: self.of_prefix(prefix) for prefix in index.defaults}
        known = {prefix: last_resort for prefix, last_resort in found.items() if last_resort}
        for family, apart in self._by_family.items():
            known = with_family(known, family, apart.by_prefix())
        return known

    def of_prefix(self, prefix: str) -> LastResort | None:
        if is_within(prefix, self._excluded):
            return None
        if apart := self._by_family.get(family_of(prefix)):
            return apart.of_prefix(prefix)
        return self._of_route(self._table.lookup(prefix))

    def of_router(self, area: AreaKey, router: str) -> LastResort | None:
        spfs = {own.spf.graph.key: (n, own.spf) for n, own in enumerate(self._areas)}
        position, spf = spfs[area]
        return self._of_targets(((position, spf.target(spf.graph.index[router])),))

    def _of_route(self, route: Resolved | None) -> LastResort | None:
        return route and self._of_targets(route.targets)

    def _of_targets(self, targets: tuple[tuple[int, Target], ...]) -> LastResort | None:
        if sum(target.primary.bit_count() for _, target in targets) > MOST_PRIMARIES:
            return None
        if targets not in self._known:
            tunnels = {
                repair.failed: repair
                for position, target in targets
                for bit in bits(target.primary)
                if (repair := _repair(self._areas[position], target, bit))
            }
            area, target = self._areas[targets[0][0]], targets[0][1]
            ends = (area.spf.graph.ids[terminal] for terminal in target.terminals)
            end = next(filter(area.tree_hops.__contains__, ends), "")
            if end and not _keeps_gates(area, target, end):
                end = ""
            passes_on = target.summarized or target.multi_area or target.gateways
            terminal = (end, area.tree_hops[end]) if end else None
            self._known[targets] = LastResort(tunnels, terminal, "" if passes_on else end)
        return self._known[targets]


def _repair(area: RouterInArea, target: Target, bit: int) -> Repair | None:
    spf, failures = area.spf, area.failure_cases[bit].link_lost
    for find in (_to_terminal, _to_other) if area.tunnels else ():
        for failure in failures:
            tunnel = find(area, area.tunnels, failure, target) if area.tunnels else None
            if area.gates:
                tunnel = area.gates.tunnel(target, failure, tunnel, area.limits.barred(failure))
            if tunnel:
                way = spf.expand(tunnel.hops), tunnel.color, spf.graph.ids[tunnel.endpoint]
                return Repair(spf.next_hops[bit], Method.MRT, failure.protects, *way)
    return None


def _keeps_gates(area: RouterInArea, target: Target, endpoint: str) -> bool:
    gates, end = area.gates, area.spf.graph.index[endpoint]
    failures = (area.failure_cases[bit].link_lost[-1] for bit in bits(target.primary))
    return not gates or all(gates.keeps(target, failure, end) for failure in failures)


def _to_terminal(
    _: RouterInArea, tunnels: Tunnels, failure: FailureCase, target: Target
) -> Tunnel | None:
    return tunnels.to_terminal(failure, target)


def _to_other(
    area: RouterInArea, tunnels: Tunnels, failure: FailureCase, target: Target
) -> Tunnel | None:
    if failure.protects is Protects.LINK:
        return tunnels.to_other(failure, target, area.limits.bouncing(failure.neighbor))
    return None if failure.neighbor in target.gateways else tunnels.to_other(failure, target)
