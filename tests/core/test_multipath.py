from random import Random

import pytest

from sidestep.core.graph import Graph
from sidestep.core.multipath import FULL_WEIGHT, Multipath, Splitter
from sidestep.core.plan import Method
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.spf import costs_to
from tests.networks import database_of, random_area


def weights(text, **settings):
    graph = Graph(database_of(text).areas[0])
    splitter = Splitter(LocalSpf(graph, graph.index["s"]), Multipath(**settings))
    return {hop.neighbor: weight for hop, weight in splitter.weights(graph.index["t"]).items()}


def test_cheaper_paths_get_more_up_to_the_bound():
    network = "s-a:10 a-t:10 s-b:10 b-t:12 s-c:15 c-t:15 s-d:1 d-t:20"
    assert weights(network) == {"a": 100, "b": 80}
    assert weights(network, max_stretch=2) == {"a": 100, "b": 90, "c": 50}
    assert weights(network, max_stretch=1) == {"a": 100}


def test_a_link_that_is_costed_out_gets_nothing():
    assert weights("s-t:60000 s-a:65535 a-t:1") == {"t": 100}


@pytest.mark.parametrize("method", [Method.DT, Method.MDT])
def test_every_next_hop_is_downstream_and_within_the_bound(method):
    extra = 0
    for seed in range(60):
        graph = Graph(random_area(Random(seed)))
        for source in graph.routers():
            splitter = Splitter(spf := LocalSpf(graph, source), Multipath(method, 1.8))
            for target in graph.routers():
                costs, split = costs_to(graph, target), splitter.weights(target)
                primary = spf.expand(spf.first_hops[target])
                assert [split[hop] for hop in primary] == [FULL_WEIGHT] * len(primary)
                for hop in split.keys() - primary:
                    extra, onward = extra + 1, costs[neighbor := graph.index[hop.neighbor]]
                    assert onward < costs[source] and 0 < split[hop] < FULL_WEIGHT
                    assert graph.hop_cost(hop) + onward < 1.8 * costs[source]
                    assert graph.transit[neighbor] or neighbor == target
    assert extra > 100
