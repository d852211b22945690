"""What the simulator proves of the planner."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.model import Database
from sidestep.core.plan import Method, Options
from sidestep.core.simulator import Simulator
from sidestep.core.simulator.results import NO_REASON, NO_ROUTE, NO_TREE, REPAIR_DOWN, TUNNEL_CUT
from sidestep.daemon import formats
from sidestep.daemon.tools.experiments.networks import zoo, zoo_names
from tests.networks import (
    random_area,
    random_drained,
    random_externals,
    random_isis,
    random_members,
    random_ospf,
    seeded,
)
from tests.support import shared


def assert_fully_protected(database, options=None):
    result = Simulator(database, options).verify()
    assert result.findings == []
    assert result.score.total.delivered == result.score.total.repairable
    assert result.score.total.cases > 0


def assert_safe_and_explained(simulator, dead_ends_may_loop):
    """Nothing deliverable loops, and each drop is one that the router's own plan foresaw.

    Where no tree is to be had, a link repair may loop packets for a router that has died.
    """
    result = simulator.verify()
    assert result.score.total.looped == 0
    assert dead_ends_may_loop or result.score.total.looped_unrepairable == 0
    assert result.score.baseline.cases == 0
    for finding in result.findings:
        assert finding.reason not in (NO_ROUTE, NO_TREE, REPAIR_DOWN, TUNNEL_CUT)
        assert NO_REASON not in finding.reason


@pytest.mark.parametrize("distances", [False, True], ids=["unit", "distance"])
@pytest.mark.parametrize("name", zoo_names()[1::20])
def test_a_sample_of_the_topology_zoo_is_fully_protected(name, distances):
    assert_fully_protected(zoo(name, distances=distances))


def test_a_rocketfuel_map_is_fully_protected():
    assert_fully_protected(formats.load([shared("rocketfuel/3967.weights.intra")]))


@pytest.mark.parametrize("methods", [Options().methods, (Method.MRT,), (Method.LFA, Method.MRT)])
@settings(max_examples=60)
@given(area=seeded(random_area, overload=False))
def test_lans_parallel_links_asymmetry_and_multihoming_are_fully_protected(methods, area):
    assert_fully_protected(Database.of([area]), Options(methods=methods))


@given(seeded(random_externals))
def test_overlapping_and_external_prefixes_are_fully_protected(database):
    assert_fully_protected(database)


@given(seeded(random_drained))
def test_costed_out_and_one_way_links_are_safe(database):
    assert_safe_and_explained(Simulator(database), dead_ends_may_loop=True)


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_islands_and_overloaded_routers_are_safe(seed):
    random = Random(seed)
    database = Database.of([random_area(random)])
    members = random_members(random, database)
    assert_safe_and_explained(Simulator(database, Options(members=members)), True)


@pytest.mark.parametrize("build", [random_ospf, random_isis])
@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), partial=st.booleans())
def test_areas_are_safe(build, seed, partial):
    random = Random(seed)
    database = build(random)
    members = random_members(random, database) if partial else None
    assert_safe_and_explained(Simulator(database, Options(members=members)), partial)
