"""What the owner blocks stays blocked. Generated schedules check that too."""

import pytest

from sidestep.core.fib.policy import OperatorPolicy
from tests.simulation.faults import Fault, Kind
from tests.simulation.judge import DETECTION, GOT_THROUGH, Violation
from tests.simulation.packets import Packet
from tests.simulation.run import Network
from tests.simulation.topology import Block, host_in, loopback, sketch
from tests.simulation.world import World

PREFIX = "172.16.1.0/24"
CUT = Fault(0, Kind.UNPLUG, 1, 0)


def ring(*, by_route):
    """Both ways from r1 to r3 have a block."""
    blocks = Block(2, PREFIX, by_route), Block(7, PREFIX, by_route)
    return sketch("1-2 2-3 3-4 4-5 5-6 6-7 7-1", services=((PREFIX, 3),), blocks=blocks)


@pytest.mark.parametrize("by_route", [False, True])
def test_a_block_holds_through_a_change_because_its_router_tells_of_it(by_route, monkeypatch):
    network = Network(ring(by_route=by_route))
    for fault in CUT, CUT._replace(kind=Kind.SILENCE), Fault(0, Kind.METRIC, 1, 0, amount=40):
        assert network.run([fault]).debt <= DETECTION
    monkeypatch.setattr(World, "policy_of", lambda *_: OperatorPolicy())
    with pytest.raises(Violation, match=GOT_THROUGH):
        Network(ring(by_route=by_route)).run([CUT])


def test_the_packets_arrive_without_the_blocks():
    packet, shape = Packet(1, loopback(1), host_in(PREFIX)), ring(by_route=False)
    worlds = (Network(each).copy()[0] for each in (shape, shape._replace(blocks=())))
    assert [world.forwarding.walk(packet).chance for world in worlds] == [0, 1]
