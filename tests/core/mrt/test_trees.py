"""Walk both trees hop by hop, and see that they do what the tables promise."""

from itertools import permutations
from random import Random

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.graph import Graph
from sidestep.core.mrt.alternates import avoiding_node
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.island import find_island
from sidestep.core.mrt.proxy import attachments, proxy_alternates, proxy_hops
from sidestep.core.mrt.trees import Trees
from sidestep.core.plan import Color
from sidestep.core.spf import UNREACHABLE, bits, costs_from
from tests.core.sketch import area, plan
from tests.networks import random_area, seeded


def all_trees(graph, members=None):
    island = find_island(graph, 0, members)
    gadag = Gadag(island, island.root({}))
    routers = [node for node in island.nodes if not graph.pseudonode[node]]
    return gadag, {router: Trees(gadag, router, graph.next_hops(router)) for router in routers}


def passed(graph, start, end, hops_of):
    """Every node on any branch, the start aside. No branch may stop short or loop."""
    nodes, branches = set(), [[start]]
    while branches:
        path = branches.pop()
        if path[-1] == end:
            continue
        hops = [graph.next_hops(path[-1])[bit] for bit in bits(hops_of(path[-1]))]
        assert hops
        for hop in hops:
            neighbor = graph.index[hop.neighbor]
            assert neighbor not in path
            nodes |= {neighbor, graph.index[hop.link.target]}
            branches.append([*path, neighbor])
    return nodes


@given(seeded(random_area, overload=False))
def test_the_trees_share_only_cut_nodes_and_the_alternate_avoids_any_node(area):
    graph = Graph(area)
    _, trees = all_trees(graph)
    network = nx.Graph(list(graph.links))
    for source, end in permutations(trees, 2):
        paths = {
            color: passed(graph, source, end, lambda at, c=color, e=end: trees[at].hops(e, c))
            for color in Color
        }
        for node in paths[Color.BLUE] & paths[Color.RED] - {end}:
            assert not nx.has_path(nx.restricted_view(network, [node], []), source, end)
        for failed in nx.node_connected_component(network, source) - {source}:
            colors = avoiding_node(trees[source], end, failed)
            assert all(failed not in paths[color] for color in colors)
            assert colors or all(failed in path for path in paths.values())


@given(seeded(random_area, overload=False), st.integers(0, 99))
def test_a_proxy_node_has_two_paths_and_its_alternate_avoids_the_neighbor(area, seed):
    graph = Graph(area)
    _, trees = all_trees(graph)
    ends = x, y = sorted(Random(seed).sample(sorted(trees), 2))
    for source in set(trees) - {x, y}:
        paths = {
            color: passed(graph, source, ends[n], lambda at, n=n: proxy_hops(trees[at], x, y)[n])
            for n, color in enumerate(Color)
        }
        for failed, _ in graph.successors[source]:
            colors = proxy_alternates(trees[source], x, y, failed)
            assert all(failed not in paths[color] for color in colors)
            assert colors or all(failed in path for path in paths.values())


@given(seeded(random_area, overload=False), st.integers(0, 999))
def test_attachments_equal_those_from_one_search_for_each_island_neighbor(area, seed):
    graph, random = Graph(area), Random(seed)
    gadag, trees = all_trees(graph, {i for i in graph.ids if i == "1" or random.random() < 0.6})
    advertisers = [(node, random.randint(0, 5)) for node in random.sample(graph.routers(), 2)]
    cost = [costs_from(graph, node) for node in range(len(graph))]
    onward = [min(row[node] + metric for node, metric in advertisers) for row in cost]
    offers = [(metric, node) for node, metric in advertisers if node in trees]
    for router in trees:
        for hop in graph.next_hops(router):
            n = graph.index[hop.neighbor]
            if all(onward[n] < min(UNREACHABLE, cost[n][i] + onward[i]) for i in trees):
                offers.append((graph.hop_cost(hop) + onward[n], router))
    expected = list(dict.fromkeys(router for _, router in sorted(offers)))[:2]
    assert [found.router for found in attachments(gadag, advertisers)] == sorted(expected)


def test_the_root_is_the_highest_id_unless_a_priority_or_an_override_says_otherwise():
    ring = area("level-2", "2-10 10-3 3-L 2-L")

    def root(**options):
        return plan(ring, router="2", **options).areas[0].gadag_root

    assert root() == "10"
    assert root(root_priorities={"2": 1, "3": 1}) == "3"
    assert root(root_priorities={"3": 1}, gadag_root="2") == "2"
    assert root(members="2 3", gadag_root="10") == "3"


def test_the_island_stops_at_strangers_overloaded_routers_and_costed_out_links():
    star = area("level-2", "s-a s-x x-b s-o o-c s-d:1:16777214 s-L e-L", overloaded="o")
    assert plan(star, members="s a b c d e o").areas[0].island == {"s", "a", "e"}
    outside = plan(star, router="o").areas[0]
    assert (outside.island, outside.gadag_root, outside.trees) == (frozenset(), None, {})
