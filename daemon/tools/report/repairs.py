"""The trees of every destination and the repair paths of every failure, as `core` gives them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from sidestep.core.model import AreaKey, Database
from sidestep.core.plan import Color, Method, Options
from sidestep.core.simulator import Failure, Kind, Simulator
from sidestep.core.simulator.journey import Tracer, Trail
from sidestep.core.simulator.network import Hop
from sidestep.daemon.tools.report.drawing import Drawing

_FEW_ROUTERS = 100
_BRANCHES = 8
_FIELDS = (
    *("router", "method", "protects", "color", "outcome", "reason"),
    *("to", "shared", "arcs", "extra", "plain"),
)


class Trees(NamedTuple):
    """The arcs that lead to one destination."""

    primary: list[int]
    blue: list[int]
    red: list[int]


class Detour(NamedTuple):
    """One packet, from the router that sees the failure."""

    source: int
    destination: int
    """A position in the simulator's destinations."""
    trail: Trail


class Packed(NamedTuple):
    groups: list[dict[str, object]]
    factor: float
    """The most that a path to a router costs, over the usual path's."""
    furthest: int
    """That router."""


class Analysis:
    def __init__(self, database: Database, options: Options) -> None:
        self.database = database
        self.options = options
        self.simulator = Simulator(database, options)
        self.network = network = self.simulator.network
        self.destinations = self.simulator.destinations
        self.drawing = Drawing(network)
        self.branches = _BRANCHES if len(network.routers) <= _FEW_ROUTERS else 1
        """The most equal-cost branches that are followed for one packet."""
        self._nodes = [network.index[d.name] for d in self.destinations if d.area]
        """The node of each destination that is a router. Those come first."""
        self._numbers = {(d.area, d.name): n for n, d in enumerate(self.destinations) if d.area}
        self._beside: defaultdict[Failure, dict[int, list[Hop]]] = defaultdict(dict)
        for router in network.routers:
            for hop in network.hops(router).values():
                for element in hop.elements:
                    self._beside[network.failures[element]].setdefault(router, []).append(hop)
        self._behind = cache(self._destinations_by_hop)

    def trees(self, area: AreaKey, destination: str) -> Trees:
        number, node = self._numbers[area, destination], self.network.index[destination]
        primary: list[Hop] = []
        colored: dict[tuple[AreaKey, Color], list[Hop]] = {(area, color): [] for color in Color}
        for router in self.network.routers:
            row = self.simulator.tables.rows[router]
            if entry := row.entries[number]:
                primary += entry.hops
            for key, hops in colored.items():
                if tree := row.trees.get(key):
                    hops += tree[node]
        return Trees(*(sorted(set(self.drawing.arcs(h))) for h in (primary, *colored.values())))

    def installed(self) -> Counter[Method]:
        """The repairs of routes between routers, by method."""
        methods: Counter[Method] = Counter()
        for router in self.network.routers:
            entries = self.simulator.tables.rows[router].entries[: len(self._nodes)]
            for entry, count in Counter(entries).items():
                for branch in entry.variants[0].branches if entry and entry.hops else ():
                    if branch.repair and (repair := branch.repair[0].repair):
                        methods[repair.method] += count
        return methods

    def detours(self, failure: Failure) -> Iterator[Detour]:
        """What becomes of the traffic that each neighbor of the failure would send into it."""
        dead = frozenset(failure.nodes if failure.kind is Kind.ROUTER else ())
        tables, destinations = self.simulator.tables, self.destinations
        tracer = Tracer(tables, self.network.mask([failure]))
        for router, hops in self._beside[failure].items():
            entries = tables.rows[router].entries
            # A packet that is dropped on the spot shares its fate with all that are routed alike.
            never_leave: dict[object, list[Trail]] = {}
            for number in dict.fromkeys(n for hop in hops for n in self._behind(router)[hop]):
                if destinations[number].owners == dead:
                    continue
                trails = never_leave.get(entries[number])
                if trails is None:
                    trails = list(islice(tracer.trails(router, number), self.branches))
                    if not any(trail.hops or trail.diversions for trail in trails):
                        never_leave[entries[number]] = trails
                for trail in trails:
                    yield Detour(router, number, trail)

    def pack(self, failure: Failure) -> Packed:
        """A failure's detours, with those that are repaired alike in columns, which compress well.

        The paths of a group are sorted, and each lists only the arcs after those that it shares
        with the one before. `to` is left out where the path ends there, `extra` is the cost beyond
        the usual path's, and `plain` counts the arcs after the end of a tunnel.
        """
        arcs, nodes, rows = self.drawing.arcs, self._nodes, self.simulator.tables.rows
        groups, factor, furthest = defaultdict(list), 0.0, 0
        for source, number, (hops, diversions, outcome, reason) in self.detours(failure):
            to: int | str | None = nodes[number] if number < len(nodes) else None
            extra = plain = method = protects = color = None
            if to is None:
                to = self.destinations[number].name
            elif hops and hops[-1].target == to:
                usual, cost = rows[source].costs[number], sum([hop.cost for hop in hops])
                if usual and cost / usual > factor:
                    factor, furthest = cost / usual, nodes[number]
                to, extra = None, cost - usual
            if (
                hops
                and diversions
                and not diversions[0].position
                and (repair := diversions[0].repair)
            ):
                method, protects, color = repair.method, repair.protects, repair.color
                if color:
                    plain = len(arcs(hops[diversions[1].position :])) if len(diversions) > 1 else 0
            groups[source, method, protects, color, outcome, reason].append(
                (arcs(hops), to, extra, plain)
            )
        packed: list[dict[str, object]] = []
        for key, members in groups.items():
            members.sort(key=itemgetter(0))
            paths, ends, extras, plains = zip(*members, strict=True)
            shared = list(map(_shared, ([], *paths), paths))
            rests = [path[count:] for path, count in zip(paths, shared, strict=True)]
            columns = ends, shared, rests, extras, plains
            packed.append(dict(zip(_FIELDS, (*key, *columns), strict=True)))
        return Packed(packed, factor, furthest)

    def _destinations_by_hop(self, router: int) -> defaultdict[Hop, list[int]]:
        """Other routers, and those prefixes that are protected unlike their router."""
        row = self.simulator.tables.rows[router]
        by_hop: defaultdict[Hop, list[int]] = defaultdict(list)
        of_router: dict[str, object] = {}
        seen: set[object] = set()
        columns = zip(self.destinations, row.entries, row.endpoints, strict=True)
        for number, (destination, entry, endpoint) in enumerate(columns):
            if not entry or not entry.hops or number in row.borrowed:
                continue
            owners, variant = destination.owners, entry.variants[0]
            route = variant, endpoint if variant.has_tunnel else None
            if destination.area:
                if destination.name in of_router:
                    continue
                of_router[destination.name] = route
            elif route in map(of_router.get, owners) or (owners, route) in seen:
                continue
            else:
                seen.add((owners, route))
            for hop in entry.hops:
                by_hop[hop].append(number)
        return by_hop


def _shared(first: list[int], second: list[int]) -> int:
    count = 0
    for a, b in zip(first, second, strict=False):
        if a != b:
            break
        count += 1
    return count
