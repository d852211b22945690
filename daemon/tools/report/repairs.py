"""The trees of every destination and the repair paths of every failure, as `core` gives them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from sidestep.core.colors import DIRECT
from sidestep.core.model import AreaKey, Database
from sidestep.core.plan import Color, Method, Options
from sidestep.core.simulator import Failure, Kind, Outcome, Simulator
from sidestep.core.simulator.journey import Tracer, Trail
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.tables import DELIVER
from sidestep.daemon.tools.report.drawing import Drawing
from sidestep.daemon.tools.report.losses import Loss, Losses

_FEW_ROUTERS = 100
_BRANCHES = 8
_FIELDS = (
    *("router", "method", "protects", "color", "outcome", "reason", "gone"),
    *("to", "shared", "arcs", "extra", "plain", "sources"),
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
    sources: list[int] | None = None
    """For a packet that is lost, all the routers whose traffic goes this way."""


class Packed(NamedTuple):
    groups: list[dict[str, object]]
    longest: tuple[float, int, int]
    """The most that a path to a router costs over the usual path's, and that path's two ends."""
    lost: set[int]
    """The routers that live, and that some traffic does not reach."""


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
        self._losses = Losses(self.simulator.tables)
        self._origins = [
            {node for plane in d.planes for _, node in plane.origins} or d.owners
            for d in self.destinations
        ]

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

    def unrouted(self, destination: str) -> int:
        """How many routers have no route to a router, in any of its areas."""
        numbers = [n for (_, name), n in self._numbers.items() if name == destination]
        rows = (self.simulator.tables.rows[router] for router in self.network.routers)
        return sum(not any(row.entries[number] for number in numbers) for row in rows)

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
        tracer = Tracer(self.simulator.tables, self.network.mask([failure]))
        for router, hops in self._beside[failure].items():
            for number in dict.fromkeys(n for hop in hops for n in self._behind(router)[hop]):
                if not self._dies_with(number, failure):
                    for trail in islice(tracer.trails(router, number), self.branches):
                        yield Detour(router, number, trail)

    def _dies_with(self, number: int, failure: Failure) -> bool:
        return failure.kind is Kind.ROUTER and self._origins[number] == {*failure.nodes}

    def _with_losses(self, failure: Failure, lossy: bool) -> Iterator[Detour]:
        """The detours that arrive on every branch, and the worst branch of all that does not."""
        numbers: Iterable[int] = range(len(self.destinations))
        if not lossy:
            # The verification passes over the destinations that end at a failed router.
            dead = self.network.index[failure.nodes[0]] if failure.kind is Kind.ROUTER else None
            entries = () if dead is None else self.simulator.tables.rows[dead].entries
            numbers = [number for number, entry in enumerate(entries) if entry is DELIVER]
        losses = self._losses.find(self.network.mask([failure]), self._beside[failure], numbers)
        lost = {(loss.router, number) for number, own in losses.items() for loss in own}
        yield from (detour for detour in self.detours(failure) if detour[:2] not in lost)
        of_router: dict[str, list[Loss]] = {}
        for number, own in losses.items():
            destination = self.destinations[number]
            if destination.area:
                of_router.setdefault(destination.name, own)
            elif own in map(of_router.get, destination.owners):
                continue
            yield from (Detour(router, number, trail, sources) for router, trail, sources in own)

    def pack(self, failure: Failure, lossy: bool) -> Packed:
        """A failure's detours, with those that are repaired alike in columns, which compress well.

        The paths of a group are sorted, and each lists only the arcs after those that it shares
        with the one before. `to` is left out where the path ends there, `extra` is the cost beyond
        the usual path's, and `plain` counts the arcs after the end of a tunnel. `gone` marks the
        destinations that fail with a router. `lossy` is whether the verification found a loss.
        """
        arcs, nodes, rows = self.drawing.arcs, self._nodes, self.simulator.tables.rows
        groups, longest, lost = defaultdict(list), (0.0, 0, 0), set()
        for source, number, trail, sources in self._with_losses(failure, lossy):
            hops, diversions, outcome, reason = trail
            gone = outcome is not Outcome.DELIVERED and self._dies_with(number, failure)
            to: int | str | None = nodes[number] if number < len(nodes) else None
            extra = plain = method = protects = color = None
            if to is None:
                to = self.destinations[number].name
            elif outcome is not Outcome.DELIVERED:
                lost |= set() if gone else {nodes[number]}
            elif hops and hops[-1].target == to:
                usual, cost = rows[source].costs[number], sum([hop.cost for hop in hops])
                if usual and cost / usual > longest[0]:
                    longest = cost / usual, source, nodes[number]
                to, extra = None, cost - usual
            if (
                hops
                and diversions
                and not diversions[0].position
                and (repair := diversions[0].repair)
            ):
                method, protects = repair.method, repair.protects
                color = diversions[0].tunnel and (repair.color or DIRECT)
                if color:
                    plain = len(arcs(hops[diversions[1].position :])) if len(diversions) > 1 else 0
            groups[source, method, protects, color, outcome, reason, gone].append(
                (arcs(hops), to, extra, plain, sources or [source] * bool(reason))
            )
        packed: list[dict[str, object]] = []
        for key, members in groups.items():
            members.sort(key=itemgetter(0))
            paths, ends, *others = zip(*members, strict=True)
            shared = list(map(_shared, ([], *paths), paths))
            rests = [path[count:] for path, count in zip(paths, shared, strict=True)]
            columns = ends, shared, rests, *others
            packed.append(dict(zip(_FIELDS, (*key, *columns), strict=True)))
        return Packed(packed, longest, lost)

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
