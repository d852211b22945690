"""The operator's routes and filters, and a prefix's own changes, come before any hold or repair."""

from functools import cache

import pytest

from tests.simulation.faults import Fault, Kind
from tests.simulation.run import Network
from tests.simulation.topology import IgpTimers, like_prefixes, sketch

PREFIX, COVER = "172.16.1.0/24", ("172.16.0.0/16", 4)
RING = sketch("1-2 2-3 3-4 4-5 5-1", services=((PREFIX, 2), COVER))
R1_R2, R3_R4, R5_R1 = 0, 2, 4
PROMPT = 0.05
CHANGES = {
    "far metric": Fault(3, Kind.METRIC, 3, R3_R4, amount=2),
    "near metric": Fault(3, Kind.METRIC, 1, R1_R2, amount=40),
    "cut": Fault(3, Kind.UNPLUG, 1, R1_R2),
}
WORDS = {
    "static": Fault(0, Kind.STATIC, 1, R5_R1, prefix=PREFIX),
    "static by ip": Fault(0, Kind.KERNEL_STATIC, 1, R5_R1, prefix=PREFIX),
    "kept out": Fault(0, Kind.KEEP_OUT, 1, prefix=PREFIX),
}


@cache
def ring(bird):
    return Network(RING._replace(keeps_dead_routes=bird))


@cache
def crowded(*owners, in_bgp):
    """Each route stands for a hundred, in the time that it takes a daemon."""
    services = like_prefixes(40, *owners)
    shape = RING._replace(services=(*services, COVER), timers=IgpTimers(write=0.3), slowness=100)
    carried = frozenset(prefix for prefix, _ in services if in_bgp)
    return Network(shape._replace(in_bgp=carried, keeps_dead_routes=not in_bgp))


def debt(network, *schedule):
    return network.run(schedule).debt


@pytest.mark.parametrize("bird", [False, True])
@pytest.mark.parametrize("word", WORDS)
def test_the_operators_word_stands_through_any_change(word, bird):
    for change in CHANGES.values():
        assert debt(ring(bird), WORDS[word], change) <= PROMPT


@pytest.mark.parametrize("bird", [False, True])
@pytest.mark.parametrize("word", WORDS)
def test_the_operators_word_ends_a_hold(word, bird):
    late = Fault(0, Kind.LATE_IGP, 5, lasts=4, amount=5)
    assert debt(ring(bird), late, CHANGES["near metric"], WORDS[word]._replace(at=4)) <= PROMPT


@pytest.mark.parametrize("starved", [False, True])
@pytest.mark.parametrize("owners", [(2,), (2, 5)])
def test_many_prefixes_that_are_withdrawn_or_move_follow_the_igp(owners, starved):
    starving = [Fault(0, Kind.STARVE_DAEMONS, 1, lasts=3)] * starved
    assert debt(crowded(*owners, in_bgp=False), *starving, Fault(0.1, Kind.WITHDRAW, 2)) <= PROMPT


@pytest.mark.parametrize(
    "schedule",
    [
        pytest.param([Fault(0, Kind.DRAIN, 2)], id="drained"),
        pytest.param([Fault(0, Kind.WITHDRAW, 2), Fault(0, Kind.UNPLUG, 2, R1_R2)], id="and a cut"),
        pytest.param([CHANGES["far metric"], Fault(3, Kind.WITHDRAW, 2)], id="and a metric"),
    ],
)
def test_many_prefixes_that_change_their_exit_follow_bgp(schedule):
    assert debt(crowded(2, 4, in_bgp=True), *schedule) <= PROMPT


def test_a_static_route_under_bird_beats_one_of_bgps_with_no_daemon():
    services = like_prefixes(2, 3)
    shape = RING._replace(
        services=services, in_bgp=frozenset(dict(services)), keeps_dead_routes=True
    )
    static = WORDS["static"]._replace(at=0.1, prefix=services[0][0])
    assert debt(Network(shape), Fault(0, Kind.STARVE_DAEMONS, 1, lasts=2), static) <= PROMPT
