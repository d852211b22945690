"""Which repair a primary gets, and which reason when it gets less."""

import pytest

from sidestep.core.plan import CONFIGURABLE_METHODS, Method
from sidestep.core.repair import limits
from tests.core.sketch import PAPERS, P, area, at, plan, words


def protection(links, *prefixes, overloaded="", name="level-2", **options):
    """That of router s for the prefix, which d advertises unless told otherwise."""
    one = area(name, links, *(prefixes or [at("d")]), overloaded=overloaded)
    return plan(one, **{"methods": PAPERS, **options}).routes[P].protection


def repairs(*arguments, **options):
    return words(protection(*arguments, **options).repairs)


def reasons(*arguments, **options):
    found = protection(*arguments, **options)
    return [gap.reason for gap in found.gaps] + [r.limit for r in found.repairs if r.limit]


@pytest.mark.parametrize("method", CONFIGURABLE_METHODS)
def test_each_method_works_alone(method):
    suffix = " to d" if method is Method.MRT else ""
    found = repairs("s-f f-d s-n:2 n-d", methods=(method,))
    assert found == [f"f: {method} node via n{suffix}"]


def test_methods_are_tried_in_order_and_a_router_is_avoided_before_a_link():
    square = "s-f f-d s-n:2 n-d"
    assert repairs(square, methods=("mrt", "lfa")) == ["f: mrt node via n to d"]
    assert repairs(square, methods=("lfa", "mrt")) == ["f: lfa node via n"]
    assert repairs("s-f f-d s-n n-f n-d:9", methods=("lfa", "mrt")) == ["f: mrt node via n to d"]


def test_trees_are_there_for_others_even_when_mrt_is_not_a_method():
    (ring,) = plan(area("0", "s-a a-b b-c c-s"), methods=("dt",)).areas
    assert set(ring.trees) == {"a", "b", "c"}


def test_a_neighbor_that_is_not_downstream_comes_after_mrt():
    triangle = "s-d s-n n-d"
    assert repairs(triangle, methods=("lfa", "mrt")) == ["d: mrt link via n to d"]
    assert repairs(triangle, methods=("lfa",)) == ["d: lfa link via n"]
    assert reasons(triangle, methods=("dt", "mdt")) == [limits.NO_NEIGHBOR]
    assert repairs("s-d:2 s-n:2 n-d", methods=("lfa", "mrt")) == ["d: lfa link via n"]


def test_maxflow_takes_the_best_connected_neighbor_and_lfa_the_cheapest():
    links = "s-f f-d s-a:2 a-d s-b:3 b-d b-x x-d"
    assert repairs(links, methods=("lfa",)) == ["f: lfa node via a"]
    assert repairs(links, methods=("maxflow",)) == ["f: maxflow node via b"]
    assert repairs(links, methods=("maxflow",), flow_weight=-1) == ["f: maxflow node via a"]


def test_another_primary_protects_the_router_only_if_it_does_not_pass_it():
    assert repairs("s-f:2 s-n n-f f-d") == ["f: ecmp link via n", "n: ecmp node via f"]


def test_each_parallel_link_has_its_own_repair():
    found = protection("s-d s-d s-d:5")
    assert [(r.method, r.failed.ordinal, [h.ordinal for h in r.via]) for r in found.repairs] == [
        ("parallel", 0, [1]),
        ("parallel", 1, [0]),
    ]


def test_a_multihomed_prefix_goes_to_its_other_router():
    assert repairs("s-f s-a a-b b-c", at("f"), at("c")) == ["f: mrt node via a to c"]


def test_a_router_beyond_the_island_is_reached_by_a_loop_free_endpoint():
    ring = "s-d d-c c-b b-a a-x x-s"
    assert repairs(ring, members="s x a b c") == ["d: mrt link via x to c"]
    assert repairs(ring, members="s x a b") == ["d: mrt link via x to b"]
    assert reasons(ring, members="s x a") == [limits.OUTSIDE_ISLAND]


def test_of_two_routers_beside_a_stranger_only_one_repairs_towards_the_other():
    """Both repairs together would loop what lies behind f when f dies."""
    one = area("level-2", "s-f f-t t-a a-b b-s f-d", at("d"))
    found = {r: plan(one, router=r, members="s t a b").routes[P].protection for r in "st"}
    assert words(found["t"].repairs) == ["f: mrt link via a to s"]
    assert [gap.reason for gap in found["s"].gaps] == [limits.OUTSIDE_ISLAND]


def test_a_lan_has_one_repair_for_the_port_and_one_for_a_silent_neighbor():
    found = protection("s-L f-L g-L f-d g-d:5 s-f:9")
    assert words(found.repairs) == ["f: parallel link via f"]
    assert words(found.lan_repairs) == ["f: mrt node via g to d"]


def test_a_repair_that_has_to_cross_the_lan_is_a_tunnel():
    """A plain one would come back from g if the whole LAN were down."""
    found = protection("s-L d-L g-L s-g", methods=("lfa", "mrt"))
    assert words(found.repairs) == ["d: mrt link via g to d"]
    assert not protection("s-L d-L g-L s-g", methods=("lfa",)).repairs


@pytest.mark.parametrize(
    ("links", "options", "reason"),
    [
        ("s-d", {}, limits.CUT_LINK),
        ("s-L d-L g-L", {}, limits.CUT_LINK),
        ("s-d s-n n-d", {}, limits.IS_DESTINATION),
        ("s-f s-n n-f f-d", {}, limits.CUT_ROUTER),
        ("s-d s-n n-d", {"overloaded": "n"}, limits.NO_TRANSIT),
        ("s-d s-n:16777214 n-d", {}, limits.NO_TRANSIT),
        ("s-d s-n:1:16777214 n-d", {}, limits.NO_TRANSIT),
        ("s-d s-a a-b b-c c-d", {"members": "a b c d"}, limits.NOT_A_MEMBER),
    ],
)
def test_reasons(links, options, reason):
    assert reasons(links, **options) == [reason]


def test_an_overloaded_router_is_never_on_its_neighbors_paths_so_all_are_loop_free():
    assert repairs("s-f f-d s-a a-b b-c c-e e-d", overloaded="s") == ["f: maxflow node via a"]


def test_an_overloaded_destination_is_still_protected():
    assert repairs("s-d d-c c-b b-a a-s", overloaded="d") == ["d: mrt link via a to c"]


@pytest.mark.parametrize(("home", "other"), [("0.0.0.1", "0.0.0.0"), ("level-1", "level-2")])
def test_a_chain_between_two_border_routers_is_repaired_through_the_backbone(home, other):
    found = plan(area(home, "s-f f-d d-b", at("d")), area(other, "s-x x-b")).routes[P].protection
    assert words(found.repairs) == ["f: mrt node via x to b"]
    assert found.repairs[0].via[0].area.area == other


def test_a_tunnel_through_the_other_level_does_not_take_the_same_wire():
    found = plan(area("level-1", "s-d d-b", at("d")), area("level-2", "s-d d-b b-x")).routes[P]
    assert [gap.reason for gap in found.protection.gaps] == [limits.CUT_LINK]


def test_a_repair_has_a_bounded_number_of_next_hops():
    found = protection(" ".join(f"s-n{n} n{n}-d" for n in range(100)))
    assert len(found.primary) == len(found.repairs) == 100
    assert all(len(r.via) == 64 and r.failed not in r.via for r in found.repairs)
