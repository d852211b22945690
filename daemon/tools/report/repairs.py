"""The trees of every destination and the repair paths of every failure, as `core` gives them.

A path starts at a router beside the failure, since a packet gets there as it always does. Paths to
routers are all listed, and those to a prefix only where they differ from its router's.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import dropwhile, islice
from operator import attrgetter, itemgetter
from typing import NamedTuple

from sidestep.core.colors import DIRECT
from sidestep.core.model import AreaKey, Database
from sidestep.core.plan import Color, Method, Options
from sidestep.core.simulator import Failure, Kind, Outcome, Simulator
from sidestep.core.simulator.forwarding import Trail
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.results import Loss
from sidestep.core.spf import bits
from sidestep.daemon.tools.report.drawing import Drawing, arcs_of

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


class RepairPath(NamedTuple):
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
        self._beside: defaultdict[Failure, dict[int, None]] = defaultdict(dict)
        """The routers that lose an adjacency by each failure."""
        for router in network.routers:
            for hop in network.hops(router).values():
                for element in hop.elements:
                    self._beside[network.failures[element]][router] = None
        self._namesakes: defaultdict[str, list[int]] = defaultdict(list)
        """A router in several areas is a destination in each."""
        for number, destination in enumerate(self.destinations):
            self._namesakes[destination.name].append(number)
        self._shown = cache(self._destinations_by_failure)
        self._origins = [
            {node for plane in d.planes for _, node in plane.origins} or d.owners
            for d in self.destinations
        ]

    def trees(self, area: AreaKey, destination: str) -> Trees:
        number, node = self._numbers[area, destination], self.network.index[destination]
        primary: list[Hop] = []
        colored: dict[tuple[AreaKey, Color], list[Hop]] = {(area, color): [] for color in Color}
        for router in self.network.routers:
            row = self.simulator.tables[router]
            if entry := row.entries[number]:
                primary += entry.hops
            for key, hops in colored.items():
                if tree := row.trees.get(key):
                    hops += tree[node]
        return Trees(*(sorted(set(arcs_of(h))) for h in (primary, *colored.values())))

    def unrouted(self, destination: str) -> int:
        """How many routers have no route to a router, in any of its areas."""
        numbers = self._namesakes[destination]
        rows = (self.simulator.tables[router] for router in self.network.routers)
        return sum(not any(row.entries[number] for number in numbers) for row in rows)

    def installed(self) -> Counter[Method]:
        """The repairs of routes between routers, by method."""
        methods: Counter[Method] = Counter()
        for router in self.network.routers:
            entries = self.simulator.tables[router].entries[: len(self._nodes)]
            for entry, count in Counter(entries).items():
                for branch in entry.variants[0].branches if entry and entry.hops else ():
                    if branch.repair and (repair := branch.repair[0].repair):
                        methods[repair.method] += count
        return methods

    def repair_paths(self, failure: Failure) -> Iterator[RepairPath]:
        """What becomes of the traffic that each neighbor of the failure would send into it."""
        failed = self.network.mask([failure])
        for router in self._beside[failure]:
            for number in self._shown(router).get(failed.bit_length() - 1, ()):
                if not self._dies_with(number, failure):
                    trails = self.simulator.forwarding(number, failed).trails(router)
                    yield from (
                        RepairPath(router, number, t) for t in islice(trails, self.branches)
                    )

    def _dies_with(self, number: int, failure: Failure) -> bool:
        return failure.kind is Kind.ROUTER and self._origins[number] == {*failure.nodes}

    def _with_losses(self, failure: Failure, losses: Iterable[Loss]) -> Iterator[RepairPath]:
        """The paths that arrive on every branch, and the worst branch of all that does not."""
        failed, tables = self.network.mask([failure]), self.simulator.tables
        lost: defaultdict[int, dict[int, tuple[Trail, list[int]]]] = defaultdict(dict)
        for numbers, router, behind in sorted(losses):
            trail = self.simulator.forwarding(numbers[0], failed).worst(router)
            for number in numbers:
                # Of a router's several areas, a source uses the first that it has a route in.
                earlier = [n for n in self._namesakes[self.destinations[number].name] if n < number]
                if own := [
                    s for s in bits(behind) if not any(tables[s].entries[n] for n in earlier)
                ]:
                    lost[number][router] = trail, own
        yield from (p for p in self.repair_paths(failure) if p.source not in lost.get(p[1], ()))
        for number, ways in sorted(lost.items()):
            # A prefix is left out if it is lost just as its router is.
            _, area, _, owners, _ = self.destinations[number]
            if area or all(ways != lost.get(n) for each in owners for n in self._namesakes[each]):
                yield from (RepairPath(router, number, *way) for router, way in ways.items())

    def pack(self, failure: Failure, losses: Iterable[Loss]) -> Packed:
        """A failure's paths, with those that are repaired alike in columns, which compress well.

        The paths of a group are sorted, and each lists only the arcs after those that it shares
        with the one before. `to` is left out where the path ends there, `extra` is the cost beyond
        the usual path's, and `plain` counts the arcs after the end of a tunnel. `gone` marks the
        destinations that fail with a router.
        """
        nodes, groups, longest, lost = self._nodes, defaultdict(list), (0.0, 0, 0), set()
        for source, number, (moves, cost, fault), sources in self._with_losses(failure, losses):
            arcs = [arc for move in moves for hop in move.hops for arc in hop.arcs]
            outcome, _, reason = fault or (Outcome.DELIVERED, 0, "")
            gone = bool(fault) and self._dies_with(number, failure)
            to: int | str | None = nodes[number] if number < len(nodes) else None
            extra = plain = method = protects = color = None
            if to is None:
                to = self.destinations[number].name
            elif fault:
                lost |= set() if gone else {nodes[number]}
            else:
                usual = self.simulator.tables[source].costs[number]
                if usual and cost / usual > longest[0]:
                    longest = cost / usual, source, nodes[number]
                to, extra = None, cost - usual
            if arcs and (repair := moves[0].repair):
                method, protects = repair.method, repair.protects
                if color := moves[0].tunnel and (repair.color or DIRECT):
                    _, *after = [*dropwhile(attrgetter("tunnel"), moves)] or moves[:1]
                    plain = sum(len(hop.arcs) for move in after for hop in move.hops)
            groups[source, method, protects, color, outcome, reason, gone].append(
                (arcs, to, extra, plain, sources or [source] * bool(fault))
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

    def _destinations_by_failure(self, router: int) -> dict[int, dict[int, None]]:
        """Other routers, and those prefixes that are protected unlike their router."""
        row = self.simulator.tables[router]
        found: defaultdict[int, dict[int, None]] = defaultdict(dict)
        of_router: dict[str, object] = {}
        seen: set[object] = set()
        columns = zip(self.destinations, row.entries, row.endpoints, strict=True)
        for number, (destination, entry, endpoint) in enumerate(columns):
            if not entry or not entry.hops or number in row.borrowed:
                continue
            owners, variant = destination.owners, entry.variants[0]
            tunnels = (move.tunnel for branch in variant.branches for move in branch.repair)
            route = variant, any(t and t.endpoint is None for t in tunnels) and endpoint
            if destination.area:
                if destination.name in of_router:
                    continue
                of_router[destination.name] = route
            elif route in map(of_router.get, owners) or (owners, route) in seen:
                continue
            else:
                seen.add((owners, route))
            for element in (element for hop in entry.hops for element in hop.elements):
                found[element][number] = None
        return found


def _shared(first: list[int], second: list[int]) -> int:
    count = 0
    for a, b in zip(first, second, strict=False):
        if a != b:
            break
        count += 1
    return count
