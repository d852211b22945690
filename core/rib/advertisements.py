"""What the areas of one router advertise, arranged for look-up.

A network may have many thousands of prefixes, but few ways of advertising them. Prefixes that the
same routers advertise at the same metrics get the same route, so they are grouped, and each group
is routed once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

from sidestep.core.colors import is_level_1
from sidestep.core.model import Area, Prefix, PrefixKind
from sidestep.core.prefixes import PrefixIndex
from sidestep.core.rib.preference import (
    EXTERNAL_KINDS,
    ISIS_MAXIMUM_PATH,
    NSSA_KINDS,
    OSPF_INFINITY,
    is_backbone,
    is_isis,
)

DEFAULT_ROUTES = {4: "0.0.0.0/0", 6: "::/0"}

Advertisement = tuple[int, str, int, PrefixKind, str]
"""The position of its area, and the fields of a `Prefix` after the prefix itself."""
Advertisements = tuple[Advertisement, ...]


class AdvertisedPrefixes:
    """The prefixes of some areas, grouped so that those advertised alike are routed once."""

    def __init__(self, areas: Sequence[Area]) -> None:
        self.areas = areas
        self.groups: list[Advertisements] = []
        groups = self.groups
        group_of: dict[str, int] = {}
        several: dict[str, list[Advertisement]] = {}
        for position, area in enumerate(areas):
            alike: dict[tuple[str, int, PrefixKind, str], int] = {}
            for entry in self._routed(area):
                prefix, rest = entry[0], entry[1:]
                if prefix in group_of:
                    several.setdefault(prefix, [*groups[group_of[prefix]]]).append(
                        (position, *rest)
                    )
                    continue
                group_of[prefix] = number = alike.setdefault(rest, len(groups))
                if number == len(groups):
                    groups.append(((position, *rest),))
        numbers: dict[Advertisements, int] = {}
        for prefix, found in several.items():
            group_of[prefix] = numbers.setdefault(tuple(found), len(groups) + len(numbers))
        groups += numbers
        self.defaults = {
            prefix: groups[group_of.pop(prefix)] if prefix in group_of else ()
            for prefix in DEFAULT_ROUTES.values()
        }
        """The default routes, which have rules of their own."""
        self.prefixes = list(group_of)
        self.numbers = list(group_of.values())
        """For each of `prefixes`, the position in `groups` of its advertisements."""

    def advertisements(self, prefix: str) -> Advertisements:
        return self._by_prefix.get(prefix, ())

    @cached_property
    def single_homed(self) -> dict[int, tuple[int, str, int]]:
        """The groups whose traffic can only go to the one node that advertises them.

        Each has its area, that node, and what the prefix adds to the cost of reaching it.
        """
        found = {}
        for number, ((area, node, metric, kind, address), *others) in enumerate(self.groups):
            if others:
                continue
            if kind is PrefixKind.INTRA and metric <= ISIS_MAXIMUM_PATH:
                found[number] = area, node, metric
            elif (
                kind in (PrefixKind.EXTERNAL_1, PrefixKind.EXTERNAL_2)
                and not is_isis(self.areas[area].key)
                and metric < OSPF_INFINITY
                and not address
                and (area, node) not in self.summaries
            ):
                found[number] = area, node, metric if kind is PrefixKind.EXTERNAL_1 else 0
        return found

    def matching(self, address: str) -> Iterator[Advertisements]:
        """The advertisements of each prefix that contains an address, longest prefix first."""
        return (self._by_prefix[prefix] for prefix in self._index.matches(address))

    @cached_property
    def _index(self) -> PrefixIndex:
        """Externals are left out: they never serve a forwarding address (RFC 2328 16.4)."""
        return PrefixIndex(
            prefix
            for prefix, found in self._by_prefix.items()
            if any(advertisement[3] not in EXTERNAL_KINDS for advertisement in found)
        )

    @cached_property
    def _by_prefix(self) -> dict[str, Advertisements]:
        pairs = zip(self.prefixes, self.numbers, strict=True)
        return {prefix: self.groups[number] for prefix, number in pairs} | self.defaults

    def _routed(self, area: Area) -> Sequence[Prefix]:
        """RFC 5120: a router that has the IPv6 topology takes IPv6 routes from that alone."""
        separate = area.key._replace(topology="ipv6")
        if area.key.topology or all(other.key != separate for other in self.areas):
            return area.prefixes
        return [entry for entry in area.prefixes if ":" not in entry.prefix]

    def aggregates(self, prefix: str) -> bool:
        """Whether a prefix covers a longer one that is attached in an area beside the backbone."""
        return self._attached.has_more_specific(prefix)

    @cached_property
    def _attached(self) -> PrefixIndex:
        return PrefixIndex(
            entry.prefix
            for area in self.areas
            if not is_backbone(area.key) and not is_isis(area.key)
            for entry in area.prefixes
            if entry.kind is PrefixKind.INTRA
        )

    @cached_property
    def summaries(self) -> dict[tuple[int, str], list[tuple[str, int]]]:
        """By area and boundary router: the border routers that offer a way, and their metrics."""
        found = defaultdict(list)
        for position, area in enumerate(self.areas):
            for node, boundary_router, metric in area.boundaries:
                if metric < OSPF_INFINITY:
                    found[position, boundary_router].append((node, metric))
        return dict(found)

    @cached_property
    def owners(self) -> dict[str, str]:
        """The router that has an address: by its links, or as an NSSA's forwarding address."""
        found = {
            entry.forwarding_address: entry.node
            for area in self.areas
            for entry in area.prefixes
            if entry.kind in NSSA_KINDS
        }
        return found | {link.address: link.source for area in self.areas for link in area.links}

    @cached_property
    def attached_defaults(self) -> dict[str, list[tuple[int, str]]]:
        """For each default route, the level-1 routers that stand in for it by the attached bit."""
        found: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for position, area in enumerate(self.areas):
            attached = [(position, node.id) for node in area.nodes if node.attached]
            if attached and is_isis(area.key) and is_level_1(area.key):
                families = {6 if ":" in entry.prefix else 4 for entry in self._routed(area)}
                for family in families or {6 if area.key.topology else 4}:
                    found[DEFAULT_ROUTES[family]] += attached
        return dict(found)
