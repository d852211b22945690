"""What carries load, and how a router's traffic is shared out among that.

A *channel* is one direction of a link, or of a port on a LAN. It has the number of its arc.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from sidestep.core.simulator.clauses import Inside, Place
from sidestep.core.simulator.forwarding import Forwarding
from sidestep.core.simulator.network import Failure, Hop, Network

NOWHERE = -1
"""In place of a router or a channel. Lists of those have a spare item at the end for it."""

Outflow = tuple[tuple[int, int, float], ...]
"""What a router does with traffic: each channel, the router that routes it next, and the share."""


class Channel(NamedTuple):
    source: str
    target: str
    wire: Failure
    """The link or the port, whose `ordinal` tells parallel links apart."""
    capacity: float
    """0 if it is not known."""


def list_channels(network: Network) -> dict[int, Channel]:
    channels = {}
    for router in network.routers:
        for (_, _, link, _), hop in network.hops(router).items():
            wire, arc = network.failures[hop.elements[0]], hop.arcs[0]
            channels[arc] = Channel(link.source, link.target, wire, link.capacity)
            if hop.lan:
                channels[arc + 1] = Channel(link.target, link.source, wire, link.capacity)
    return channels


def weighted(weights: Mapping[Hop, int]) -> Outflow:
    total = sum(weights.values())
    return sum((_along([hop], weights[hop] / total, hop.target) for hop in weights), ())


@lru_cache(maxsize=1 << 16)
def evenly(hops: tuple[Hop, ...]) -> Outflow:
    return weighted(dict.fromkeys(hops, 1))


def under_repair(forwarding: Forwarding, router: int) -> Outflow:
    """A router's traffic, as far as the next routers that route it by its own address.

    Wherever a packet can make one of several moves, each gets the same share. That includes the
    first hop of a tunnel.
    """
    found: Outflow = ()
    shares: dict[Place, float] = {router: 1}
    # A faulty tree may loop. Any other tunnel is left within so many moves.
    for _ in range(len(forwarding.tables.network.nodes) + 2):
        before, shares = shares, {}
        for place, share in before.items():
            for move in (moves := forwarding.moves(place)):
                to, part = move.to, share / len(moves)
                found += _along(move.hops, part, to if isinstance(to, int) else NOWHERE)
                if isinstance(to, Inside):
                    shares[to] = shares.get(to, 0) + part
        if not shares:
            break
    return found


def _along(hops: Iterable[Hop], share: float, router: int) -> Outflow:
    """A path, at whose end a router takes over."""
    *first, last = [arc for hop in hops for arc in hop.arcs] or [NOWHERE]
    return *[(arc, NOWHERE, share) for arc in first], (last, router, share)
