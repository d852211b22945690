"""This router's color addresses: one pair for each island that it can be in.

OSPF has a device for each area, and the IGP's config says which is where; the database tells the
rest. In a clash the lowest router ID keeps the address, and the others take their next one.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sidestep.core.colors import ColorPair, color_family, is_level_1
from sidestep.core.config import Config
from sidestep.core.decision import Decision
from sidestep.core.fib.interfaces import Interfaces
from sidestep.core.fib.layout import device_name
from sidestep.core.model import Area, PrefixKind, Protocol, id_order
from sidestep.core.prefixes import family_of, host_prefix


class Slot(NamedTuple):
    device: int
    family: int
    level_1: bool


class OwnColors:
    def __init__(self) -> None:
        self._pairs: dict[Slot, ColorPair] = {}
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

    def withdrawn(self, config: Config) -> dict[str, frozenset[str]]:
        """What stays while the router is out of the island: blue alone makes no member.

        Reverse-path filtering, even when loose, drops all on a device that has no IPv4 address.
        """
        ranges = config.tunnel.ranges
        return {
            device: frozenset(
                address
                for address in addresses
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
            self._choose(decision, interfaces, config, at_rest)
            devices = {slot.device for slot in self._pairs}
            self.by_device = {
                device_name(device): frozenset(
                    address
                    for slot, pair in self._pairs.items()
                    if slot.device == device
                    for address in pair
                )
                for device in devices
            }
        else:
            pairs = (
                decision.members[area.key].get(decision.router[area.key.protocol], ())
                for area in decision.areas
            )
            self.by_device = {device_name(0): frozenset(a for pair in pairs for a in pair)}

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
        configured = [str(address) for address in config.tunnel.blue]
        self.clashes = []
        for slot in sorted({*self._pairs, *_slots(areas)}):
            device = interfaces.get(device_name(slot.device))
            wishes = [*configured, *([self._pairs[slot].blue] if slot in self._pairs else [])]
            wishes += sorted(own.local for own in device.addresses) if device else []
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
            self._pairs[slot] = pair or ranges.derive(seed, *slot[1:], taken | others)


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
