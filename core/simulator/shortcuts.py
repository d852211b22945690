"""The fate of a packet, found without following it where nothing has failed.

`verify` has millions of cases. Nearly always, a repair leads straight to a router whose normal
paths miss the failure, perhaps through a tunnel that misses it too. One AND of two sets of failures
tells that, and the cost from there is known. Any other packet is followed through `Forwarding`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color
from sidestep.core.simulator.clauses import Inside, Move, Place
from sidestep.core.simulator.forwarders import Forwarders
from sidestep.core.simulator.forwarding import Forwarding
from sidestep.core.simulator.network import EVERYTHING, Hop, needs_of
from sidestep.core.simulator.paths import Paths
from sidestep.core.simulator.results import Fault
from sidestep.core.simulator.tables import Entry, Row, Tables

Fate = int | Fault
"""The cost of a packet's longest branch, or the worst that befalls any."""


class TreePaths:
    """The paths of the tunnels to each endpoint. Those last used are kept."""

    def __init__(self, rows: Sequence[Row]) -> None:
        blank: list[tuple[Hop, ...]] = [()] * len(rows)
        self._trees = cache(lambda *key: [row.trees.get(key, blank) for row in rows])
        self.to = lru_cache(maxsize=1024)(self._read)

    def _read(self, area: AreaKey, color: Color | None, endpoint: int) -> Paths:
        return Paths([own[endpoint] for own in self._trees(area, color)], [endpoint])


class Fates:
    """Those of the packets for one destination."""

    def __init__(
        self,
        tables: Tables,
        destination: int,
        entries: Sequence[Entry | None],
        normal: Paths,
        trees: TreePaths,
    ) -> None:
        self._entries = {router: entry for router, entry in enumerate(entries) if entry}
        self.at_rest = Forwarding(tables, destination, 0)
        self.normal, self.tree_to = normal, trees.to

    def of_variants(self, router: int, element: int) -> Iterator[tuple[int, Fate]]:
        """Under one failure: each set of variants that fare alike, and how."""
        failed = 1 << element
        for variants, moves in self._entries[router].alike(element):
            if (fate := self._at_once(moves, failed)) is not None:
                yield variants, fate
                continue
            while variants:
                # Variants share a trail if they act alike at every router that repairs on it.
                leaping = self.forwarding(failed, variant=(variants & -variants).bit_length() - 1)
                _, cost, fault = leaping.worst(router)
                alike = variants
                for other in leaping.repairing:
                    alike &= next(v for v, _ in other.alike(element) if v >> leaping.variant & 1)
                yield alike, fault or cost
                variants &= ~alike

    def fault(self, router: int, failed: int) -> Fault | None:
        """Under any failures, with the configured methods' repairs alone."""
        fate = self._at_once(self._entries[router].variants[0].moves(failed), failed)
        if fate is None:
            return self.forwarding(failed).worst(router).fault
        return fate if isinstance(fate, Fault) else None

    def forwarding(
        self, failed: int, forwarders: Forwarders | None = None, variant: int = 0
    ) -> _Leaping:
        tables, destination = self.at_rest.tables, self.at_rest.destination
        return _Leaping(tables, destination, failed, forwarders, False, variant, fates=self)

    def _at_once(self, moves: Sequence[Move], failed: int) -> Fate | None:
        """None unless the packet is dropped here, or each move leads straight past the failures."""
        needs, normal_cost, longest = self.normal.needs, self.normal.cost, 0
        for move in moves:
            to, cost = move.to, move.cost
            if isinstance(to, Inside):
                router, tunnel = to
                to = self.at_rest.endpoint(tunnel)
                tree = self.tree_to(tunnel.area, tunnel.color, to)
                if tree.needs_from(router) & failed:
                    return None
                cost = tree.cost[router]
                if link := tunnel.link:
                    if needs_of(link) & failed:
                        return None
                    to, cost = link[0].target, cost + link[0].cost
            elif isinstance(to, Fault):
                return to
            if needs[to] & failed:
                return None
            if cost + normal_cost[to] > longest:
                longest = cost + normal_cost[to]
        return longest


@dataclass(kw_only=True)
class _Leaping(Forwarding):
    """Takes a path that misses the failures in one move, which has its cost and no hops."""

    fates: Fates
    repairing: list[Entry] = field(default_factory=list)
    """The routes so far that have lost a next hop."""

    def moves(self, place: Place) -> Sequence[Move]:
        if isinstance(place, Inside):
            router, tunnel = place
            tree = self.fates.tree_to(tunnel.area, tunnel.color, end := self.endpoint(tunnel))
            if (needs := tree.needs_from(router)) and not needs & self.failed:
                return [Move(Inside(end, tunnel), cost=tree.cost[router])]
            if needs not in (0, EVERYTHING) and not self.forwarders:
                return self.cut(tunnel)
        elif (entry := self.tables[place].entries[self.destination]) and entry.hops:
            normal = self.fates.normal
            if not normal.needs[place] & self.failed:
                # It makes no difference which of the routers that take delivery is named.
                return [Move(normal.order[-1], cost=normal.cost[place])]
            if entry.needs & self.failed:
                self.repairing.append(entry)
        return super().moves(place)
