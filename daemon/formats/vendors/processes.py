"""The choice of one network, where the printouts show several processes of one protocol.

One router's processes are separate networks, so only one is read: the default VRF's goes first, and
then the largest. But a process's name is each router's own affair, so processes that separate
routers printed are taken for one network, whatever they are called.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp.blocks import error_at
from sidestep.daemon.formats.text import safe_name, some
from sidestep.daemon.formats.vendors.platforms import Platform


class Process(NamedTuple):
    name: str = ""
    vrf: str = ""
    """Empty for the default one."""

    @classmethod
    def of(cls, name: str | None, vrf: str | None = None) -> Process:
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


@dataclass
class Printed(ABC):
    """What one command printed of one process."""

    platform: Platform
    process: Process
    own: str = field(default="", kw_only=True)
    """The router that printed it, if it says so."""
    damage: tuple[re.Match[str], ValueError] | None = field(default=None, kw_only=True)
    """The first record that is not whole."""

    @abstractmethod
    def routers(self) -> set[str]: ...


_P = TypeVar("_P", bound=Printed)


def choose(protocol: str, printed: Sequence[tuple[Origin, _P]], collector: Collector) -> list[_P]:
    """The printouts to read. Damage in them makes the database partial."""
    routers: dict[Process, set[str]] = {}
    printers: dict[Process, dict[Origin, set[str]]] = {}
    for origin, each in printed:
        routers.setdefault(each.process, set()).update(each.routers())
        place = origin._replace(lines_before=0) if origin.host else origin
        printers.setdefault(each.process, {}).setdefault(place, set()).update(each.own.split())

    def are_rivals(one: Process, other: Process) -> bool:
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

    kept: list[Process] = []
    for process in sorted(routers, key=lambda i: (not routers[i], bool(i.vrf), -len(routers[i]))):
        if not any(are_rivals(process, other) for other in kept):
            kept.append(process)
    if left_out := [str(process) for process in routers if process not in kept]:
        collector.note(
            f"of several {protocol} processes, {some(sorted(map(str, kept)))} was read, and not "
            f"{some(left_out)}; to read another, save it alone"
        )
    several = len({origin.file for origin, _ in printed}) > 1
    for origin, each in printed:
        if each.damage and each.process in kept:
            file = f"{safe_name(origin.file)}, " if several else ""
            collector.partial(f"{file}{error_at(*each.damage, origin.lines_before)}")
    return [each for _, each in printed if each.process in kept]
