"""The stated limits: the only cases in which a debt may grow for longer than a moment.

Each needs its cause to be present in the model, and has a bound in time. None asks sidestep what it
knows or believes: they look only at the faults, the links, the main tables and the walks.
"""

from enum import StrEnum, auto

from tests.simulation.faults import DEATHS, LINK_FAILURES, NO_CPU, NO_DAEMON, Kind
from tests.simulation.hardware import Drop
from tests.simulation.kernel import Lookup
from tests.simulation.packets import End
from tests.simulation.topology import host_in, loopback


class Limit(StrEnum):
    REHASHED = auto()
    """One flow is moved to another equal-cost next hop. The pair's flows as a whole do no worse."""
    LOSSY_REPAIR = auto()
    """The way in use crosses a link that loses some packets. Tests tell only that some arrive."""
    FORKED_REPAIR = auto()
    """A router that answers no questions splits the traffic, and only some branches are broken."""
    WITNESS_DIFFERS = auto()
    """A router that answers no questions has a route to a prefix's owner, but none for it."""
    COVERING_ROUTE = auto()
    """The IGP has no route for a prefix, and a less specific one happens to deliver it."""
    STATIC_UNDER_BIRD = auto()
    """The kernel does not tell BIRD's static route from its OSPF route. Only the daemon can."""
    UNTENDED_STATIC = auto()
    """The same while the daemon cannot run, or BIRD does not answer it."""
    FILTER_IN_A_FAILURE = auto()
    """A filter takes a route out of the kernel just when a failure could have done so."""


BOUNDS = {
    Limit.REHASHED: 2.5,
    Limit.LOSSY_REPAIR: 6.5,
    Limit.FORKED_REPAIR: 2.5,
    Limit.WITNESS_DIFFERS: 2.5,
    Limit.COVERING_ROUTE: 2.5,
    Limit.STATIC_UNDER_BIRD: 1.5,
    Limit.UNTENDED_STATIC: 120.5,
    Limit.FILTER_IN_A_FAILURE: 120.5,
}
"""In seconds. A hold with no answer lasts 2, BIRD is polled each second, and no hold passes 120.

A repair round one lossy link and across another lasts as long as both lose, and no loss passes 6.
"""
_FAILURES = *LINK_FAILURES, *DEATHS, Kind.LOSS


def excuse(world, pair, own, alone):
    """The limit that covers a pair with these two walks, if any."""
    routers = [world.routers[number] for number in dict.fromkeys(own.routers)]
    lossy = {fault.segment for fault in world.faults if fault.kind is Kind.LOSS}
    if own.chance and lossy.intersection(own.segments):
        return Limit.LOSSY_REPAIR
    if _mean(world, pair) >= _mean(world, pair._replace(lookup=Lookup.IGP_ALONE)) - 1e-9:
        return Limit.REHASHED
    for router in routers:
        route = router.kernel.route(pair.destination)
        if route and len(route.hops) > 1 and not _answers(router) and _mean(world, pair):
            return Limit.FORKED_REPAIR
    prefix = next(p for p in world.topology.destinations if host_in(p) == pair.destination)
    last, owners = world.routers[own.routers[-1]], map(loopback, world.owners_of(prefix))
    if own.end is End.NO_ROUTE and not _answers(last) and any(map(last.kernel.route, owners)):
        return Limit.WITNESS_DIFFERS
    for router in routers:
        ours, igps = (router.kernel.match(pair.destination, by)[0] for by in Lookup)
        if ours and igps and ours != igps and ours.prefix == igps.prefix != prefix:
            return Limit.COVERING_ROUTE
    return None


def excuse_overruling(world, fault):
    """The limit that covers a router which goes against this word of its owner's, if any."""
    router = world.routers[fault.router]
    if fault.kind is Kind.STATIC and world.topology.keeps_dead_routes:
        helpless = world.kinds_at(router).intersection((*NO_CPU, *NO_DAEMON, Kind.STALL_IGP))
        return Limit.UNTENDED_STATIC if helpless else Limit.STATIC_UNDER_BIRD
    segments = {port.segment for port in router.ports.values()}
    neighbors = {other.router.number for p in router.ports.values() for other in p.others.values()}
    beside = (
        each.kind in _FAILURES
        and (each.segment in segments or (each.kind in DEATHS and each.router in neighbors))
        for each in world.past_faults
        if each.at + each.lasts > fault.at
    )
    return Limit.FILTER_IN_A_FAILURE if fault.kind is Kind.KEEP_OUT and any(beside) else None


def _answers(router):
    return router.detector and router.detector.alive and Drop.QUESTIONS not in router.drops


def _mean(world, packet):
    walks = world.forwarding.every_walk(packet, in_tunnels=False)
    return sum(share * walk.chance for share, walk in walks)
