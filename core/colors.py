"""Color addresses: which ones a router takes, and who is in the island because of them.

A router's blue and red addresses have the same offset in their two ranges. The upper half of a
range is for IS-IS level 1 and the lower half for all else: IS-IS routers copy prefixes from one
level to the other unmarked, so the address itself has to say which level's tree it belongs to.

A member says more by *signs*: blue addresses with no red one, each derived from its pair and a
word. A router that does not know a sign takes it for a stray, and leaves it to the IGP's routes.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.model import Area, AreaKey, Database, Link, PrefixKind, Protocol, id_order
from sidestep.core.plan import Filtering
from sidestep.core.prefixes import family_of, is_host_route

Network = IPv4Network | IPv6Network


class ColorPair(NamedTuple):
    blue: str
    red: str


Membership = dict[AreaKey, dict[str, ColorPair]]
Signs = dict[AreaKey, dict[tuple[str, str], str]]
"""The address by which each router says each word."""
DIRECT = "direct"
"""The word of a router that carries direct tunnels. Those to it end at that sign."""
_SIGN_CHOICES = 4


def exclusion(link: Link) -> str:
    """The word by which a router keeps all repairs off one of its links."""
    return f"exclude {link.target} {link.address or link.interface_id or link.metric}"


def color_family(area: Area) -> int:
    """The IP version of an area's color addresses: 4 wherever the area routes IPv4."""
    if area.key.protocol is Protocol.OSPFV3 or area.key.topology:
        return 6
    if area.key.protocol is Protocol.OSPFV2 or not area.prefixes:
        return 4
    return 6 if all(":" in entry.prefix for entry in area.prefixes) else 4


def is_level_1(key: AreaKey) -> bool:
    return key.area == "level-1"


@dataclass(frozen=True)
class ColorRanges:
    """Each range is split in two: blue first, then red."""

    ipv4: IPv4Network = IPv4Network("198.18.0.0/15")  # noqa: RUF009 (immutable)
    ipv6: IPv6Network = IPv6Network("fd73:6964:6573::/111")  # noqa: RUF009 (immutable)

    def network(self, family: int) -> Network:
        return self.ipv4 if family == 4 else self.ipv6

    @cached_property
    def _stems(self) -> tuple[str, ...]:
        """Text that every address in a range starts with, to spare most prefixes a parse."""
        octets = str(self.ipv4.network_address).split(".")[: self.ipv4.prefixlen // 8]
        group = str(self.ipv6.network_address).split(":")[0] if self.ipv6.prefixlen >= 16 else ""
        return ".".join(octets), group

    def covers(self, prefix: str) -> bool:
        """Whether a prefix lies inside the ranges."""
        if not prefix.startswith(self._stems):
            return False
        network = ip_network(prefix)
        own = self.network(network.version)
        return network.prefixlen >= own.prefixlen and network.network_address in own

    def pair(self, family: int, offset: int) -> ColorPair:
        network = self.network(family)
        return ColorPair(str(network[offset]), str(network[network.num_addresses // 2 + offset]))

    def pair_of(self, address: str, level_1: bool) -> ColorPair | None:
        """The pair whose blue address this is, if it lies in the half for that level."""
        parsed = ip_address(address)
        network = self.network(parsed.version)
        offset = int(parsed) - int(network.network_address)
        quarter = network.num_addresses // 4
        return self.pair(parsed.version, offset) if offset // quarter == level_1 else None

    def blue_of(self, address: str) -> str:
        """The partner of a red address, or nothing for a blue one."""
        parsed = ip_address(address)
        network = self.network(parsed.version)
        offset = int(parsed) - int(network.network_address) - network.num_addresses // 2
        return str(network[offset]) if offset >= 0 else ""

    def derive(self, seed: str, family: int, level_1: bool, taken: Container[str]) -> ColorPair:
        """The first pair in the seed's own sequence whose blue address is not taken."""
        quarter = self.network(family).num_addresses // 4
        start = int.from_bytes(hashlib.sha256(seed.encode()).digest()[:8])
        for step in range(quarter - 1):
            pair = self.pair(family, quarter * level_1 + 1 + (start + step) % (quarter - 1))
            if pair.blue not in taken:
                return pair
        raise InputError(f"the color range {self.network(family)} is full; configure a larger one")

    def signs(self, pair: ColorPair, word: str) -> list[str]:
        """The addresses by which a pair's owner can say a word. It takes one that is free."""
        family, level_1 = family_of(pair.blue), self.pair_of(pair.blue, True) is not None
        seeds = (f"{pair.blue} {word} {number}" for number in range(_SIGN_CHOICES))
        return [self.derive(seed, family, level_1, pair).blue for seed in seeds]


def advertised_members(database: Database, ranges: ColorRanges) -> Membership:
    """The routers that advertise both colors inside each area. A disputed pair counts for none."""
    membership: Membership = {}
    for area in database.areas:
        host = "/32" if color_family(area) == 4 else "/128"
        claims = {
            (entry.node, entry.prefix.removesuffix(host))
            for entry in area.prefixes
            if entry.kind is PrefixKind.INTRA
            and entry.prefix.endswith(host)
            and (":" in entry.prefix) == (host == "/128")
            and ranges.covers(entry.prefix)
        }
        claimants = Counter(address for _, address in claims)
        members = membership[area.key] = {}
        for node, address in sorted(claims):
            pair = ranges.pair_of(address, is_level_1(area.key))
            if pair and claimants[address] == 1 and (node, pair.red) in claims:
                members.setdefault(node, pair)
    return membership


def _lone_blues(area: Area, ranges: ColorRanges) -> dict[str, set[str]]:
    """For each router, the blue addresses that it alone advertises, and without their red ones."""
    claims = {
        (entry.node, entry.prefix.partition("/")[0])
        for entry in area.prefixes
        if entry.kind is PrefixKind.INTRA and ranges.covers(entry.prefix)
    }
    claimants, found = Counter(address for _, address in claims), dict[str, set[str]]()
    for node, address in claims:
        pair = claimants[address] == 1 and ranges.pair_of(address, is_level_1(area.key))
        if pair and (node, pair.red) not in claims:
            found.setdefault(node, set()).add(address)
    return found


def advertised_signs(database: Database, ranges: ColorRanges, members: Membership) -> Signs:
    signs: Signs = {}
    for area in database.areas:
        said = signs[area.key] = {}
        unread, pairs = _lone_blues(area, ranges), members[area.key]
        words = [(router, DIRECT) for router in unread]
        words += [(link.source, exclusion(link)) for link in area.links]
        for router, word in words:
            if unread.get(router) and router in pairs:
                found = unread[router].intersection(ranges.signs(pairs[router], word))
                said.update(((router, word), address) for address in sorted(found))
                unread[router] -= found
    return signs


def assigned_signs(members: Membership, ranges: ColorRanges) -> Signs:
    """`DIRECT`, for members that advertise nothing."""
    taken = {pair.blue for pairs in members.values() for pair in pairs.values()}
    signs: Signs = {key: {} for key in members}
    for key, pairs in members.items():
        for router, pair in pairs.items():
            if free := [sign for sign in ranges.signs(pair, DIRECT) if sign not in taken]:
                signs[key][router, DIRECT] = free[0]
                taken.add(free[0])
    return signs


def advertised_filters(database: Database, ranges: ColorRanges) -> dict[AreaKey, Filtering]:
    """A router says that it filters by advertising its red address without its blue one."""
    found = {}
    for area in database.areas:
        colors = [e for e in area.prefixes if ranges.covers(e.prefix) and is_host_route(e.prefix)]
        present = {(entry.node, entry.prefix.partition("/")[0]) for entry in colors}
        routers, beyond = set(), False
        for entry in colors:
            blue = ranges.blue_of(entry.prefix.partition("/")[0])
            if blue and (entry.node, blue) not in present:
                if entry.kind is PrefixKind.INTRA and ranges.pair_of(blue, is_level_1(area.key)):
                    routers.add(entry.node)
                else:
                    beyond = True
        if routers or beyond:
            found[area.key] = Filtering(frozenset(routers), beyond)
    return found


def assigned_members(
    database: Database, ranges: ColorRanges, routers: Iterable[str] | None = None
) -> Membership:
    """Pairs for routers that advertise none. Every router that runs this gets the same result."""
    wanted = set(database.routers() if routers is None else routers)
    taken: set[str] = set()
    membership: Membership = {}
    for area in database.areas:
        family = color_family(area)
        members = membership[area.key] = {}
        for router in sorted(wanted & {node.id for node in area.nodes}, key=id_order):
            members[router] = ranges.derive(router, family, is_level_1(area.key), taken)
            taken.add(members[router].blue)
    return membership


def without_colors(database: Database, ranges: ColorRanges) -> Database:
    """The database less its color addresses, which get trees and no repairs."""
    return Database(
        tuple(
            replace(area, prefixes=tuple(p for p in area.prefixes if not ranges.covers(p.prefix)))
            for area in database.areas
        )
    )
