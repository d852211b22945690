"""What is said about a design: real paths, weak spots, databases, coverage and addresses."""

from ipaddress import IPv4Network, ip_network
from itertools import combinations, permutations
from random import Random
from statistics import mean

import networkx as nx
import numpy as np
import pytest

from sidestep.core.areas.addressing import Addressing
from sidestep.core.areas.database import Size, coverages, database_of, database_sizes
from sidestep.core.areas.distances import all_pairs
from sidestep.core.areas.exits import Exits
from sidestep.core.areas.forwarding import real_cost, real_distances
from sidestep.core.areas.moves import Moves
from sidestep.core.areas.problem import Limits
from sidestep.core.areas.sets import connected_sets, cut_routers, members, pieces, set_of
from sidestep.core.areas.topology import Topology, Wire
from sidestep.core.errors import InputError
from sidestep.core.model import Database, Node
from sidestep.core.planner import Planner
from tests.core.areas.naive import Naive, graph_of, sets_of
from tests.core.areas.problems import awkward, problem_of


def any_design(seed, size=10):
    problem = awkward(seed, size, survivable=seed % 2).with_limits(Limits(2, 4, 4 + seed % 5))
    return problem, Exits(problem, *Moves(problem, Random(seed)).start()).descend()


@pytest.mark.parametrize("seed", range(30))
def test_real_distances_are_those_of_the_routers_own_tables(seed):
    problem, design = any_design(seed)
    topology = problem.topology
    addressing = Addressing(topology, design.areas)
    database = database_of(topology, design.areas, design.gateways, addressing)
    planner = Planner()
    tables = [planner.plan(database, node.id).routes for node in topology.nodes]

    def cost(router, sink):
        if router == sink:
            return 0
        matches = [p for p in tables[router] if addressing.loopbacks[sink] in ip_network(p)]
        route = tables[router][max(matches, key=lambda prefix: ip_network(prefix).prefixlen)]
        hops = route.protection.primary
        return mean(hop.link.metric + cost(topology.index[hop.neighbor], sink) for hop in hops)

    predicted = real_distances(problem, design)
    for pair in permutations(range(problem.size), 2):
        assert predicted[pair] == pytest.approx(cost(*pair)), pair


def test_a_real_router_takes_its_nearest_gateway_where_the_model_takes_the_best():
    links = [(1, 2, 1), (1, 3, 2), (2, 3, 10), (3, 4, 1)]
    problem = problem_of(links, (1, 3, 3), [(1, 4, 1)])
    design = Exits(problem, [0b0111, 0b1000], 0b1110).descend()
    assert (design.cost, real_cost(problem, design)) == (2 + 1, 1 + 10 + 1)


@pytest.mark.parametrize("seed", range(60))
def test_weak_spots_are_those_that_failing_everything_finds(seed):
    problem, design = any_design(seed, 8)
    found = problem.survival.weak_spots(design.areas, design.gateways)
    assert set(found) == set(Naive(problem).weak_spots(*sets_of(design)))


def test_database_sizes_and_coverage_of_two_triangles():
    triangles = [(a, b, 1) for part in ("123", "456") for a, b in combinations(part, 2)]
    topology = problem_of([*triangles, (3, 4, 1), (1, 6, 1)], (3, 3, 2)).topology
    draft = [0b000111, 0b111000], 0b001100
    inner, gateway = Size(3, 6), Size(5, 8)
    assert database_sizes(topology, *draft) == [inner, inner, gateway, gateway, inner, inner]
    planned, flat = coverages(topology, *draft)
    assert (flat.pairs, flat.protected, flat.node_protected) == (30, 30, 30)
    # The gateways have one way across, and the others one gateway.
    assert (planned.pairs, planned.protected, planned.node_protected) == (30, 24, 12)


@pytest.mark.parametrize("seed", range(10))
def test_taking_a_designs_areas_away_gives_back_its_wires(seed):
    topology = awkward(seed, 9).topology
    areas = [topology.everyone]
    database = database_of(topology, areas, 0b111011, Addressing(topology, areas))
    assert list(Topology.of(database).wires) == sorted(topology.wires)


def test_one_way_links_are_dropped_and_zero_metrics_raised():
    (area,) = Database.from_links([("1", "2", 0), ("1", "2", 7, 5), ("2", "3", 1)]).areas
    one_way = area.of(area.key, area.nodes, [link for link in area.links if link.source != "3"])
    topology = Topology.of(Database((one_way,)))
    assert topology.wires == (Wire((0, 1), (1, 1)), Wire((0, 1), (7, 5)))
    assert topology.parts() == [0b011, 0b100]


@pytest.mark.parametrize("space", ["10.0.0.0/8", "192.168.0.0/22"])
def test_addresses_are_distinct_and_inside_their_blocks(space):
    for seed in range(10):
        problem, design = any_design(seed)
        plan = Addressing(problem.topology, design.areas, IPv4Network(space))
        assert all(block.subnet_of(IPv4Network(space)) for block in plan.blocks)
        assert all(plan.loopbacks[r] in plan.blocks[area] for r, area in plan.area_of.items())
        for wire, subnet, home in zip(
            problem.topology.wires, plan.subnets, plan.home_of, strict=True
        ):
            assert subnet.subnet_of(plan.blocks[home]) and subnet.num_addresses > len(wire.ends) + 1
        used = [*plan.subnets, *map(IPv4Network, plan.loopbacks.values())]
        assert not any(a.overlaps(b) for a, b in combinations(used, 2))


def test_too_few_addresses_says_how_many_would_do():
    topology = problem_of([(1, 2, 1), (2, 3, 1), (3, 4, 1)], (2, 2, 2)).topology
    with pytest.raises(InputError, match="need a /27"):
        Addressing(topology, [0b0011, 0b1100], IPv4Network("10.0.0.0/28"))
    Addressing(topology, [0b0011, 0b1100], IPv4Network("10.0.0.0/27"))


@pytest.mark.parametrize("size", [12, 160])
def test_all_pairs(size):
    problem = awkward(1, size)
    expected = nx.floyd_warshall_numpy(graph_of(problem.topology))
    assert np.array_equal(all_pairs(problem.metrics), expected)


@pytest.mark.parametrize("seed", range(6))
def test_connected_sets_and_their_cut_routers(seed):
    topology = awkward(seed, 8).topology
    graph = nx.Graph(graph_of(topology))
    subsets = (c for size in range(1, 6) for c in combinations(range(8), size))
    expected = sorted(set_of(c) for c in subsets if nx.is_connected(graph.subgraph(c)))
    assert sorted(connected_sets(topology.neighbors, 5)) == expected
    for routers in expected:
        cuts = nx.articulation_points(graph.subgraph(members(routers)))
        assert {
            r: sorted(left) for r, left in cut_routers(topology.neighbors, routers).items()
        } == {cut: sorted(pieces(topology.neighbors, routers ^ 1 << cut)) for cut in cuts}


def test_a_shared_hostname_gives_way_to_the_id():
    topology = Topology([Node("1", "frr"), Node("2", "frr"), Node("3", "core")], [])
    assert [topology.label(router) for router in range(3)] == ["1", "2", "core"]
