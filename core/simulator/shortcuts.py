"""The fate of a packet, found without following it where nothing has failed.

`verify` has millions of cases. Nearly always, a repair leads straight to a router whose normal
paths miss the failure, perhaps through a tunnel that misses it too. One AND of two sets of failures
tells that, and the cost from there is known. Any other packet is followed through `Forwarding`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from sidestep.core.model import AreaKey
from sidestep.core.plan import Color
from sidestep.core.simulator.clauses import Inside, Move, Place, Tunnel
from sidestep.core.simulator.forwarders import Forwarders
from sidestep.core.simulator.forwarding import Forwarding
from sidestep.core.simulator.network import EVERYTHING, Hop, needs_of
from sidestep.core.simulator.paths import Paths
from sidestep.core.simulator.results import Fault
from sidestep.core.simulator.tables import Entry, Row, Tables

Fate = int | Fault
"""The cost of a packet's longest branch, or the worst that befalls any."""


class TreePaths:
    """The paths of tunnels while nothing has failed. Those last used are kept."""

    def __init__(self, rows: Sequence[Row]) -> None:
        blank: list[tuple[Hop, ...]] = [()] * len(rows)
        self._trees = cache(lambda *key: [row.trees.get(key, blank) for row in rows])
        self.to = lru_cache(maxsize=1024)(self._read)
        self.through = lru_cache(maxsize=1 << 14)(self._through)

    def _read(self, area: AreaKey, color: Color | None, endpoint: int) -> Paths:
        return Paths([own[endpoint] for own in self._trees(area, color)], [endpoint])

    def _through(self, tunnel: Tunnel, end: int) -> tuple[int, int, int]:
        """All that a tunnel needs, its cost, and the router at which its packets go free."""
        start, area, color, _, link = tunnel
        tree = self.to(area, color, end)
        needs, cost = tree.needs_from(start), tree.cost[start]
        if not link:
            return needs, cost, end
        return needs | needs_of(link), cost + link[0].cost, link[0].target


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
        self._tables, self._destination = tables, destination
        self.normal, self.trees = normal, trees

    def of_variants(self, router: int, element: int, failed: int) -> list[tuple[int, Fate]]:
        """Under one failure, which is also given as a bit: each set of variants that fare alike."""
        found = []
        for variants, moves in self._entries[router].alike(element):
            if (fate := self._at_once(moves, failed)) is not None:
                found.append((variants, fate))
                continue
            while variants:
                # Variants share a trail if they act alike at every router that repairs on it.
                lowest, alike = variants & -variants, variants
                leaping = self.forwarding(failed, variant=lowest.bit_length() - 1)
                _, cost, fault = leaping.worst(router)
                for other in leaping.repairing if variants != lowest else ():
                    for some, _ in other.alike(element):
                        if some & lowest:
                            alike &= some
                found.append((alike, fault or cost))
                variants &= ~alike
        return found

    def fault(self, router: int, failed: int) -> Fault | None:
        """Under any failures, with the configured methods' repairs alone."""
        fate = self._at_once(self._entries[router].variants[0].moves(failed), failed)
        if isinstance(fate, int):
            return None
        return fate or self.forwarding(failed).worst(router).fault

    def forwarding(
        self, failed: int, forwarders: Forwarders | None = None, variant: int = 0
    ) -> _Leaping:
        case = self._tables, self._destination, failed
        return _Leaping(*case, forwarders, False, variant, fates=self, repairing=[])

    def _at_once(self, moves: Sequence[Move], failed: int) -> Fate | None:
        """None unless the packet is dropped here, or each move leads straight past the failures."""
        normal, longest = self.normal, 0
        for move in moves:
            if isinstance(to := move.to, int):
                cost = move.cost
            elif isinstance(to, Fault):
                return to
            else:
                router, tunnel = to
                if (end := tunnel.endpoint) is None:
                    end = self._tables[router].endpoints[self._destination]
                needs, cost, to = self.trees.through(tunnel, end)
                if needs & failed:
                    return None
            if normal.needs[to] & failed:
                return None
            if (cost := cost + normal.cost[to]) > longest:
                longest = cost
        return longest


@dataclass(kw_only=True)
class _Leaping(Forwarding):
    """Takes a path that misses the failures in one move, which has its cost and no hops."""

    fates: Fates
    repairing: list[Entry]
    """The routes so far that have lost a next hop."""

    def moves(self, place: Place) -> Sequence[Move]:
        if isinstance(place, int):
            entry, normal = self.tables[place].entries[self.destination], self.fates.normal
            if entry and entry.needs & self.failed:
                self.repairing.append(entry)
            elif entry and entry.hops and not normal.needs[place] & self.failed:
                # It makes no difference which of the routers that take delivery is named.
                return [Move(normal.order[-1], (), normal.cost[place])]
        else:
            router, tunnel = place
            tree = self.fates.trees.to(tunnel.area, tunnel.color, end := self.endpoint(tunnel))
            if (needs := tree.needs_from(router)) and not needs & self.failed:
                return [Move(Inside(end, tunnel) if tunnel.link else end, (), tree.cost[router])]
            if needs not in (0, EVERYTHING) and not self.forwarders:
                return self.cut(tunnel)
        return Forwarding.moves(self, place)
