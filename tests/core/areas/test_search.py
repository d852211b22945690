import math
from random import Random

import pytest

from sidestep.core.areas.effort import Effort
from sidestep.core.areas.exact import prove
from sidestep.core.areas.moves import Moves
from sidestep.core.areas.pricing import Pricing
from sidestep.core.areas.search import Search
from sidestep.core.areas.solve import find_conflict, plain_conflict, plan_areas, ways_out
from tests.core.areas.naive import Naive
from tests.core.areas.problems import OPTIMA, awkward, calls, problem_of, recorded, sndlib

RING = [(n, n % 8 + 1, 1) for n in range(1, 9)]
STAR = [(0, n, 1) for n in range(1, 6)]


def comes_within_2_percent(problem):
    exact, effort = Effort(problem), Effort(problem, calls(30_000))
    prove(exact)
    if exact.design:
        effort.bound = exact.cost * 1.02  # So that it stops there.
        plan_areas(effort, exact=False)
        assert exact.cost * (1 - 1e-9) <= effort.cost <= exact.cost * 1.02 * (1 + 1e-9)
        Naive(problem).check(effort.design)


@pytest.mark.parametrize("case", OPTIMA[:3], ids=lambda case: str(case["optimum"]))
def test_near_the_recorded_optima(case):
    comes_within_2_percent(recorded(case))


@pytest.mark.parametrize("limits", [(3, 5, 4), (3, 3, 5), (2, 4, 6), (3, 6, 8, True)], ids=str)
def test_near_polskas_optima(limits):
    comes_within_2_percent(sndlib("polska", *limits))


@pytest.mark.parametrize("survivable", [False, True])
def test_near_generated_optima(survivable):
    for seed in range(25):
        comes_within_2_percent(awkward(seed, 9, survivable))


@pytest.mark.parametrize("limits", [(8, 15, 10), (10, 10, 5), (10, 25, 12, True)], ids=str)
def test_valid_designs_for_germany50(limits):
    effort = Effort(sndlib("germany50", *limits), calls(20_000))
    effort.any_will_do = True
    Search(effort).run()
    Naive(effort.problem).check(effort.design)
    assert not effort.proved and 0 < effort.gap < 1


def test_a_seed_repeats_its_search():
    def design(seed):
        effort = Effort(sndlib("germany50", 8, 15, 10), calls(400))
        Search(effort, seed).run()
        return effort.design

    assert design(1) == design(1) != design(2)


@pytest.mark.parametrize("seed", range(8))
def test_carried_over_prices_equal_fresh_ones(seed):
    problem = awkward(seed, 14)
    problem = problem.with_limits(problem.limits._replace(min_size=2, max_size=6, max_gateways=7))
    moves, pricing = Moves(problem, Random(seed)), Pricing(problem)
    priced = pricing.price(moves.start(), None, math.inf)
    for _ in range(100):
        if draft := moves.change(priced.draft):
            priced = pricing.price(draft, priced, math.inf)
            assert priced.cost == pytest.approx(problem.design(*draft, priced.exits).cost)


def test_room_for_one_area_gives_the_flat_network():
    effort = Effort(sndlib("germany50", 2, 50, 1), calls(1))
    plan_areas(effort)
    assert effort.proved and len(effort.design.areas) == 1
    assert effort.cost == effort.problem.flat_cost


@pytest.mark.parametrize(
    ("links", "limits", "names", "words"),
    [
        (RING, (5, 4, 8), ("min_size", "max_size"), "at least 5 routers and at most 4"),
        (RING, (9, 9, 8), ("min_size",), "only 8 routers"),
        (RING, (3, 3, 8), ("min_size", "max_size"), "8 routers do not divide into areas of 3"),
        (RING, (1, 3, 2), ("max_size", "max_gateways"), "at least 3 areas"),
        (STAR, (2, 4, 6), ("min_size", "max_size"), "5 routers reach the rest only through 0"),
    ],
)
def test_conflicts_that_counting_shows(links, limits, names, words):
    conflict = plain_conflict(problem_of(links, limits))
    assert conflict.limits == names and words in conflict.reason


@pytest.mark.parametrize(
    ("limits", "names", "ways"),
    [
        # Four pairs round a ring: the backbone must cross two of them whole.
        ((2, 2, 4), ("max_size", "max_gateways"), {"max_size": 3, "max_gateways": 6}),
        ((2, 4, 8, True), ("min_size", "max_size", "survivable"), None),
    ],
)
def test_conflicts_of_shape_name_only_the_limits_at_fault(limits, names, ways):
    problem = problem_of(RING, limits)
    effort = Effort(problem)
    plan_areas(effort)
    assert effort.proved and not effort.design
    assert find_conflict(problem, calls(50_000)).limits == names
    ways = ways or {"min_size": 1, "max_size": 8, "survivable": False}
    assert dict(ways_out(problem, names, calls(50_000))) == ways
