"""The methods put together: the best design that the time allows, or why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from sidestep.core.areas.bounds import bound_by_medians
from sidestep.core.areas.effort import Effort, Spent
from sidestep.core.areas.exact import offer_one_area, prove
from sidestep.core.areas.problem import Limits, Problem
from sidestep.core.areas.search import Search
from sidestep.core.areas.sets import cut_routers

_TRIAL_SHARE = 0.12
"""Of the time for an explanation, what one question about looser limits may take."""


class Conflict(NamedTuple):
    limits: tuple[str, ...]
    """The fields of `Limits` that cannot hold together."""
    reason: str


def plan_areas(effort: Effort, *, exact: bool = True, search: bool = True, seed: int = 0) -> None:
    """Work until the best design is proved or the time is spent. `effort` holds the result."""
    if plain_conflict(effort.problem):
        effort.bound_the_rest(math.inf)
        return
    offer_one_area(effort)
    searcher = Search(effort, seed)
    if search:
        searcher.run(until=0.1, rounds=4)
    if exact and not effort.over():
        prove(effort, until=0.7 if search else 0.95)
    if effort.bound == effort.problem.flat_cost and not (effort.any_will_do or effort.over()):
        bound_by_medians(effort, until=min(1, effort.spent() + 0.1))
    if search:
        searcher.run()


def plain_conflict(problem: Problem) -> Conflict | None:
    """A conflict that counting shows, at any size."""
    size, topology = problem.size, problem.topology
    least, most, gateways, _ = limits = problem.limits
    sizes = "min_size", "max_size"
    if least > most:
        return Conflict(sizes, f"no area has at least {least} routers and at most {most}")
    if least > size:
        return Conflict(("min_size",), f"the whole network has only {size} routers")
    counts = limits.area_counts(size)
    if not counts:
        span = least if least == most else f"{least} to {most}"
        return Conflict(sizes, f"{size} routers do not divide into areas of {span}")
    if counts.start > gateways:
        reason = f"{size} routers make at least {counts.start} areas, and each needs a gateway"
        return Conflict(("max_size", "max_gateways"), reason)
    for router, left in cut_routers(topology.neighbors, topology.everyone).items():
        behind = map(int.bit_count, left)
        if (captive := sum(count for count in behind if count < least)) >= most:
            return Conflict(
                sizes,
                f"{captive} routers reach the rest only through {topology.label(router)}, in "
                "groups too small to be areas, and its area cannot hold them all",
            )
    return None


def find_conflict(problem: Problem, spent: Spent) -> Conflict:
    """For a problem that has no design: the limits that still leave none with the others lifted."""
    if conflict := plain_conflict(problem):
        return conflict
    limits = problem.limits
    lifted = Limits(1, problem.size, problem.size)
    for name in "survivable", "max_gateways", "min_size":  # Without max_size, one area would do.
        looser = _changed(limits, name, getattr(lifted, name))
        if looser != limits and _trial(problem, looser, spent).bound == math.inf:
            limits = looser
    names = tuple(n for n in Limits._fields if getattr(limits, n) != getattr(lifted, n))
    reason = "no division into connected areas"
    if "max_gateways" in names:
        reason += " with a connected backbone"
    return Conflict(names, f"{reason} meets them")


def ways_out(
    problem: Problem, names: tuple[str, ...], spent: Spent
) -> Iterator[tuple[str, int | bool]]:
    """For each of these limits, a nearby value of it alone with which a design was found."""
    for name in names:
        for value in _looser_values(problem, name):
            if spent() >= 1:
                return
            if _trial(problem, _changed(problem.limits, name, value), spent).design:
                yield name, value
                break


def _looser_values(problem: Problem, name: str) -> Iterator[int | bool]:
    """Ever further from the limit, skipping what counting rules out."""
    if name == "survivable":
        yield False
        return
    value, step = getattr(problem.limits, name), 1.0
    while value > 1 if name == "min_size" else value < problem.size:
        if name == "min_size":
            value = max(1, min(problem.size, value - int(step)))
        else:
            value = min(problem.size, value + int(step))
        if not plain_conflict(problem.with_limits(_changed(problem.limits, name, value))):
            yield value
            step *= 1.4


def _changed(limits: Limits, name: str, value: int | bool) -> Limits:
    return limits._replace(**{name: value})  # type: ignore[arg-type]


def _trial(problem: Problem, limits: Limits, spent: Spent) -> Effort:
    began = spent()
    effort = Effort(
        problem.with_limits(limits), lambda: max(spent(), (spent() - began) / _TRIAL_SHARE)
    )
    effort.any_will_do = True
    plan_areas(effort)
    return effort
