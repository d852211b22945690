"""Flows of test traffic, and the figures that follow from which of their packets arrived.

The loss is the number of missing packets times their spacing. That understates an outage during
which the sender was itself held up, so the longest gap between two arrivals, by the kernel's time
stamps, stands beside it.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.tools.lab.spec import Network

RATE = 2000
"""Packets a second in one flow."""
MOST_PAIRS = 200
"""Each flow takes three descriptors, of which a process may have 1,024."""
_PACKETS_OF_ALL_PAIRS = 4000
"""Packets a second. The sender forwards them too, and takes about a tenth of a core."""
_AFTER_FAILURE_SECONDS = 0.1


class Flow(NamedTuple):
    source: str
    target: str
    family: int = 4
    prefix: str = ""
    """Send to an address in this prefix, which the target redistributes, and not to its own."""
    new_flows: bool = False
    """Each packet has a new source port, so that no firewall or NAT has seen its flow before."""
    size: int = 0
    """The packet's bytes, if not the fewest. It is sent whole, whatever ICMP says of the path."""
    tos: int = 0
    """The traffic class, by which a policy rule can single the flow out."""
    every: int = 1
    """It gets one in this many of the meter's ticks, so that many flows can be watched cheaply."""


def every_pair(network: Network, *, new_flows: bool = False, size: int = 0) -> list[Flow]:
    """A flow for each ordered pair of hosts, or of routers if there are none, in each family."""
    hosts = [host.name for host in network.hosts]
    ends = hosts if len(hosts) > 1 else list(network.by_name)
    count = len(ends) * (len(ends) - 1) * len(network.versions)
    if count > MOST_PAIRS:
        raise InputError(f"every pair makes {count:,} flows, and the meter takes {MOST_PAIRS}")
    return [
        Flow(source, target, family, new_flows=new_flows, size=size)
        for family in network.versions
        for source, target in itertools.permutations(ends, 2)
    ]


def pair_rate(flows: Sequence[Flow]) -> int:
    """Packets a second that this many flows can each have: 200 for five hosts."""
    return min(RATE, _PACKETS_OF_ALL_PAIRS // len(flows))


class Arrival(NamedTuple):
    number: int
    time: float
    hops: int
    """The routers that forwarded it. A tunnel counts as one link."""


class Result(NamedTuple):
    sent: int
    lost: int
    loss_ms: float
    gap_ms: float
    """The longest time between arrivals, around the failure or around any lost packet."""
    looped: int
    """Packets seen to loop. Expired ones may belong to any flow that lost as many."""
    hops: tuple[int, ...]
    """The hop count of each path that the flow took, in order."""
    recovered: bool
    """Whether packets were arriving again at the end."""
    outages: tuple[tuple[float, int], ...] = ()
    """For each run of lost packets: the milliseconds since the `with` block began, and how many."""


def summarize(
    arrivals: Sequence[Arrival], sent: int, failed_at: float, most_hops: int, rate: float = RATE
) -> Result:
    """Packets before the first that arrived are the flow's warm-up, and do not count."""
    first = arrivals[0].number
    numbers = {arrival.number for arrival in arrivals if arrival.number >= first}
    lost = sent - first - len(numbers)
    gaps = [
        after.time - before.time
        for before, after in itertools.pairwise(arrivals)
        if after.number > before.number + 1
        or (after.time >= failed_at and before.time <= failed_at + _AFTER_FAILURE_SECONDS)
    ]
    trailing = sent - 1 - max(numbers)
    return Result(
        sent=sent - first,
        lost=lost,
        loss_ms=1000 * lost / rate,
        gap_ms=round(1000 * max([*gaps, trailing / rate]), 2),
        looped=sum(arrival.hops > most_hops for arrival in arrivals),
        hops=tuple(hops for hops, _ in itertools.groupby(arrival.hops for arrival in arrivals)),
        recovered=trailing == 0,
        outages=tuple(
            (round(1000 * (before.time - failed_at), 1), after.number - before.number - 1)
            for before, after in itertools.pairwise(sorted(arrivals))
            if after.number > before.number + 1
        ),
    )
