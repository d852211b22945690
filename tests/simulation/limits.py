"""The stated limits: the only cases in which a debt may grow for longer than a moment.

Each needs its cause to be present in the model, and has a bound in time. None asks sidestep what it
knows or believes: they look only at the faults, the links and the walks.
"""

from enum import StrEnum, auto

from tests.simulation.faults import NO_CPU, NO_DAEMON, Kind
from tests.simulation.kernel import Lookup
from tests.simulation.topology import host_in


class Limit(StrEnum):
    REHASHED = auto()
    """One flow is moved to another equal-cost next hop. The pair's flows as a whole do no worse."""
    LOSSY_REPAIR = auto()
    """The repair crosses a link that loses some packets. Proofs tell only that some get through."""
    ONE_WAY_LINK = auto()
    """The IGP's route crosses a link that works in that direction alone, and the repair is broken.

    Probes make round trips, so to them the link is dead.
    """
    UNTENDED_PREFIX = auto()
    """A prefix is withdrawn, and a daemon that has a repair for it is stalled or dead."""


BOUNDS = dict.fromkeys(Limit, 6.0)
"""In seconds."""


def excuse(world, pair, own, alone):
    """The limit that covers a pair with these two walks, if any."""
    if _mean(world, pair) >= _mean(world, pair._replace(lookup=Lookup.IGP_ALONE)) - 1e-9:
        return Limit.REHASHED
    lossy = {fault.segment for fault in world.faults if fault.kind is Kind.LOSS}
    if own.chance and lossy.intersection(own.segments):
        return Limit.LOSSY_REPAIR
    for sender, receiver, segment in zip(
        alone.routers, alone.routers[1:], alone.segments, strict=False
    ):
        port, far = (world.routers[number].port_on(segment) for number in (sender, receiver))
        if sender in own.routers and not far.reaches(port):
            return Limit.ONE_WAY_LINK
    withdrawn = any(
        host_in(prefix) == pair.destination and owner not in world.owners_of(prefix)
        for prefix, owner in world.topology.services
    )
    kinds = (world.kinds_at(world.routers[number]) for number in own.routers)
    if withdrawn and any(here.intersection((*NO_CPU, *NO_DAEMON)) for here in kinds):
        return Limit.UNTENDED_PREFIX
    return None


def excuse_overruling(world, fault):
    return None


def _mean(world, packet):
    walks = world.forwarding.every_walk(packet, in_tunnels=False)
    return sum(share * walk.chance for share, walk in walks)
