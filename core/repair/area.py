"""All the graph work of one router in one area. No prefix has a part in it."""

from __future__ import annotations

from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.trees import Trees
from sidestep.core.plan import AreaPlan, Color, Method, Options, Protection, Route, TreeHops
from sidestep.core.repair.choice import Chooser
from sidestep.core.repair.limits import Limits
from sidestep.core.repair.methods import NeighborMethods
from sidestep.core.repair.tunnels import Tunnels
from sidestep.core.repair.vantage import Target, Vantage
from sidestep.core.spf import UNREACHABLE


class RouterInArea:
    """The tables that every order of methods draws on."""

    def __init__(self, vantage: Vantage, gadag: Gadag | None, options: Options) -> None:
        self.vantage = vantage
        self.trees = Trees(gadag, vantage.source, vantage.next_hops) if gadag else None
        self.tree_hops = _tree_hops(vantage, self.trees) if self.trees else {}
        self.neighbors = NeighborMethods(vantage, options)
        self.tunnels = Tunnels(vantage, self.trees) if self.trees else None
        self.limits = Limits(vantage, options.members_of(vantage.graph.key))


class AreaRepairs:
    """The repairs for one order of methods: to every router, and to other targets on request."""

    def __init__(self, router: RouterInArea, methods: tuple[Method, ...]) -> None:
        self.vantage = vantage = router.vantage
        graph, gadag = vantage.graph, router.trees.gadag if router.trees else None
        self._chooser = Chooser(vantage, router.neighbors, router.tunnels, router.limits, methods)
        destinations = {
            graph.ids[node]: Route(cost, self._chooser.protect(vantage.target(node)))
            for node, cost in enumerate(vantage.cost)
            if cost < UNREACHABLE and node != vantage.source and not graph.pseudonode[node]
        }
        self.plan = AreaPlan(
            graph.key,
            vantage.next_hops,
            gadag.island.routers if gadag else frozenset(),
            graph.ids[gadag.root] if gadag else None,
            router.tree_hops,
            destinations,
        )

    def protect(self, target: Target) -> Protection:
        first = target.terminals[0]
        if target == self.vantage.target(first):
            return self.plan.destinations[self.vantage.graph.ids[first]].protection
        return self._chooser.protect(target)


def _tree_hops(vantage: Vantage, trees: Trees) -> dict[str, TreeHops]:
    graph, shared, found = vantage.graph, {}, {}
    for node in graph.routers():
        if node != vantage.source and node in trees.gadag:
            masks = trees.hops(node, Color.BLUE), trees.hops(node, Color.RED)
            if masks not in shared:
                shared[masks] = TreeHops(*map(vantage.expand, masks))
            found[graph.ids[node]] = shared[masks]
    return found
