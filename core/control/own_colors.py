"""This router's color addresses: one pair for each island that it can be in.

OSPF has a device for each area, and the IGP's config says which is where; the database tells the
rest. In a clash the lowest router ID keeps the address, and the others take their next one.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sidestep.core.colors import DIRECT, ColorPair, ColorRanges, color_family, exclusion, is_level_1
from sidestep.core.config import Config
from sidestep.core.decision import Decision
from sidestep.core.fib.interfaces import Interfaces
from sidestep.core.fib.layout import device_name
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.model import Area, PrefixKind, Protocol, id_order
from sidestep.core.prefixes import family_of, host_prefix


class Slot(NamedTuple):
    device: int
    family: int
    level_1: bool


class OwnColors:
    def __init__(self) -> None:
        self._pairs: dict[Slot, ColorPair] = {}
        self._signs: dict[Slot, dict[str, str]] = {}
        """The address for each word."""
        self._exclusions: dict[tuple[Slot, str], str] = {}
        """The word for each excluded interface. It outlasts the link, to spare the IGP a change."""
        self._untried: set[Slot] = set()
        """Those whose pair is this daemon's first choice, which a summary may still displace.

        A border router can summarize an address back into its own area, as ospf6d does, and would
        do the same for each new one. So a summary moves a pair only once.
        """
        self.summarized = False
        """Whether a summary would displace a pair, once the network is at rest.

        While an area converges, a border router may summarize any of its addresses for a moment.
        """
        self.by_device: dict[str, frozenset[str]] = {}
        self.clashes: list[str] = []
        """Configured addresses that another router has a better right to."""

    @property
    def addresses(self) -> frozenset[str]:
        return frozenset().union(*self.by_device.values())

    @property
    def signs(self) -> set[str]:
        return {sign for said in self._signs.values() for sign in said.values()}

    def withdrawn(self, config: Config) -> dict[str, frozenset[str]]:
        """What stays while the router is out of the island: blue alone makes no member.

        Reverse-path filtering, even when loose, drops all on a device that has no IPv4 address.
        """
        ranges = config.tunnel.ranges
        return {
            device: frozenset(
                address
                for address in addresses - self.signs
                if family_of(address) == 4
                and any(ranges.pair_of(address, level_1) for level_1 in (False, True))
            )
            for device, addresses in self.by_device.items()
        }

    def of_filter(self, config: Config) -> dict[str, frozenset[str]]:
        """Red alone tells the others that this router filters."""
        is_red = config.tunnel.ranges.blue_of
        return {name: frozenset(filter(is_red, own)) for name, own in self.by_device.items()}

    def update(
        self, decision: Decision, interfaces: Interfaces, config: Config, *, at_rest: bool = True
    ) -> None:
        self.summarized = False
        if decision.overlap:
            self.by_device = {}
        elif config.live:
            self._note_exclusions(decision, interfaces, config)
            self._choose(decision, interfaces, config, at_rest)
            devices = {slot.device for slot in self._pairs}
            self.by_device = {
                device_name(device): frozenset(
                    address
                    for slot, pair in self._pairs.items()
                    if slot.device == device
                    for address in (*pair, *self._signs[slot].values())
                )
                for device in devices
            }
        else:
            owners, own = decision.color_owners.items(), decision.router.values()
            said = {a: a for a, (router, color) in owners if router in own and not color}
            self._signs = {Slot(0, 0, False): said}
            self.by_device = {device_name(0): frozenset(a for a, (r, _) in owners if r in own)}

    def _note_exclusions(self, decision: Decision, interfaces: Interfaces, config: Config) -> None:
        names, areas = config.repair.exclude_interfaces, decision.own_areas()
        slots = dict(zip((area.key for area in areas), _slots(areas), strict=True))
        self._exclusions = {key: word for key, word in self._exclusions.items() if key[1] in names}
        for hop, found in NextHopResolver(decision, interfaces).hops.items() if names else ():
            if found.adjacency.interface in names:
                self._exclusions[slots[hop.area], found.adjacency.interface] = exclusion(hop.link)

    def _choose(
        self, decision: Decision, interfaces: Interfaces, config: Config, at_rest: bool
    ) -> None:
        ranges = config.tunnel.ranges
        areas = decision.own_areas()
        hosts = [
            (area, entry)
            for area in areas
            for entry in area.prefixes
            if ranges.covers(entry.prefix)
        ]
        taken = {entry.prefix.partition("/")[0] for _, entry in hosts}
        signs = {sign for said in decision.signs.values() for sign in said.values()}
        configured = [str(address) for address in config.tunnel.blue]
        self.clashes = []
        for slot in sorted({*self._pairs, *_slots(areas)}):
            device = interfaces.get(device_name(slot.device))
            wishes = [*configured, *([self._pairs[slot].blue] if slot in self._pairs else [])]
            present = {own.local for own in device.addresses} if device else set()
            paired = set(map(ranges.blue_of, filter(ranges.covers, present)))
            wishes += sorted(present, key=lambda address: (address not in paired, address))
            others = {pair.blue for other, pair in self._pairs.items() if other != slot}
            fitting = (
                ranges.pair_of(address, slot.level_1)
                for address in wishes
                if family_of(address) == slot.family and address not in others
            )
            pair = next(filter(None, fitting), None)
            if pair is None or pair.blue in configured:
                self._untried.add(slot)
            rivals = {_rival(decision, area, pair, slot) for area in areas} if pair else set()
            summarized = PrefixKind.INTER in rivals and slot in self._untried
            self.summarized |= summarized and not at_rest
            if pair and (PrefixKind.INTRA in rivals or (summarized and at_rest)):
                self._untried.discard(slot)
                if pair.blue in configured:
                    self.clashes.append(pair.blue)
                else:
                    pair = None
            seed = f"{decision.router[min(decision.router)]} {slot.device}"
            in_use = taken - signs | others  # Signs give way, so that they cannot fill the range.
            pair = self._pairs[slot] = pair or ranges.derive(seed, *slot[1:], in_use)
            claimed = {
                entry.prefix.partition("/")[0]
                for area, entry in hosts
                if entry.kind is PrefixKind.INTRA and is_level_1(area.key) == slot.level_1
                if entry.node != decision.router[area.key.protocol]
            }
            kept = present.union(self._signs.get(slot, {}).values()) - claimed
            words = [DIRECT, *(word for (s, _), word in self._exclusions.items() if s == slot)]
            self._signs[slot] = _signs(ranges, pair, words, kept - others, taken | others)


def _signs(
    ranges: ColorRanges, pair: ColorPair, words: list[str], kept: set[str], taken: set[str]
) -> dict[str, str]:
    """For each word, the address that it had, or else one that is free, if there is any."""
    signs: dict[str, str] = {}
    for word in dict.fromkeys(words):
        choices = [sign for sign in ranges.signs(pair, word) if sign not in signs.values()]
        if free := [s for s in choices if s in kept] or [s for s in choices if s not in taken]:
            signs[word] = free[0]
    return signs


def _slots(areas: list[Area]) -> Iterator[Slot]:
    seen: dict[Protocol, int] = {}
    for area in areas:
        device = 0
        if area.key.protocol is not Protocol.ISIS:
            device = seen[area.key.protocol] = seen.get(area.key.protocol, -1) + 1
        yield Slot(device, color_family(area), is_level_1(area.key))


def _rival(decision: Decision, area: Area, pair: ColorPair, slot: Slot) -> PrefixKind | None:
    """How another router with a better right advertises a pair that is at home in this area."""
    own_id, blue = decision.router[area.key.protocol], host_prefix(pair.blue)
    claims = [entry for entry in area.prefixes if entry.prefix == blue]
    inside = [entry.node for entry in claims if entry.kind is PrefixKind.INTRA]
    if is_level_1(area.key) != slot.level_1 or own_id not in inside:
        return None
    if min(inside, key=id_order) != own_id:
        return PrefixKind.INTRA
    return next((entry.kind for entry in claims if entry.kind is PrefixKind.INTER), None)
