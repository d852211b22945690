"""What every router would install, and what it does with one packet when something has failed."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color, NextHop, Plan, Protection, Protects, Repair
from sidestep.core.simulator.destinations import Destination
from sidestep.core.simulator.network import EVERYTHING, Hop, Network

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
    color: Color
    endpoint: int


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
    reason: str


@dataclass(slots=True, eq=False)
class Entry:
    """One router's route. Routes that are alike share one; a route with no hops takes delivery."""

    hops: tuple[Hop, ...]
    branches: tuple[Branch, ...]

    def moves(self, failed: int) -> tuple[Move, ...] | str:
        """All that the router may do with a packet, or the reason why it may drop it."""
        moves: tuple[Move, ...] = ()
        reason = ""
        for hop, normal, repair, lan_repair, why_none in self.branches:
            if not hop.needs & failed:
                moves += normal
                continue
            if lan_repair and not all(other.needs & failed for other in hop.lan):
                repair = lan_repair
            for move in repair:
                if isinstance(move.way, Hop) and move.way.needs & failed:
                    return move.excuse(failed) or REPAIR_DOWN
            moves += repair
            reason = why_none
        # A kernel skips the dead ones of several equal-cost next hops by itself.
        return moves or reason


DELIVER = Entry((), ())

Trees = dict[tuple[AreaKey, Color], list[tuple[Hop, ...]]]


class Row(NamedTuple):
    entries: list[Entry | None]
    """For each destination, the longest match."""
    borrowed: set[int]
    """The destinations that only a covering prefix matches."""
    trees: Trees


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
        self._owners = {d.name: d.owners for d in destinations if d.area is None}
        self._rows: dict[int, Row] = {}

    def row(self, router: int) -> Row:
        if router not in self._rows:
            self._rows[router] = self._read(router)
        return self._rows[router]

    def tree_hops(self, router: int, tunnel: Tunnel) -> tuple[Hop, ...]:
        tree = self.row(router).trees.get((tunnel.area, tunnel.color))
        return tree[tunnel.endpoint] if tree else ()

    def _read(self, router: int) -> Row:
        own = self.network.nodes[router].id
        plan = self._plan_of(own)
        reader = _Reader(self.network, router, self._deployed is None or own in self._deployed)
        routes = {None: plan.routes} | {area.key: area.destinations for area in plan.areas}
        row = Row([], set(), reader.trees(plan))
        for number, (name, area, covering, owners, _) in enumerate(self.destinations):
            route = routes[area].get(name) if area in routes else None
            if route is None and own in owners:
                row.entries.append(DELIVER)
                continue
            for prefix in covering if route is None else ():
                row.borrowed.add(number)
                route = plan.routes.get(prefix)
                if route is not None or own in self._owners[prefix]:
                    break
            row.entries.append(None if route is None else reader.entry(route.protection))
        return row


class _Reader:
    """Turns the parts of one router's plan into numbers and bits."""

    def __init__(self, network: Network, router: int, deployed: bool) -> None:
        self._network = network
        self._router = router
        self._deployed = deployed
        self._known = network.hops(router)
        self._by_identity: dict[Protection, Entry | None] = {}
        self._by_content: dict[object, Entry] = {}
        self._normal: dict[Hop, tuple[Move, ...]] = {}
        self._hop_sets: dict[tuple[NextHop, ...], tuple[Hop, ...]] = {}

    def entry(self, protection: Protection) -> Entry | None:
        if protection in self._by_identity:
            return self._by_identity[protection]
        content = protection.primary, protection.repairs, protection.gaps, protection.lan_repairs
        entry = self._by_content.get(content)
        if entry is None and protection.primary:
            hops = self._hops(protection.primary)
            branches = tuple([self._branch(hop, protection) for hop in hops])
            entry = self._by_content[content] = Entry(hops, branches)
        self._by_identity[protection] = entry
        return entry

    def trees(self, plan: Plan) -> Trees:
        trees: Trees = {}
        index = self._network.index
        for area in plan.areas if self._deployed else ():
            blue = trees[area.key, Color.BLUE] = [()] * len(index)
            red = trees[area.key, Color.RED] = [()] * len(index)
            for endpoint, hops in area.trees.items():
                blue[index[endpoint]] = self._hops(hops.blue)
                red[index[endpoint]] = self._hops(hops.red)
        return trees

    def _hops(self, next_hops: tuple[NextHop, ...]) -> tuple[Hop, ...]:
        hops = self._hop_sets.get(next_hops)
        if hops is None:
            hops = self._hop_sets[next_hops] = tuple(
                self._known.get(hop) or Hop(self._router, 0, (), EVERYTHING, hop)
                for hop in next_hops
            )
        return hops

    def _branch(self, hop: Hop, protection: Protection) -> Branch:
        normal = self._normal.get(hop) or self._normal.setdefault(hop, (Move(hop),))
        if not self._deployed:
            return Branch(hop, normal, (), (), NOT_DEPLOYED)
        reason = UNEXPLAINED
        for gap in protection.gaps:
            if gap.failed == hop.next_hop:
                reason = f"no repair: {gap.reason}"
        repair = self._moves(hop, protection.repairs)
        return Branch(hop, normal, repair, self._moves(hop, protection.lan_repairs), reason)

    def _moves(self, hop: Hop, repairs: tuple[Repair, ...]) -> tuple[Move, ...]:
        for repair in repairs:
            if repair.failed != hop.next_hop:
                continue
            if repair.color is None or repair.endpoint is None or not repair.via:
                return tuple([Move(via, repair, hop) for via in self._hops(repair.via)])
            endpoint = self._network.index[repair.endpoint]
            return (Move(Tunnel(repair.via[0].area, repair.color, endpoint), repair, hop),)
        return ()
