"""Links that are excluded, and links that share a risk."""

from dataclasses import replace
from ipaddress import ip_interface
from random import Random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.colors import DIRECT, ColorRanges, exclusion
from sidestep.core.exclusions import excluding, risks_of
from sidestep.core.model import Database
from sidestep.core.plan import Options
from sidestep.core.planner_input import prepare_input
from sidestep.core.simulator import Outcome, Simulator
from tests.core.repair.test_shortest import random_symmetric, repaired
from tests.core.sketch import PAPERS, P, area, at, plan, words
from tests.networks import random_area


@pytest.mark.parametrize("methods", [Options().methods, PAPERS])
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32))
def test_no_repair_moves_traffic_onto_an_excluded_link(methods, seed):
    random = Random(seed)
    (whole,) = random_symmetric(random).areas
    whole = excluding(whole, [random.choice(whole.links)])
    simulator = Simulator(Database((whole,)), Options(methods), backtracking=False)
    for _, journey, _ in repaired(simulator):
        usual = simulator.paths(journey.source, journey.routers[-1])
        before = {step.next_hop.link for path in usual for step in path.steps}
        taken = {step.next_hop.link for step in journey.steps}
        assert journey.outcome is not Outcome.DELIVERED or before >= taken & {*whole.excluded}
    assert simulator.verify().score.total.looped == 0


def test_a_link_is_excluded_by_its_sign_once_every_member_reads_signs():
    ranges, plain = ColorRanges(), area("0.0.0.0", "a-b a-b:9 b-c")
    pairs = {router: ranges.pair(4, number) for number, router in enumerate("abc", 1)}
    radio = [link for link in plain.links if link.metric == 9]

    def excluded(readers):
        own = [(router, address) for router, pair in pairs.items() for address in pair]
        own += [(router, ranges.signs(pairs[router], DIRECT)[0]) for router in readers]
        own.append(("a", ranges.signs(pairs["a"], exclusion(radio[0]))[2]))
        prefixes = [at(router, prefix=str(ip_interface(address))) for router, address in own]
        database = Database((replace(plain, prefixes=prefixes),))
        prepared = prepare_input(database, Options(), ranges, live=True)
        assert prepared.options.direct == {plain.key: set(readers)}
        return list(prepared.database.areas[0].excluded)

    assert (excluded("abc"), excluded("ab")) == (radio, [])


@pytest.mark.parametrize(
    ("links", "group", "expected"),
    [
        ("s-f f-d s-a a-d:2 s-b:2 b-d:3", "s-f s-a", "f: shortest node via b"),
        ("s-f f-d s-a a-d:2 s-b:2 b-d:3", "f-s d-a", "f: shortest node via b"),
        ("s-f f-d s-a a-d:2 s-b:2 b-d:3", "s-f a", "f: shortest node via b"),
        ("s-f f-d s-a a-d:2 s-b:2 b-d:3", "s-b s-a", "f: shortest node via a"),
        ("s-f f-d s-a a-d:2 a-b b-d:3", "s-f a-d", "f: shortest node via a to b and d"),
        ("s-f f-d s-a a-d:2", "s-f a-d gone-too", "f: shortest node via a"),
        ("s-d s-d s-a a-d", "s-d s-d", "d: shortest link via a to a and d"),
    ],
)
def test_a_repair_avoids_the_failed_links_group_where_it_can(links, group, expected):
    one = area("0", links, at("d"))
    groups = risks_of(Database((one,)), {"duct": [word.split("-") for word in group.split()]})
    protection = plan(one, groups=groups).routes[P].protection
    assert set(words(protection.repairs)) == {expected}
    assert not protection.link_repairs


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_groups_cost_no_coverage_of_single_failures(seed):
    random = Random(seed)
    database = Database.of([random_area(random, overload=False)])
    graph = nx.Graph(link[:2] for link in database.areas[0].links)
    named = {name: random.sample(sorted(graph.edges), 2) for name in "ab"}
    assert Simulator(database, Options(groups=risks_of(database, named))).verify().findings == []
