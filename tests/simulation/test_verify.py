"""`verify` walks plans. Its packets must go as they do through the daemons' routes and rules."""

from unittest.mock import patch

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sidestep.core.detector.proofs import Proofs
from sidestep.core.model import Database
from sidestep.core.plan import Options
from sidestep.core.planner_input import prepare_input
from sidestep.core.simulator import Outcome, Simulator
from tests.simulation.faults import Fault, Kind
from tests.simulation.judge import DETECTION
from tests.simulation.packets import End
from tests.simulation.run import Network
from tests.simulation.topology import COVERS, generate, host_in, loopback, sketch


def simulator_of(world):
    snapshots = (router.igp.snapshot() for router in world.routers.values())
    areas = {area.key: area for snapshot in snapshots for area in snapshot.database.areas}
    ranges = world.config.tunnel.ranges
    prepared = prepare_input(Database.of(areas.values()), Options(), ranges, live=True)
    return Simulator(prepared.database, prepared.options)


def single_failures(world, network):
    """Each as the simulation's fault and as `verify`'s failure."""
    failures = {
        hop.next_hop.link.address: network.failures[hop.elements[0]]
        for router in network.routers
        for hop in network.hops(router).values()
    }
    for router in world.routers.values():
        yield Fault(0, Kind.POWER_OFF, router.number), network.router(router.id)
        for port in router.ports.values():
            fault, failure = (
                Fault(0, Kind.UNPLUG, router.number, port.segment),
                failures[port.address],
            )
            # The database does not tell which end of a parallel link goes with which.
            if port.lan or all(a > port.address and failures[a] == failure for a in port.others):
                yield fault, failure


@patch.object(Proofs, "has_failed", lambda *_: False)
def compare(topology):
    """`verify` knows nothing of tests, whose answers a failure can take from a way that works."""
    services = tuple(service for service in topology.services if service[0] not in COVERS)
    network = Network(topology._replace(services=services, rp_filter=False))
    settled, _ = network.copy()
    simulator = simulator_of(settled)
    prefixes = {host_in(prefix): prefix for prefix, _ in services}
    for fault, failure in single_failures(settled, simulator.network):
        world, judge = network.copy()
        for router in world.routers.values():
            world.begin(Fault(0, Kind.THROTTLE_IGP, router.number))
        world.begin(fault)
        world.clock.run(world.clock.now + DETECTION, judge.look)
        for pair in sorted(judge.pairs):
            prefix = prefixes.get(pair.destination, f"{pair.destination}/32")
            journeys = simulator.paths(pair.source, prefix, [failure], limit=1000)
            walks = [walk for _, walk in world.forwarding.every_walk(pair, in_tunnels=True)]
            told = {j.outcome is Outcome.DELIVERED and tuple(j.routers) for j in journeys}
            real = {w.end is End.DELIVERED and tuple(map(loopback, w.routers)) for w in walks}
            case = f"{network.topology}\n{fault}: {pair.source} to {prefix}: {told} {real}"
            # A pin gives a prefix's traffic to the repair, where `verify` also follows any other
            # equal-cost next hop. So it may try more paths, but never fewer.
            # It counts the planned repairs alone, and a further tunnel may save what those lose.
            routes = (
                world.routers[n].kernel.route(pair.destination) for w in walks for n in w.routers
            )
            saved = any(route and route.tunnel for route in routes)
            assert (False in real or saved) if False in told else real <= told, case


@settings(max_examples=6, phases=[Phase.generate])
@given(st.integers(0, 2**32))
def test_verify_follows_the_paths_that_the_daemons_install(seed):
    compare(generate(seed))


def test_a_plain_router_goes_on_using_a_dead_neighbor_on_a_lan():
    compare(sketch("L1-2-3 2-4 3-4", without=[1]))
