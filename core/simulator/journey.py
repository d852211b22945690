"""One packet's way as users see it: hop by hop, with routers' names and the repairs taken."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color, NextHop, Repair
from sidestep.core.simulator.clauses import Inside, Move, Place, Tunnel, over
from sidestep.core.simulator.forwarding import Forwarding, Trail
from sidestep.core.simulator.paths import Routes
from sidestep.core.simulator.results import Outcome


class Step(NamedTuple):
    router: str
    next_hop: NextHop
    cost: int
    repair: Repair | None
    """Set at the router that repairs."""
    color: Color | None
    """Set while the packet is in a tunnel on one of the trees."""
    forwarder: bool = False
    """Whether it goes from forwarder to forwarder, since the tunnel's tree is broken."""
    back: bool = False
    """Whether it is sent back out of a dead end."""
    direct: bool = False
    """Whether it is in a direct tunnel, or on the link that one has named."""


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


def journey(forwarding: Forwarding, source: int, trail: Trail) -> Journey:
    nodes, steps, repair = forwarding.tables.network.nodes, [], None
    tunnel: Tunnel | None = None
    for move in trail.moves:
        repair = move.repair or repair
        if repair and tunnel:
            repair = repair._replace(endpoint=nodes[forwarding.endpoint(tunnel)].id)
        color, direct = (tunnel.color, not tunnel.color) if tunnel else (None, False)
        for hop, back in zip(move.hops, move.back or (False,), strict=False):
            how = repair, color, bool(move.back), back, direct
            steps.append(Step(nodes[hop.source].id, hop.next_hop, hop.cost, *how))
            repair = None
        tunnel = move.tunnel
    outcome, _, reason = trail.fault or (Outcome.DELIVERED, 0, "")
    return Journey(nodes[source].id, tuple(steps), outcome, reason)


@dataclass(kw_only=True)
class SparingPlans(Forwarding):
    """For a single packet, whose way may pass thousands of routers.

    A router's plan takes as long as the IGP's routes of all routers to one of them. So no plan is
    read where the packet follows the IGP to a router, and that gives one next hop, which works.
    """

    routes: Callable[[AreaKey, int], Routes]

    def moves(self, place: Place) -> Sequence[Move]:
        if isinstance(place, Inside):
            router, tunnel = place
            area, goal = None if tunnel.color else tunnel.area, self.endpoint(tunnel)
        else:
            name, area, *_ = self.tables.destinations[self.destination]
            router, tunnel, goal = place, None, self.tables.network.index.get(name, 0)
        hops = self.routes(area, goal).hops[router] if area else ()
        if len(hops) == 1 and not hops[0].needs & self.failed:
            return [over(hops[0], tunnel)]
        return super().moves(place)
