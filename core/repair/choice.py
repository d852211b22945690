"""Which repair each primary next hop gets.

A router cannot tell why an adjacency went, so it looks for a repair that survives the worst
explanation: first the loss of the neighbor, then of the link or LAN, then of just its own port on
that LAN. For each it tries the other primaries, parallel links and the configured methods in order.

A repair that avoids only the link leads packets to the neighbor by another side. If that neighbor
has in fact died, the router on the other side repairs as well, and may send them back. That cannot
go round if each router that repairs is nearer to the dead one than the last, so all such repairs
come before the others.

With `shortest` first, a primary can have a second repair: the IGP's own way round the link, which
is taken once the neighbor is known to be alive, and so need not mind that risk.

Proving neighbors loop-free is most of the work, and is the same whatever the methods. So a chooser
serves several orders of methods at once: the daemon has one, and `verify` adds each method alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from sidestep.core.plan import Method, Protects
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.gates import Gates
from sidestep.core.repair.limits import Limits
from sidestep.core.repair.methods import NeighborMethods
from sidestep.core.repair.shortest import Detour, Shortest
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
_MRT, _SHORTEST, _NODE = Method.MRT, Method.SHORTEST, Protects.NODE


class Chooser:
    """The repairs of one router in one area."""

    def __init__(
        self,
        spf: LocalSpf,
        neighbors: NeighborMethods,
        shortest: Shortest,
        tunnels: Tunnels | None,
        limits: Limits,
        gates: Gates | None,
        orders: Sequence[MethodOrder],
    ) -> None:
        self._spf = spf
        self._neighbors = neighbors
        self._shortest, self._risks = shortest, shortest.risks
        self._tunnels = tunnels
        self._limits = limits
        self._gates = gates
        self._orders = list(enumerate(orders))
        self._with_trees = [(n, order) for n, order in self._orders if _MRT in order]
        self._without_trees = [(n, order) for n, order in self._orders if _MRT not in order]
        self._like_igp = [(n, order[:1]) for n, order in self._orders if _SHORTEST in order[:1]]
        self.minds_groups = bool(self._like_igp and self._risks.groups)
        self._slacks: dict[int, int] = {}
        """For each failure, that of the way which `shortest` has last found."""

    def choose(self, target: Target, failures: tuple[FailureCase, ...]) -> Choices:
        """For each order, a repair for the first of the failures that has one."""
        chosen: Choices = [None] * len(self._orders)
        for position, failure in enumerate(failures):
            if self.minds_groups and (wider := self._risks.widened(failure)):
                self._around_group(chosen, position, target, wider)
            if failure.protects is _NODE:
                self._around_router(chosen, position, target, failure)
            else:
                self._around_link(chosen, position, target, failure)
            if None not in chosen:
                break
        return chosen

    def once_alive(
        self, target: Target, failures: tuple[FailureCase, ...], chosen: Choices
    ) -> Choices:
        """For each order, the IGP's way round the link, where it beats what was just `chosen`."""
        better: Choices = [None] * len(chosen)
        open_to = [
            (n, c) for n, _ in self._like_igp if (c := chosen[n]) and c[1] is not Method.ECMP
        ]
        if not open_to:
            return better
        failure = failures[1]
        for case in filter(None, (self._risks.widened(failure), failure)):
            safe = self._allowed(target, case, self._link_protecting(target, case))
            if detour := self._detour(target, case, safe, False):
                choice, slack = self._named(1, target, case, detour.way), detour.slack
                break
        else:
            return better
        # A tunnel to the neighbor tells whether it is alive.
        testable = self._tunnels and self._tunnels.around(failure, failure.neighbor)
        for number, (position, method, _) in open_to if testable or choice[1] != _SHORTEST else ():
            is_igps = method is _SHORTEST and choice[1] is _SHORTEST
            if not (chosen[number] == choice or (is_igps and self._slacks[position] == slack)):
                better[number] = choice
        return better

    def _around_group(
        self, chosen: Choices, position: int, target: Target, failure: FailureCase
    ) -> None:
        if failure.protects is not _NODE:
            safe = self._downstream(target, failure)
        elif target.terminals == (failure.neighbor,):
            return
        else:
            safe = self._node_protecting(target, failure)
        self._try(chosen, self._like_igp, position, target, failure, safe, None)

    def _around_router(
        self, chosen: Choices, position: int, target: Target, failure: FailureCase
    ) -> None:
        if target.terminals == (failure.neighbor,):
            return
        others = self._other_primaries(target, failure)
        if others and failure.neighbor not in target.gateways:
            _give_all(chosen, (position, Method.ECMP, others))
            return
        safe = self._node_protecting(target, failure)
        self._try(chosen, self._orders, position, target, failure, safe, self._past_router)

    def _node_protecting(self, target: Target, failure: FailureCase) -> HopSet:
        safe = NO_HOPS
        # Exits hand traffic on to a gateway, which the costs to the exits do not show.
        if failure.neighbor not in target.gateways:
            loop_free = self._neighbors.loop_free
            slacks = loop_free.slacks(target)
            safe = loop_free.avoiding(slacks, failure.avoided_node)  # RFC 5286, Inequality 3
            if target.multi_area:
                safe &= loop_free.downstream(slacks)  # Inequality 2
        return (safe | self._to_terminals(target)) & ~failure.hops

    def _around_link(
        self, chosen: Choices, position: int, target: Target, failure: FailureCase
    ) -> None:
        spf = self._spf
        parallel = spf.hops_to[failure.neighbor] & spf.usable & ~failure.hops
        lost = self._lost(failure)
        if parallel := self._gates.hops(target, failure, parallel) if self._gates else parallel:
            if self._like_igp:  # The IGP may have a cheaper way than the parallel link.
                safe = self._downstream(target, failure) | parallel
                self._try(chosen, self._like_igp, position, target, failure, safe, None)
            _give_all(chosen, (position, Method.PARALLEL, spf.cheapest(parallel)))
            return
        if others := self._other_primaries(target, failure) & ~lost:
            _give_all(chosen, (position, Method.ECMP, others))
            return
        if self._limits.is_cut_link(failure, target):
            return
        safe = self._downstream(target, failure)
        self._try(chosen, self._orders, position, target, failure, safe, self._past_link)
        if None in chosen and not target.multi_area:
            self._risk_a_loop(chosen, position, target, failure)

    def _lost(self, failure: FailureCase) -> HopSet:
        """RFC 5286 3.3: the whole LAN may be gone."""
        on_lan = failure.avoided_node != self._spf.source and not failure.far_port
        return failure.hops | self._spf.hops_to[failure.avoided_node] if on_lan else failure.hops

    def _link_protecting(self, target: Target, failure: FailureCase) -> HopSet:
        """Inequality 1. Where the traffic might leave the area and come back, Inequality 2 too."""
        if target.multi_area:
            return self._downstream(target, failure)
        loop_free = self._neighbors.loop_free
        hops = loop_free.avoiding(loop_free.slacks(target), failure.avoided_node)
        return hops & ~self._lost(failure)

    def _downstream(self, target: Target, failure: FailureCase) -> HopSet:
        loop_free = self._neighbors.loop_free
        slacks = loop_free.slacks(target)
        hops = loop_free.avoiding(slacks, failure.avoided_node) & loop_free.downstream(slacks)
        return (hops | self._to_terminals(target)) & ~self._lost(failure)

    def _risk_a_loop(
        self, chosen: Choices, position: int, target: Target, failure: FailureCase
    ) -> None:
        """Repairs that are not downstream, and so may loop if the neighbor itself has died.

        With trees in use, that is risked only for packets whose destination has died with it.
        """
        hops, case = self._link_protecting(target, failure), (position, target, failure)
        if target.dies_with(failure.neighbor):
            self._try(chosen, self._orders, *case, hops, _to_any_endpoint, risking=True)
        else:
            self._try(chosen, self._without_trees, *case, hops, None, risking=True)
            if hops and any(chosen[number] is None for number, _ in self._with_trees):
                hops &= ~self._spf.hops_to_any(self._limits.bouncing(failure.neighbor))
                self._try(chosen, self._with_trees, *case, hops, None)

    def _try(
        self,
        chosen: Choices,
        orders: _Orders,
        position: int,
        target: Target,
        failure: FailureCase,
        safe: HopSet,
        find_tunnel: _FindTunnel | None,
        *,
        risking: bool = False,
    ) -> None:
        """Give each order that has no repair yet that of its first method which finds one."""
        ranking, gates = None, self._gates
        safe = self._allowed(target, failure, safe)
        tried: dict[Method, Choice | None] = {}
        for number, order in orders:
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
                    elif method is _SHORTEST:
                        bouncing = not (risking or failure.protects is _NODE)
                        if detour := self._detour(target, failure, safe, bouncing):
                            tried[method] = self._named(position, target, failure, detour.way)
                            self._slacks[position] = detour.slack
                    elif safe:
                        ranking = ranking or self._neighbors.rank(target, safe)
                        way = self._neighbors.pick(method, target, failure, ranking)
                    tried.setdefault(method, (position, method, way) if way else None)
                if choice := tried[method]:
                    chosen[number] = choice
                    break

    def _detour(
        self, target: Target, failure: FailureCase, safe: HopSet, downstream: bool
    ) -> Detour | None:
        """It takes the whole of a LAN for lost, so it has nothing new for the loss of one port."""
        if failure.avoided_node != self._spf.source and not failure.dead:
            return None
        gates = self._gates
        allowed = partial(gates.keeps, target, failure) if gates else None
        downstream |= target.multi_area
        return self._shortest.find(target, failure, safe, allowed, downstream=downstream)

    def _allowed(self, target: Target, failure: FailureCase, hops: HopSet) -> HopSet:
        hops = self._gates.hops(target, failure, hops) if self._gates else hops
        slacks = self._neighbors.loop_free.slacks(target) if hops else []
        return self._risks.hops(target, failure, hops, slacks)

    def _named(self, position: int, target: Target, failure: FailureCase, way: Way) -> Choice:
        if isinstance(way, Tunnel):
            return position, _SHORTEST, way
        if way & target.primary & ~self._spf.hops_to[failure.neighbor]:
            return position, Method.ECMP, way & target.primary
        parallel = way & self._spf.hops_to[failure.neighbor]
        return (position, Method.PARALLEL, parallel) if parallel else (position, _SHORTEST, way)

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
