"""What routers do where planned repairs fail: tunnels to the owner, and the forwarders' search.

A router keeps a repair whose tests pass, be that by the forwarders. Where packets are lost even so,
the routers on their way are all taken to be `resorting`. No router has new routes yet.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

from sidestep.core.backtrack import backtrack
from sidestep.core.forwarder.search import MOST_ROUTERS, may_cross
from sidestep.core.maxflow import MaxFlowTable
from sidestep.core.model import AreaKey
from sidestep.core.plan import Method, Options
from sidestep.core.repair.last_resort import LastResort, LastResorts
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.tables import Branch, Move, Tables, Tunnel, Variant
from sidestep.core.spf import costs_to

NO_PATH = "the forwarders find no path to the tunnel's endpoint"
HOP_LIMIT = "the forwarders' hop limit is reached"


class Search(NamedTuple):
    hops: list[Hop]
    back: list[bool]
    """For each hop, whether it leads out of a dead end."""
    reason: str
    """Why the packet is dropped, if it is."""


class Backtracking:
    def __init__(
        self,
        tables: Tables,
        options: Options,
        last_resorts_of: Callable[[str], LastResorts],
        *,
        by_cost: bool = False,
    ) -> None:
        """With `by_cost`, searches take other ways to the same end, and need no max-flow tables."""
        self._tables, self._network, self._options = tables, tables.network, options
        self._by_cost = by_cost
        self._last_resorts = lru_cache(maxsize=1024)(last_resorts_of)
        self.links = cache(self._list_links)
        self._flows = cache(self._max_flow_table)
        self._costs = lru_cache(maxsize=64)(self._costs_to)

    def moves(
        self, router: int, destination: int, variant: Variant, failed: int, resorting: bool
    ) -> list[Move] | None:
        """At a router whose next hop has failed. None leaves the packet to the usual repairs."""
        broken = [branch for branch in variant.branches if branch.hop.needs & failed]
        tunnels = (self.last_resort(router, destination, branch) for branch in broken)
        if resorting and (found := list(filter(None, tunnels))):
            return found
        if not isinstance(variant.moves(failed), str):
            return None
        repairs = (move for branch in broken for move in branch.repair)
        return [m for m in repairs if isinstance(m.way, Tunnel) or not m.way.needs & failed] or None

    def search(self, router: int, area: AreaKey, endpoint: int, failed: int) -> Search:
        def link(near: int, far: int) -> Hop | None:
            parallel = self.links(area, near).get(far, ())
            return next((hop for hop in parallel if not hop.needs & failed), None)

        moves, route = backtrack(
            router,
            endpoint,
            lambda near: self.ranking(area, near, endpoint),
            lambda near, far: link(near, far) is not None,
        )
        search, visited = Search([], [], "" if route else NO_PATH), 1
        for move in moves:
            search.hops.extend(filter(None, [link(move.router, move.to)]))
            search.back.append(move.rank is None)
            if (visited := visited + bool(move.rank)) > MOST_ROUTERS:
                return search._replace(reason=HOP_LIMIT)
        return search

    def last_resort(self, router: int, destination: int, branch: Branch) -> Move | None:
        """The tunnel that stands in for a branch's repair."""
        network, row = self._network, self._tables.rows[router]
        if not row.trees or Method.MRT not in self._options.methods:
            return None
        last_resort = self._last_resort(router, destination)
        repair = last_resort and last_resort.tunnel(branch.hop.next_hop)
        if not (repair and repair.color and repair.endpoint):
            return None
        endpoint = network.index[repair.endpoint]
        return Move(Tunnel(repair.via[0].area, repair.color, endpoint), repair, branch.hop)

    def _last_resort(self, router: int, number: int) -> LastResort | None:
        destination, row = self._tables.destinations[number], self._tables.rows[router]
        own = self._last_resorts(self._network.nodes[router].id)
        if destination.area:
            return own.of_router(destination.area, destination.name)
        prefixes = destination.covering if number in row.borrowed else (destination.name,)
        return next(filter(None, map(own.of_prefix, prefixes)), None)

    def _list_links(self, area: AreaKey, router: int) -> dict[int, list[Hop]]:
        """To each neighbor in the island, the cheapest first."""
        graph, members = self._network.graphs[area], self._options.members_of(area)
        links: dict[int, list[Hop]] = {}
        for hop in sorted(self._network.hops(router).values(), key=lambda hop: hop.cost):
            name = hop.next_hop.neighbor
            if hop.next_hop.area == area and (members is None or name in members):  # noqa: SIM102
                if graph.transit[graph.index[name]] and may_cross(graph, hop.next_hop):
                    links.setdefault(hop.target, []).append(hop)
        return links

    def ranking(self, area: AreaKey, router: int, endpoint: int) -> list[int]:
        """The neighbors that a router's forwarder tries, best first."""
        graph, nodes = self._network.graphs[area], self._network.nodes
        target = graph.index[nodes[endpoint].id]
        numbers: dict[int, int] = {graph.index[nodes[n].id]: n for n in self.links(area, router)}
        if self._by_cost and len(graph) <= MOST_ROUTERS:
            order = sorted(numbers, key=self._costs(area, target).__getitem__)
        else:
            order = [each.via for each in self._flows(area, router).ranking(target, [*numbers])]
        return [numbers[node] for node in order]

    def _costs_to(self, area: AreaKey, target: int) -> list[int]:
        return costs_to(self._network.graphs[area], target)

    def _max_flow_table(self, area: AreaKey, router: int) -> MaxFlowTable:
        graph, options = self._network.graphs[area], self._options
        source = graph.index[self._network.nodes[router].id]
        return MaxFlowTable(graph, source, options.flow_weight, options.distance_weight)
