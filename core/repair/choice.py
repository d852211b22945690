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

from collections.abc import Container, Iterable
from functools import cached_property

from sidestep.core.maxflow import MaxFlowTable
from sidestep.core.mrt.trees import Trees
from sidestep.core.plan import Gap, Method, Options, Protection, Protects, Repair
from sidestep.core.repair.cuts import Cuts
from sidestep.core.repair.neighbors import LoopFreeNeighbors, Slacks
from sidestep.core.repair.tunnels import Tunnel, Tunnels
from sidestep.core.repair.vantage import Failure, Target, Vantage
from sidestep.core.spf import bits, spread
from sidestep.core.transverse import Transverse

CUT_LINK = "cut link"
CUT_ROUTER = "cut router"
IS_DESTINATION = "the next hop is the destination"
NO_NEIGHBOR = "no loop-free neighbor"
OUTSIDE_ISLAND = "outside the island"
NOT_A_MEMBER = "this router is outside the island"
NO_TRANSIT = "the other paths are overloaded or costed out"
OTHER_AREA = "the other paths may lead through another area"


class Chooser:
    """The repairs of one router in one area. Every table is built when it is first needed."""

    def __init__(
        self,
        vantage: Vantage,
        trees: Trees | None,
        members: Container[str] | None,
        options: Options,
    ) -> None:
        self.vantage = vantage
        self.trees = trees
        self._members = members
        self._methods = options.methods
        self._tunnels = Tunnels(vantage, trees) if trees and Method.MRT in self._methods else None
        self.maxflow = MaxFlowTable(
            vantage.graph, vantage.source, options.flow_weight, options.distance_weight
        )
        self._transverse: dict[Method, Transverse] = {}
        self._by_primary: dict[int, Protection] = {}
        self._bouncing: dict[int, set[int]] = {}

    @cached_property
    def loop_free(self) -> LoopFreeNeighbors:
        return LoopFreeNeighbors(self.vantage)

    @cached_property
    def _cuts(self) -> Cuts:
        return Cuts(self.vantage.graph, self.vantage.source)

    def transverse(self, method: Method) -> Transverse:
        if method not in self._transverse:
            graph, source = self.vantage.graph, self.vantage.source
            self._transverse[method] = Transverse(graph, source, multi=method is Method.MDT)
        return self._transverse[method]

    def protect(self, target: Target) -> Protection:
        if not target.gateways and target.primary in self._by_primary:
            return self._by_primary[target.primary]
        vantage = self.vantage
        repairs, gaps, lan_repairs = [], [], []
        for bit in bits(target.primary):
            link_lost, neighbor_lost = vantage.failures(bit)
            rank, repair = self._first_repair(target, bit, link_lost)
            if repair:
                repairs.append(repair)
            else:
                gaps.append(Gap(vantage.next_hops[bit], self._why_no_repair(target, bit)))
            # The two lists of failures run in step, so this leaves out what is covered already.
            if neighbor_lost and (
                better := self._first_repair(target, bit, neighbor_lost[:rank])[1]
            ):
                lan_repairs.append(better)
        protection = Protection(
            vantage.expand(target.primary), tuple(repairs), tuple(gaps), tuple(lan_repairs)
        )
        if not gaps and all(r.method is Method.ECMP and not r.limit for r in repairs):
            self._by_primary[target.primary] = protection
        return protection

    def _first_repair(
        self, target: Target, bit: int, failures: tuple[Failure, ...]
    ) -> tuple[int, Repair | None]:
        """The repair for the first of the failures that has one, and that failure's position."""
        vantage = self.vantage
        for position, failure in enumerate(failures):
            if failure.protects is Protects.NODE:
                found, limit = self._around_router(target, failure), ""
            else:
                found = self._around_link(target, failure)
                limit = self._why_link_only(target, failure) if found else ""
            if not found:
                continue
            (method, way), failed = found, vantage.next_hops[bit]
            if isinstance(way, Tunnel):
                via, color, endpoint = way.hops, way.color, vantage.graph.ids[way.endpoint]
            else:
                via, color, endpoint = way, None, None
            return position, Repair(
                failed, method, failure.protects, vantage.expand(via), color, endpoint, limit
            )
        return len(failures), None

    def _around_router(
        self, target: Target, failure: Failure
    ) -> tuple[Method, int | Tunnel] | None:
        if target.terminals == (failure.neighbor,):
            return None
        # Exits pass traffic on to a gateway, which distances to the exits do not show.
        provable = failure.neighbor not in target.gateways
        if provable and (others := self._other_primaries(target, failure)):
            return Method.ECMP, others
        slacks = self.loop_free.slacks(target)
        allowed = self.loop_free.avoiding(slacks, failure.shunned) if provable else 0
        if target.contested:
            allowed &= self.loop_free.downstream(slacks)
        allowed = (allowed | self._to_terminals(target)) & ~failure.hops
        for method in self._methods:
            way: int | Tunnel | None = None
            if method is not Method.MRT:
                way = allowed and self._pick(method, target, failure, slacks, allowed)
            elif self._tunnels:
                way = self._tunnels.to_terminal(failure, target)
                if not way and provable and not self._parts(failure.neighbor, target):
                    way = self._tunnels.to_other(failure, target)
            if way:
                return method, way
        return None

    def _around_link(self, target: Target, failure: Failure) -> tuple[Method, int | Tunnel] | None:
        vantage, tunnels = self.vantage, self._tunnels
        if parallel := vantage.hops_to[failure.neighbor] & vantage.usable & ~failure.hops:
            return Method.PARALLEL, vantage.cheapest(parallel)
        # Other adjacencies on a LAN are no use if the whole of it may be gone.
        lost = failure.hops
        if failure.shunned != vantage.source and not failure.far_port:
            lost |= vantage.hops_to[failure.shunned]
        if others := self._other_primaries(target, failure) & ~lost:
            return Method.ECMP, others
        slacks = self.loop_free.slacks(target)
        loop_free = self.loop_free.avoiding(slacks, failure.shunned) & ~lost
        nearer = loop_free & self.loop_free.downstream(slacks) | self._to_terminals(target) & ~lost
        search = tunnels if tunnels and not self._is_cut(target, failure) else None
        for method in self._methods:
            way: int | Tunnel | None = None
            if method is not Method.MRT:
                way = nearer and self._pick(method, target, failure, slacks, nearer)
            elif search:
                way = search.to_terminal(failure, target) or search.to_other(
                    failure, target, self._bounce_back(failure.neighbor)
                )
            if way:
                return method, way
        if target.contested or not (loop_free or search):
            return None
        # With trees in use, a loop is risked only for packets that nothing could deliver.
        if Method.MRT in self._methods and not self._parts(failure.neighbor, target):
            barred, search = self._bounce_back(failure.neighbor), None
            loop_free &= ~sum(1 << b for b in bits(loop_free) if vantage.neighbors[b] in barred)
        for method in self._methods:
            if method is not Method.MRT:
                way = loop_free and self._pick(method, target, failure, slacks, loop_free)
            else:
                way = search and search.to_other(failure, target)
            if way:
                return method, way
        return None

    def _other_primaries(self, target: Target, failure: Failure) -> int:
        """A primary's paths pass a node of the primary paths just if it is a primary for that."""
        vantage = self.vantage
        return target.primary & ~failure.hops & ~vantage.first_hops[failure.shunned]

    def _to_terminals(self, target: Target) -> int:
        """A neighbor that takes the traffic itself is loop-free at any metric (RFC 8518 3)."""
        hops_to, mask = self.vantage.hops_to, 0
        for terminal in target.terminals:
            mask |= hops_to.get(terminal, 0)
        return mask & self.vantage.usable

    def _pick(
        self, method: Method, target: Target, failure: Failure, slacks: Slacks, allowed: int
    ) -> int:
        """The adjacencies that a method prefers among those proved safe, if it finds any."""
        vantage = self.vantage
        if method is Method.MAXFLOW:
            neighbors = list({vantage.neighbors[bit] for bit in bits(allowed)})
            if len(neighbors) > 1:
                goal = next(t for t in target.terminals if t not in failure.dead)
                ranking = self.maxflow.ranking(goal, neighbors)
                allowed &= vantage.hops_to[ranking[0].via] if ranking else allowed
        elif method is not Method.LFA:
            allowed &= self.loop_free.downstream(slacks)
            for _, mask in slacks:
                if found := self._validated(method, target, bits(mask & allowed)):
                    return found
            return 0
        for _, mask in slacks:
            if mask & allowed:
                return mask & allowed
        return vantage.cheapest(allowed)

    def _validated(self, method: Method, target: Target, candidates: Iterable[int]) -> int:
        """The candidates for which DT or mDT knows a path that passes Rule 2."""
        vantage, found = self.vantage, 0
        for bit in candidates:
            onward = self.transverse(method).onward(vantage.neighbors[bit])
            for node, extra in target.exits:
                if onward[node] + extra < vantage.cost[node]:
                    found |= 1 << bit
        return found

    def _bounce_back(self, neighbor: int) -> set[int]:
        """The routers whose way to a dead neighbor ends at one that might repair towards here."""
        if neighbor not in self._bouncing:
            vantage, members = self.vantage, self._members
            graph, own = vantage.graph, (vantage.cost[neighbor], vantage.source)
            last_hops = [
                (metric + access, router)
                for node, metric in graph.predecessors[neighbor]
                for router, access in (
                    graph.predecessors[node] if graph.pseudonode[node] else [(node, 0)]
                )
                if router != neighbor
            ]
            seeds = [
                (*last, int(last >= own and (members is None or graph.ids[last[1]] in members)))
                for last in last_hops
            ]
            _, repairs = spread(graph.predecessors, graph.transit, neighbor, seeds)
            self._bouncing[neighbor] = {node for node, flag in enumerate(repairs) if flag}
        return self._bouncing[neighbor]

    def _parts(self, node: int, target: Target) -> bool:
        return target.terminals == (node,) or self._cuts.node_parts(node, target.terminals)

    def _is_cut(self, target: Target, failure: Failure) -> bool:
        """Whether no path at all survives the loss of a link, a port or a LAN."""
        if failure.dead:
            return self._parts(failure.shunned, target)
        if failure.far_port:
            return False
        far_end = failure.neighbor if failure.shunned == self.vantage.source else failure.shunned
        return self._cuts.link_parts(far_end, target.terminals)

    def _why_no_repair(self, target: Target, bit: int) -> str:
        least = self.vantage.failures(bit).link_lost[-1]
        return CUT_LINK if self._is_cut(target, least) else self._why_not(target)

    def _why_link_only(self, target: Target, failure: Failure) -> str:
        if target.terminals == (failure.neighbor,):
            return IS_DESTINATION
        return CUT_ROUTER if self._parts(failure.neighbor, target) else self._why_not(target)

    def _why_not(self, target: Target) -> str:
        """Why a path that exists is of no use."""
        if Method.MRT not in self._methods:
            return NO_NEIGHBOR
        if not self.trees:
            return NOT_A_MEMBER
        return OTHER_AREA if target.contested else self._island_limit

    @cached_property
    def _island_limit(self) -> str:
        graph, members = self.vantage.graph, self._members
        if members is not None and any(graph.ids[r] not in members for r in graph.routers()):
            return OUTSIDE_ISLAND
        return NO_TRANSIT if graph.costed_out or not all(graph.transit) else "no safe detour"
