"""The fast sweep against a plain one, which sends every packet and asks networkx for paths."""

from itertools import combinations
from random import Random

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.model import Database
from sidestep.core.plan import CONFIGURABLE_METHODS, Method, Options
from sidestep.core.simulator import Failure, Kind, Outcome, Simulator, Tally
from tests.networks import database_of, random_area, random_isis, random_members, random_ospf


def surviving_network(area, failures):
    """Built from the advertised links alone. Only a packet's first router may be overloaded."""
    network = nx.DiGraph()
    lans = {node.id for node in area.nodes if node.pseudonode}
    dead = {f.nodes[0] for f in failures if f.kind in (Kind.ROUTER, Kind.LAN)}
    seen = []
    for link in area.links:
        ends = link.source, link.target
        ordinal = 0 if lans & set(ends) else seen.count(ends)
        seen.append(ends)
        cut = any(set(f.nodes) == set(ends) and f.ordinal == ordinal for f in failures)
        if not cut and not dead & set(ends):
            network.add_edge(*ends)
    return network


def has_path(area, failures, router, owners):
    network = surviving_network(area, failures)
    network.add_node(router)
    for node in area.nodes:
        if node.overloaded and node.id != router and node.id in network:
            network.remove_edges_from(list(network.out_edges(node.id)))
    return bool(nx.descendants(network, router) & owners)


def plain_tally(simulator, failure_sets):
    area, network, tally = simulator.database.areas[0], simulator.network, Tally()
    for destination in simulator.destinations:
        for source in simulator.database.routers():
            normal = simulator.paths(source, destination.name, limit=10**6)
            for failures in failure_sets:
                if network.router(source) in failures:
                    continue
                hit = [
                    next(
                        (
                            s.router
                            for s in j.steps
                            if set(network.failures_of(s.next_hop)) & failures
                        ),
                        None,
                    )
                    for j in normal
                ]
                if not any(hit):
                    continue
                found = simulator.paths(source, destination.name, failures, limit=10**6)
                outcomes = {journey.outcome for journey in found}
                alive = any(network.router(r) not in failures for r in destination.owners)
                tally.cases += alive
                if all(has_path(area, failures, r, destination.owners) for r in set(hit) - {None}):
                    tally.repairable += 1
                    tally.looped += Outcome.LOOPED in outcomes
                    tally.dropped += Outcome.DROPPED in outcomes and Outcome.LOOPED not in outcomes
                elif alive or len(failures) == 1:
                    tally.looped_unrepairable += Outcome.LOOPED in outcomes
    return tally


def simulator_for(seed, most):
    random = Random(seed)
    database = Database.of([random_area(random, most=most)])
    methods = tuple(random.sample(CONFIGURABLE_METHODS, random.randint(1, 2)))
    members = random.choice([None, random_members(random, database)])
    return Simulator(database, Options(methods=methods, members=members))


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_single_failures_are_counted_as_by_sending_every_packet(seed):
    simulator = simulator_for(seed, 7)
    singles = [{failure} for failure in simulator.network.failures]
    assert simulator.verify().score.total == plain_tally(simulator, singles)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_double_failures_are_counted_as_by_sending_every_packet(seed):
    simulator = simulator_for(seed, 5)
    pairs = list(map(set, combinations(simulator.network.failures, 2)))
    assert simulator.verify(pairs=len(pairs)).double.tally == plain_tally(simulator, pairs)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([random_area, random_ospf, random_isis]))
def test_a_method_alone_scores_as_it_does_when_it_is_the_only_one(seed, build):
    random = Random(seed)
    made = build(random)
    database = made if isinstance(made, Database) else Database.of([made])
    members = random.choice([None, random_members(random, database)])
    together = Simulator(database, Options(members=members)).verify(CONFIGURABLE_METHODS)
    for method, score in together.alone.items():
        single = Simulator(database, Options((method,), members=members)).verify().score
        for ours, theirs in (score.links, single.links), (score.routers, single.routers):
            assert (ours.cases, ours.looped) == (theirs.cases, theirs.looped)
        # What is delivered with no path owed is repairable, and that follows the first methods.
        if score.total.repairable == single.total.repairable:
            assert score == single


def test_a_ring_of_five_by_hand():
    """Each router has 4 destinations at 1, 1, 2 and 2 hops. Only the far ones have an LFA."""
    result = Simulator(database_of("a-b b-c c-d d-e e-a")).verify([Method.LFA])
    assert result.score.links == Tally(cases=30, repairable=30)
    assert result.score.routers == Tally(cases=10, repairable=10)
    assert result.alone[Method.LFA].links == Tally(cases=30, repairable=30, dropped=20)
    assert result.score.stretch.quantile(1) == 1
    assert not result.findings and not result.unrepairable


def test_cut_links_and_cut_routers_are_listed_and_do_not_fail_the_check():
    result = Simulator(database_of("a-b b-c c-a c-d")).verify()
    assert result.passed
    assert result.unrepairable == {
        Failure(Kind.LINK, ("c", "d")): 6,
        Failure(Kind.ROUTER, ("c",)): 4,
    }


def test_a_sample_of_double_failures_is_the_same_each_time():
    simulator = Simulator(database_of("a-b b-c c-d d-e e-a a-c b-d"))
    first, second = (simulator.verify(pairs=20).double for _ in range(2))
    assert first == second
    assert (first.pairs, first.possible) == (20, 66)
