"""Which of a prefix's advertisers take delivery, and which only pass its traffic on.

A border router advertises much that it has learned from others, and is then no way out if those
are cut off. Only the IGP's order of preference can tell, so this asks `core.rib`. It reads no plan.
"""

from __future__ import annotations

from collections.abc import Iterator

from sidestep.core.model import Area, AreaKey, Database, PrefixKind, Protocol
from sidestep.core.rib.advertisements import AdvertisedPrefixes
from sidestep.core.rib.local_spf import LocalSpf
from sidestep.core.rib.table import RoutingTable
from sidestep.core.simulator.destinations import Destination, Plane
from sidestep.core.simulator.network import Network


class Delivery:
    def __init__(self, database: Database, network: Network) -> None:
        self._database = database
        self._network = network
        self._attached = {
            (entry.prefix, entry.node)
            for area in database.areas
            if area.key.protocol is not Protocol.ISIS
            for entry in area.prefixes
            if entry.kind is PrefixKind.INTRA
        }
        """Only IS-IS passes prefixes on unmarked."""
        self._prefixes: dict[tuple[AreaKey, ...], AdvertisedPrefixes] = {}
        self._tables: dict[str, tuple[RoutingTable, list[LocalSpf]]] = {}

    def exits(self, destination: Destination, plane: Plane) -> frozenset[int]:
        """A relay is no sure way out, since its forwarding address may be the router that died.

        So it counts only if the IGP sends it traffic anyway, and a distant one only if there is no
        other: it would send the traffic back through the network.
        """
        network, prefix = self._network, destination.name
        found = frozenset(
            number
            for owner in plane.owners
            if (number := network.index.get(owner)) is not None
            and not network.nodes[number].pseudonode
            and (
                len(destination.owners) == 1
                or (prefix, owner) in self._attached
                or self._table(owner)[0].lookup(prefix) is None
            )
            and (owner not in plane.relays or self._is_next_hop(number, prefix))
        )
        return found.difference(map(network.index.get, plane.distant)) or found

    def _is_next_hop(self, router: int, prefix: str) -> bool:
        network = self._network
        neighbors = {hop.neighbor for hop in network.hops(router)}
        return any(network.nodes[router].id in self._primaries(n, prefix) for n in neighbors)

    def _primaries(self, router: str, prefix: str) -> Iterator[str]:
        table, spfs = self._table(router)
        route = table.lookup(prefix)
        for area, target in route.targets if route else ():
            yield from (hop.neighbor for hop in spfs[area].expand(target.primary))

    def _table(self, router: str) -> tuple[RoutingTable, list[LocalSpf]]:
        if router not in self._tables:
            graphs = self._network.graphs
            areas: list[Area] = [a for a in self._database.areas if router in graphs[a.key].index]
            keys = tuple(area.key for area in areas)
            if keys not in self._prefixes:
                self._prefixes[keys] = AdvertisedPrefixes(areas)
            spfs = [LocalSpf(graphs[key], graphs[key].index[router]) for key in keys]
            self._tables[router] = RoutingTable(self._prefixes[keys], spfs), spfs
        return self._tables[router]
