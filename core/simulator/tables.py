"""What every router would install, and what it does with one packet when something has failed."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.model import AreaKey
from sidestep.core.plan import Color, NextHop, Plan, Protects, Repair
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.digest import OWN_ENDPOINT, Content, Digest, Digester, TreeKey
from sidestep.core.simulator.network import EVERYTHING, Hop, Network
from sidestep.core.simulator.stages import Stages

NOT_DEPLOYED = "the router does not run sidestep"
NO_ROUTE = "no route"
NO_TREE = "no tree leads to the tunnel's endpoint"
REPAIR_DOWN = "the repair's next hop is down too"
TUNNEL_CUT = "the tunnel runs into a failure"
ONLY_OWN_PORT = "the repair avoids the router's own port, but has no way round the LAN"
NO_REASON = "no reason given"
UNEXPLAINED = f"no repair: {NO_REASON}"


class Tunnel(NamedTuple):
    area: AreaKey
    color: Color | None
    endpoint: int | None
    """None for the one in `Row.endpoints`."""
    link: tuple[Hop, ...] = ()
    """The endpoint's hops to the neighbor that it names, if any."""


class Move(NamedTuple):
    """One thing that a router may do with a packet: send it to a neighbor, or into a tunnel."""

    way: Hop | Tunnel
    repair: Repair | None = None
    primary: Hop | None = None
    """The next hop that the repair stands in for."""

    def excuse(self, failed: int) -> str:
        """Why a repair runs into a failure, if it never claimed to avoid it."""
        repair, primary = self.repair, self.primary
        if not repair or not primary or repair.protects is Protects.NODE:
            return ""
        _, *on_lan, neighbor = (failed >> element & 1 for element in primary.elements or (0, 0))
        if neighbor:
            return f"the repair avoids the link but not the router: {repair.limit or NO_REASON}"
        return ONLY_OWN_PORT if any(on_lan) else ""


class Branch(NamedTuple):
    """One primary next hop, and what stands in for it."""

    hop: Hop
    normal: tuple[Move, ...]
    repair: tuple[Move, ...]
    lan_repair: tuple[Move, ...]
    link_repair: tuple[Move, ...]
    reason: str

    def repair_under(self, failed: int) -> tuple[Move, ...]:
        hop, shorter = self.hop, self.link_repair
        down = (isinstance(move.way, Hop) and move.way.needs & failed for move in shorter)
        if shorter and not (failed >> hop.elements[-1] & 1 or any(down)):
            return shorter
        if self.lan_repair and not all(other.needs & failed for other in hop.lan):
            return self.lan_repair
        return self.repair


@dataclass(eq=False)
class Variant:
    """A route's repairs under one order of methods."""

    branches: tuple[Branch, ...]
    _steps: dict[int, Steps | None] = field(default_factory=dict)

    @cached_property
    def has_tunnel(self) -> bool:
        moves = (move for each in self.branches for move in each.repair + each.lan_repair)
        return any(isinstance(move.way, Tunnel) for move in moves)

    @cached_property
    def depends_on(self) -> int:
        """The failures that can change its moves."""
        needs = 0
        for branch in self.branches:
            for hop in (branch.hop, *branch.hop.lan):
                needs |= hop.needs
            for way, _, _ in branch.repair + branch.lan_repair + branch.link_repair:
                needs |= way.needs if isinstance(way, Hop) else 0
        return needs

    def moves(self, failed: int) -> tuple[Move, ...] | str:
        """All that the router may do with a packet, or the reason why it may drop it."""
        moves: tuple[Move, ...] = ()
        reason = ""
        for branch in self.branches:
            hop, why_none = branch.hop, branch.reason
            if not hop.needs & failed:
                moves += branch.normal
                continue
            repair = branch.repair_under(failed)
            for move in repair:
                if isinstance(move.way, Hop) and move.way.needs & failed:
                    return move.excuse(failed) or REPAIR_DOWN
            if hop.lan and not repair and not any(failed >> own & 1 for own in hop.elements[:2]):
                return why_none  # The port keeps its carrier, so the kernel goes on using the hop.
            moves += repair
            reason = why_none
        # Of several equal-cost next hops, a kernel skips those that have no carrier.
        return moves or reason

    def steps(self, element: int) -> Steps | None:
        """The moves under one failure, less all that does not bear on the packet's fate."""
        if element not in self._steps:
            moves, steps = self.moves(1 << element), None
            if not isinstance(moves, str):
                hops, tunnels = [], []
                for way, _, _ in moves:
                    if isinstance(way, Tunnel):
                        tunnels.append(way)
                    elif (way.cost, way.target) not in hops:
                        hops.append((way.cost, way.target))
                steps = tuple(hops), tuple(tunnels)
            self._steps[element] = steps
        return self._steps[element]


Steps = tuple[tuple[tuple[int, int], ...], tuple[Tunnel, ...]]
"""The cost and the far end of each hop that a packet may take, and the tunnels."""


@dataclass(slots=True, eq=False)
class Entry:
    """One router's route. Routes that are alike share one; a route with no hops takes delivery."""

    hops: tuple[Hop, ...]
    needs: int
    """The failures that end one of the hops."""
    variants: tuple[Variant, ...]
    """That of the configured methods, then one for each method alone."""
    _steps: dict[int, list[tuple[int, Steps | None]]] = field(default_factory=dict)

    def steps(self, element: int) -> list[tuple[int, Steps | None]]:
        """Under one failure: each set of variants that act alike, and how; None for a drop."""
        if element not in self._steps:
            alike: dict[Steps | None, int] = {}
            for number, variant in enumerate(self.variants):
                steps = variant.steps(element)
                alike[steps] = alike.get(steps, 0) | 1 << number
            self._steps[element] = [(variants, steps) for steps, variants in alike.items()]
        return self._steps[element]


DELIVER = Entry((), 0, ())


class Row(NamedTuple):
    """One router's tables. The first three have an item for each destination."""

    entries: list[Entry | None]
    """The longest match."""
    endpoints: Sequence[int]
    costs: Sequence[int]
    borrowed: set[int]
    """The destinations that only a covering prefix matches."""
    trees: dict[TreeKey, list[tuple[Hop, ...]]]


class _Rows(dict[int, Row]):
    def __init__(self, read: Callable[[int], Row]) -> None:
        self._read = read

    def __missing__(self, router: int) -> Row:
        self[router] = self._read(router)
        return self[router]


class Tables:
    """The forwarding state of a whole network. Each router's plan is read when first needed."""

    def __init__(
        self,
        network: Network,
        destinations: Sequence[Destination],
        plan_of: Callable[[str], Plan],
        deployed: Container[str] | None,
    ) -> None:
        self.network = network
        self.destinations = destinations
        self._plan_of = plan_of
        self._deployed = deployed
        self._digester = Digester(network.index, destinations)
        self.rows = _Rows(lambda router: self._row(*self._digest(router)))

    def fill(self, stages: Stages) -> list[Row]:
        """The row of every node. A pseudonode's is blank."""
        network, size = self.network, len(self.destinations)
        missing = [router for router in network.routers if router not in self.rows]
        name = "Computing every router's plan"
        for batch in stages.run(name, lambda some: [*map(self._digest, some)], missing):
            for router, digest in batch:
                self.rows[router] = self._row(router, digest)
        blank = Row([None] * size, [0] * size, [0] * size, set(), {})
        return [self.rows.get(node, blank) for node in range(len(network.nodes))]

    def _digest(self, router: int) -> tuple[int, Digest]:
        own = self.network.nodes[router].id
        return router, self._digester.digest(own, self._plan_of(own))

    def _row(self, router: int, digest: Digest) -> Row:
        deployed = self._deployed is None or self.network.nodes[router].id in self._deployed
        return _Reader(self.network, router, deployed).row(digest)


class _Reader:
    """Turns the parts of one router's plan into numbers and bits."""

    def __init__(self, network: Network, router: int, deployed: bool) -> None:
        self._network = network
        self._router = router
        self._deployed = deployed
        self._known = network.hops(router)
        self._hop_sets: dict[tuple[NextHop, ...], tuple[Hop, ...]] = {}

    def row(self, digest: Digest) -> Row:
        variants = [self._variant(content) for content in digest.contents]
        entries: list[Entry | None] = [None, DELIVER]
        for numbers in digest.entries:
            hops, needs = tuple([branch.hop for branch in variants[numbers[0]].branches]), 0
            for hop in hops:
                needs |= hop.needs
            entries.append(Entry(hops, needs, tuple([variants[number] for number in numbers])))
        tree_hops = [self._hops(hops) for hops in digest.tree_hops]
        trees = {
            key: [tree_hops[position] for position in tree]
            for key, tree in digest.trees.items()
            if self._deployed
        }
        by_destination = [entries[number] for number in digest.numbers]
        return Row(by_destination, digest.endpoints, digest.costs, digest.borrowed, trees)

    def _hops(self, next_hops: tuple[NextHop, ...]) -> tuple[Hop, ...]:
        hops = self._hop_sets.get(next_hops)
        if hops is None:
            hops = self._hop_sets[next_hops] = tuple(
                self._known.get(hop) or Hop(self._router, 0, (), EVERYTHING, hop)
                for hop in next_hops
            )
        return hops

    def _variant(self, content: Content) -> Variant:
        primary, repairs, gaps, lan_repairs, link_repairs = content
        branches = []
        for hop in self._hops(primary):
            reason = UNEXPLAINED if self._deployed else NOT_DEPLOYED
            for gap in gaps if self._deployed else ():
                if gap.failed == hop.next_hop:
                    reason = f"no repair: {gap.reason}"
            usual, on_lan = self._moves(hop, repairs), self._moves(hop, lan_repairs)
            shorter = self._moves(hop, link_repairs)
            branches.append(Branch(hop, (Move(hop),), usual, on_lan, shorter, reason))
        return Variant(tuple(branches))

    def _moves(self, hop: Hop, repairs: tuple[Repair, ...]) -> tuple[Move, ...]:
        for repair in repairs if self._deployed else ():
            if repair.failed != hop.next_hop:
                continue
            if repair.endpoint is None and not (repair.color or repair.link_to):
                return tuple([Move(via, repair, hop) for via in self._hops(repair.via)])
            return (Move(self._tunnel(repair), repair, hop),)
        return ()

    def _tunnel(self, repair: Repair) -> Tunnel:
        """A plan may be a user's own."""
        network, area = self._network, (repair.via or [repair.failed])[0].area
        if repair.endpoint == OWN_ENDPOINT:
            return Tunnel(area, repair.color, None)
        place = f"the repair at {network.nodes[self._router].id} round {repair.failed.neighbor}"
        if (endpoint := network.index.get(repair.endpoint or "")) is None:
            raise InputError(f"{place} has an unknown endpoint, {repair.endpoint!r}")
        link = network.cheapest_hops(area, endpoint, repair.link_to) if repair.link_to else ()
        if repair.link_to and not link:
            raise InputError(f"{place}: {repair.endpoint} has no link to {repair.link_to!r}")
        return Tunnel(area, repair.color, endpoint, link)
