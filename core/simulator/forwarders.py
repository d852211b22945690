"""What routers have for several failures, beyond their planned repairs.

A router whose repair does not deliver takes a last resort, which is a tunnel to the destination's
owner. Where a tunnel's tree is broken too, the forwarders search for a way to its endpoint.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache

from sidestep.core.forwarder.search import MOST_ROUTERS, may_cross
from sidestep.core.model import AreaKey
from sidestep.core.plan import Method, Options
from sidestep.core.repair.last_resort import LastResort, LastResorts
from sidestep.core.simulator.backtrack import FlowRanking, backtrack
from sidestep.core.simulator.clauses import Inside, Move, Tier, Tunnel
from sidestep.core.simulator.network import Hop
from sidestep.core.simulator.results import HOP_LIMIT, NO_PATH, Fault, Outcome
from sidestep.core.simulator.tables import Tables
from sidestep.core.spf import costs_to


class Forwarders:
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
        self._by_cost, graphs = by_cost, tables.network.graphs
        self._last_resorts = lru_cache(maxsize=1024)(last_resorts_of)
        self._by_flow = {area: FlowRanking(graph, options) for area, graph in graphs.items()}
        self._costs = lru_cache(maxsize=64)(lambda area, target: costs_to(graphs[area], target))
        self.links = cache(self._list_links)

    def last_resorts(self, router: int, destination: int) -> Tier:
        """The clauses by which a tunnel stands in for each of a route's next hops."""
        entry, index = self._tables[router].entries[destination], self._network.index
        last_resort = self._last_resort(router, destination)
        for branch in entry.variants[0].branches if entry else ():
            repair = last_resort and last_resort.tunnel(branch.hop.next_hop)
            if repair and repair.color and repair.endpoint:
                tunnel = Tunnel(router, repair.via[0].area, repair.color, index[repair.endpoint])
                move = Move(Inside(router, tunnel), repair=repair, primary=branch.hop)
                yield from branch.standing_in([move])

    def _last_resort(self, router: int, number: int) -> LastResort | None:
        destination, row = self._tables.destinations[number], self._tables[router]
        if not row.trees or Method.MRT not in self._options.methods:
            return None
        own = self._last_resorts(self._network.nodes[router].id)
        if destination.area:
            return own.of_router(destination.area, destination.name)
        prefixes = destination.covering if number in row.borrowed else (destination.name,)
        return next(filter(None, map(own.of_prefix, prefixes)), None)

    def search(self, start: Inside, endpoint: int, failed: int) -> Move:
        """A packet's whole way from forwarder to forwarder."""
        area = start.tunnel.area

        def link(near: int, far: int) -> Hop | None:
            parallel = self.links(area, near).get(far, ())
            return next((hop for hop in parallel if not hop.needs & failed), None)

        moves, route = backtrack(
            start.router,
            endpoint,
            lambda near: self.ranking(area, near, endpoint),
            lambda near, far: link(near, far) is not None,
        )
        to = (
            Inside(endpoint, start.tunnel)
            if route
            else Fault(Outcome.DROPPED, start.router, NO_PATH)
        )
        onward = [position for position, move in enumerate(moves) if move.rank]
        if len(onward) >= MOST_ROUTERS:
            moves = moves[: onward[MOST_ROUTERS - 1] + 1]
            to = Fault(Outcome.DROPPED, moves[-1].to, HOP_LIMIT)
        hops = tuple(filter(None, (link(move.router, move.to) for move in moves)))
        back = tuple(move.rank is None for move in moves)
        return Move(to, hops, sum(hop.cost for hop in hops), back=back)

    def _list_links(self, area: AreaKey, router: int) -> dict[int, list[Hop]]:
        """To each neighbor in the island, the cheapest first."""
        graph, members = self._network.graphs[area], self._options.members_of(area)
        links: dict[int, list[Hop]] = {}
        for hop in sorted(self._network.hops_in(area, router), key=lambda hop: hop.cost):
            name = hop.next_hop.neighbor
            takes_part = (members is None or name in members) and graph.transit[graph.index[name]]
            if takes_part and may_cross(graph, hop.next_hop):
                links.setdefault(hop.target, []).append(hop)
        return links

    def ranking(self, area: AreaKey, router: int, endpoint: int) -> list[int]:
        """The neighbors that a router's forwarder tries, best first."""
        graph, nodes = self._network.graphs[area], self._network.nodes
        source, target = (graph.index[nodes[node].id] for node in (router, endpoint))
        numbers: dict[int, int] = {graph.index[nodes[n].id]: n for n in self.links(area, router)}
        if self._by_cost and len(graph) <= MOST_ROUTERS:
            order = sorted(numbers, key=self._costs(area, target).__getitem__)
        else:
            order = self._by_flow[area].towards(source, target)
        return [numbers[node] for node in order if node in numbers]
