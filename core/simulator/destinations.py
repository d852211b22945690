"""Where packets can be sent: every prefix, and every router of every area."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sidestep.core.model import Area, AreaKey, Database, PrefixKind
from sidestep.core.prefixes import PrefixIndex

_EXTERNAL = frozenset(PrefixKind) - {PrefixKind.INTRA, PrefixKind.INTER}


class Plane(NamedTuple):
    """A destination in one protocol and topology. No path mixes two of them."""

    areas: frozenset[AreaKey]
    owners: frozenset[str]
    origins: frozenset[tuple[AreaKey, str]]
    """Where it is advertised at first hand, and not as a summary."""
    relays: frozenset[str] = frozenset()
    """The owners that only pass its traffic on to a forwarding address."""
    distant: frozenset[str] = frozenset()
    """Those of them that are not on that address's subnet."""


class Destination(NamedTuple):
    name: str
    """A prefix, or a router's ID."""
    area: AreaKey | None
    """For a router, the area whose routes lead to it."""
    covering: tuple[str, ...]
    """The shorter prefixes that match too, longest first."""
    owners: frozenset[str]
    """The routers that offer a way to it. Those with no route of their own take delivery."""
    planes: tuple[Plane, ...]


def list_destinations(database: Database) -> list[Destination]:
    destinations = []
    for area in database.areas:
        for node in area.nodes:
            own = frozenset([node.id])
            if not node.pseudonode:
                plane = Plane(frozenset([area.key]), own, frozenset())
                destinations.append(Destination(node.id, area.key, (), own, (plane,)))
    together = defaultdict(list)
    for area in database.areas:
        together[area.key.protocol, area.key.topology].append(area)
    planes = defaultdict(list)
    for areas in together.values():
        for prefix, plane in _planes(database, areas).items():
            planes[prefix].append(plane)
    index = PrefixIndex(planes)
    for prefix, found in planes.items():
        owners = frozenset(owner for plane in found for owner in plane.owners)
        covering = tuple(index.covering(prefix))
        destinations.append(Destination(prefix, None, covering, owners, tuple(found)))
    return destinations


def _planes(database: Database, areas: list[Area]) -> dict[str, Plane]:
    owners: defaultdict[str, set[str]] = defaultdict(set)
    origins = defaultdict(set)
    forwarded = []
    for area in areas:
        for prefix, nodes in _offers(database, area):
            owners[prefix].update(nodes)
        for entry in area.prefixes:
            if entry.kind is not PrefixKind.INTER:
                origins[entry.prefix].add((area.key, entry.node))
            if entry.forwarding_address:
                forwarded.append(entry)
    internal = (e.prefix for area in areas for e in area.prefixes if e.kind not in _EXTERNAL)
    subnets = PrefixIndex(internal if forwarded else ())
    direct = {entry.prefix: set[str]() for entry in forwarded}
    for entry in (entry for area in areas for entry in area.prefixes):
        if entry.prefix in direct and not entry.forwarding_address:
            direct[entry.prefix].add(entry.node)
    beside: defaultdict[str, set[str]] = defaultdict(set)
    for entry in forwarded:
        for subnet in subnets.matches(entry.forwarding_address)[:1]:
            beside[entry.prefix] |= owners[subnet]
            owners[entry.prefix] |= owners[subnet]
            origins[entry.prefix] |= origins[subnet]
    keys = frozenset(area.key for area in areas)
    return {
        prefix: Plane(
            keys,
            frozenset(nodes),
            frozenset(origins[prefix]),
            relays := frozenset(nodes - direct.get(prefix, nodes)),
            relays - beside.get(prefix, relays),
        )
        for prefix, nodes in owners.items()
    }


def _offers(database: Database, area: Area) -> Iterable[tuple[str, Iterable[str]]]:
    """Each prefix of an area, with routers where its traffic may leave what the database shows."""
    lans: dict[str, list[str]] = {node.id: [] for node in area.nodes if node.pseudonode}
    for link in area.links:
        if link.target in lans:
            lans[link.target].append(link.source)
    borders = defaultdict(list)
    known = database.routers()
    for summary in area.boundaries:
        if summary.boundary_router not in known:
            borders[summary.boundary_router].append(summary.node)
    for entry in area.prefixes:
        yield entry.prefix, lans.get(entry.node, (entry.node,))
        if entry.kind in _EXTERNAL and entry.node in borders:
            yield entry.prefix, borders[entry.node]
    attached = [node.id for node in area.nodes if node.attached]
    if attached and area.key.area == "level-1":
        separate = any(other.key.topology for other in database.areas)
        if not area.key.topology:
            yield "0.0.0.0/0", attached
        if area.key.topology or not separate:
            yield "::/0", attached
