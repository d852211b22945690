"""How one router would share a destination's traffic over the next hops that DT or mDT finds.

Each of them is *downstream*: nearer to the destination than the router is. So every hop of every
packet gets nearer, and routers that share mix with routers that do not, with no loop.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sidestep.core.graph import NodeNumber
from sidestep.core.plan import Method, NextHop
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.spf import bits
from sidestep.core.transverse import Transverse

FULL_WEIGHT = 100
"""That of a shortest path. The kernel takes weights up to 255."""


class Multipath(NamedTuple):
    method: Method = Method.MDT
    max_stretch: float = 1.5
    """A path gets no traffic if it costs this many times as much as the best, or more."""


class Splitter:
    def __init__(self, spf: LocalSpf, multipath: Multipath) -> None:
        self._spf = spf
        self._slack = multipath.max_stretch - 1
        matrix = Transverse(spf.graph, spf.source, multi=multipath.method is Method.MDT)
        self._onward = {bit: matrix.onward(spf.neighbors[bit]) for bit in bits(spf.two_way)}

    def splits(
        self, destinations: Iterable[NodeNumber]
    ) -> Iterator[tuple[NodeNumber, dict[NextHop, int]]]:
        """The weights for each destination that gets more next hops than the IGP's."""
        for node in filter(self._spf.first_hops.__getitem__, destinations):
            if len(weights := self.weights(node)) > self._spf.first_hops[node].bit_count():
                yield node, weights

    def weights(self, destination: NodeNumber) -> dict[NextHop, int]:
        """The IGP's next hops have the full weight. From there it falls evenly with the path's
        cost, to nothing at the bound, so a small change of a metric moves little traffic."""
        spf, best = self._spf, self._spf.cost[destination]
        weights = dict.fromkeys(spf.expand(spf.first_hops[destination]), FULL_WEIGHT)
        slack = self._slack * best
        for bit, row in self._onward.items():
            extra = spf.hop_costs[bit] + row[destination] - best
            if row[destination] < best and extra < slack:
                weight = round(FULL_WEIGHT * (1 - extra / slack))
                weights.setdefault(spf.next_hops[bit], max(1, weight))
        return weights
