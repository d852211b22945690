"""The choice of one routing domain, where a router runs several processes of one protocol."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp.blocks import error_at
from sidestep.daemon.formats.text import safe_name, some


class Instance(NamedTuple):
    name: str = ""
    vrf: str = ""
    """Empty for the default one."""

    @classmethod
    def of(cls, name: str | None, vrf: str | None = None) -> Instance:
        return cls(
            "" if name in (None, "null", "notag") else str(name),
            "" if vrf in (None, "default", "master") else str(vrf),
        )

    def __str__(self) -> str:
        name = f"process {self.name}" if self.name else "the unnamed process"
        return safe_name(f"{name} in VRF {self.vrf}" if self.vrf else name)[:100]


class Origin(NamedTuple):
    """Where a printout stands: in one file, after one prompt."""

    file: str
    host: str
    lines_before: int
    maker: str = ""
    """Where that is certain."""


class Printed(NamedTuple):
    """What one command printed of one process."""

    origin: Origin
    instance: Instance
    printer: str
    """The router that printed it, if it says so."""
    routers: set[str]
    damage: tuple[re.Match[str], ValueError] | None


def choose(protocol: str, printed: Sequence[Printed], collector: Collector) -> list[Instance]:
    """The instances to read. Damage in them makes the database partial.

    One router's instances are separate domains: the default VRF's goes first, and then the largest.
    Those of separate routers are taken for one, since a process's name is each router's own affair.
    """
    routers: dict[Instance, set[str]] = {}
    printers: dict[Instance, dict[Origin, set[str]]] = {}
    for origin, instance, printer, found, _ in printed:
        routers.setdefault(instance, set()).update(found)
        place = origin._replace(lines_before=0) if origin.host else origin
        printers.setdefault(instance, {}).setdefault(place, set()).update(printer.split())

    def are_rivals(one: Instance, other: Instance) -> bool:
        """With no prompt to say so, two printers are two routers if their databases overlap."""
        overlap = one.vrf == other.vrf and not routers[one].isdisjoint(routers[other])
        for place in printers[one].keys() & printers[other].keys():
            ours, theirs = printers[one][place], printers[other][place]
            if place.host or not (overlap and ours and theirs and ours.isdisjoint(theirs)):
                return True
            collector.note(
                f"took {other} and {one} for one {protocol} network that two routers printed, "
                "since they overlap; if one router runs both, keep its prompts in the file"
            )
        return False

    kept: list[Instance] = []
    for instance in sorted(routers, key=lambda i: (not routers[i], bool(i.vrf), -len(routers[i]))):
        if not any(are_rivals(instance, other) for other in kept):
            kept.append(instance)
    if left_out := [str(instance) for instance in routers if instance not in kept]:
        collector.note(
            f"of several {protocol} processes, {some(sorted(map(str, kept)))} was read, and not "
            f"{some(left_out)}; to read another, save it alone"
        )
    several = len({each.origin.file for each in printed}) > 1
    for origin, instance, _, _, damage in printed:
        if damage and instance in kept:
            file = f"{safe_name(origin.file)}, " if several else ""
            collector.partial(f"{file}{error_at(*damage, origin.lines_before)}")
    return kept
