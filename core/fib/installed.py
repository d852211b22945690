"""sidestep's own routes as the kernel has them, and the writes that turn them into those wanted.

A refused write is remembered by prefix, never as a message, so a retry writes what is wanted
*then*. Additions go before deletions, and `throw` routes before the routes that they pierce.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from sidestep.core.fib.layout import MAIN_TABLE
from sidestep.core.fib.routes import NOTHING, THROW, Entries, KernelRoute, Target, own_metric


class RouteWrite(NamedTuple):
    prefix: str
    table: int
    target: Target | None
    """None deletes the route."""
    previous: Target | None


class Refusal(NamedTuple):
    write: RouteWrite
    text: str


def by_prefix(routes: Iterable[KernelRoute]) -> dict[str, dict[int, Target]]:
    found: dict[str, dict[int, Target]] = {}
    for route in routes:
        if route.metric == own_metric(route.table):
            found.setdefault(route.prefix, {})[route.table] = route.target
    return found


def give_up(routes: Iterable[KernelRoute], addresses: Collection[str]) -> list[RouteWrite]:
    """The writes that leave the prefixes in these tunnels to the IGP."""
    return [
        RouteWrite(r.prefix, r.table, None if r.table == MAIN_TABLE else THROW, r.target)
        for r in routes
        if r.target.tunnel and r.target.tunnel.destination in addresses
    ]


class InstalledRoutes:
    def __init__(self) -> None:
        self.entries: dict[str, Entries] = {}
        self.refused: dict[str, str] = {}
        """Why the kernel refused a prefix's last write."""

    def adopt(self, routes: Iterable[KernelRoute]) -> set[str]:
        """Believe a dump, and return the prefixes for which it is not what was written."""
        found = by_prefix(routes)
        changed = {p for p in found.keys() | self.entries if found.get(p) != self.entries.get(p)}
        for prefix in sorted(changed):
            self._record(prefix, found.get(prefix, NOTHING))
        return changed

    def update(self, wanted: Mapping[str, Entries]) -> tuple[RouteWrite, ...]:
        """The writes that make these prefixes' routes so. They count as done until refused."""
        throws: list[RouteWrite] = []
        additions: list[RouteWrite] = []
        deletions: list[RouteWrite] = []
        for prefix, entries in wanted.items():
            if self.refused:
                self.refused.pop(prefix, None)
            old = self.entries.get(prefix, NOTHING)
            if old == entries:
                self._record(prefix, entries)  # The shared one, in place of an equal.
                continue
            for table, target in entries.items():
                if (previous := old.get(table)) != target:
                    queue = throws if target is THROW else additions
                    queue.append(RouteWrite(prefix, table, target, previous))
            for table, previous in old.items():
                if table not in entries:
                    deletions.append(RouteWrite(prefix, table, None, previous))
            self._record(prefix, entries)
        return (*throws, *additions, *deletions)

    def take_back(self, refusals: Iterable[Refusal]) -> None:
        for (prefix, table, target, previous), text in refusals:
            entries = dict(self.entries.get(prefix, NOTHING))
            self.refused[prefix] = text
            if entries.get(table) == target:
                entries.pop(table, None)
                self._record(prefix, entries if previous is None else {**entries, table: previous})

    def _record(self, prefix: str, entries: Entries) -> None:
        if entries:
            self.entries[prefix] = entries
        else:
            self.entries.pop(prefix, None)
