"""The stated limits: the only cases in which a pair may be worse off for longer than a moment."""

from enum import StrEnum, auto

from sidestep.core.control.detect.messages import Cause
from sidestep.core.fib.layout import MAIN_TABLE
from tests.simulation.faults import Kind
from tests.simulation.igp import METRIC
from tests.simulation.kernel import Lookup
from tests.simulation.topology import host_in


class Limit(StrEnum):
    REHASHED = auto()
    """One flow is moved to another equal-cost next hop. The pair's flows as a whole do no worse."""
    LOSSY_REPAIR = auto()
    """The repair crosses a link that loses some packets. Proofs tell only that some get through."""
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
    hops = zip(alone.routers, alone.routers[1:], alone.segments, strict=False)
    for sender, receiver, segment in hops:
        port, far = (world.routers[number].port_on(segment) for number in (sender, receiver))
        if sender in own.routers and not far.reaches(port):
            return Limit.ONE_WAY_LINK
    if any(_has_stale_repair(world, world.routers[number], pair) for number in own.routers):
        return Limit.UNTENDED_PREFIX
    if any(_cannot_tend_pin(world.routers[number].daemon) for number in own.routers):
        return Limit.UNTENDED_PIN
    return None


def _has_stale_repair(world, router, pair):
    route, destination = router.kernel.route, pair.destination
    untended = not router.daemon or router.daemon.stalled
    if not untended or route(destination) == route(destination, Lookup.IGP_ALONE):
        return False
    for prefix, owner in world.topology.services:
        if host_in(prefix) == destination:
            withdrawn = Kind.WITHDRAW in world.kinds_at(world.routers[owner])
            if withdrawn or METRIC not in router.kernel.tables[MAIN_TABLE].get(prefix, ()):
                return True
    return False


def _cannot_tend_pin(daemon):
    view = daemon and daemon.controller.view
    if not view or all(cause is Cause.CARRIER for cause in view.pins.down().values()):
        return False
    return not view.kernel.plan or (daemon.stalled and view.evidence.failing)


def _mean(world, packet):
    walks = world.forwarding.every_walk(packet, in_tunnels=False)
    return sum(share * walk.chance for share, walk in walks)
