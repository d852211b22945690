from dataclasses import replace

import pytest

from sidestep.core.graph import Graph
from sidestep.core.model import Link
from tests.core.sketch import area


def arcs(graph):
    return {graph.ids[a] + graph.ids[b] for a, b in graph.links}


def test_nodes_are_numbered_as_their_ids_compare():
    assert Graph(area("0", "10-9 9-100 100-a")).ids == ["9", "10", "100", "a"]
    assert Graph(area("0.0.0.0", "10.0.0.10-10.0.0.9")).ids == ["10.0.0.9", "10.0.0.10"]


def test_one_way_dangling_and_looped_links_are_left_out():
    base = area("level-2", "a-b b-c")
    odd = Link("a", "c", 1), Link("a", "gone", 1), Link("a", "a", 1)
    assert arcs(Graph(replace(base, links=base.links + odd))) == {"ab", "ba", "bc", "cb"}


def test_the_highest_isis_metric_keeps_the_link_and_costs_out_both_directions():
    graph = Graph(area("level-2", "a-b:16777215:1"))
    assert arcs(graph) == {"ab", "ba"}
    assert graph.costed_out == {(0, 1), (1, 0)}


def test_each_protocol_has_its_own_last_resort_metric():
    assert Graph(area("0.0.0.0", "a-b:1:65535")).costed_out
    assert not Graph(area("level-2", "a-b:1:65535")).costed_out
    assert Graph(area("level-2", "a-b:1:16777214")).costed_out


@pytest.mark.parametrize(
    ("metrics", "costed_out"),
    [
        ((65534, 10), ()),
        ((65535, 10), (65535,)),
        ((65535, 16777215), (65535, 16777215)),
        ((65535, 100000), ()),
        ((100000, 16777214), (16777214,)),
        ((16777215, 20000000), ()),
    ],
)
def test_a_topology_has_the_maximum_of_the_igp_that_its_metrics_fit(metrics, costed_out):
    graph = Graph(area("0", "a-b:{} b-c:{}".format(*metrics)))
    assert tuple(filter(graph.is_last_resort, metrics)) == costed_out
    assert len(graph.costed_out) == 2 * len(costed_out)


def test_next_hops_are_routers_one_for_each_link():
    graph = Graph(area("level-2", "s-a:3 s-a:2 s-L:5 a-L b-L"))
    hops = graph.next_hops(graph.index["s"])
    assert [(hop.neighbor, hop.on_lan, hop.ordinal, graph.hop_cost(hop)) for hop in hops] == [
        ("a", True, 0, 5),
        ("a", False, 0, 2),
        ("a", False, 1, 3),
        ("b", True, 0, 5),
    ]
