"""The loops of convergence, beside a count from whole shortest-path trees."""

from dataclasses import replace
from random import Random

import networkx as nx
from hypothesis import given

from sidestep.core.graph import Graph
from sidestep.core.model import Database
from sidestep.core.plan import Options
from sidestep.core.simulator import Simulator
from sidestep.core.spf import shortest_paths
from tests.networks import database_of, random_area, random_members, seeded

RING = database_of("1-2 2-3 3-4 4-5 5-6 6-7 7-8 8-1")


def of_link(simulator, *ends):
    return next(loops for loops in simulator.loops() if loops.link.nodes == ends)


def looping_by_brute_force(simulator, link):
    network, (area,) = simulator.network, simulator.database.areas
    whole, links = Graph(area), list(area.links)
    a, b = (whole.index[node] for node in link.nodes)
    for ends in ((a, b), (b, a)):
        links.remove(whole.links[ends][link.ordinal])
    rest = Graph(replace(area, links=tuple(links)))
    old, new = ({r: shortest_paths(graph, r) for r in whole.routers()} for graph in (whole, rest))
    found = {}
    for target in whole.routers():
        either = nx.DiGraph(
            (whole.ids[router], hop.neighbor)
            for router in whole.routers()
            for paths in (old, new)
            for hop in paths[router].primary(target)
            if paths is new or link not in network.failures_of(hop)
        )
        cyclic = [part for part in nx.strongly_connected_components(either) if len(part) > 1]
        if sources := {s for part in cyclic for s in nx.ancestors(either, min(part)) | part}:
            found[whole.ids[target]] = sorted(sources)
    return found


def test_a_ring_loops_on_both_sides_of_a_link_and_with_sidestep_nowhere():
    loops = of_link(Simulator(RING), "1", "2")
    assert loops.alone.sources["2"] == ["1", "6", "7", "8"]
    assert loops.alone.sources["4"] == ["1", "8"]
    assert loops.alone.pairs == 18
    assert {("1", "8"), ("8", "1"), ("2", "3"), ("3", "2")} <= loops.alone.hops
    assert (loops.down.pairs, loops.up.pairs) == (0, 0)


def test_two_neighbors_without_sidestep_can_still_loop():
    members = {RING.areas[0].key: frozenset("123456")}
    loops = of_link(Simulator(RING, Options(members=members)), "1", "2")
    assert ("7", "8") in loops.down.hops & loops.up.hops
    assert 0 < loops.down.pairs <= loops.alone.pairs


@given(seeded(random_area))
def test_the_loops_of_the_igp_alone_are_those_of_whole_trees(area):
    simulator = Simulator(Database.of([area]))
    for loops in simulator.loops():
        assert loops.alone.sources == looping_by_brute_force(simulator, loops.link)


@given(seeded(random_area, overload=False))
def test_no_loop_is_left_among_members_and_others_add_none(area):
    database = Database.of([area])
    assert not any(loops.down.pairs or loops.up.pairs for loops in Simulator(database).loops())
    some = Options(members=random_members(Random(len(area.links)), database))
    for loops in Simulator(database, some).loops():
        assert loops.down.hops | loops.up.hops <= loops.alone.hops
