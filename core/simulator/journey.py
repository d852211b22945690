"""One packet's way through the tables, hop by hop, along each equal-cost branch in turn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sidestep.core.plan import Color, NextHop, Repair
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.results import Outcome
from sidestep.core.simulator.tables import (
    DELIVER,
    NO_ROUTE,
    NO_TREE,
    TUNNEL_CUT,
    Move,
    Tables,
    Tunnel,
)
from sidestep.core.simulator.walk import PRIMARY_LOOP, REPAIR_LOOP, TREE_LOOP

SOURCE_DOWN = "the source is down"


class Step(NamedTuple):
    router: str
    next_hop: NextHop
    cost: int
    repair: Repair | None
    """Set at the router that repairs."""
    color: Color | None
    """Set while the packet is in a tunnel."""


class Journey(NamedTuple):
    source: str
    steps: tuple[Step, ...]
    outcome: Outcome
    reason: str = ""

    @property
    def routers(self) -> list[str]:
        return [self.source, *(step.next_hop.neighbor for step in self.steps)]

    @property
    def cost(self) -> int:
        return sum(step.cost for step in self.steps)


class _Packet(NamedTuple):
    router: int
    tunnel: Tunnel | None = None
    entry: Move | None = None
    """The move that put it into the tunnel."""
    entered: int = 0
    """How many steps it had taken by then."""
    steps: tuple[Step, ...] = ()
    passed: frozenset[tuple[int, Tunnel | None]] = frozenset()


def journeys(tables: Tables, source: int, destination: int, failed: int) -> Iterator[Journey]:
    origin = tables.network.nodes[source].id
    if tables.network.router_bit[source] & failed:
        yield Journey(origin, (), Outcome.DROPPED, SOURCE_DOWN)
        return
    stack = [_Packet(source)]
    while stack:
        packet = stack.pop()
        if packet.tunnel and packet.tunnel.endpoint == packet.router:
            packet = packet._replace(tunnel=None)
        place = packet.router, packet.tunnel
        if place in packet.passed:
            repaired = packet.entry or any(step.repair for step in packet.steps)
            reason = TREE_LOOP if packet.tunnel else REPAIR_LOOP if repaired else PRIMARY_LOOP
            yield Journey(origin, packet.steps, Outcome.LOOPED, reason)
        elif not packet.tunnel and tables.row(packet.router).entries[destination] is DELIVER:
            yield Journey(origin, packet.steps, Outcome.DELIVERED)
        else:
            onward = _forward(
                tables, packet._replace(passed=packet.passed | {place}), destination, failed
            )
            if isinstance(onward, str):
                yield Journey(origin, packet.steps, Outcome.DROPPED, onward)
            else:
                stack += reversed(onward)


def _forward(tables: Tables, packet: _Packet, destination: int, failed: int) -> list[_Packet] | str:
    def sent(hop: Hop, repair: Repair | None) -> _Packet:
        color = packet.tunnel.color if packet.tunnel else None
        step = Step(tables.network.nodes[packet.router].id, hop.next_hop, hop.cost, repair, color)
        return packet._replace(router=hop.target, steps=(*packet.steps, step))

    if packet.tunnel and packet.entry:
        hops = tables.tree_hops(packet.router, packet.tunnel)
        if any(hop.needs & failed for hop in hops):
            return packet.entry.excuse(failed) or TUNNEL_CUT
        entering = packet.entry.repair if len(packet.steps) == packet.entered else None
        return [sent(hop, entering) for hop in hops] or NO_TREE
    entry = tables.row(packet.router).entries[destination]
    moves = entry.moves(failed) if entry else NO_ROUTE
    if isinstance(moves, str):
        return moves
    # An equal-cost repair names next hops that are primaries too; each is followed once.
    ways = {move.way: move for move in sorted(moves, key=lambda move: bool(move.repair))}
    return [
        sent(way, move.repair)
        if isinstance(way, Hop)
        else packet._replace(tunnel=way, entry=move, entered=len(packet.steps))
        for way, move in ways.items()
    ]
