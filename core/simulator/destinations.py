"""Where packets can be sent: every prefix, and every router of every area."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from ipaddress import ip_network
from typing import NamedTuple

from sidestep.core.model import Area, AreaKey, Database, PrefixKind

_EXTERNAL = frozenset(PrefixKind) - {PrefixKind.INTRA, PrefixKind.INTER}


class Destination(NamedTuple):
    name: str
    """A prefix, or a router's ID."""
    area: AreaKey | None
    """For a router, the area whose routes lead to it."""
    covering: tuple[str, ...]
    """The shorter prefixes that match too, longest first."""
    owners: frozenset[str]
    """The routers that offer a way to it. Those with no route of their own take delivery."""
    areas: frozenset[AreaKey]
    """Those of its protocol and topology."""
    origins: frozenset[tuple[AreaKey, str]] = frozenset()
    """Where it is advertised at first hand, and not as a summary."""


class PrefixIndex:
    """Longest-prefix match over a set of prefixes."""

    def __init__(self, prefixes: Iterable[str]) -> None:
        self._known = {self._key(prefix): prefix for prefix in prefixes}
        self._lengths = sorted({key[:2] for key in self._known}, reverse=True)

    @staticmethod
    def _key(prefix: str) -> tuple[int, int, int]:
        network = ip_network(prefix, strict=False)
        spare = network.max_prefixlen - network.prefixlen
        return network.version, network.prefixlen, int(network.network_address) >> spare

    def matches(self, prefix: str) -> list[str]:
        """The prefixes that contain this prefix or address, longest first."""
        version, length, value = self._key(prefix)
        keys = (
            (version, shorter, value >> (length - shorter))
            for family, shorter in self._lengths
            if family == version and shorter <= length
        )
        return [self._known[key] for key in keys if key in self._known]


def list_destinations(database: Database) -> list[Destination]:
    routers = [
        Destination(node.id, area.key, (), frozenset([node.id]), frozenset([area.key]))
        for area in database.areas
        for node in area.nodes
        if not node.pseudonode
    ]
    owners: defaultdict[str, set[str]] = defaultdict(set)
    planes, origins = defaultdict(set), defaultdict(set)
    for area in database.areas:
        for prefix, nodes in _offers(database, area):
            owners[prefix].update(nodes)
            planes[prefix].add((area.key.protocol, area.key.topology))
        for entry in area.prefixes:
            if entry.kind is not PrefixKind.INTER:
                origins[entry.prefix].add((area.key, entry.node))
    index = PrefixIndex(owners)
    for entry in (entry for area in database.areas for entry in area.prefixes):
        for subnet in (
            index.matches(entry.forwarding_address)[:1] if entry.forwarding_address else ()
        ):
            owners[entry.prefix] |= owners[subnet]
            origins[entry.prefix] |= origins[subnet]
    keys = [area.key for area in database.areas]
    return routers + [
        Destination(
            prefix,
            None,
            tuple(index.matches(prefix)[1:]),
            frozenset(nodes),
            frozenset(key for key in keys if (key.protocol, key.topology) in planes[prefix]),
            frozenset(origins[prefix]),
        )
        for prefix, nodes in owners.items()
    ]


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
