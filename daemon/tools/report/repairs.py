"""The trees of every destination and the repair paths of every failure, as `core` gives them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from sidestep.core.model import AreaKey, Database
from sidestep.core.plan import NextHop, Options, Plan, Repair, Route
from sidestep.core.simulator import Failure, Journey, Kind, Simulator
from sidestep.daemon.tools.report.drawing import Drawing

_FEW_ROUTERS = 100
_BRANCHES = 8


class Trees(NamedTuple):
    """The arcs that lead to one destination."""

    primary: list[int]
    blue: list[int]
    red: list[int]


class Detour(NamedTuple):
    """One packet, from the router that sees the failure."""

    destination: str
    """A router's ID, or a prefix."""
    usual_cost: int
    journey: Journey

    @property
    def arrived(self) -> bool:
        """Whether it got to a destination that is a router."""
        steps = self.journey.steps
        return bool(steps) and steps[-1].next_hop.neighbor == self.destination

    @property
    def factor(self) -> float:
        """Its cost over that of the usual path; 0 unless it arrived."""
        return self.journey.cost / self.usual_cost if self.arrived and self.usual_cost else 0

    @property
    def repair(self) -> Repair | None:
        return self.journey.steps[0].repair if self.journey.steps else None


class Analysis:
    def __init__(self, database: Database, options: Options) -> None:
        self.database = database
        self.options = options
        self.plan = cache(self._plan)
        self.simulator = Simulator(database, options, self.plan)
        self.network = self.simulator.network
        self.drawing = Drawing(self.network)
        self.routers = [self.network.nodes[number].id for number in self.network.routers]
        self.branches = _BRANCHES if len(self.routers) <= _FEW_ROUTERS else 1
        """The most equal-cost branches that are followed for one packet."""
        self._owners = {d.name: d.owners for d in self.simulator.destinations if d.area is None}
        self._beside: defaultdict[Failure, dict[str, list[NextHop]]] = defaultdict(dict)
        for router in self.routers:
            for hop in self.network.hops(self.network.index[router]):
                for failure in self.network.failures_of(hop):
                    self._beside[failure].setdefault(router, []).append(hop)
        self._behind = cache(self._routes_by_next_hop)

    def _plan(self, router: str) -> Plan:
        return self.simulator.planner.plan(self.database, router)

    def trees(self, area: AreaKey, destination: str) -> Trees:
        trees = Trees([], [], [])
        for router in self.routers:
            for plan in self.plan(router).areas:
                if plan.key == area and (route := plan.destinations.get(destination)):
                    trees.primary.extend(self.drawing.arcs(route.protection.primary))
                if plan.key == area and (hops := plan.trees.get(destination)):
                    trees.blue.extend(self.drawing.arcs(hops.blue))
                    trees.red.extend(self.drawing.arcs(hops.red))
        return Trees(*(sorted(set(arcs)) for arcs in trees))

    def detours(self, failure: Failure) -> Iterator[Detour]:
        """What becomes of the traffic that each neighbor of the failure would send into it."""
        dead = frozenset(failure.nodes if failure.kind is Kind.ROUTER else ())
        for router, hops in self._beside[failure].items():
            routes = {name: r for hop in hops for name, r in self._behind(router)[hop].items()}
            # A packet that is dropped on the spot shares its fate with all that are routed alike.
            never_leave: dict[object, list[Journey]] = {}
            for name, route in routes.items():
                if name in dead or self._owners.get(name) == dead:
                    continue
                protection = route.protection
                alike = (
                    protection.primary,
                    protection.repairs,
                    protection.gaps,
                    protection.lan_repairs,
                )
                journeys = never_leave.get(alike) or self.simulator.paths(
                    router, name, [failure], self.branches
                )
                if not journeys[0].steps:
                    never_leave[alike] = journeys
                for journey in journeys:
                    yield Detour(name, route.cost, journey)

    def _routes_by_next_hop(self, router: str) -> defaultdict[NextHop, dict[str, Route]]:
        """Routes to routers, and to those prefixes that are protected unlike their router."""
        plan = self.plan(router)
        routes: dict[str, Route] = {}
        for area in reversed(plan.areas):
            routes |= area.destinations
        seen: set[object] = set()
        for prefix, route in plan.routes.items():
            owners, protection = self._owners.get(prefix, frozenset()), route.protection
            if (owners, protection) in seen:
                continue
            seen.add((owners, protection))
            alike = (routes[owner].protection for owner in owners if owner in routes)
            if not any(
                other.primary == protection.primary and other.repairs == protection.repairs
                for other in alike
            ):
                routes[prefix] = route
        by_hop: defaultdict[NextHop, dict[str, Route]] = defaultdict(dict)
        for name, route in routes.items():
            for hop in route.protection.primary:
                by_hop[hop][name] = route
        return by_hop


def pack_detours(analysis: Analysis, detours: list[Detour]) -> list[dict[str, object]]:
    """Detours that are repaired alike, in columns, which compress well.

    The paths of a group are sorted, and each lists only the arcs after those that it shares with
    the one before. `to` is left out where the path ends there, `extra` is the cost beyond the usual
    path's, and `plain` counts the arcs after the end of a tunnel.
    """
    index, arcs = analysis.network.index, analysis.drawing.arcs
    groups = defaultdict(list)
    for detour in detours:
        journey, repair = detour.journey, detour.repair
        how = (repair.method, repair.protects, repair.color) if repair else (None, None, None)
        key = index[journey.source], *how, journey.outcome, journey.reason
        groups[key].append((arcs([step.next_hop for step in journey.steps]), detour))
    packed = []
    for key, members in groups.items():
        members.sort(key=lambda member: member[0])
        columns: defaultdict[str, list[object]] = defaultdict(list)
        before: list[int] = []
        for path, detour in members:
            destination, usual_cost, journey = detour
            shared = _shared(before, path)
            before = path
            arrived = detour.arrived
            columns["to"].append(None if arrived else index.get(destination, destination))
            columns["shared"].append(shared)
            columns["arcs"].append(path[shared:])
            columns["extra"].append(journey.cost - usual_cost if arrived else None)
            columns["plain"].append(len(path) - len(arcs(_tunnel(journey))) if key[3] else None)
        names = "router", "method", "protects", "color", "outcome", "reason"
        packed.append({**dict(zip(names, key, strict=True)), **columns})
    return packed


def _shared(first: list[int], second: list[int]) -> int:
    count = 0
    for a, b in zip(first, second, strict=False):
        if a != b:
            break
        count += 1
    return count


def _tunnel(journey: Journey) -> Iterator[NextHop]:
    for position, step in enumerate(journey.steps):
        if step.color is None or (position and step.repair):
            return
        yield step.next_hop
