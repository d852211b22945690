"""Which repair each primary next hop gets.

A router cannot tell why an adjacency went, so it looks for a repair that survives the worst
explanation: first the loss of the neighbor, then of the link or LAN, then of just its own port on
that LAN. For each it tries the other primaries, parallel links and the configured methods in order.

A repair that avoids only the link leads packets to the neighbor by another side. If that neighbor
has in fact died, the router on the other side repairs as well, and may send them back. That cannot
go round if each router that repairs is nearer to the dead one than the last, so all such repairs
come before the others.

Proving neighbors loop-free is most of the work, and is the same whatever the methods. So a chooser
serves several orders of methods at once: the daemon has one, and `verify` adds each method alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sidestep.core.plan import Method, Protects
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.gates import Gates
from sidestep.core.repair.limits import Limits
from sidestep.core.repair.methods import NeighborMethods
from sidestep.core.repair.tunnels import Tunnel, Tunnels
from sidestep.core.rib.local_spf import NO_HOPS, HopSet, LocalSpf, Target

MethodOrder = tuple[Method, ...]
Way = HopSet | Tunnel
Choice = tuple[int, Method, Way]
"""The position of the failure case that a repair survives, its method, and where it leads."""
Choices = list[Choice | None]
"""One for each order of methods; None while that order has no repair."""

_FindTunnel = Callable[[Tunnels, Target, FailureCase], Tunnel | None]
_Orders = Sequence[tuple[int, MethodOrder]]
_MRT, _NODE = Method.MRT, Protects.NODE


class Chooser:
    """The repairs of one router in one area."""

    def __init__(
        self,
        spf: LocalSpf,
        neighbors: NeighborMethods,
        tunnels: Tunnels | None,
        limits: Limits,
        gates: Gates | None,
        orders: Sequence[MethodOrder],
    ) -> None:
        self._spf = spf
        self._neighbors = neighbors
        self._tunnels = tunnels
        self._limits = limits
        self._gates = gates
        self._orders = list(enumerate(orders))
        self._with_trees = [(n, order) for n, order in self._orders if _MRT in order]
        self._without_trees = [(n, order) for n, order in self._orders if _MRT not in order]

    def choose(self, target: Target, failures: tuple[FailureCase, ...]) -> Choices:
        """For each order, a repair for the first of the failures that has one."""
        chosen: Choices = [None] * len(self._orders)
        for position, failure in enumerate(failures):
            if failure.protects is _NODE:
                self._around_router(chosen, position, target, failure)
            else:
                self._around_link(chosen, position, target, failure)
            if None not in chosen:
                break
        return chosen

    def _around_router(
        self, chosen: Choices, position: int, target: Target, failure: FailureCase
    ) -> None:
        if target.terminals == (failure.neighbor,):
            return
        safe = NO_HOPS
        # Exits hand traffic on to a gateway, which the costs to the exits do not show.
        if failure.neighbor not in target.gateways:
            if others := self._other_primaries(target, failure):
                _give_all(chosen, (position, Method.ECMP, others))
                return
            loop_free = self._neighbors.loop_free
            slacks = loop_free.slacks(target)
            safe = loop_free.avoiding(slacks, failure.avoided_node)  # RFC 5286, Inequality 3
            if target.multi_area:
                safe &= loop_free.downstream(slacks)  # Inequality 2
        safe = (safe | self._to_terminals(target)) & ~failure.hops
        self._try(chosen, self._orders, position, target, failure, safe, self._past_router)

    def _around_link(
        self, chosen: Choices, position: int, target: Target, failure: FailureCase
    ) -> None:
        spf = self._spf
        parallel = spf.hops_to[failure.neighbor] & spf.usable & ~failure.hops
        if parallel := self._gates.hops(target, failure, parallel) if self._gates else parallel:
            _give_all(chosen, (position, Method.PARALLEL, spf.cheapest(parallel)))
            return
        lost = failure.hops
        if failure.avoided_node != spf.source and not failure.far_port:
            lost |= spf.hops_to[failure.avoided_node]  # RFC 5286 3.3: the whole LAN may be gone
        if others := self._other_primaries(target, failure) & ~lost:
            _give_all(chosen, (position, Method.ECMP, others))
            return
        if self._limits.is_cut_link(failure, target):
            return
        loop_free = self._neighbors.loop_free
        slacks = loop_free.slacks(target)
        link_protecting = loop_free.avoiding(slacks, failure.avoided_node) & ~lost  # Inequality 1
        downstream = link_protecting and link_protecting & loop_free.downstream(slacks)
        safe = downstream | self._to_terminals(target) & ~lost
        self._try(chosen, self._orders, position, target, failure, safe, self._past_link)
        if None in chosen and not target.multi_area:
            self._risk_a_loop(chosen, position, target, failure, link_protecting)

    def _risk_a_loop(
        self, chosen: Choices, position: int, target: Target, failure: FailureCase, hops: HopSet
    ) -> None:
        """Repairs that are not downstream, and so may loop if the neighbor itself has died.

        With trees in use, that is risked only for packets whose destination has died with it.
        """
        if target.dies_with(failure.neighbor):
            self._try(chosen, self._orders, position, target, failure, hops, _to_any_endpoint)
        elif hops:
            self._try(chosen, self._without_trees, position, target, failure, hops, None)
            if any(chosen[number] is None for number, _ in self._with_trees):
                hops &= ~self._spf.hops_to_any(self._limits.bouncing(failure.neighbor))
                self._try(chosen, self._with_trees, position, target, failure, hops, None)

    def _try(
        self,
        chosen: Choices,
        orders: _Orders,
        position: int,
        target: Target,
        failure: FailureCase,
        safe: HopSet,
        find_tunnel: _FindTunnel | None,
    ) -> None:
        """Give each order that has no repair yet that of its first method which finds one."""
        ranking, gates = None, self._gates
        safe = gates.hops(target, failure, safe) if gates else safe
        tried: dict[Method, Choice | None] = {}
        for number, order in orders if safe else self._with_trees if find_tunnel else ():
            if chosen[number]:
                continue
            for method in order:
                if method not in tried:
                    way: Way | None = None
                    if method is _MRT:
                        if find_tunnel and self._tunnels:
                            way = find_tunnel(self._tunnels, target, failure)
                            if gates:
                                way = gates.tunnel(
                                    target, failure, way, self._limits.barred(failure)
                                )
                    elif safe:
                        ranking = ranking or self._neighbors.rank(target, safe)
                        way = self._neighbors.pick(method, target, failure, ranking)
                    tried[method] = (position, method, way) if way else None
                if choice := tried[method]:
                    chosen[number] = choice
                    break

    def _past_router(self, tunnels: Tunnels, target: Target, failure: FailureCase) -> Tunnel | None:
        tunnel, neighbor = tunnels.to_terminal(failure, target), failure.neighbor
        if tunnel or neighbor in target.gateways or self._limits.is_cut_node(neighbor, target):
            return tunnel
        return tunnels.to_other(failure, target)

    def _past_link(self, tunnels: Tunnels, target: Target, failure: FailureCase) -> Tunnel | None:
        return tunnels.to_terminal(failure, target) or tunnels.to_other(
            failure, target, self._limits.bouncing(failure.neighbor)
        )

    def _other_primaries(self, target: Target, failure: FailureCase) -> HopSet:
        """A primary's paths pass a node of the primary paths just if it is a primary for that."""
        passing = self._spf.first_hops[failure.avoided_node]
        return target.primary & ~(failure.hops | passing | self._spf.virtual)

    def _to_terminals(self, target: Target) -> HopSet:
        """A neighbor that takes the traffic itself is loop-free at any metric."""
        hops_to, hops = self._spf.hops_to, NO_HOPS
        for terminal in target.terminals:
            hops |= hops_to.get(terminal, NO_HOPS)
        return hops & self._spf.usable


def _to_any_endpoint(tunnels: Tunnels, target: Target, failure: FailureCase) -> Tunnel | None:
    return tunnels.to_other(failure, target)


def _give_all(chosen: Choices, choice: Choice) -> None:
    chosen[:] = [earlier or choice for earlier in chosen]
