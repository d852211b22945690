"""Counts repaired traffic by the devices that it leaves by, which costs a packet nothing.

A tunnel device carries nothing else, so its count is exact. A neighbor's interface has traffic of
its own too, and the kernel does not tell the two apart.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

_DEVICES = Path("/proc/self/net/dev")
"""Unlike netlink, it takes no lock that a repair could have to wait for."""


class Neighbor(NamedTuple):
    interface: str
    node: str
    """It is empty where the neighbor had failed before this daemon started."""


class Use(NamedTuple):
    """A device's part in the repairs of one failure."""

    lost: Neighbor
    device: str
    tunneled: bool


class Traffic:
    def __init__(self) -> None:
        self._totals: dict[tuple[Neighbor, bool], Counter[str]] = {}
        self._open: dict[Use, Counter[str]] = {}
        self._counted = _sent()

    def totals_so_far(self) -> Mapping[tuple[Neighbor, bool], Mapping[str, int]]:
        """The `packets` and `bytes` for each lost neighbor, by whether they were tunneled."""
        if self._open:
            self._count(_sent())
        return self._totals

    def follow(self, uses: Mapping[str, Use]) -> dict[Use, Counter[str]]:
        """Takes each device's use from now on. Returns what the uses that end have carried."""
        if self._open.keys() == set(uses.values()):
            return {}
        self._count(sent := _sent())
        # What a tunnel has carried before the news of it came is the repair's too.
        self._counted |= {d: sent[d] for d, use in uses.items() if d in sent and not use.tunneled}
        ended = self._open
        self._open = {use: ended.pop(use, Counter()) for use in uses.values()}
        return ended

    def _count(self, sent: Mapping[str, Counter[str]]) -> None:
        for use, carried in self._open.items():
            before = self._counted.get(use.device, Counter())
            now = sent.get(use.device, before)
            more = now - before if now >= before else now  # A new device begins at zero.
            carried.update(more)
            self._totals.setdefault((use.lost, use.tunneled), Counter()).update(more)
            self._counted[use.device] = now


def _sent() -> dict[str, Counter[str]]:
    try:
        lines = [line.partition(b":") for line in _DEVICES.read_bytes().split(b"\n")[2:-1]]
    except OSError:
        return {}
    rows = ((os.fsdecode(name.strip()), numbers.split()) for name, _, numbers in lines)
    return {name: Counter(bytes=int(row[8]), packets=int(row[9])) for name, row in rows}
