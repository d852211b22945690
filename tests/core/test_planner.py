"""What a planner keeps from one plan to the next, and what it must not."""

import gc
from dataclasses import replace

import pytest

from sidestep.core.errors import InputError
from sidestep.core.model import Database
from sidestep.core.plan import Options
from sidestep.core.planner import Planner
from tests.core.sketch import P, area, at, primary, words

RING = "s-a a-b b-c c-d d-s"


def ring(*prefixes, links=RING):
    return Database.of([area("level-2", links, *prefixes)])


def test_a_change_of_prefixes_redoes_no_graph_work():
    planner = Planner()
    before = planner.plan(ring(at("a")), "s")
    after = planner.plan(ring(at("c")), "s")
    assert after.areas[0] is before.areas[0]
    assert (primary(before.routes[P]), primary(after.routes[P])) == ((1, "a"), (2, "d"))


def test_a_change_of_links_or_options_is_seen():
    planner = Planner()
    planner.plan(ring(at("a")), "s")
    database = ring(at("a"), links=RING.replace("s-a", "s-a:9"))
    assert primary(planner.plan(database, "s").routes[P]) == (4, "d")
    planner.options = Options(members={database.areas[0].key: frozenset("sd")})
    assert planner.plan(database, "s").areas[0].island == {"s", "d"}


def test_other_methods_can_be_asked_for_and_share_the_trees():
    planner, database = Planner(), ring(at("a"))
    usual, plain = planner.plan(database, "s"), planner.plan(database, "s", ["lfa"])
    assert words(usual.routes[P].protection.repairs) == ["a: mrt link via d to a"]
    assert not plain.routes[P].protection.repairs
    assert usual.areas[0].trees is plain.areas[0].trees


def test_prefixes_that_are_alike_share_one_protection():
    names = [f"10.0.{n}.0/24" for n in range(4)]
    single = [at("b", n, prefix=names[n]) for n in (0, 1)]
    double = [at(router, n, prefix=names[n]) for n in (2, 3) for router in "ac"]
    plan = Planner().plan(ring(*single, *double), "s")
    found = [plan.routes[name].protection for name in names]
    assert found[0] is found[1] is plan.areas[0].destinations["b"].protection
    assert found[2] is found[3]


def test_an_unknown_router_is_refused_and_the_collector_runs_again():
    with pytest.raises(InputError, match="'x' is not in the link-state database"):
        Planner().plan(ring(), "x")
    assert gc.isenabled()


def test_a_router_with_no_links_has_an_empty_plan():
    (one,) = ring(at("a")).areas
    plan = Planner().plan(Database.of([replace(one, links=())]), "s")
    assert (plan.routes, plan.areas[0].trees, plan.areas[0].island) == ({}, {}, {"s"})


def test_a_ring_deeper_than_the_stack_is_fully_protected():
    size = 3000
    database = Database.from_links((str(n), str((n + 1) % size), 1) for n in range(size))
    destinations = Planner().plan(database, "0").areas[0].destinations
    assert len(destinations) == size - 1
    assert not any(route.protection.gaps for route in destinations.values())
