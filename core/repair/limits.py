"""What stands in the way of a repair: cuts, the risk of a loop, and the words for the user."""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property

from sidestep.core.plan import Filtering, Protects
from sidestep.core.repair.cuts import Cuts
from sidestep.core.repair.failures import FailureCase
from sidestep.core.rib.local_spf import LocalSpf, Target
from sidestep.core.spf import spread

CUT_LINK = "cut link"
CUT_ROUTER = "cut router"
IS_DESTINATION = "the next hop is the destination"
NO_NEIGHBOR = "no loop-free neighbor"
OUTSIDE_ISLAND = "outside the island"
NOT_A_MEMBER = "this router is outside the island"
OVERLOADED = "this router is overloaded"
NO_TRANSIT = "the other paths are overloaded, costed out or excluded"
OTHER_AREA = "the other paths may lead through another area"
NO_DETOUR = "no safe detour"
FILTERS = "a repair could get round the filters of "
_MOST_NAMES = 3


def without_trees(reason: str) -> str:
    """The reason as it stands when `mrt` is not among the methods."""
    stands = reason in (CUT_LINK, CUT_ROUTER, IS_DESTINATION) or reason.startswith(FILTERS)
    return reason if stands else NO_NEIGHBOR


class Limits:
    def __init__(
        self, spf: LocalSpf, members: Container[str] | None, filtering: Filtering | None
    ) -> None:
        self._spf = spf
        self._filtering = filtering
        self._members = members
        self._bouncing: dict[int, set[int]] = {}

    @cached_property
    def _cuts(self) -> Cuts:
        return Cuts(self._spf.graph, self._spf.source)

    def _is_member(self, router: int) -> bool:
        return self._members is None or self._spf.graph.ids[router] in self._members

    def is_cut_node(self, node: int, target: Target) -> bool:
        """Whether no path at all survives the loss of a router or a LAN."""
        return target.terminals == (node,) or self._cuts.node_parts(node, target.terminals)

    def is_cut_link(self, failure: FailureCase, target: Target) -> bool:
        """The same for a failure that leaves the neighbor alive."""
        if failure.dead:
            return self.is_cut_node(failure.avoided_node, target)
        if failure.far_port:
            return False
        far_end = (
            failure.neighbor if failure.avoided_node == self._spf.source else failure.avoided_node
        )
        return self._cuts.link_parts(far_end, target.terminals)

    def bouncing(self, neighbor: int) -> set[int]:
        """The routers from which packets for a dead neighbor might be repaired back to here.

        That takes a last hop that runs sidestep and is no nearer to the neighbor than this router.
        """
        if neighbor not in self._bouncing:
            spf, graph = self._spf, self._spf.graph
            own = spf.cost[neighbor], spf.source
            seeds = [
                (cost, router, int((cost, router) >= own and self._is_member(router)))
                for router, cost in graph.routers_before(neighbor)
            ]
            _, risks = spread(graph.predecessors, graph.transit, neighbor, seeds)
            self._bouncing[neighbor] = {node for node, risk in enumerate(risks) if risk}
        return self._bouncing[neighbor]

    def barred(self, failure: FailureCase) -> Container[int]:
        """The routers at which a tunnel round this failure must not end short of its target."""
        return self.bouncing(failure.neighbor) if failure.protects is Protects.LINK else ()

    def why_no_repair(self, failure: FailureCase, target: Target) -> str:
        return CUT_LINK if self.is_cut_link(failure, target) else self._why(target)

    def why_link_only(self, failure: FailureCase, target: Target) -> str:
        if target.terminals == (failure.neighbor,):
            return IS_DESTINATION
        if self.is_cut_node(failure.neighbor, target):
            return CUT_ROUTER
        return self._why(target)

    def _why(self, target: Target) -> str:
        """Why a path that exists is of no use."""
        source = self._spf.source
        if not self._spf.graph.transit[source]:
            return OVERLOADED
        if self._filtering and (self._filtering.routers or target.summarized or target.multi_area):
            return FILTERS + self._filtering_routers
        if not self._is_member(source):
            return NOT_A_MEMBER
        return OTHER_AREA if target.multi_area else self._why_trees_fall_short

    @cached_property
    def _filtering_routers(self) -> str:
        assert self._filtering
        spf, graph = self._spf, self._spf.graph
        nearest = sorted(
            (spf.cost[n], n) for n in map(graph.index.__getitem__, self._filtering.routers)
        )
        names = [graph.nodes[node].label for _, node in nearest[:_MOST_NAMES]]
        more = " and others" * (len(nearest) > _MOST_NAMES)
        return ", ".join(names) + more or "a router in another area"

    @cached_property
    def _why_trees_fall_short(self) -> str:
        graph = self._spf.graph
        if not all(map(self._is_member, graph.routers())):
            return OUTSIDE_ISLAND
        return NO_TRANSIT if graph.costed_out or not all(graph.transit) else NO_DETOUR
