"""The methods that forward to a neighbor: which of the neighbors proved safe each one takes."""

from __future__ import annotations

from functools import cached_property

from sidestep.core.graph import NodeNumber
from sidestep.core.maxflow import MaxFlowTable
from sidestep.core.plan import Method, Options
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.neighbors import LoopFreeNeighbors
from sidestep.core.rib.local_spf import NO_HOPS, HopSet, LocalSpf, Target
from sidestep.core.spf import bits
from sidestep.core.transverse import Transverse

Ranking = tuple[HopSet, HopSet, list[HopSet]]
"""The safe adjacencies; the cheapest of them; and the downstream ones, by rising cost."""

_MAXFLOW, _LFA = Method.MAXFLOW, Method.LFA


class NeighborMethods:
    """LFA, DT, mDT and MaxFlowRouting. Each table is built when it can first change a choice."""

    def __init__(self, spf: LocalSpf, options: Options) -> None:
        self._spf = spf
        self.maxflow = MaxFlowTable(
            spf.graph, spf.source, options.flow_weight, options.distance_weight
        )
        self._transverse: dict[Method, Transverse] = {}
        self._rows: dict[tuple[Method, NodeNumber], list[int]] = {}
        self._neighbors: dict[HopSet, list[NodeNumber]] = {}

    @cached_property
    def loop_free(self) -> LoopFreeNeighbors:
        return LoopFreeNeighbors(self._spf)

    def transverse(self, method: Method) -> Transverse:
        if method not in self._transverse:
            graph, source = self._spf.graph, self._spf.source
            tree = next((other.tree for other in self._transverse.values()), None)
            multi = method is Method.MDT
            self._transverse[method] = Transverse(graph, source, multi=multi, tree=tree)
        return self._transverse[method]

    def rank(self, target: Target, safe: HopSet) -> Ranking:
        cheapest, downstream = NO_HOPS, []
        for slack, mask in self.loop_free.slacks(target):
            if mask := mask & safe:
                cheapest = cheapest or mask
                if not (nearer := safe & self.loop_free.downstream_at(slack)):
                    break
                if mask & nearer:
                    downstream.append(mask & nearer)
        return safe, cheapest or self._spf.cheapest(safe), downstream

    def pick(
        self, method: Method, target: Target, failure: FailureCase, ranking: Ranking
    ) -> HopSet:
        """The cheapest of the safe adjacencies that the method accepts, if any."""
        safe, cheapest, downstream = ranking
        if method is _LFA:
            return cheapest
        if method is not _MAXFLOW:
            return self._validated(method, target, downstream) if downstream else NO_HOPS
        if safe.bit_count() > 1 and len(neighbors := self._neighbors_of(safe)) > 1:
            goal = target.terminals[0]
            if goal in failure.dead:
                goal = next(t for t in target.terminals if t not in failure.dead)
            if (best := self.maxflow.best(goal, neighbors)) is not None:
                safe &= self._spf.hops_to[NodeNumber(best)]
                return safe if safe.bit_count() == 1 else self.rank(target, safe)[1]
        return cheapest

    def _row(self, method: Method, neighbor: NodeNumber) -> list[int]:
        self._rows[method, neighbor] = row = self.transverse(method).onward(neighbor)
        return row

    def _neighbors_of(self, hops: HopSet) -> list[NodeNumber]:
        if hops not in self._neighbors:
            self._neighbors[hops] = list({self._spf.neighbors[bit] for bit in bits(hops)})
        return self._neighbors[hops]

    def _validated(self, method: Method, target: Target, downstream: list[HopSet]) -> HopSet:
        """The cheapest for which DT or mDT knows a path that passes Rule 2."""
        spf, found = self._spf, NO_HOPS
        for hops in downstream:
            for neighbor in self._neighbors.get(hops) or self._neighbors_of(hops):
                onward = self._rows.get((method, neighbor)) or self._row(method, neighbor)
                for node, extra in target.exits:
                    if onward[node] + extra < spf.cost[node]:
                        found |= spf.hops_to[neighbor] & hops
            if found:
                break
        return found
