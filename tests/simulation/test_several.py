"""Up to four failures cost a pair that still has a path no more than the time to notice each."""

import pytest

from tests.simulation import changes, run, several
from tests.simulation.faults import Fault, Kind
from tests.simulation.topology import loopback, sketch

K33 = sketch("1-4 1-5 1-6 2-4 2-5 2-6 3-4 3-5 3-6", timers=changes.SLOW_SPF)


@pytest.fixture(scope="module")
def k33():
    return run.Network(K33)


def test_k33_loses_packets_only_without_forwarders(k33):
    assert not list(several.excesses(k33, range(8)))
    assert list(several.excesses(run.Network(K33._replace(forwarderless=K33.members)), range(3)))


def test_a_generated_network_with_lans_and_a_default_route():
    assert not list(several.excesses(run.Network(changes.generated(1)), range(4)))


def test_two_repairs_that_lead_to_each_other_give_way_to_tunnels_with_no_word_from_the_igp():
    shape = sketch("1-2 1-3 2-3 3-4 1-5 2-6 5-7 6-8 7-4 8-4 1:9-9:9 9-4 2:1-10:1 10-1")
    stalls = [Fault(0, Kind.STALL_IGP, router, lasts=1) for router in shape.routers]
    cuts = [Fault(0.1, Kind.UNPLUG, 3, segment) for segment in (1, 2)]
    judge = run.Network(shape).run([*stalls, *cuts])
    assert max(judge.outage(router, loopback(4)) for router in (1, 2)) <= 0.02


@pytest.mark.parametrize("kind", [Kind.UNPLUG, Kind.SILENCE, Kind.POWER_OFF])
def test_a_single_failure_stays_in_the_kernel(k33, kind):
    world, judge = k33.copy()
    world.begin(Fault(0, kind, 1, None if kind is Kind.POWER_OFF else 0))
    pairs = [pair for pair in judge.pairs if pair.destination != loopback(1)]

    def look():
        judge.look()
        assert not any(world.forwarding.walk(pair).backtracked for pair in pairs)

    world.clock.run(world.clock.now + 2, look)
