"""What carries load: each direction of each link, and of each port on a LAN."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import chain
from typing import NamedTuple

from sidestep.core.simulator.network import Failure, Hop, Network

NOWHERE = -1
"""In place of a router: the traffic is not routed by its own address yet."""

Ways = tuple[tuple[int, int, float], ...]
"""What a router does with traffic: each channel, the router that routes it next, and the share."""


class Channel(NamedTuple):
    source: str
    target: str
    wire: Failure
    """The link or the port, whose `ordinal` tells parallel links apart."""
    capacity: float
    """0 if it is not known."""


class Channels:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.leaving: list[list[Hop]] = [[] for _ in network.nodes]
        found: dict[tuple[int, str], Channel] = {}
        for router in network.routers:
            for (_, _, link, _), hop in network.hops(router).items():
                self.leaving[router].append(hop)
                wire = network.failures[hop.elements[0]]
                channel = Channel(link.source, link.target, wire, link.capacity)
                found[hop.elements[0], link.source] = channel
                if hop.lan:
                    back = channel._replace(source=link.target, target=link.source)
                    found[hop.elements[0], link.target] = back
        self.all = list(found.values())
        numbers = {key: number for number, key in enumerate(found)}
        self._taken: dict[Hop, list[int]] = {}
        """Over a LAN, a hop takes the sender's port and then the neighbor's."""
        for hop in chain(*self.leaving):
            link = hop.next_hop.link
            self._taken[hop] = [numbers[hop.elements[0], link.source]]
            self._taken[hop] += [numbers[hop.elements[-2], link.target]] if hop.lan else []
        self.evenly = cache(self._evenly)

    def along(self, hops: Iterable[Hop], share: float, router: int) -> Ways:
        """A path, at whose end a router takes over."""
        *first, last = [number for hop in hops for number in self._taken[hop]]
        return *[(number, NOWHERE, share) for number in first], (last, router, share)

    def weighted(self, weights: Iterable[tuple[Hop, int]]) -> Ways:
        weights = list(weights)
        total = sum(weight for _, weight in weights)
        return tuple(
            way for hop, weight in weights for way in self.along([hop], weight / total, hop.target)
        )

    def _evenly(self, hops: tuple[Hop, ...]) -> Ways:
        return self.weighted((hop, 1) for hop in hops)
