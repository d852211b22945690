"""The method `shortest`, against a naive SPF on the damaged graph."""

from itertools import combinations
from random import Random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.model import Database
from sidestep.core.plan import Method, Options
from sidestep.core.repair.explain import path_of
from sidestep.core.simulator import Kind, Outcome, Simulator
from sidestep.daemon.formats import load
from sidestep.daemon.formats.bundled import ABILENE
from tests.core.sketch import PAPERS, P, area, at, plan, words
from tests.networks import random_area, random_members, seeded


def graph_without(network, failure):
    graph, failed = nx.MultiDiGraph(), network.mask([failure])
    for router in network.routers:
        for hop in network.hops(router).values():
            if not (hop.needs | network.router_bit[router]) & failed:
                graph.add_edge(hop.next_hop.link.source, hop.next_hop.neighbor, weight=hop.cost)
    return graph


def repaired(simulator):
    """Each failure with each journey that starts with a repair, and the least cost that is left."""
    network = simulator.network
    for failure in network.failures:
        graph, failed = graph_without(network, failure), network.mask([failure])
        for source in graph:
            if any(hop.needs & failed for hop in network.hops(network.index[source]).values()):
                for target, best in nx.single_source_dijkstra_path_length(graph, source).items():
                    for journey in simulator.paths(source, target, [failure]):
                        if journey.steps and journey.steps[0].repair:
                            yield failure, journey, best


def random_symmetric(random):
    size, top = random.randint(4, 12), random.choice([1, 3, 20])
    pairs = [(n, (n + 1) % size) for n in range(size)]
    pairs += [random.sample(range(size), 2) for _ in range(random.randint(0, 5))]
    return Database.from_links((str(a), str(b), random.randint(1, top)) for a, b in pairs)


@settings(max_examples=20)
@given(seeded(random_symmetric))
def test_under_symmetric_metrics_a_link_is_repaired_on_the_igps_next_path(database):
    cases = [case for case in repaired(Simulator(database)) if case[0].kind is Kind.LINK]
    assert cases
    for _, journey, best in cases:
        assert (journey.outcome, journey.cost) == (Outcome.DELIVERED, best)


def least_by_one_tunnel(whole, damaged, source, target):
    """The cost of the cheapest repair by a neighbor, a tunnel, or a tunnel and a link."""

    def clear(start, end):
        paths = nx.all_shortest_paths(whole, start, end, weight="weight")
        if all(nx.is_path(damaged, path) for path in paths):
            return nx.shortest_path_length(whole, start, end, weight="weight")
        return float("inf")

    links = damaged.edges(data="weight")
    return min(clear(source, near) + cost + clear(far, target) for near, far, cost in links)


@settings(max_examples=12)
@given(seeded(random_symmetric))
def test_a_router_is_avoided_on_that_path_too_wherever_one_tunnel_can_follow_it(database):
    simulator = Simulator(database)
    whole = nx.MultiDiGraph()
    whole.add_weighted_edges_from(link[:3] for link in database.areas[0].links)
    for failure, journey, best in repaired(simulator):
        if failure.kind is Kind.ROUTER and journey.cost > best:
            damaged = graph_without(simulator.network, failure)
            least = least_by_one_tunnel(whole, damaged, journey.source, journey.routers[-1])
            assert least > best or journey.steps[0].repair.method is Method.ECMP


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_no_tunnel_leaves_the_routers_that_carry_it_whatever_the_lans_and_metrics(seed):
    random = Random(seed)
    database = Database.of([random_area(random, overload=False)])
    ((key, members),) = random_members(random, database).items()
    direct = frozenset(router for router in sorted(members) if random.random() < 0.8)
    simulator = Simulator(database, Options(members={key: members}, direct={key: direct}))
    for _, journey, best in repaired(simulator):
        repair = journey.steps[0].repair
        if repair.method is Method.SHORTEST and repair.protects == "node":
            assert journey.outcome is Outcome.DELIVERED
            assert journey.cost >= best
        for step in journey.steps:
            assert not step.direct or (step.router in direct and step.next_hop.neighbor in members)


@settings(max_examples=15)
@given(seeded(random_area, overload=False))
def test_the_path_that_is_shown_is_one_that_packets_take(one):
    simulator = Simulator(Database.of([one]))
    for prefix, route in simulator.planner.plan(simulator.database, "1").routes.items():
        for repair in route.protection.repairs if prefix.endswith("/32") else ():
            if repair.method is Method.SHORTEST and repair.protects == "node":
                journeys = simulator.paths(
                    "1", prefix, [simulator.network.router(repair.failed.neighbor)], 999
                )
                taken = [(journey.routers, journey.cost) for journey in journeys]
                assert route.protection.lan_repairs or path_of(one, repair, prefix) in taken


def ways(links, **options):
    protection = plan(area("0", links, at("d")), **options).routes[P].protection
    return words(protection.repairs), words(protection.link_repairs)


@pytest.mark.parametrize(
    ("links", "repairs", "once_alive"),
    [
        ("s-f f-d s-a a-d:2 s-b b-d:3", ["f: shortest node via a"], []),
        ("s-f f-d s-a a-d:2 s-b b-d:2", ["f: shortest node via a b"], []),
        ("s-f f-d s-a a-b b-c c-d", ["f: shortest node via a to b"], []),
        ("s-f f-d s-a a-b:9 b-d", ["f: shortest node via a to a and b"], []),
        ("s-f f-d s-a a-f s-b:9 b-d", ["f: shortest node via b"], ["f: shortest link via a"]),
        ("s-f s-f:2 f-d s-b:9 b-d", ["f: shortest node via b"], ["f: parallel link via f"]),
        ("s-d s-d:9 s-a a-d", ["d: shortest link via a to a and d"], []),
        ("s-d s-a a-b b-d", ["d: mrt link via a to d"], ["d: shortest link via a to a and b"]),
    ],
)
def test_a_neighbor_then_a_tunnel_then_a_link_for_each_failure(links, repairs, once_alive):
    assert ways(links) == (repairs, once_alive)


def test_the_papers_methods_have_no_second_way():
    assert ways("s-f s-f:2 f-d s-b:9 b-d", methods=PAPERS) == (["f: mdt node via b"], [])


def test_no_repair_of_abilenes_settles_on_one_more_link_that_the_igp_never_takes():
    metric = 60_000
    (abilene,) = load([ABILENE]).areas
    links = [link[:3] for link in abilene.links if link.source < link.target]
    routers = sorted(node.id for node in abilene.nodes)
    places = set(combinations(routers, 2)) - {link[:2] for link in links}
    assert len(places) == 41
    for place in sorted(places):
        simulator = Simulator(Database.from_links([*links, (*place, metric)]))
        for failure, journey, _ in repaired(simulator):
            if journey.outcome is Outcome.DELIVERED:
                assert journey.cost < metric, (place, failure)
