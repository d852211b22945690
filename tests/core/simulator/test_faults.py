"""Plans that are wrong on purpose, which the simulator has to catch."""

from dataclasses import replace

import pytest

from sidestep.core.errors import InputError
from sidestep.core.model import Database, Prefix
from sidestep.core.plan import Color, Method, Options, Protects, Repair, Route, TreeHops
from sidestep.core.planner import Planner
from sidestep.core.simulator import Failure, Kind, Outcome, Simulator, results
from tests.core.sketch import PAPERS
from tests.networks import database_of

RING = database_of("1-2 2-3 3-4 4-5 5-6 6-1")
CUT = Failure(Kind.LINK, ("1", "2"))


def tampered(router, change):
    """A simulator in which `change` has had its way with one router's plan for the area."""
    planner = Planner(Options(PAPERS))

    def plan_of(name):
        plan = planner.plan(RING, name)
        return replace(plan, areas=(change(plan.areas[0]),)) if name == router else plan

    return Simulator(RING, plan_of=plan_of)


def hop(area, neighbor):
    return next(each for each in area.next_hops if each.neighbor == neighbor)


def with_protection(area, target, **changes):
    cost, protection = area.destinations[target]
    route = Route(cost, replace(protection, **changes))
    return replace(area, destinations={**area.destinations, target: route})


def with_repair(area, **changes):
    """Router 1's repair for router 2 is rightly a tunnel the long way round."""
    (repair,) = area.destinations["2"].protection.repairs
    return with_protection(area, "2", repairs=(repair._replace(**changes),))


def not_loop_free(area):
    repair = Repair(hop(area, "2"), Method.LFA, Protects.LINK, (hop(area, "6"),))
    return with_protection(area, "2", repairs=(repair,))


def wrong_color(area):
    blue_is_short = area.trees["2"].blue[0].neighbor == "2"
    return with_repair(area, color=Color.BLUE if blue_is_short else Color.RED)


def over_the_failed_link(area):
    return with_repair(area, via=(hop(area, "2"),), color=None, endpoint=None)


def by_a_stranger(area):
    return with_repair(
        area, via=(hop(area, "6")._replace(neighbor="4"),), color=None, endpoint=None
    )


@pytest.mark.parametrize(
    ("router", "change", "outcome", "reason"),
    [
        ("1", not_loop_free, Outcome.LOOPED, results.REPAIR_LOOP),
        ("1", lambda area: with_repair(area, endpoint="1"), Outcome.LOOPED, results.REPAIR_LOOP),
        ("1", wrong_color, Outcome.DROPPED, results.TUNNEL_CUT),
        ("1", over_the_failed_link, Outcome.DROPPED, results.REPAIR_DOWN),
        ("1", by_a_stranger, Outcome.DROPPED, results.REPAIR_DOWN),
        ("1", lambda a: with_protection(a, "2", repairs=()), Outcome.DROPPED, results.UNEXPLAINED),
        ("4", lambda area: replace(area, trees={}), Outcome.DROPPED, results.NO_TREE),
        (
            "4",
            lambda a: replace(a, trees={**a.trees, "2": TreeHops(*[(hop(a, "5"),)] * 2)}),
            Outcome.LOOPED,
            results.TREE_LOOP,
        ),
    ],
)
def test_a_wrong_repair_is_caught(router, change, outcome, reason):
    simulator = tampered(router, change)
    result = simulator.verify()
    assert not result.passed
    assert (CUT, outcome, reason) in {(f.failure, f.outcome, f.reason) for f in result.findings}
    (journey,) = simulator.paths("1", "2", [CUT])
    assert (journey.outcome, journey.reason) == (outcome, reason)


def direct(**ends):
    return tampered("1", lambda area: with_repair(area, color=None, **ends))


def test_a_repair_with_an_endpoint_and_no_color_follows_the_igps_routes():
    (journey,) = direct(endpoint="5", link_to="4").paths("1", "2", [CUT])
    assert (journey.routers, journey.outcome) == (list("165432"), Outcome.DELIVERED)
    assert [step.direct for step in journey.steps] == [True] * 3 + [False] * 2
    assert direct(endpoint="5", link_to="4").verify().passed
    assert not direct(endpoint="5").verify().passed
    (journey,) = direct(endpoint="3").paths("1", "2", [CUT])
    assert journey.reason == results.TUNNEL_CUT


@pytest.mark.parametrize(
    ("ends", "error"),
    [
        ({"endpoint": "9"}, "at 1 round 2 has an unknown endpoint, '9'"),
        ({"endpoint": None, "link_to": "4"}, "at 1 round 2 has an unknown endpoint, None"),
        ({"endpoint": "5", "link_to": "3"}, "at 1 round 2: 5 has no link to '3'"),
    ],
)
def test_a_tunnel_that_cannot_be_is_refused(ends, error):
    with pytest.raises(InputError, match=error):
        direct(**ends).verify()


def test_a_wrong_repair_is_charged_to_every_source_behind_it():
    """Routers 1 and 6 go by the link, and so does one of router 5's two branches."""
    total = tampered("1", not_loop_free).verify().score.total
    assert (total.looped, total.dropped) == (3, 0)


def test_primaries_that_loop_are_caught_with_nothing_failed():
    result = tampered("1", lambda a: with_protection(a, "2", primary=(hop(a, "6"),))).verify()
    assert result.score.baseline.looped == 3
    assert (result.findings[0].failure, result.findings[0].reason) == (None, results.PRIMARY_LOOP)


def test_a_plan_has_no_say_in_what_is_repairable():
    """Routers 2 and 4 have a prefix, but 4 plans to send its traffic on to 2."""
    prefixes = Prefix("192.0.2.0/24", "2"), Prefix("192.0.2.0/24", "4", 50)
    database = Database((replace(RING.areas[0], prefixes=prefixes),))
    planner = Planner()

    def plan_of(name):
        plan = planner.plan(database, name)
        if name != "4":
            return plan
        return replace(plan, routes={"192.0.2.0/24": plan.areas[0].destinations["2"]})

    assert Simulator(database).verify().passed
    result = Simulator(database, plan_of=plan_of).verify()
    assert not result.unrepairable
    assert Failure(Kind.ROUTER, ("2",)) in {f.failure for f in result.findings if f.repairable}


def test_a_plan_without_routes_does_not_pass_for_want_of_cases():
    result = tampered("1", lambda area: replace(area, destinations={})).verify()
    assert not result.passed
    assert {(f.router, f.reason) for f in result.findings if not f.failure} == {
        ("1", results.NO_ROUTE)
    }
