"""The stated limits: the only cases in which a pair may be worse off for longer than a moment."""

from enum import StrEnum, auto

from sidestep.core.control.detect.messages import Cause
from sidestep.core.fib.layout import MAIN_TABLE
from tests.simulation.faults import Kind
from tests.simulation.igp import METRIC
from tests.simulation.kernel import Lookup
from tests.simulation.packets import End
from tests.simulation.topology import host_in


class Limit(StrEnum):
    REHASHED = auto()
    """One flow is moved to another equal-cost next hop. The pair's flows as a whole do no worse."""
    LOSSY_REPAIR = auto()
    """The repair crosses a link that loses some packets. Proofs tell only that some get through."""
    FORKED_REPAIR = auto()
    """The repair has equal-cost branches, of which only some are broken. A witness tests one."""
    COVERING_ROUTE = auto()
    """A repair is broken outside any tunnel, the IGP has no route, and a less specific one works.

    The witness may ignore pings or be far away, so the repair is not given up for a default route.
    """
    FILTERED_SOURCE = auto()
    """A router on the repair has lost its route to the sender, and filters by reverse path.

    Test packets come from a color address, to which it still has a route.
    """
    NO_WITNESS = auto()
    """A second failure breaks, outside any tunnel, the repair of a prefix that has no witness.

    It has several owners or lies in another area, so pings to an owner may take another way.
    """
    ONE_WAY_LINK = auto()
    """The IGP's route crosses a link that works in that direction alone, and the repair is broken.

    Probes make round trips, so to them the link is dead, and a pin does not give way into it.
    """
    UNTENDED_PREFIX = auto()
    """A prefix is withdrawn, and a daemon that has a repair for it is stalled or dead.

    That repair shadows a covering route, or leads to where the prefix was, until the daemon is
    back or its detector has cleaned up.
    """
    UNTENDED_PIN = auto()
    """A second failure breaks the repair of a silent or lossy link, and no daemon can act on that.

    It has just started and has no plan yet; or it stalled with the repair in doubt, but still kept
    for want of a route of the IGP's.
    """


def excuse(world, pair, own, alone):
    """The limit that covers a pair with these two walks, if any."""
    if _mean(world, pair) >= _mean(world, pair._replace(lookup=Lookup.IGP_ALONE)) - 1e-9:
        return Limit.REHASHED
    if own.chance:
        return Limit.LOSSY_REPAIR
    routers = (world.routers[number] for number in own.routers)
    repairing = [router for router in routers if _overrules(router.kernel, pair.destination)]
    for sender, receiver, segment in zip(
        alone.routers, alone.routers[1:], alone.segments, strict=False
    ):
        port, far = (world.routers[number].port_on(segment) for number in (sender, receiver))
        if sender in own.routers and not far.reaches(port):
            return Limit.ONE_WAY_LINK
    for router in repairing:
        if limit := _limit_at(world, router, pair.destination, own):
            return limit
    if repairing and own.end is End.NO_WAY_BACK and not own.wrapped:
        return Limit.FILTERED_SOURCE
    if repairing and _mean(world, pair._replace(start=repairing[0].number)):
        return Limit.FORKED_REPAIR
    return None


def _overrules(kernel, destination):
    route = kernel.route(destination)
    return route and route != kernel.route(destination, Lookup.IGP_ALONE)


def _limit_at(world, router, destination, walk):
    kernel, daemon = router.kernel, router.daemon
    services = [each for each in world.topology.services if host_in(each[0]) == destination]
    withdrawn = any(Kind.WITHDRAW in world.kinds_at(world.routers[owner]) for _, owner in services)
    unrouted = services and not _igp_has_route(kernel, services[0][0])
    if (withdrawn or unrouted) and (not daemon or daemon.stalled):
        return Limit.UNTENDED_PREFIX
    view = daemon and daemon.controller.view
    causes = set(view.pins.down().values()) if view else set()
    if unrouted and view and (causes or view.pins.open) and not _breaks_in_tunnel(walk):
        return Limit.COVERING_ROUTE
    helpless = view and (not view.kernel.plan or (daemon.stalled and view.evidence.failing))
    if helpless and causes - {Cause.CARRIER}:
        return Limit.UNTENDED_PIN
    alive = all(world.routers[owner].on for _, owner in services)
    if services and alive and not withdrawn and view and view.pins.open and view.kernel.plan:
        witnessed = view.kernel.plan.witnesses.by_prefix
        unwitnessed = len(services) > 1 or services[0][0] not in witnessed
        return Limit.NO_WITNESS if unwitnessed and not _breaks_in_tunnel(walk) else None
    return None


def _breaks_in_tunnel(walk):
    """A packet that loops through a tunnel may expire anywhere."""
    return walk.wrapped and walk.end is not End.EXPIRED


def _igp_has_route(kernel, prefix):
    route = kernel.tables[MAIN_TABLE].get(prefix, {}).get(METRIC)
    return route and any(hop.ifindex in kernel.working for hop in route.target.hops)


def _mean(world, packet):
    walks = world.forwarding.every_walk(packet, in_tunnels=False)
    return sum(share * walk.chance for share, walk in walks)
