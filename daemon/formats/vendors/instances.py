"""The choice of one routing domain, where a router runs several processes of one protocol."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sidestep.daemon.formats.base import Collector
from sidestep.daemon.formats.igp.records import some
from sidestep.daemon.formats.text import safe_name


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


def choose(
    protocol: str,
    files: Iterable[set[Instance]],
    routers: Mapping[Instance, int],
    collector: Collector,
) -> set[Instance]:
    """Those to read, of the instances that hold something, given how many routers each has.

    Instances in one file are separate domains: the default VRF's goes first, and then the largest.
    Those in separate files are taken for one, since a process's name is each router's own affair.
    """
    kept: set[Instance] = set()
    rivals = list(files)
    left_out = []
    for instance in sorted(routers, key=lambda i: (not routers[i], bool(i.vrf), -routers[i])):
        if any(instance in file and not kept.isdisjoint(file) for file in rivals):
            left_out.append(str(instance))
        else:
            kept.add(instance)
    if left_out:
        collector.note(
            f"of several {protocol} processes, {some(sorted(map(str, kept)))} was read, and not "
            f"{some(left_out)}; to read another, save it alone"
        )
    return kept
