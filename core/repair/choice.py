"""Which repair each primary next hop gets.

A router cannot tell why an adjacency went, so it looks for a repair that survives the worst
explanation: first the loss of the neighbor, then of the link or LAN, then of just its own port on
that LAN. For each it tries the other primaries, parallel links and the configured methods in order.

A repair that avoids only the link leads packets to the neighbor by another side. If that neighbor
has in fact died, the router on the other side repairs as well, and may send them back. That cannot
go round if each router that repairs is nearer to the dead one than the last, so all such repairs
come before the others.
"""

from __future__ import annotations

from itertools import islice

from sidestep.core.plan import Gap, Method, Protection, Protects, Repair
from sidestep.core.repair.failures import FailureCase, FailureCases
from sidestep.core.repair.limits import Limits
from sidestep.core.repair.methods import NeighborMethods
from sidestep.core.repair.tunnels import Tunnel, Tunnels
from sidestep.core.rib.local_spf import LocalSpf, Target
from sidestep.core.spf import bits

MOST_NEXT_HOPS = 64
"""Of one repair. With no limit, n primaries would need n repairs of n - 1 next hops each."""

_Way = int | Tunnel | None
"""A mask of adjacencies or a tunnel; false if a method has neither."""
_Found = tuple[Method, int | Tunnel] | None


class Chooser:
    """The repairs of one router in one area, for one order of methods."""

    def __init__(
        self,
        spf: LocalSpf,
        failure_cases: list[FailureCases],
        neighbors: NeighborMethods,
        tunnels: Tunnels | None,
        limits: Limits,
        methods: tuple[Method, ...],
    ) -> None:
        self._spf = spf
        self._failure_cases = failure_cases
        self._neighbors = neighbors
        self._limits = limits
        self._methods = methods
        self._with_trees = Method.MRT in methods
        self._tunnels = tunnels if self._with_trees else None
        self._by_primary: dict[int, Protection] = {}
        """Where the primaries protect one another, the destination plays no part."""

    def protect(self, target: Target) -> Protection:
        if not target.gateways and target.primary in self._by_primary:
            return self._by_primary[target.primary]
        spf = self._spf
        repairs, gaps, lan_repairs = [], [], []
        for bit in bits(target.primary):
            link_lost, neighbor_lost = self._failure_cases[bit]
            position, repair = self._first_repair(target, bit, link_lost)
            if repair:
                repairs.append(repair)
            else:
                reason = self._limits.why_no_repair(link_lost[-1], target, self._with_trees)
                gaps.append(Gap(spf.next_hops[bit], reason))
            # A repair that survives the n-th way to lose the link survives the neighbor's n-th too.
            if uncovered := neighbor_lost[:position]:
                _, better = self._first_repair(target, bit, uncovered)
                lan_repairs += [better] if better else []
        protection = Protection(
            spf.expand(target.primary), tuple(repairs), tuple(gaps), tuple(lan_repairs)
        )
        if not gaps and all(r.method is Method.ECMP and not r.limit for r in repairs):
            self._by_primary[target.primary] = protection
        return protection

    def _first_repair(
        self, target: Target, bit: int, failures: tuple[FailureCase, ...]
    ) -> tuple[int, Repair | None]:
        """The position of the first failure that has a repair, and that repair."""
        spf = self._spf
        for position, failure in enumerate(failures):
            limit = ""
            if failure.protects is Protects.NODE:
                found = self._around_router(target, failure)
            elif found := self._around_link(target, failure):
                limit = self._limits.why_link_only(failure, target, self._with_trees)
            if not found:
                continue
            (method, way), failed = found, spf.next_hops[bit]
            if isinstance(way, Tunnel):
                via, color, endpoint = way.hops, way.color, spf.graph.ids[way.endpoint]
            else:
                via, color, endpoint = _thinned(way), None, None
            return position, Repair(
                failed, method, failure.protects, spf.expand(via), color, endpoint, limit
            )
        return len(failures), None

    def _around_router(self, target: Target, failure: FailureCase) -> _Found:
        if target.terminals == (failure.neighbor,):
            return None
        # Exits hand traffic on to a gateway, which the costs to the exits do not show.
        provable = failure.neighbor not in target.gateways
        if provable and (others := self._other_primaries(target, failure)):
            return Method.ECMP, others
        loop_free, tunnels = self._neighbors.loop_free, self._tunnels
        slacks = loop_free.slacks(target)
        safe = loop_free.avoiding(slacks, failure.avoided_node) if provable else 0
        if target.multi_area:
            safe &= loop_free.downstream(slacks)
        safe = (safe | self._to_terminals(target)) & ~failure.hops
        for method in self._methods:
            way: _Way = None
            if method is not Method.MRT:
                way = safe and self._neighbors.pick(method, target, failure, slacks, safe)
            elif tunnels:
                way = tunnels.to_terminal(failure, target)
                if not way and provable and not self._limits.is_cut_node(failure.neighbor, target):
                    way = tunnels.to_other(failure, target)
            if way:
                return method, way
        return None

    def _around_link(self, target: Target, failure: FailureCase) -> _Found:
        spf, limits, neighbor = self._spf, self._limits, failure.neighbor
        if parallel := spf.hops_to[neighbor] & spf.usable & ~failure.hops:
            return Method.PARALLEL, spf.cheapest(parallel)
        lost = failure.hops
        if failure.avoided_node != spf.source and not failure.far_port:
            lost |= spf.hops_to[failure.avoided_node]  # RFC 5286 3.3: the whole LAN may be gone
        if others := self._other_primaries(target, failure) & ~lost:
            return Method.ECMP, others
        if limits.is_cut_link(failure, target):
            return None
        loop_free, tunnels = self._neighbors.loop_free, self._tunnels
        slacks = loop_free.slacks(target)
        clear = loop_free.avoiding(slacks, failure.avoided_node) & ~lost
        safe = (clear & loop_free.downstream(slacks) | self._to_terminals(target)) & ~lost
        for method in self._methods:
            way: _Way = None
            if method is not Method.MRT:
                way = safe and self._neighbors.pick(method, target, failure, slacks, safe)
            elif tunnels:
                way = tunnels.to_terminal(failure, target)
                way = way or tunnels.to_other(failure, target, limits.bouncing(neighbor))
            if way:
                return method, way
        if target.multi_area or not (clear or tunnels):
            return None
        # With trees in use, a loop is risked only for packets whose destination has itself died.
        if self._with_trees and not target.dies_with(neighbor):
            barred, tunnels = limits.bouncing(neighbor), None
            clear = sum(1 << bit for bit in bits(clear) if spf.neighbors[bit] not in barred)
        for method in self._methods:
            if method is not Method.MRT:
                way = clear and self._neighbors.pick(method, target, failure, slacks, clear)
            else:
                way = tunnels.to_other(failure, target) if tunnels else None
            if way:
                return method, way
        return None

    def _other_primaries(self, target: Target, failure: FailureCase) -> int:
        """A primary's paths pass a node of the primary paths just if it is a primary for that."""
        spf = self._spf
        return target.primary & ~(failure.hops | spf.first_hops[failure.avoided_node] | spf.virtual)

    def _to_terminals(self, target: Target) -> int:
        """A neighbor that takes the traffic itself is loop-free at any metric."""
        hops_to, mask = self._spf.hops_to, 0
        for terminal in target.terminals:
            mask |= hops_to.get(terminal, 0)
        return mask & self._spf.usable


def _thinned(mask: int) -> int:
    if mask.bit_count() <= MOST_NEXT_HOPS:
        return mask
    *_, last = islice(bits(mask), MOST_NEXT_HOPS)
    return mask & ((2 << last) - 1)
