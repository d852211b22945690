from itertools import pairwise
from random import Random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.forwarder.search import Move
from sidestep.core.graph import Graph
from sidestep.core.maxflow import MaxFlowTable
from sidestep.core.model import Database
from sidestep.core.plan import CONFIGURABLE_METHODS, Method, Options
from sidestep.core.simulator import Network
from sidestep.core.simulator.backtrack import FlowRanking, RankedTables, backtrack
from tests.networks import database_of, random_area


@pytest.mark.parametrize("method", CONFIGURABLE_METHODS)
@given(seed=st.integers(0, 2**32))
def test_a_packet_arrives_exactly_when_some_path_works(method, seed):
    random = Random(seed)
    area = random_area(random, most=12)
    network = Network(Database.of([area]))
    share = random.choice([0.1, 0.2, 0.4])
    failed = network.mask(each for each in network.failures if random.random() < share)
    tables = RankedTables(area, "1", method)
    graph = tables.graph

    def works(a, b):
        return network.works(graph.ids[a], graph.ids[b], failed)

    routers = graph.routers()
    for source in routers:
        alive = nx.DiGraph()
        alive.add_nodes_from(routers)
        senders = [a for a in routers if graph.transit[a] or a == source]
        alive.add_edges_from((a, b) for a in senders for b in routers if works(a, b))
        ranking = tables.listed if method is Method.MAXFLOW else tables.complete
        moves, route = backtrack(source, tables.target, ranking, works)
        assert bool(route) == nx.has_path(alive, source, tables.target)
        assert not route or nx.is_simple_path(alive, route)
        assert all(first.to == second.router for first, second in pairwise(moves))
        assert len(moves) <= 2 * (len(routers) - 1)


def test_a_router_that_gets_the_packet_back_tries_its_next_neighbor():
    """The link from b to its neighbor t is the one that failed."""
    s, a, b, c, d, t = range(6)
    tables = {s: [a], a: [b, c], b: [t], c: [a, d], d: [t]}
    links = {(s, a), (a, b), (a, c), (c, a), (c, d), (d, t)}
    moves, route = backtrack(s, t, tables.__getitem__, lambda *ends: ends in links)
    assert route == [s, a, c, d, t]
    assert moves == [
        Move(s, a, 1, (), ()),
        Move(a, b, 1, (), ()),
        Move(b, a, None, (t,), ()),
        Move(a, c, 2, (), ()),
        Move(c, d, 2, (), (a,)),
        Move(d, t, 0, (), ()),
    ]


def test_a_table_that_omits_neighbors_is_completed_after_its_own():
    tables = RankedTables(database_of("a-b b-c c-d d-e e-a").areas[0], "b", Method.LFA)
    a, b, e = (tables.graph.index[name] for name in "abe")
    assert tables.listed(a) == [b]
    assert list(tables.complete(a)) == [b, e]


def test_a_long_way_round_needs_no_recursion():
    size = 20_000
    _, route = backtrack(0, size, lambda n: [n + 1], lambda a, b: b == a + 1)
    assert route == list(range(size + 1))


@pytest.mark.parametrize("distance_weight", [-5, 0, 5])
@pytest.mark.parametrize("seed", range(5))
def test_rankings_along_chains_are_those_of_whole_tables(seed, distance_weight):
    """Five hubs, of which some are joined by chains, and some chains end in nothing."""
    random, links = Random(seed), []
    for chain in range(7):
        first, last = random.sample([*"abcde", f"end{chain}"], 2)
        inner = [f"{chain}.{place}" for place in range(random.randint(0, 7))]
        links += [(*ends, 1) for ends in pairwise([first, *inner, last])]
    graph = Graph(Database.from_links(links).areas[0])
    ranking = FlowRanking(graph, Options(distance_weight=distance_weight))
    for router in random.sample(graph.routers(), len(graph)):
        table = MaxFlowTable(graph, router, 5, distance_weight)
        for target in set(graph.routers()) - {router}:
            assert ranking.towards(router, target) == [each.via for each in table.ranking(target)]
