"""Whichever members a group has lost, its weights give the packets to the best way that is left."""

from itertools import combinations

import pytest

from sidestep.core.fib.groups import Shape
from sidestep.core.fib.offers import Way
from sidestep.core.fib.routes import Hop
from tests.core.detector.kernel import MARKERS, carriers

HOPS = tuple(Hop(n, f"gateway {n}") for n in range(1, 9))


def remains(shape, ways):
    """The group after each set of deletions. The IGP's marker is never deleted."""
    weighted = shape.weighted(shape.tiers(ways), MARKERS)
    assert all(1 <= weight <= 256 for _, weight in weighted)
    others = [member for member, _ in weighted if member.hop.ifindex != MARKERS.igp]
    for gone in (set(g) for n in range(len(others) + 1) for g in combinations(others, n)):
        left = [entry for entry in weighted if entry[0] not in gone]
        hops = tuple(member.hop for member, _ in left if member.hop in HOPS)
        yield hops, any(m.switch_of for m, _ in left), carriers(left, ordered=shape.ordered)


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("number", range(len(HOPS) + 1))
def test_the_first_way_that_is_left_has_the_traffic_until_the_switch_goes(family, number):
    for hops, armed, taken in remains(Shape(1, family, True), [Way((h,)) for h in HOPS[:number]]):
        if not armed:
            assert taken is None
        elif hops:
            assert taken == (min(hops),)


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("number", [2, 3, 5])
def test_equal_cost_next_hops_share_the_traffic_in_the_igps_order(family, number):
    order = HOPS[:number][::-1]
    for hops, armed, taken in remains(Shape(1, family, False), [Way(order), Way(HOPS[-1:])]):
        if not armed:
            assert taken is None
        elif hops:
            assert taken == tuple(hop for hop in order if hop in hops)


@pytest.mark.parametrize("family", [4, 6])
def test_each_equal_cost_next_hop_keeps_the_hashes_that_it_has_in_the_main_table(family):
    shape, bounds, total = Shape(1, family, False), [], 0
    for member, weight in shape.weighted(shape.tiers([Way(HOPS[:3])]), MARKERS):
        total += weight
        bounds += [total] * (member.hop in HOPS)
    assert [3 * bound / total for bound in bounds] == [1, 2, 3]
