"""Readies the router for a second failure: what its forwarder and its detector must know.

Until a new plan is in, the IGP's routes are not those that the repairs were made for. So for any
other failure in that time, a pin needs its last resort from the start.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

from sidestep.core.control.actions import Action
from sidestep.core.control.detect.messages import Outdated
from sidestep.core.decision import Decision
from sidestep.core.fib.failures import ActiveFailures, FailureScope, Rerouted, scopes_of
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.forwarder.messages import Avoid, Forward, Island, Neighbor
from sidestep.core.plan import NextHop, Protection

MOST_REROUTED = 1000
"""More prefixes take too long to write, just when the daemon has to steer them."""
_NONE: Rerouted = {}


class Backtracking:
    def __init__(self, out: list[Action]) -> None:
        self._out = out
        self.rerouted = _NONE
        self._plan: ResolvedPlan | None = None
        self._compared: tuple[Decision, Decision] | None = None
        self._scopes: dict[int, FailureScope] = {}
        self._forward: Forward | None = None
        self._avoid, self._outdated = Avoid(()), Outdated(())

    def detector_started(self) -> None:
        self._outdated = Outdated(())

    def plan_installed(self) -> None:
        """It may be the old one again, after a change that was undone."""
        self._compared = None

    def compare(self, plan: ResolvedPlan, latest: Decision, resolver: NextHopResolver) -> None:
        """`resolver` is that of the `latest` decision."""
        before, self._compared = self._compared, (plan.decision, latest)
        if before == self._compared:
            return
        if not before or before[0] is not plan.decision:
            self.rerouted, self._scopes = _NONE, {}
        if plan.last_resorts and latest is not plan.decision:
            self._scopes = scopes_of(plan.resolver.tables, plan.decision, plan.resolver, latest)
            rerouted = _rerouted(plan, latest, resolver, self.rerouted)
            if rerouted != self.rerouted and len(rerouted) <= MOST_REROUTED:
                self.rerouted = rerouted

    def tell_forwarder(self, plan: ResolvedPlan, failures: ActiveFailures) -> None:
        if plan is not self._plan and plan.backtracks:
            self._plan = plan
            if (forward := _forward(plan)) != self._forward:
                self._forward = forward
                self._out.append(forward)
        silent = (hop for table in failures.silent for hop in failures.down[table])
        avoid = Avoid(tuple(sorted({(hop.ifindex, hop.adjacency.neighbor) for hop in silent})))
        if avoid != self._avoid and self._forward:
            self._avoid = avoid
            self._out.append(avoid)

    def tell_detector(self, failures: ActiveFailures) -> None:
        """A neighbor that loses its other links after this one's has died, which is one failure."""
        outdated = Outdated(
            tuple(
                table
                for table, scope in sorted(self._scopes.items())
                if scope is FailureScope.WIDER
                or (scope and (table not in failures.tables or table in self._outdated.tables))
            )
        )
        if outdated != self._outdated:
            self._outdated = outdated
            self._out.append(outdated)


def _rerouted(
    plan: ResolvedPlan, latest: Decision, resolver: NextHopResolver, known: Rerouted
) -> Rerouted:
    installed = {(hop.area, found.tables): hop for hop, found in plan.resolver.hops.items()}

    @cache
    def hops_of(old: Protection, new: Protection) -> frozenset[NextHop] | None:
        keys = (
            (hop.area, resolver.hops[hop].tables) for hop in new.primary if hop in resolver.hops
        )
        before = frozenset(hop for hop in old.primary if hop in plan.resolver.hops)
        after = frozenset(installed[key] for key in keys if key in installed)
        return None if before == after else before | after

    rerouted, routes = dict(known), plan.decision.routes
    for prefix, route in latest.routes.items():
        if prefix in routes and (hops := hops_of(routes[prefix].protection, route.protection)):
            rerouted[prefix] = hops | known[prefix] if prefix in known else hops
    return rerouted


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
        members = decision.members[area.key]
        colors = {name: (members[name].blue, members[name].red) for name in sorted(area.island)}
        graph = replace(areas[area.key], prefixes=())
        islands.append(Island(graph, decision.router[area.key.protocol], colors, neighbors))
    weights = config.repair.flow_weight, config.repair.distance_weight
    return Forward(tuple(islands), *weights, config.backtrack.rate)
