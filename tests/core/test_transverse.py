import networkx as nx
from hypothesis import given

from sidestep.core.graph import Graph
from sidestep.core.spf import UNREACHABLE, shortest_paths
from sidestep.core.transverse import Candidate, NeighborDijkstra, Transverse
from tests.networks import database_of, random_area, seeded


def matrices(graph, source):
    return (
        Transverse(graph, source, multi=False),
        Transverse(graph, source, multi=True),
        NeighborDijkstra(graph, source),
    )


@given(seeded(random_area))
def test_kd_is_exact_and_the_estimates_are_never_below_it(area):
    graph = Graph(area)
    for source in graph.routers():
        network = nx.DiGraph()
        network.add_nodes_from(range(len(graph)))
        for (a, b), bundle in graph.links.items():
            if source not in (a, b) and graph.transit[a]:
                network.add_edge(a, b, weight=min(link.metric for link in bundle))
        dt, mdt, kd = matrices(graph, source)
        for neighbor in kd.neighbors:
            exact = nx.single_source_dijkstra_path_length(network, neighbor)
            for node in range(len(graph)):
                assert kd.onward(neighbor)[node] == exact.get(node, UNREACHABLE)
                assert kd.onward(neighbor)[node] <= mdt.onward(neighbor)[node]
                assert mdt.onward(neighbor)[node] <= dt.onward(neighbor)[node]


@given(seeded(random_area, overload=False))
def test_a_second_candidate_is_found_whenever_one_exists(area):
    graph = Graph(area)
    for source in graph.routers():
        dt, _, kd = matrices(graph, source)
        for target in graph.routers():
            assert len(dt.candidates(target)) >= min(2, len(kd.candidates(target)))


@given(seeded(random_area))
def test_mdt_finds_every_equal_cost_first_hop(area):
    graph = Graph(area)
    for source in graph.routers():
        paths, mdt = shortest_paths(graph, source), Transverse(graph, source, multi=True)
        for target in set(graph.routers()) - {source}:
            found = {c.via for c in mdt.candidates(target) if c.cost == paths.cost[target]}
            assert found == {graph.index[hop.neighbor] for hop in paths.primary(target)}


def test_rule_2_accepts_only_a_neighbor_that_is_strictly_nearer():
    graph = Graph(database_of("s-t:3 s-a:2 a-t:2 s-b:2 b-t:3").areas[0])
    a, b, s, t = (graph.index[name] for name in "abst")
    assert Transverse(graph, s, multi=False).candidates(t) == [
        Candidate(t, 3, True),
        Candidate(a, 4, True),
        Candidate(b, 5, False),
    ]


def test_mdt_passes_an_alternate_over_an_internal_link_and_dt_does_not():
    graph = Graph(database_of("s-a s-b a-x a-y:3 b-x:2 x-y:3").areas[0])
    dt, mdt, _ = matrices(graph, graph.index["s"])
    b, y = graph.index["b"], graph.index["y"]
    assert (dt.onward(b)[y], mdt.onward(b)[y]) == (6, 5)
