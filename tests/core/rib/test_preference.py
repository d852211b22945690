"""Which route each IGP takes. The lab compares the same with FRR's and BIRD's own tables."""

from dataclasses import replace

import pytest

from tests.core.sketch import P, area, at, plan, primary, words

BACKBONE, ONE, TWO = "0.0.0.0", "0.0.0.1", "0.0.0.2"
DEFAULT = "0.0.0.0/0"
FORK = "s-a s-b:50"


def route(*areas, prefix=P):
    return primary(plan(*areas).routes.get(prefix))


def test_anycast_goes_to_the_nearest_and_ties_are_equal_cost():
    assert route(area("0", FORK, at("a", 60), at("b"))) == (50, "b")
    assert route(area("0", FORK, at("a", 49), at("b"))) == (50, "a b")


@pytest.mark.parametrize("name", [BACKBONE, "level-2"])
def test_own_unreachable_and_unknown_advertisers_give_no_route(name):
    assert route(area(name, FORK, at("s", 99), at("a"))) is None
    assert route(area(name, "s-a x-y", at("y"))) is None
    assert route(area(name, FORK, at("nobody"))) is None


def test_a_lans_subnet_is_the_routers_own_only_if_it_is_on_the_lan():
    assert route(area(BACKBONE, "s-L:99 a-L s-a", at("L"))) is None
    assert route(area(BACKBONE, "s-a a-L:5 s-b b-L:5", at("L"))) == (6, "a b")


@pytest.mark.parametrize(
    ("near", "far", "expected"),
    [
        (at("a", 0, "inter"), at("b", 9), (59, "b")),
        (at("a", 0, "external-1"), at("b", 9, "inter"), (59, "b")),
        (at("a", 0, "external-2"), at("b", 9, "external-1"), (59, "b")),
        (at("a", 9, "external-2"), at("b", 8, "external-2"), (50, "b")),
        (at("a", 9, "external-2"), at("b", 9, "external-2"), (1, "a")),
        (at("a", 0, "nssa-2"), at("b", 9, "nssa-1"), (59, "b")),
        (at("a", 0xFFFFFF, "inter"), at("b", 9, "external-2"), (50, "b")),
    ],
)
def test_ospf_kinds(near, far, expected):
    assert route(area(ONE, FORK, near, far)) == expected


def test_a_border_router_reads_only_the_backbones_summaries():
    stub = area(ONE, "s-a", at("a", 1, "inter"))
    assert route(stub, area(BACKBONE, "s-b:50", at("b", 1, "inter"))) == (51, "b")
    assert route(stub, area(TWO, "s-b:50", at("b", 1, "inter"))) == (2, "a")


def test_a_border_routers_own_range_is_not_routed_to_another():
    backbone = area(BACKBONE, "s-b", at("s", 5, "inter"), at("b", 5, "inter"))
    assert route(backbone, area(ONE, "s-a", at("a", prefix="192.0.2.128/25"))) is None
    stale = area(ONE, "s-a", at("a", prefix="192.0.3.0/25"))
    assert route(backbone, stale) == (6, "b")
    assert route(backbone, area(ONE, "s-a", at("a", 4))) == (5, "a")


def test_equal_costs_in_two_areas_protect_each_other():
    found = plan(area(BACKBONE, "s-a", at("a")), area(ONE, "s-b", at("b"))).routes[P]
    assert words(found.protection.repairs) == ["a: ecmp node via b", "b: ecmp node via a"]


def test_an_external_follows_the_summaries_of_its_boundary_router():
    summaries = [("a", "far", 70), ("b", "far", 10)]
    assert route(area(ONE, FORK, at("far", 3, "external-1"), summaries=summaries)) == (63, "b")


def test_a_boundary_router_inside_a_non_backbone_area_is_preferred():
    both = at("a", 1, "external-1"), at("b", 1, "external-1")
    assert route(area(BACKBONE, "s-a", *both), area(ONE, "s-b:50", *both)) == (51, "b")


def test_equal_ways_to_one_boundary_router_go_by_the_highest_area():
    external = at("x", 1, "external-2")
    assert route(area(ONE, "s-a a-x", external), area(TWO, "s-b b-x", external)) == (2, "b")


def test_a_forwarding_address_is_routed_by_its_longest_match():
    external = at("a", 3, "external-1", via="10.1.1.1")
    subnets = at("a", prefix="10.0.0.0/8"), at("b", 2, prefix="10.1.0.0/16")
    assert route(area(ONE, FORK, external, *subnets)) == (55, "b")
    assert route(area(ONE, FORK, external)) is None


def test_a_forwarding_address_on_the_routers_own_link_leads_to_its_owner():
    link = [at(end, 1, prefix="10.0.0.0/31") for end in "sx"]
    nssa = area(ONE, "s-x x-a a-b b-c c-s", at("x", 20, "nssa-2", via="10.0.0.1"), *link)
    translated = area(BACKBONE, "s-y", at("s", 20, "external-2", via="10.0.0.1"))
    found = plan(nssa, translated).routes[P]
    assert primary(found) == (1, "x")
    assert words(found.protection.repairs) == ["x: mrt link via c to x"]


def test_isis_prefers_level_1_then_level_2_then_what_was_leaked():
    level_2 = area("level-2", "s-a", at("a"), at("s", 50))
    assert route(area("level-1", "s-b:50", at("b")), level_2) == (50, "b")
    leaked = area("level-1", "s-b", at("b", 0, "inter"), at("s", 9, "inter"))
    assert route(leaked, area("level-2", "s-a:9", at("a"))) == (9, "a")


def test_the_attached_bit_gives_level_1_routers_a_default():
    own = at("s"), at("s", prefix="2001:db8::/32")
    level_1 = area("level-1", FORK, *own, attached="a b")
    assert route(level_1, prefix=DEFAULT) == route(level_1, prefix="::/0") == (1, "a")
    assert words(plan(level_1).routes[DEFAULT].protection.repairs) == ["a: shortest node via b"]
    assert route(level_1, area("level-2", "s-a"), prefix=DEFAULT) is None
    explicit = area("level-1", FORK, at("b", prefix=DEFAULT), attached="a")
    assert route(explicit, prefix=DEFAULT) == (50, "b")


def test_a_separate_ipv6_topology_has_its_own_paths_and_prefixes():
    six, stray = "2001:db8::/32", "2001:db9::/32"
    standard = area("level-2", "s-a a-d", at("d"), at("a", prefix=stray))
    routes = plan(standard, area("level-2", "s-b b-d", at("d", prefix=six), topology="ipv6")).routes
    assert {key: primary(found) for key, found in routes.items()} == {P: (2, "a"), six: (2, "b")}


def test_a_translated_copy_leads_to_the_nssa_router_too():
    link = [at(end, 1, prefix="10.0.0.0/31") for end in "sx"]
    nssa = area(ONE, "s-x", at("x", 20, "nssa-2", via="10.0.0.1"), *link)
    assert route(nssa, area(BACKBONE, "s-y", at("y", 20, "external-2", via="10.0.0.1"))) == (1, "x")


def test_a_router_that_redistributes_a_prefix_stands_in_for_its_better_advertiser():
    ring = area(ONE, "s-a a-b b-c c-s", at("a"), at("b", 20, "external-1"))
    found = plan(ring).routes[P]
    assert (primary(found), words(found.protection.repairs)) == (
        (1, "a"),
        ["a: mrt node via c to b"],
    )


def test_border_routers_of_an_area_that_the_database_lacks_do_not_route_to_each_other():
    summaries = [("s", "far", 5), ("b", "far", 5)]
    assert route(area(ONE, "s-b", at("s", 5, "inter"), at("b", 5, "inter"))) is None
    assert route(area(ONE, "s-b", at("far", 5, "external-2"), summaries=summaries)) is None


def test_a_virtual_link_is_routed_through_its_transit_area_and_carries_no_tree():
    backbone = area(BACKBONE, "s-y s-v:2 v-d", at("d"))
    links = [link._replace(virtual=link.metric == 2) for link in backbone.links]
    transit = area(ONE, "s-a a-v s-b b-v", at("v", 1, "inter"))
    found = plan(replace(backbone, links=tuple(links)), transit)
    assert primary(found.routes[P]) == (3, "a b")
    assert found.areas[0].island == {"s", "y"}


def test_isisd_weighs_an_ipv6_default_against_the_attached_bit_by_cost():
    defaults = [at("far", prefix=prefix) for prefix in ("0.0.0.0/0", "::/0")]
    routes = plan(area("level-1", "s-near s-far:5", *defaults, attached="near")).routes
    assert (primary(routes["0.0.0.0/0"]), primary(routes["::/0"])) == ((5, "far"), (1, "near"))
    assert routes["::/0"].protection.repairs[0].via[0].neighbor == "far"


def test_isisd_takes_no_notice_of_the_up_down_bit():
    found = area("level-1", "s-near s-far:5", at("near", kind="inter"), at("far"))
    assert primary(plan(found).routes[P]) == (5, "far")
    assert primary(plan(found, like_isisd=True).routes[P]) == (1, "near")
