"""The stated limits: the only cases in which a pair may be worse off for longer than a moment."""

from enum import StrEnum, auto

from tests.simulation.kernel import Lookup


class Limit(StrEnum):
    REHASHED = auto()
    """One flow is moved to another equal-cost next hop. The pair's flows as a whole do no worse."""
    LOSSY_REPAIR = auto()
    """The repair crosses a link that loses some packets. Proofs tell only that some get through."""
    ONE_WAY_LINK = auto()
    """The IGP's route crosses a link that works in that direction alone, and the repair is broken.

    Probes make round trips, so to them the link is dead, and a pin does not give way into it.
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
    return None


def _mean(world, packet):
    walks = world.forwarding.every_walk(packet, in_tunnels=False)
    return sum(share * walk.chance for share, walk in walks)
