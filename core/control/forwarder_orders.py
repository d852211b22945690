"""What the forwarder must know to carry a packet round a second failure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from sidestep.core.control.actions import Action
from sidestep.core.detector.messages import PeerKey
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.forwarder.messages import Avoid, Forward, Island, Neighbor


class ForwarderOrders:
    def __init__(self, out: list[Action]) -> None:
        self._out = out
        self._plan: ResolvedPlan | None = None
        self._forward: Forward | None = None
        self._avoid = Avoid(())

    def tell(self, plan: ResolvedPlan, failed: Iterable[PeerKey]) -> None:
        if plan is not self._plan and plan.backtracks:
            self._plan = plan
            if (forward := _forward(plan)) != self._forward:
                self._forward = forward
                self._out.append(forward)
        if (avoid := Avoid(tuple(sorted(failed)))) != self._avoid and self._forward:
            self._avoid = avoid
            self._out.append(avoid)


def _forward(plan: ResolvedPlan) -> Forward:
    decision, config = plan.decision, plan.config
    areas = {area.key: area for area in decision.own_areas()}
    islands = []
    for area in (area for area in decision.areas if area.trees):
        neighbors = tuple(
            Neighbor(hop, found.ifindex, found.gateway(4) or found.gateway(6))
            for hop in area.next_hops
            if hop.neighbor in area.island and (found := plan.resolver.hops.get(hop))
            if found.adjacency.interface not in config.repair.exclude_interfaces
            if found.gateway(4) or found.gateway(6)
        )
        colors = {
            name: (*decision.tunnel_ends(area.key, name).values(),) for name in sorted(area.island)
        }
        graph = replace(areas[area.key], prefixes=(), excluded=decision.excluded[area.key])
        islands.append(Island(graph, decision.router[area.key.protocol], colors, neighbors))
    weights = config.repair.flow_weight, config.repair.distance_weight
    return Forward(tuple(islands), *weights, config.backtrack.rate)
