"""The problem solved by trying everything, with none of the planner's code."""

import math
from functools import cache
from itertools import combinations, permutations, product

import networkx as nx


def graph_of(topology, without=None):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(len(topology)))
    for number, wire in enumerate(topology.wires):
        if number != without:
            for (a, metric), (b, _) in permutations(zip(wire.ends, wire.metrics, strict=True), 2):
                graph.add_edge(a, b, weight=metric)
    return graph


def sets_of(design):
    def routers(bits):
        return frozenset(n for n in range(bits.bit_length()) if bits >> n & 1)

    return [routers(area) for area in design.areas], routers(design.gateways)


def partitions(routers):
    if not routers:
        yield []
        return
    for rest in partitions(routers[1:]):
        yield [frozenset(routers[:1]), *rest]
        for n, area in enumerate(rest):
            yield [*rest[:n], area | {routers[0]}, *rest[n + 1 :]]


class Naive:
    def __init__(self, problem):
        self.problem = problem
        self.routers = list(range(problem.size))
        self.graph = graph_of(problem.topology)
        self.demands = problem.demands.tolist()
        self.within = cache(self._within)
        self.parts = cache(self._parts)

    def _within(self, routers):
        """Distances, or None if the routers are not connected."""
        lengths = dict(nx.all_pairs_dijkstra_path_length(self.graph.subgraph(routers)))
        return lengths if all(len(row) == len(routers) for row in lengths.values()) else None

    def _parts(self, routers, dead_router, dead_wire):
        graph = graph_of(self.problem.topology, dead_wire).subgraph(routers - {dead_router})
        return {r: frozenset(part) for part in nx.weakly_connected_components(graph) for r in part}

    def weak_spots(self, areas, gateways):
        """Each (router, wire) failure after which some pair has a flat path, but no sure other."""
        area_of = {router: area for area in areas for router in area}
        wires = range(len(self.problem.topology.wires))
        for failure in [(r, None) for r in self.routers] + [(None, w) for w in wires]:
            flat = self.parts(frozenset(self.routers), *failure)
            backbone = self.parts(gateways, *failure)
            near = {r: part for area in areas for r, part in self.parts(area, *failure).items()}

            def delivered(u, v, near=near, backbone=backbone):
                if area_of[u] == area_of[v]:
                    return v in near[u]
                exits, entries = near[u] & gateways, near[v] & gateways
                return exits and entries and all(entries <= backbone[g] for g in exits)

            if not all(delivered(u, v) for u in flat for v in flat[u]):
                yield failure

    def allowed(self, areas, gateways):
        least, most, gateway_limit, survivable = self.problem.limits
        return (
            all(least <= len(area) <= most and area & gateways for area in areas)
            and len(gateways) <= gateway_limit
            and all(self.within(routers) for routers in (*areas, gateways))
            and not (survivable and any(self.weak_spots(areas, gateways)))
        )

    def cost(self, areas, gateways, exits):
        inside = {router: self.within(area)[router] for area in areas for router in area}
        backbone = self.within(gateways)
        total = 0
        for u, v in permutations(self.routers, 2):
            g, h = exits[u], exits[v]
            length = (
                inside[u][v] if v in inside[u] else inside[u][g] + backbone[g][h] + inside[h][v]
            )
            total += self.demands[u][v] * length
        return total

    def check(self, design):
        """Assert that a design is valid, and costs what it says."""
        areas, gateways = sets_of(design)
        assert sorted(router for area in areas for router in area) == self.routers
        assert self.allowed(areas, gateways)
        assert all(design.exits[router] in area & gateways for area in areas for router in area)
        assert all(design.exits[gateway] == gateway for gateway in gateways)
        assert math.isclose(design.cost, self.cost(areas, gateways, design.exits))

    def optimum(self):
        best = math.inf
        sizes = range(1, self.problem.limits.max_gateways + 1)
        backbones = [frozenset(c) for size in sizes for c in combinations(self.routers, size)]
        for areas, gateways in product(partitions(self.routers), backbones):
            if self.allowed(areas, gateways):
                own = {router: area & gateways for area in areas for router in area}
                for exits in product(*([r] if r in gateways else own[r] for r in self.routers)):
                    best = min(best, self.cost(areas, gateways, exits))
        return best
