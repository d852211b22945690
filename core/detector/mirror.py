"""Keeps the copy of the main table right, by notices and by dumps that are read a little at a time.

A full feed would fill the memory. So beyond a limit the copy has none of the routes that may be
BGP's. The classes' table could then have no `throw` for them, so a prefix that covers one is not
*clear*, and stays out of that table.
"""

from __future__ import annotations

from collections.abc import Iterable

from sidestep.core.detector.main_table import MainTable
from sidestep.core.detector.messages import RoutesDumped
from sidestep.core.fib.index import SortedPrefixes
from sidestep.core.fib.routes import KernelRoute, RouteChange
from sidestep.core.prefixes import is_host_route

_BULK_PROTOCOLS = frozenset({12, 186})
"""All of BIRD's routes, and FRR's from BGP."""


class _Dump:
    def __init__(self, known: Iterable[str]) -> None:
        self.known = set(known)
        self.table = MainTable()
        self.bulk: list[KernelRoute] = []
        self.left_out = 0
        self.covering: set[str] = set()
        self.since: list[RouteChange] = []
        """The notices that came meanwhile. What the dump says may be older."""


class Mirror(MainTable):
    def __init__(self) -> None:
        super().__init__()
        self.most = 1 << 31
        self.blind = True
        """Whether notices were lost since the last dump."""
        self.left_out = 0
        self._known: set[str] = set()
        """The IGP's prefixes, which are never left out."""
        self._subnets = SortedPrefixes()
        self._last = _Dump(())
        self._dump: _Dump | None = None
        self._wanted, self._lost = True, False
        self._dumped_size = 0

    @property
    def unsure(self) -> bool:
        """Whether a dump is called for, or under way."""
        return self._wanted or self._dump is not None

    def doubt(self, *, lost: bool = False) -> None:
        self._wanted, self._lost, self.blind = True, self._lost or lost, self.blind or lost

    def limit(self, most: int) -> None:
        changed, self.most = most != self.most, most
        self._wanted |= changed and bool(self.left_out or len(self.routes) > most)

    def know(self, prefix: str, *, known: bool) -> None:
        (self._known.add if known else self._known.discard)(prefix)
        if not is_host_route(prefix):
            self._subnets.set(prefix, present=known)
        self._wanted |= known and bool(self.left_out) and prefix not in self._last.known

    def is_clear(self, prefix: str) -> bool:
        last = self._last
        return not self.left_out or (prefix in last.known and prefix not in last.covering)

    def notice(self, change: RouteChange) -> list[str]:
        """Returns the prefixes that it makes unclear, if the route is one to leave out."""
        route = change.route
        if self._dump:
            self._dump.since.append(change)
        if self.left_out and self._is_bulk(route):
            return self._leave_out(route, self._last)
        self.apply(change)
        # The routes that are never left out may be over the limit by themselves.
        self._wanted |= len(self.routes) > max(self.most + len(self._known), self._dumped_size)
        return []

    def dumped(self, event: RoutesDumped) -> dict[str, tuple[KernelRoute, ...]] | None:
        """After the last of a dump, returns the copy as it was before."""
        if self._dump is None:
            self._dump, self._wanted, self._lost = _Dump(self._known), False, False
        dump, most = self._dump, self.most * 9 // 10 if self.left_out else self.most
        for route in event.routes:
            if self._is_bulk(route):
                dump.bulk.append(route)
            else:
                dump.table.add(route, alone=False)
        if dump.left_out or len(dump.bulk) > most:
            dump.left_out += len(dump.bulk)
            while dump.bulk:
                self._leave_out(dump.bulk.pop(), dump)
        if not event.last:
            return None
        for route in dump.bulk:
            dump.table.add(route, alone=False)
        before, self.routes = self.routes, dump.table.routes
        self._last, self._dump, self.left_out, self.blind = dump, None, dump.left_out, self._lost
        self._dumped_size = len(self.routes) * 11 // 10
        for change in dump.since:
            self.notice(change)
        # A dump can skip IPv6 routes when the table changes under it, so then it is taken again.
        self._wanted |= bool(dump.since) and any(":" in p for p in before.keys() - self.routes)
        self._wanted |= bool(dump.left_out) and not self._known <= dump.known
        dump.bulk, dump.since, dump.table = [], [], MainTable()
        return before

    def _is_bulk(self, route: KernelRoute) -> bool:
        return route.protocol in _BULK_PROTOCOLS and route.prefix not in self._known

    def _leave_out(self, route: KernelRoute, dump: _Dump) -> list[str]:
        new = [
            prefix for prefix in self._subnets.matches(route.prefix) if prefix not in dump.covering
        ]
        dump.covering.update(new)
        return new
