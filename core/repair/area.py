"""All the graph work of one router in one area. No prefix has a part in it."""

from __future__ import annotations

from collections.abc import Sequence

from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.trees import Trees
from sidestep.core.plan import AreaPlan, Color, Options, Protection, Route, TreeHops
from sidestep.core.repair.choice import Chooser, MethodOrder
from sidestep.core.repair.failures import list_failure_cases
from sidestep.core.repair.gates import Gates
from sidestep.core.repair.limits import Limits
from sidestep.core.repair.methods import NeighborMethods
from sidestep.core.repair.protection import Protector
from sidestep.core.repair.risks import Risks
from sidestep.core.repair.shortest import Shortest
from sidestep.core.repair.tunnels import Tunnels
from sidestep.core.rib.local_spf import HopSet, LocalSpf, Target
from sidestep.core.spf import UNREACHABLE


class RouterInArea:
    """The tables that every order of methods draws on."""

    def __init__(self, spf: LocalSpf, gadag: Gadag | None, options: Options) -> None:
        self.spf = spf
        self.failure_cases = list_failure_cases(spf)
        self.trees = Trees(gadag, spf.source, spf.next_hops) if gadag else None
        self.tree_hops = _tree_hops(spf, self.trees) if self.trees else {}
        self.neighbors = NeighborMethods(spf, options)
        risks = Risks(spf, options.groups)
        self.tunnels = Tunnels(spf, self.trees, risks) if self.trees else None
        self.island = gadag.island.routers if gadag else frozenset()
        direct = None if options.direct is None else options.direct.get(spf.graph.key, ())
        self.shortest = Shortest(spf, self.neighbors, risks, self.island, direct)
        filtering = options.filtering.get(spf.graph.key)
        self.gates = Gates(spf, filtering, self.tunnels) if filtering else None
        self.limits = Limits(spf, options.members_of(spf.graph.key), filtering)


class AreaRepairs:
    """The repairs for some orders of methods: to every router, and to other targets on request."""

    def __init__(self, router: RouterInArea, orders: Sequence[MethodOrder]) -> None:
        self.spf = spf = router.spf
        graph, gadag = spf.graph, router.trees.gadag if router.trees else None
        chooser = Chooser(
            spf,
            router.neighbors,
            router.shortest,
            router.tunnels,
            router.limits,
            router.gates,
            orders,
        )
        self._protector = Protector(spf, router.failure_cases, chooser, router.limits, orders)
        protect = self._protector.protect_router
        destinations = {
            graph.ids[node]: Route(spf.cost[node], protect(node))
            for node in graph.routers()
            if spf.cost[node] < UNREACHABLE and node != spf.source
        }
        self.plan = AreaPlan(
            graph.key,
            spf.next_hops,
            router.island,
            graph.ids[gadag.root] if gadag else None,
            router.tree_hops,
            destinations,
            {
                graph.ids[neighbor]: spf.expand(hops)
                for neighbor in dict.fromkeys(spf.neighbors)
                if graph.ids[neighbor] in router.island
                and (hops := spf.cheapest(spf.hops_to[neighbor] & spf.two_way))
            },
        )

    def protect(self, target: Target) -> Protection:
        first = target.terminals[0]
        if target == self.spf.target(first):
            return self.plan.destinations[self.spf.graph.ids[first]].protection
        return self._protector.protect(target)


def _tree_hops(spf: LocalSpf, trees: Trees) -> dict[str, TreeHops]:
    shared: dict[tuple[int, int], TreeHops] = {}
    found, blue, red = {}, Color.BLUE, Color.RED
    for node in spf.graph.routers():
        if node != spf.source and node in trees.gadag:
            masks = trees.hops(node, blue), trees.hops(node, red)
            if masks not in shared:
                shared[masks] = TreeHops(*(spf.expand(HopSet(mask)) for mask in masks))
            found[spf.graph.ids[node]] = shared[masks]
    return found
