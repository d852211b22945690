from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.model import Link, Prefix, PrefixKind
from sidestep.core.planner import Planner
from sidestep.daemon.formats import load, loads
from tests.recordings import BIRD_V2, printout
from tests.support import shared


def state(*nodes):
    blocks = ("\n\t\t".join(f"\t{node}".split(", ")) for node in nodes)
    return "BIRD 2.0.12 ready.\n\narea 0.0.0.0\n\n" + "\n\n".join(blocks) + "\n"


@given(
    st.lists(st.tuples(st.integers(1, 6), st.integers(1, 6), st.integers(1, 65535)), min_size=1),
    st.booleans(),
)
def test_any_graph_comes_back_as_it_was_printed(cables, indented):
    links = [
        Link(f"10.0.0.{a}", f"10.0.1.{b}", metric)._replace(**change)
        for a, b, metric in cables
        for change in ({}, {"source": f"10.0.1.{b}", "target": f"10.0.0.{a}", "metric": 1})
    ]
    text = state(
        *(
            f"router {router}, distance {position}"
            + "".join(f", router {k.target} metric {k.metric}" for k in links if k.source == router)
            for position, router in enumerate(sorted({link.source for link in links}))
        )
    )
    assert list(loads(text if indented else text.replace("\t", "")).areas[0].links) == sorted(links)


def test_two_lans_with_one_subnet_stay_apart():
    member = "router 1.0.0.{}, distance {}, network 10.0.0.0/24 metric 5"
    lan = "network 10.0.0.0/24, dr 1.0.0.{0}, distance 5, router 1.0.0.{0}, router 1.0.0.{1}"
    routers = (member.format(n, n - 1) for n in (1, 2, 3, 4))
    (area,) = loads(state(*routers, lan.format(1, 2), lan.format(3, 4))).areas
    lans = [link.target for link in area.links if link.metric]
    assert lans[0] == lans[1] != lans[2] == lans[3]


def test_a_lan_is_named_by_its_designated_routers_address_where_that_was_saved():
    def lans(commands):
        nodes = loads(printout("bird", "r6", commands)).areas[0].nodes
        return [node.id for node in nodes if node.pseudonode]

    assert lans(BIRD_V2) == ["lan:10.64.5.3"]
    assert lans(BIRD_V2[-1:]) == ["lan:10.64.5.0"]


def test_a_link_to_an_unreachable_router_that_is_not_printed_is_no_truncation():
    first = "router 1.0.0.1, distance 0, router 1.0.0.2 metric 1, router 1.0.0.3 metric 1"
    last = "router 1.0.0.3, distance 1, router 1.0.0.1 metric 1, network [10.0.0.9] metric 1"
    assert len(loads(state(first, last)).areas[0].links) == 2


@pytest.mark.parametrize("summary", ["", "\t\txnetwork 1.0.0.1/32 metric 0\n"])
def test_an_area_without_neighbors_is_no_truncation(summary):
    overview = (
        "\tArea: 0.0.0.7 (7) \n\t\tStub:\tNo\n\t\tNSSA:\tNo\n\t\tTransit:\tNo\n"
        "\t\tNumber of interfaces:\t0\n\t\tNumber of neighbors:\t0\n"
        "\t\tNumber of adjacent neighbors:\t0\n"
    )
    text = state("router 1.0.0.1, distance 0, stubnet 1.0.0.1/32 metric 0")
    text += f"\narea 0.0.0.7\n\n\trouter 1.0.0.1\n\t\tdistance 0\n{summary}"
    assert len(loads(text if summary else overview + text).areas) == 2


def test_a_stale_router_without_links_may_come_last():
    own = "router 1.0.0.1, distance 0, stubnet 1.0.0.1/32 metric 0"
    assert len(loads(state(own, "router 1.0.0.2, unreachable")).routers()) == 2


def test_externals_of_other_areas_routers():
    own = "router 1.0.0.1, distance 0, xrouter 2.0.0.2 metric 7"
    external = "external 9.0.0.0/8 metric 3 via 1.2.3.4 tag 0000002a"
    other = f"\nother ASBRs\n\n\trouter 2.0.0.2\n\t\t{external}\n"
    assert loads(state(own) + other).areas[0].prefixes == (
        Prefix("9.0.0.0/8", "2.0.0.2", 3, PrefixKind.EXTERNAL_1, "1.2.3.4"),
    )


@pytest.mark.parametrize("line", ["stubnet 10.0.0.0/8", "router 1.0.0.2 metric x", "stubnot 1"])
def test_a_damaged_line_is_named(line):
    with pytest.raises(InputError, match=r"line 7: .* is damaged"):
        loads(state(f"router 1.0.0.1, distance 0, {line}, stubnet 1.0.0.1/32 metric 0"))


def test_a_real_mesh_from_bird_1_6_has_the_distances_that_bird_printed():
    path = shared("bird/mesh_2023-03-29.txt")
    lines = path.read_text().splitlines()
    printed = {
        line.split()[1]: int(following.split()[1])
        for line, following in pairwise(lines)
        if line.startswith("\trouter") and "distance" in following
    }
    root = min(printed, key=printed.get)
    (plan,) = Planner().plan(load([path]), root).areas
    assert len(printed) == 587 - 2  # Two are unreachable.
    assert {root: 0} | {node: route.cost for node, route in plan.destinations.items()} == printed
