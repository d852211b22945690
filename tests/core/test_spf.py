"""Shortest paths and loop-free neighbors, against Floyd and Warshall and RFC 5286 as written."""

from itertools import product

from hypothesis import given

from sidestep.core.graph import Graph
from sidestep.core.repair.neighbors import LoopFreeNeighbors
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.spf import UNREACHABLE, bits, costs_from, costs_to, shortest_paths
from tests.networks import random_area, seeded


def all_costs(graph):
    nodes = range(len(graph))
    cost = [[0 if a == b else UNREACHABLE for b in nodes] for a in nodes]
    for (a, b), bundle in graph.links.items():
        cost[a][b] = min(link.metric for link in bundle)
    for via, a, b in product(nodes, repeat=3):
        if graph.transit[via]:
            cost[a][b] = min(cost[a][b], cost[a][via] + cost[via][b])
    return cost


def through(graph, cost, start, via, end):
    """The cost of the best path that is made to pass a node."""
    passable = graph.transit[via] or via == end
    return cost[start][via] + cost[via][end] if passable else UNREACHABLE


@given(seeded(random_area))
def test_costs_and_primaries(area):
    graph = Graph(area)
    cost = all_costs(graph)
    for source in graph.routers():
        paths = shortest_paths(graph, source)
        assert paths.cost == costs_from(graph, source) == cost[source]
        assert costs_to(graph, source) == [row[source] for row in cost]
        for end in graph.routers():
            assert paths.primary(end) == tuple(
                hop
                for hop in paths.next_hops
                if graph.transit[neighbor := graph.index[hop.neighbor]] or neighbor == end
                if graph.hop_cost(hop) + cost[neighbor][end] == cost[source][end] < UNREACHABLE
            )


@given(seeded(random_area))
def test_slack_decides_what_the_inequalities_do(area):
    graph = Graph(area)
    cost = all_costs(graph)
    for source in graph.routers():
        spf = LocalSpf(graph, source)
        found = LoopFreeNeighbors(spf)
        for end in graph.routers():
            if end == source or cost[source][end] == UNREACHABLE:
                continue
            slacks = found.slacks(spf.target(end))
            onward = {
                bit: (n, cost[n][end])
                for bit, n in enumerate(spf.neighbors)
                if (graph.transit[n] or n == end)
                and cost[n][end] < through(graph, cost, n, source, end)
            }
            nearer = {bit for bit, (_, own) in onward.items() if own < cost[source][end]}
            assert set(bits(found.avoiding(slacks, source))) == set(onward)
            assert set(bits(found.downstream(slacks))) == nearer
            for failed in {spf.neighbors[bit] for bit in bits(spf.first_hops[end])}:
                assert set(bits(found.avoiding(slacks, failed))) == {
                    bit
                    for bit, (n, own) in onward.items()
                    if own < through(graph, cost, n, failed, end)
                }
