"""Repairs in networks where some routers filter, against a search of all paths."""

import itertools
import random

import networkx as nx
import pytest

from sidestep.core.colors import ColorRanges
from sidestep.core.model import Database
from sidestep.core.plan import Filtering, Method, Options
from sidestep.core.planner import Planner
from sidestep.core.planner_input import prepare_input
from tests.core.sketch import PAPERS, P, area, at, plan, words


def protection(links, filters, *prefixes, beyond=False):
    found = area("0.0.0.0", links, *(prefixes or [at("d")]))
    members = " ".join({node.id for node in found.nodes} - set(filters))
    filtering = {found.key: Filtering(frozenset(filters), beyond)}
    return plan(found, members=members, filtering=filtering, methods=PAPERS).routes[P].protection


@pytest.mark.parametrize(
    ("links", "filters", "expected"),
    [
        # The other way is the only one, with a filter or without.
        ("s-f f-d s-a a-b b-c c-d", "f", ["f: mrt node via a to d"]),
        ("s-n n-d s-f:2 f-d", "f", ["n: mdt node via f"]),
        ("s-n n-d s-a a-b b-f f-c c-d", "f", ["n: mrt node via a to b"]),
        ("s-n n-d s-f f-a a-b b-c c-d", "f", []),
        # The IGP would go on through the filter, so the costly way round it is not taken.
        ("s-n n-f f-d s-a a-n s-x:9 x-d:9", "f", ["n: mrt link via a to n"]),
        ("s-f f-d s-a a-f s-x:9 x-d:9", "f", []),
        # The tunnel ends before the filter, which gets its packets by the usual link.
        ("s-n n-u u-d s-a a-b b-c c-u c-d:5", "d", ["n: mrt node via a to u"]),
        # The first router's rules may differ from link to link.
        ("s-d:2 s-a a-d:2", "s", ["d: maxflow link via a"]),
        ("s-d:2 s-a a-d:2 s-b b-d:2", "s", []),
        ("s-a a-d s-b b-d s-d:9", "s", ["a: ecmp node via b", "b: ecmp node via a"]),
        ("s-d s-d:9 s-a a-d", "d", []),
        ("s-d s-d:9", "d", ["d: parallel link via d"]),
    ],
)
def test_a_repair_meets_the_same_filters(links, filters, expected):
    found = protection(links, filters)
    assert words(found.repairs) == expected
    reasons = [gap.reason for gap in found.gaps]
    assert reasons == [f"a repair could get round the filters of {filters}"] * (not expected)


def test_with_a_filter_in_another_area_traffic_keeps_its_border_router():
    links, summaries = "s-n n-d s-e:3 e-n:3", [at("d", 1, "inter"), at("e", 5, "inter")]
    assert protection(links, "", *summaries, beyond=True).repairs[0].endpoint == "d"


def test_a_red_address_alone_says_that_a_router_filters():
    colors = {"s": ["198.18.0.1", "198.19.0.1"], "f": ["198.19.0.2"], "d": ["198.18.0.3"]}
    own = [at(node, prefix=f"{a}/32") for node, addresses in colors.items() for a in addresses]
    for summaries in ([], [at("d", 1, "inter", "198.19.0.9/32")]):
        found = area("0.0.0.0", "s-f f-d", *own, *summaries)
        options = prepare_input(Database.of([found]), Options(), ColorRanges(), live=True).options
        assert options.members == {found.key: {"s"}}
        assert options.filtering == {found.key: ({"f"}, bool(summaries))}


def first_gate(path, filters):
    return next((link for link in itertools.pairwise(path) if filters & set(link)), None)


@pytest.mark.parametrize("methods", [PAPERS, Options().methods])
def test_no_repair_or_last_resort_has_a_gate_of_its_own(methods):
    allowed = refused = 0
    for seed in range(80):
        chance = random.Random(seed)
        graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(8, 2, 0.3, seed=seed), str)
        graph.add_edges_from(chance.sample(list(graph), 2) for _ in range(chance.randrange(5)))
        nx.set_edge_attributes(graph, {edge: chance.randint(1, 5) for edge in graph.edges}, "cost")
        filters = set(chance.sample(list(graph), chance.randint(1, 2)))
        database = Database.from_links(graph.edges(data="cost"))
        key = database.areas[0].key
        members, filtering = frozenset(graph) - filters, Filtering(frozenset(filters))
        planner = Planner(Options(methods, members={key: members}, filtering={key: filtering}))

        def gates(before, start, end, graph=graph, filters=filters):
            paths = nx.all_shortest_paths(graph, start, end, "cost")
            return {first_gate([*before, *path], filters) for path in paths}

        for source in graph:
            last_resorts = planner.last_resorts(database, source)
            for end, route in planner.plan(database, source).areas[0].destinations.items():
                last_resort = last_resorts.of_router(key, end)
                planned = *route.protection.repairs, *route.protection.link_repairs
                repairs = [r for r in planned if r.method is not Method.ECMP]
                refused += len(route.protection.gaps)
                for hop in route.protection.primary:
                    tunnel = last_resort and last_resort.tunnel(hop)
                    for repair in filter(None, [tunnel, *(r for r in repairs if r.failed == hop)]):
                        if repair.endpoint:
                            met = gates([], repair.release, end)
                        else:
                            hops = set(repair.via) - set(route.protection.primary)
                            met = {g for via in hops for g in gates([source], via.neighbor, end)}
                        old = gates([source], hop.neighbor, end)
                        rest = nx.restricted_view(graph, [], [(source, hop.neighbor)])
                        paths = nx.all_simple_paths(rest, source, end)
                        left = {first_gate(path, filters) for path in paths}
                        assert any(met <= one and len(one) == 1 for one in (old, left)), seed
                        allowed += 1
    assert allowed > refused > 0
