"""The methods that forward to a neighbor: which of the neighbors proved safe each one takes."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from sidestep.core.maxflow import MaxFlowTable
from sidestep.core.plan import Method, Options
from sidestep.core.repair.failures import FailureCase
from sidestep.core.repair.neighbors import LoopFreeNeighbors, Slacks
from sidestep.core.rib.local_spf import LocalSpf, Target
from sidestep.core.spf import bits
from sidestep.core.transverse import Transverse


class NeighborMethods:
    """LFA, DT, mDT and MaxFlowRouting. Each table is built when it can first change a choice."""

    def __init__(self, spf: LocalSpf, options: Options) -> None:
        self._spf = spf
        self.maxflow = MaxFlowTable(
            spf.graph, spf.source, options.flow_weight, options.distance_weight
        )
        self._transverse: dict[Method, Transverse] = {}

    @cached_property
    def loop_free(self) -> LoopFreeNeighbors:
        return LoopFreeNeighbors(self._spf)

    def transverse(self, method: Method) -> Transverse:
        if method not in self._transverse:
            graph, source = self._spf.graph, self._spf.source
            self._transverse[method] = Transverse(graph, source, multi=method is Method.MDT)
        return self._transverse[method]

    def pick(
        self, method: Method, target: Target, failure: FailureCase, slacks: Slacks, safe: int
    ) -> int:
        """The cheapest of the safe adjacencies that the method accepts, or 0."""
        spf = self._spf
        if method is Method.MAXFLOW:
            neighbors = list({spf.neighbors[bit] for bit in bits(safe)})
            if len(neighbors) > 1:
                goal = next(t for t in target.terminals if t not in failure.dead)
                if ranking := self.maxflow.ranking(goal, neighbors):
                    safe &= spf.hops_to[ranking[0].via]
        elif method is not Method.LFA:
            safe &= self.loop_free.downstream(slacks)
            for _, mask in slacks:
                if found := self._validated(method, target, bits(mask & safe)):
                    return found
            return 0
        for _, mask in slacks:
            if mask & safe:
                return mask & safe
        return spf.cheapest(safe)

    def _validated(self, method: Method, target: Target, candidates: Iterable[int]) -> int:
        """The candidates for which DT or mDT knows a path that passes Rule 2."""
        spf, found = self._spf, 0
        for bit in candidates:
            onward = self.transverse(method).onward(spf.neighbors[bit])
            for node, extra in target.exits:
                if onward[node] + extra < spf.cost[node]:
                    found |= 1 << bit
        return found
