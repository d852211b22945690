from collections import defaultdict
from dataclasses import replace
from itertools import permutations
from random import Random

import pytest
import topohub
from pytest import approx

from sidestep.core.load import State, Traffic, busiest, scenario
from sidestep.core.model import Database
from sidestep.core.multipath import Multipath
from sidestep.core.plan import DEFAULT_METHODS, Method, Options
from sidestep.core.simulator import Kind, Outcome, Simulator
from sidestep.daemon.tools.experiments.networks import sndlib, sndlib_names
from tests.core.load import naive
from tests.networks import database_of, random_area, random_members


def by_arc(loads):
    """Parallel links together."""
    found = defaultdict(float)
    for load in loads:
        found[load.channel[:2]] += load.amount
    return found


def carried(loads):
    return {arc: amount for arc, amount in loads.items() if amount > 1e-9}


@pytest.mark.parametrize("name", ["abilene", "polska", "pdh"])
@pytest.mark.parametrize("hops", [False, True])
def test_sndlibs_networks_equal_a_naive_calculation(name, hops):
    database, demands = sndlib(name)
    if hops:
        (area,) = database.areas
        database = Database((scenario.with_metrics(area, {link[:2]: 1 for link in area.links}),))
    loads = Traffic(Simulator(database), demands).under_each_failure()
    normal, converged = naive.at_rest_and_converged(database, demands)
    assert by_arc(loads[State.NORMAL]) == approx(normal)
    assert by_arc(loads[State.CONVERGED]) == approx(converged)


def test_all_of_them_equal_topohubs_figures_at_rest():
    """It counts hops, sends each demand both ways, and gives percentages of the busiest link."""
    for name in sndlib_names():
        edges, demands = topohub.get(f"sndlib/{name}")["edges"], defaultdict(float)
        for ends, amount in sndlib(name)[1].items():
            demands[ends] += amount
            demands[ends[::-1]] += amount
        arcs = {(str(edge["source"]), str(edge["target"])): edge for edge in edges}
        loads = by_arc(
            Traffic(Simulator(Database.from_links((*a, 1) for a in arcs)), demands).normal
        )
        for arc, edge in arcs.items():
            ours = [100 * loads[way] / max(loads.values()) for way in (arc, arc[::-1])]
            assert ours == approx([edge["ecmp_fwd"]["org"], edge["ecmp_bwd"]["org"]], abs=0.01)


def after_convergence(simulator, failures):
    """A new simulator, of the links that the failures leave."""
    (area,), gone = simulator.database.areas, set()
    places = defaultdict(list)
    for place, link in enumerate(area.links):
        places[link[:2]].append(place)
    for kind, nodes, ordinal, _ in failures:
        for ends, parallel in places.items():
            if set(nodes) <= set(ends):
                gone.update(parallel[ordinal : ordinal + 1] if kind is Kind.LINK else parallel)
    links = tuple(link for place, link in enumerate(area.links) if place not in gone)
    return Simulator(Database((replace(area, links=links),)), Options(methods=()))


def journeys(simulator, demands, failures=()):
    return {ends: simulator.paths(*ends, failures, limit=10_000) for ends in demands}


def loads_of(found, demands):
    loads = defaultdict(float)
    for ends, branches in found.items():
        naive.over_journeys([journey.steps for journey in branches], demands[ends], loads)
    return carried(loads)


def arrive(branches):
    return all(journey.outcome is Outcome.DELIVERED for journey in branches)


def random_case(seed, methods=DEFAULT_METHODS):
    """With LANs, parallel links, asymmetric metrics and overloaded routers."""
    random = Random(seed)
    database = Database((replace(random_area(random, most=7), prefixes=()),))
    members = random_members(random, database) if seed % 4 == 3 else None
    demands = {ends: random.uniform(1, 9) for ends in permutations(database.routers(), 2)}
    return Simulator(database, Options(methods, members=members)), demands


@pytest.mark.parametrize("methods", [DEFAULT_METHODS, (Method.MRT,), (Method.LFA,)])
@pytest.mark.parametrize("seed", [1, 3, 6])
def test_each_failure_moves_what_the_simulators_packets_do(seed, methods):
    simulator, demands = random_case(seed, methods)
    traffic = Traffic(simulator, demands)
    assert carried(by_arc(traffic.normal)) == approx(
        loads_of(journeys(simulator, demands), demands)
    )
    for failure in simulator.network.failures:
        loads = traffic.under([[failure]])
        converged = journeys(after_convergence(simulator, [failure]), demands)
        left = {ends: demands[ends] for ends in demands if arrive(converged[ends])}
        assert carried(by_arc(loads[State.CONVERGED])) == approx(loads_of(converged, demands))
        repaired = journeys(simulator, left, [failure])
        if not any(j.outcome is Outcome.LOOPED for branches in repaired.values() for j in branches):
            assert carried(by_arc(loads[State.REPAIR])) == approx(loads_of(repaired, left))


def test_a_group_takes_the_forwarders_detour():
    simulator = Simulator(database_of("a-b b-c c-d d-e e-f f-a a-d:5 b-e:5"))
    group = [*simulator.network.links("a", "b"), *simulator.network.links("e", "d")]
    demands = dict.fromkeys(permutations("abcdef", 2), 1)
    found, searched = journeys(simulator, demands, group), 0
    for ends, branches in found.items():
        if len(branches) == 1:
            loads = Traffic(simulator, {ends: 1}).under([group])[State.REPAIR]
            assert carried(by_arc(loads)) == approx(loads_of({ends: branches}, demands))
            searched += any(step.forwarder for step in branches[0].steps)
    assert searched


@pytest.mark.parametrize("multipath", [None, Multipath()])
def test_the_demands_on_a_link_add_up_to_its_load(multipath):
    simulator, demands = random_case(1)
    traffic = Traffic(simulator, demands, multipath)
    for state, loads in traffic.under_each_failure().items():
        parts = traffic.demands_on(load := busiest(loads), state, len(demands))
        assert sum(part for *_, part in parts) == approx(load.amount)
        largest = traffic.demands_on(load, state, 2)
        assert [part for *_, part in largest] == [part for *_, part in parts[:2]]


@pytest.mark.parametrize("seed", range(4))
def test_multipath_with_no_slack_is_ecmp(seed):
    simulator, demands = random_case(seed)
    plain, tight = (
        Traffic(simulator, demands, each).under_each_failure()
        for each in (None, Multipath(max_stretch=1))
    )
    for state in State:
        assert [load.amount for load in tight[state]] == approx([e.amount for e in plain[state]])


@pytest.mark.parametrize("seed", range(4))
def test_multipath_delivers_each_demand_and_passes_no_router_twice(seed):
    simulator, demands = random_case(seed)
    for source, sink in demands:
        traffic = Traffic(simulator, {(source, sink): 1}, Multipath(max_stretch=3))
        into = defaultdict(float)
        for load in traffic.normal:
            into[load.channel.target] += load.amount
        assert (into[source], into[sink]) == approx((0, 1 - traffic.unrouted))
        assert all(into[router] < 1 + 1e-9 for router in simulator.database.routers())


@pytest.mark.parametrize("seed", range(4))
def test_under_repair_no_router_uses_multipath(seed):
    simulator, demands = random_case(seed)
    plain, shared = (
        Traffic(simulator, demands, each).under_each_failure()[State.REPAIR]
        for each in (None, Multipath(max_stretch=3))
    )
    assert by_arc(shared) == approx(by_arc(plain))


@pytest.mark.parametrize("seed", range(4))
def test_converged_multipath_is_that_of_the_links_that_are_left(seed):
    simulator, demands = random_case(seed)
    traffic = Traffic(simulator, demands, multipath := Multipath(max_stretch=3))
    for failure in simulator.network.failures:
        rest = after_convergence(simulator, [failure])
        rest = Simulator(rest.database, simulator.options)
        assert carried(by_arc(traffic.under([[failure]])[State.CONVERGED])) == approx(
            carried(by_arc(Traffic(rest, demands, multipath).normal))
        )


def test_a_tunnels_branches_keep_their_traffic_where_they_join():
    """The tunnel from s to e forks at a, and its branches join at d before they fork again."""
    ladder = "s-a a-b a-c b-d c-d d-f d-g f-e g-e e-h:20 h-t"
    simulator = Simulator(database_of(f"s-t {ladder}"))
    cut, demands = simulator.network.links("s", "t"), {("s", "t"): 8}
    found = journeys(simulator, demands, cut)
    assert len(found["s", "t"]) == 4 and found["s", "t"][0].steps[4].direct
    loads = Traffic(simulator, demands).under([cut])[State.REPAIR]
    assert carried(by_arc(loads)) == approx(loads_of(found, demands))


def test_multipath_shares_by_weight_and_falls_back_on_what_is_left():
    simulator = Simulator(database_of("s-a:10 a-t:10 s-b:10 b-t:15"))
    traffic = Traffic(simulator, {("s", "t"): 9}, Multipath())
    assert carried(by_arc(traffic.normal)) == approx(
        {("s", "a"): 6, ("a", "t"): 6, ("s", "b"): 3, ("b", "t"): 3}
    )
    loads = traffic.under([simulator.network.links("s", "a")])
    for state in State.REPAIR, State.CONVERGED:
        assert carried(by_arc(loads[state])) == approx({("s", "b"): 9, ("b", "t"): 9})


def test_gravity_follows_capacity_and_half_fills_the_busiest_link():
    (area,) = database_of("a-b b-c").areas
    sized = scenario.with_capacities(area, {("a", "b"): 300}, 100)
    demands = scenario.gravity(simulator := Simulator(Database((sized,))))
    assert demands["a", "b"] / demands["a", "c"] == approx(4)
    assert busiest(Traffic(simulator, demands).normal).utilization == approx(0.5)
