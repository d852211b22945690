import math
import os
from itertools import product

import pytest

from sidestep.core.areas.bounds import bound_by_medians
from sidestep.core.areas.effort import Effort
from sidestep.core.areas.exact import prove
from sidestep.core.areas.exits import Exits
from sidestep.core.areas.literal import solve_literally
from sidestep.core.areas.search import Search
from sidestep.core.areas.solve import plain_conflict, plan_areas
from sidestep.core.errors import InputError
from tests.core.areas.naive import Naive, sets_of
from tests.core.areas.problems import (
    OPTIMA,
    awkward,
    calls,
    problem_of,
    recorded,
    ring_with_chords,
    sndlib,
)

MORE = int(os.environ.get("AREA_SEEDS", "1"))
"""Multiplies the generated cases, for a longer run by hand."""


def proved(problem):
    effort = Effort(problem)
    prove(effort)
    assert effort.proved
    return effort


@pytest.mark.parametrize("case", OPTIMA, ids=lambda case: str(case["optimum"]))
def test_the_recorded_optima(case):
    effort = proved(recorded(case))
    assert effort.cost == (case["optimum"] or math.inf)
    if effort.design:
        Naive(effort.problem).check(effort.design)


def test_the_literal_model_finds_the_recorded_impossibility():
    """Its three recorded optima take minutes; the benchmark checks those."""
    effort = Effort(recorded(OPTIMA[3]))
    assert solve_literally(effort) == math.inf
    assert effort.proved and not effort.design


@pytest.mark.parametrize("survivable", [False, True])
@pytest.mark.parametrize("size", range(2, 8))
def test_exhaustive_search_agrees(size, survivable):
    for seed in range((20 if size < 7 else 10) * MORE):
        problem = awkward(seed, size, survivable)
        naive = Naive(problem)
        optimum, effort = naive.optimum(), proved(problem)
        assert effort.cost == pytest.approx(optimum), seed
        assert optimum == math.inf or not plain_conflict(problem), seed
        if effort.design:
            naive.check(effort.design)


@pytest.mark.parametrize("size", range(2, 8))
def test_the_literal_model_agrees_with_exhaustive_search(size):
    for seed in range((8 if size < 6 else 1) * MORE):
        problem = awkward(seed, size)
        naive, effort = Naive(problem), Effort(problem)
        objective = solve_literally(effort)
        assert effort.proved
        assert objective == pytest.approx(effort.cost, abs=1e-6), seed
        assert effort.cost == pytest.approx(naive.optimum()), seed
        if effort.design:
            naive.check(effort.design)


@pytest.mark.parametrize("solve", [prove, solve_literally])
def test_sparse_demands_do_not_split_an_area(solve):
    """The paper alone would join 1 to 2, and leave 3 and 4 an area with no link."""
    star = [(1, 2, 1), (1, 3, 1), (1, 4, 1)]
    effort = Effort(problem_of(star, (2, 2, 4), [(1, 2, 5)]))
    solve(effort)
    assert effort.proved and not effort.design


def test_the_literal_model_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="survivable"):
        solve_literally(Effort(sndlib("polska", 3, 6, 8, True)))
    with pytest.raises(InputError, match="variables"):
        solve_literally(Effort(sndlib("germany50", 8, 15, 10)))


def test_polska_is_proved():
    effort = proved(sndlib("polska", 3, 5, 4))
    Naive(effort.problem).check(effort.design)
    assert effort.gap == 0 and effort.cost > effort.problem.flat_cost


@pytest.mark.parametrize("seed", range(20))
def test_branching_alone_finds_the_best_exits(seed, monkeypatch):
    """Descent nearly always finds them first, which would hide a fault here."""
    problem = ring_with_chords(10, seed, 5, 5, 5)
    draft = [0b0000011111, 0b1111100000], 0b0011111000  # Two halves of the ring.
    monkeypatch.setattr(Exits, "descend", lambda _, exits: problem.design(*draft, exits))
    effort, naive = Effort(problem), Naive(problem)
    assert Exits(problem, *draft).optimize(effort, 1)
    areas, gateways = sets_of(effort.design)
    choices = [[r] if r in gateways else areas[r // 5] & gateways for r in range(10)]
    assert effort.cost == min(naive.cost(areas, gateways, exits) for exits in product(*choices))


@pytest.mark.parametrize("seed", range(12 * MORE))
def test_a_stop_at_any_time_leaves_a_true_bound(seed):
    problem = awkward(seed, 11) if seed % 2 else ring_with_chords(11, seed, 2, 4, 5)
    optimum = proved(problem).cost
    for method, allowed in product((prove, plan_areas), (1, 5, 12, 20, 40, 80, 300)):
        effort = Effort(problem, calls(allowed))
        method(effort)
        assert effort.bound <= optimum * (1 + 1e-9) and effort.cost >= optimum * (1 - 1e-9)
        assert not effort.proved or effort.cost == pytest.approx(optimum)


def test_the_median_bound_holds():
    for seed in range(40 * MORE):
        problem = awkward(seed, 9)
        effort = Effort(problem)
        bound_by_medians(effort, 1)
        assert effort.bound <= proved(problem).cost * (1 + 1e-9), seed


def test_the_median_bound_beats_the_flat_cost():
    effort = Effort(sndlib("polska", 3, 5, 4))
    bound_by_medians(effort, 1)
    assert effort.bound > 1.01 * effort.problem.flat_cost


def test_the_search_never_beats_a_proof():
    for seed in range(6 * MORE):
        problem = awkward(seed, 12, survivable=seed % 3 == 0)
        if not plain_conflict(problem):
            effort = Effort(problem)
            Search(effort).run(rounds=3)
            assert effort.cost >= proved(problem).cost * (1 - 1e-9), seed
