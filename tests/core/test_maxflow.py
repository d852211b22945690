import networkx as nx
import pytest
from hypothesis import given, settings

from sidestep.core.graph import Graph
from sidestep.core.maxflow import MaxFlowTable, Ranked
from sidestep.core.model import Database
from tests.networks import database_of, random_area, seeded


def graph_of(network):
    links = [(str(a), str(b), 1) for a, b in nx.convert_node_labels_to_integers(network).edges]
    return Graph(Database.from_links(links).areas[0])


def expected_entry(graph, source, neighbor, target):
    """Flow and hops by networkx, on the graph less the source and the overloaded routers."""
    network = nx.DiGraph()
    network.add_nodes_from([neighbor, target])
    for (a, b), bundle in graph.links.items():
        if source not in (a, b) and graph.transit[a]:
            network.add_edge(a, b, capacity=len(bundle), hops=int(not graph.pseudonode[a]))
    if not nx.has_path(network, neighbor, target):
        return None
    flow = nx.maximum_flow_value(network, neighbor, target)
    hops = nx.shortest_path_length(network, neighbor, target, weight="hops")
    return Ranked(neighbor, flow, hops, 5 * flow - 5 * hops)


def assert_equals_networkx(graph, source):
    table = MaxFlowTable(graph, source)
    for neighbor in table.neighbors:
        for target in set(range(len(graph))) - {source, neighbor}:
            assert table.entry(neighbor, target) == expected_entry(graph, source, neighbor, target)


@settings(max_examples=100)
@given(seeded(random_area, most=12))
def test_flows_equal_networkx_with_lans_parallel_links_and_overload(area):
    graph = Graph(area)
    assert_equals_networkx(graph, graph.routers()[0])


@pytest.mark.parametrize(
    "network",
    [
        nx.connected_watts_strogatz_graph(40, 4, 0.4, seed=1),
        nx.barabasi_albert_graph(25, 3, seed=1),
        nx.gnp_random_graph(14, 0.6, seed=1),
        nx.grid_2d_graph(5, 6),
        nx.complete_bipartite_graph(4, 9),
        nx.ring_of_cliques(4, 5),
        nx.barbell_graph(5, 2),
    ],
    ids=["small-world", "preferential", "dense", "grid", "clos", "cliques", "barbell"],
)
def test_flows_equal_networkx_on_classic_graphs(network):
    assert_equals_networkx(graph_of(network), 4)


def test_weights_trade_connectivity_against_distance():
    graph = Graph(database_of("s-a s-e e-t a-b a-c b-t c-t").areas[0])
    s, t = graph.index["s"], graph.index["t"]

    def order(*weights):
        return [graph.ids[entry.via] for entry in MaxFlowTable(graph, s, *weights).ranking(t)]

    assert order(5, -1) == ["a", "e"]
    assert order(2, -5) == ["e", "a"]


def test_an_adjacent_destination_ranks_first_and_a_dead_end_not_at_all():
    graph = Graph(database_of("s-t s-a a-t a-t a-t s-stub").areas[0])
    a, s, t = (graph.index[name] for name in "ast")
    assert MaxFlowTable(graph, s).ranking(t) == [Ranked(t, None, 0, 0), Ranked(a, 3, 1, 10)]


def test_a_long_ring_needs_no_recursion():
    network = nx.cycle_graph(5000)
    network.add_edge(0, 5000)
    assert set(MaxFlowTable(graph_of(network), 5000).flows(0)[:5000]) == {2}
