"""Links that a repair should keep off, though they may well work.

Some are excluded by their owners. Others share a risk with the link that has failed, such as a
duct. Tunnels are planned without them; this tells whether the IGP's own routes take one later on.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from functools import cache, partial

from sidestep.core.plan import Risk
from sidestep.core.repair.failures import Arc, FailureCase
from sidestep.core.rib.local_spf import NO_HOPS, HopSet, LocalSpf, Target, only_hop
from sidestep.core.spf import bits, costs_from, costs_to


class Risks:
    def __init__(self, spf: LocalSpf, groups: Iterable[Collection[Risk]]) -> None:
        self._spf, graph = spf, spf.graph
        self._from, self._to = cache(partial(costs_from, graph)), cache(partial(costs_to, graph))
        self.groups = [group for group in map(self._resolve, groups) if group[0]]
        """Those that one of the router's adjacencies is in."""
        self._excluded = [
            arc for arc in graph.excluded if self._metric(arc) == self._from(arc[0])[arc[1]]
        ]
        """Those that are on some shortest path."""
        self.widened = cache(self._widen)

    def hops(
        self, target: Target, failure: FailureCase, hops: HopSet, slacks: list[tuple[int, HopSet]]
    ) -> HopSet:
        """Those of these adjacencies whose neighbors' routes keep clear."""
        spf = self._spf
        for slack, mask in slacks if self._excluded or failure.risks else ():
            for bit in bits(mask & hops):
                if not self.is_clear(
                    target, failure, spf.neighbors[bit], slack - spf.hop_costs[bit]
                ):
                    hops &= ~only_hop(bit)
        return hops

    def is_clear(self, target: Target, failure: FailureCase, router: int, further: int) -> bool:
        """For a router that is at most so much `further` from the target than this one.

        Traffic may stay on an excluded link that it took before the failure.
        """

        def by(arc: Arc, to_arc: int) -> int:
            onward = self._from(arc[1])
            rest = min(onward[node] + extra - cost[node] for node, extra in target.exits)
            return to_arc + self._metric(arc) + rest

        cost = self._spf.cost
        new = (arc for arc in self._excluded if by(arc, cost[arc[0]]) > 0)
        return all(by(arc, self._to(arc[0])[router]) > further for arc in (*failure.risks, *new))

    def may_end_at(self, target: Target, failure: FailureCase, router: int) -> bool:
        """The same for the endpoint of a tunnel on a tree."""
        if not self._excluded:
            return True
        onward, cost = self._from(router), self._spf.cost
        further = min(onward[node] + extra - cost[node] for node, extra in target.exits)
        return self.is_clear(target, failure, router, further)

    def _metric(self, arc: Arc) -> int:
        return min(link.metric for link in self._spf.graph.links[arc])

    def _widen(self, failure: FailureCase) -> FailureCase | None:
        """The failure with all that shares a group with one of the adjacencies that it ends."""
        hops, risks = failure.hops, set[Arc]()
        for own, arcs in self.groups:
            if own & failure.hops:
                hops, risks = hops | own, risks | arcs
        wider = failure._replace(hops=hops, risks=frozenset(risks))
        return wider if wider != failure else None

    def _resolve(self, group: Collection[Risk]) -> tuple[HopSet, set[Arc]]:
        """Its adjacencies here, and its other links. Of those, parallel ones count as one."""
        spf, own, arcs = self._spf, NO_HOPS, set[Arc]()
        for risk in group:
            arcs.update(arc for arc in self._arcs(risk) if spf.source not in arc)
            for bit, hop in enumerate(spf.next_hops):
                ends = {*hop.link[:2]}
                whole = risk.nodes in ((hop.neighbor,), (hop.link.target,))
                far_port = hop.on_lan and {*risk.nodes} == {hop.link.target, hop.neighbor}
                if whole or far_port or ({*risk.nodes} == ends and risk.ordinal == hop.ordinal):
                    own |= only_hop(bit)
        return own, arcs

    def _arcs(self, risk: Risk) -> Iterator[Arc]:
        graph = self._spf.graph
        near, *far = (graph.index.get(node, -1) for node in risk.nodes)
        for other in far or (node for node, _ in graph.successors[near] if near >= 0):
            if (near, other) in graph.links:
                yield from ((near, other), (other, near))
