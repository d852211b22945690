"""Passes packets for color addresses from forwarder to forwarder, until one has the address.

A decision depends only on the header and the destination, so it is made once and then looked up.
A *hello* is a header with its sender alone, and no packet. No packet goes to a neighbor that has
sent none of late.
"""

from __future__ import annotations

from collections import Counter
from ipaddress import ip_address
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.fib.layout import PROBE_MAGIC
from sidestep.core.forwarder.header import FIXED_SIZE, ROUTER_SIZE, Header, parse, router_number
from sidestep.core.forwarder.messages import Avoid, Fate, Forward, Island, Neighbor
from sidestep.core.forwarder.search import MOST_ROUTERS, may_cross, next_move
from sidestep.core.graph import Graph
from sidestep.core.maxflow import MaxFlowTable

HELLO_SECONDS = 1.0
_HOLD_SECONDS = 3.5 * HELLO_SECONDS
HOPELESS_SECONDS = 0.5
"""A search that fails has been to every router. No other starts for that address for this long."""
OVERLOAD_SECONDS = 5.0
"""For how long test packets are dropped after an overload, so that repairs give way."""
_MOST_DECISIONS = 1024
_MAGIC_FROM_END = 28
"""Where a test packet has its magic, however many headers go before."""
_ADDRESS_AT = {4: (16, 20), 6: (24, 40)}

Sending = tuple[Neighbor | None, bytes]
"""With no neighbor, it goes into the kernel."""


class _Decision(NamedTuple):
    fate: Fate
    neighbor: Neighbor | None = None
    header: bytes = b""


class _Search:
    """This router's part in the searches of one island. Routers go by their numbers in headers."""

    def __init__(self, island: Island, order: Forward) -> None:
        graph = Graph(island.area)
        numbers = {router: router_number(blue) for router, (blue, *_) in island.colors.items()}
        self._numbers: dict[int, int] = {graph.index[r]: number for r, number in numbers.items()}
        self._nodes = {number: node for node, number in self._numbers.items()}
        self.own = numbers[island.router]
        self.targets = {
            ip_address(address).packed: numbers[router]
            for router, pair in island.colors.items()
            for address in pair
        }
        self.links: dict[int, list[Neighbor]] = {}
        """To each neighbor, the cheapest first."""
        for neighbor in sorted(island.neighbors, key=lambda each: graph.hop_cost(each.hop)):
            if may_cross(graph, neighbor.hop):
                self.links.setdefault(numbers[neighbor.hop.neighbor], []).append(neighbor)
        weights = order.flow_weight, order.distance_weight
        self._table = MaxFlowTable(graph, self._nodes[self.own], *weights)

    def ranking(self, target: int) -> list[int]:
        among = [self._nodes[number] for number in self.links]
        return [self._numbers[each.via] for each in self._table.ranking(self._nodes[target], among)]

    def warm_up(self) -> None:
        for number in self.links:
            self._table.flows(self._nodes[number])


class Forwarder:
    def __init__(self) -> None:
        self.packets: Counter[Fate] = Counter()
        """sidestep's own test packets are not counted."""
        self.news = False
        """Whether a neighbor has been heard for the first time since `unheard` was asked."""
        self._searches: list[_Search] = []
        self._targets: dict[bytes, tuple[_Search, int]] = {}
        self._working: frozenset[int] = frozenset()
        self._silent: tuple[tuple[int, str], ...] = ()
        self._heard: dict[tuple[int, int], float] = {}
        """When each hello last came, by interface and sender."""
        self._decisions: dict[object, _Decision] = {}
        self._hopeless: dict[bytes, float] = {}
        self._overloaded_until = 0.0

    def follow(self, order: Forward) -> None:
        self._searches = [_Search(island, order) for island in order.islands]
        self._targets = {
            address: (search, target)
            for search in self._searches
            for address, target in search.targets.items()
        }
        self._forget()

    def warm_up(self) -> None:
        """Do now what the first packet would have to wait for."""
        for search in self._searches:
            search.warm_up()

    def avoid(self, order: Avoid) -> None:
        self._silent = order.keys
        self._forget()

    def carrier(self, working: frozenset[int]) -> None:
        self._working = working
        self._forget()

    def overloaded(self, now: float) -> None:
        self._overloaded_until = now + OVERLOAD_SECONDS

    def expire(self, now: float) -> None:
        heard = {key: at for key, at in self._heard.items() if now < at + _HOLD_SECONDS}
        if len(heard) < len(self._heard):
            self._heard = heard
            self._forget()

    def hellos(self) -> list[tuple[Neighbor, bytes]]:
        return [(link, Header((search.own,)).pack()) for search, _, link in self._links()]

    def unheard(self) -> list[Neighbor]:
        self.news = False
        return [n for _, number, n in self._links() if (n.ifindex, number) not in self._heard]

    def from_kernel(self, packet: bytes, now: float) -> Sending | None:
        start, end = _ADDRESS_AT.get(packet[0] >> 4, (0, 0))
        address = packet[start:end]
        if address not in self._targets:  # Such as the kernel's own router solicitations.
            return None
        if self._hopeless and now < self._hopeless.get(address, 0):
            return self._act(_Decision(Fate.NO_PATH), packet, now)
        decision = self._decisions.get(address) or self._decide(address, None, address)
        return self._act(decision, packet, now)

    def from_link(self, ifindex: int, datagram: bytes, now: float) -> Sending | None:
        size = FIXED_SIZE + ROUTER_SIZE * int.from_bytes(datagram[2:4])
        if not (packet := datagram[size:]):
            return self._hello(ifindex, datagram, now)
        start, end = _ADDRESS_AT.get(packet[0] >> 4, (0, 0))
        if not 0 < end <= len(packet):
            return self._malformed()
        address = packet[start:end]
        if (decision := self._decisions.get(key := (datagram[:size], address))) is None:
            try:
                decision = self._decide(key, parse(datagram)[0], address)
            except InputError:
                return self._malformed()
        if decision.fate is Fate.NO_PATH and address in self._targets:
            self._hopeless[address] = now + HOPELESS_SECONDS
        return self._act(decision, packet, now)

    def _malformed(self) -> Sending | None:
        self.packets[Fate.MALFORMED] += 1
        return None

    def _act(self, decision: _Decision, packet: bytes, now: float) -> Sending | None:
        fate, neighbor, header = decision
        if not packet.startswith(PROBE_MAGIC, -_MAGIC_FROM_END):
            self.packets[fate] += 1
        elif now < self._overloaded_until:
            return None
        if neighbor:
            return neighbor, header + packet
        return (None, packet) if fate is Fate.DELIVERED else None

    def _hello(self, ifindex: int, datagram: bytes, now: float) -> Sending | None:
        """The first is answered, so that a forwarder that starts need not wait for the next."""
        try:
            ((sender, *others), dead_ends), _ = parse(datagram)
        except InputError:
            return self._malformed()
        if others or dead_ends:
            return self._malformed()
        for search, number, link in self._links():
            if (link.ifindex, number) == (ifindex, sender):
                known, self._heard[ifindex, sender] = (ifindex, sender) in self._heard, now
                if not known:
                    self.news = True
                    self._forget()
                    return link, Header((search.own,)).pack()
        return None

    def _decide(self, key: object, header: Header | None, address: bytes) -> _Decision:
        if len(self._decisions) >= _MOST_DECISIONS:
            self._decisions.clear()
        found = self._targets.get(address)
        decision = self._step(*found, header or Header(())) if found else _Decision(Fate.NO_PATH)
        self._decisions[key] = decision
        return decision

    def _step(self, search: _Search, target: int, header: Header) -> _Decision:
        (route, dead_ends), own = header, search.own
        if target == own:
            return _Decision(Fate.DELIVERED if route else Fate.NO_PATH)
        if route[-1:] != (own,):
            if own in route or own in dead_ends:
                return _Decision(Fate.MALFORMED)
            route += (own,)
        if len(seen := {*route, *dead_ends}) > MOST_ROUTERS:
            return _Decision(Fate.HOP_LIMIT)
        links = {
            number: link
            for number, parallel in search.links.items()
            for link in reversed(parallel)
            if link.ifindex in self._working and link.key not in self._silent
            if (link.ifindex, number) in self._heard
        }
        ranked = enumerate(search.ranking(target), 1)
        move = next_move(route, seen, target, ranked, lambda _, neighbor: neighbor in links)
        if move is None or move.to not in links:
            return _Decision(Fate.NO_PATH)
        if move.rank is None:
            route, dead_ends = route[:-1], (*dead_ends, own)
        return _Decision(Fate.FORWARDED, links[move.to], Header(route, dead_ends).pack())

    def _links(self) -> list[tuple[_Search, int, Neighbor]]:
        return [
            (search, number, link)
            for search in self._searches
            for number, parallel in search.links.items()
            for link in parallel
        ]

    def _forget(self) -> None:
        self._decisions.clear()
        self._hopeless.clear()
