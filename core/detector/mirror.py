"""Keeps the copy of the main table right, by notices and by dumps that are read a little at a time.

A full feed would fill the memory. So beyond a limit the copy has none of the routes that may be
BGP's. The classes' table could then have no `throw` for them, so a prefix that covers one is not
*clear*, and stays out of that table.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable

from sidestep.core.detector.main_table import MainTable
from sidestep.core.detector.messages import RoutesDumped
from sidestep.core.fib.index import SortedPrefixes
from sidestep.core.fib.routes import KernelRoute, RouteChange
from sidestep.core.prefixes import is_host_route

_BULK_PROTOCOLS = frozenset({12, 186})
"""All of BIRD's routes, and FRR's from BGP."""
_SWEPT_A_TURN = 256


class _Dump:
    def __init__(self, present: Iterable[str], known: Iterable[str], *, whole: bool) -> None:
        self.unseen = dict.fromkeys(present)
        self.clear = set(known)
        self.whole = whole
        """Whether it has left nothing out."""
        self.bulk = 0
        self.read = False
        self.last: list[KernelRoute] = []
        """Those of the newest prefix, which may have more to come."""
        self.since: dict[str, list[RouteChange]] = defaultdict(list)
        """The notices that came meanwhile. What the dump says may be older."""


class Mirror(MainTable):
    def __init__(self, on_change: Callable[[str, KernelRoute | None, float], None]) -> None:
        """`on_change` is given a prefix whose winner or clearness is new, and the old winner."""
        super().__init__()
        self._on_change = on_change
        self.blind = True
        """Whether notices were lost since the last dump."""
        self.left_out = 0
        self._most = 1 << 31
        self._known: set[str] = set()
        """The IGP's prefixes, which are never left out."""
        self._subnets = SortedPrefixes()
        self._clear: set[str] = set()
        self._dump: _Dump | None = None
        self._wanted, self._lost, self._sifting = True, False, False
        self._dumped_size = 0

    @property
    def unsure(self) -> bool:
        """Whether a dump is called for, or under way."""
        return self._wanted or self._dump is not None

    @property
    def sweeping(self) -> bool:
        """Whether the dump has been read, and what it lacked is being deleted."""
        return bool(self._dump and self._dump.read)

    def doubt(self, *, lost: bool = False) -> None:
        self._wanted, self._lost, self.blind = True, self._lost or lost, self.blind or lost

    def limit(self, most: int) -> None:
        changed, self._most = most != self._most, most
        self._wanted |= changed and bool(self.left_out or len(self.routes) > most)

    def know(self, prefix: str, *, known: bool) -> None:
        self._wanted |= known and bool(self.left_out) and prefix not in self._known
        (self._known.add if known else self._known.discard)(prefix)
        if not is_host_route(prefix):
            self._subnets.set(prefix, present=known)
        for clear in (self._clear, self._dump.clear if self._dump else set()) if not known else ():
            clear.discard(prefix)

    def is_clear(self, prefix: str) -> bool:
        return not self.left_out or prefix in self._clear

    def notice(self, change: RouteChange, now: float) -> None:
        prefix = change.route.prefix
        if prefix not in self.routes and self._leaves_out(change.route, now):
            return
        if self._dump:
            self._dump.since[prefix].append(change)
        before = self.winner(prefix)
        self.apply(change)
        if self.winner(prefix) != before:
            self._on_change(prefix, before, now)
        # The routes that are never left out may be over the limit by themselves.
        self._wanted |= len(self.routes) > max(self._most + len(self._known), self._dumped_size)

    def dumped(self, event: RoutesDumped, now: float) -> None:
        if self._dump is None:
            self._dump = _Dump(self.routes, self._known, whole=not self._sifting)
            self._wanted = self._lost = False
        dump = self._dump
        for route in event.routes:
            dump.bulk += self._is_bulk(route)
            if dump.bulk > self._most and not self._sifting:
                # Another dump is needed to drop those that this one has kept so far.
                self._clear = self._clear if self.left_out else set(self._known)
                self._sifting, self._wanted, self.left_out, dump.whole = (
                    True,
                    True,
                    dump.bulk,
                    False,
                )
            if dump.last and dump.last[0].prefix != route.prefix:
                self._replace(dump, dump.last[0].prefix, now)
            if not self._leaves_out(route, now):
                dump.last.append(route)
        if event.last and dump.last:
            self._replace(dump, dump.last[0].prefix, now)
        dump.read = event.last

    def sweep(self, now: float) -> None:
        """Delete a few of the routes that the dump did not have, and after the last, end it."""
        dump = self._dump
        assert dump
        for _ in range(min(len(dump.unseen), _SWEPT_A_TURN)):
            prefix = dump.unseen.popitem()[0]
            # A dump can skip IPv6 routes when the table changes under it. So it is taken again if
            # it lacks one that no notice has deleted.
            self._wanted |= ":" in prefix and prefix in self.routes and bool(dump.since)
            self._replace(dump, prefix, now)
        if dump.unseen:
            return
        doubtful = sorted({*self._known, *self.routes}) if self.left_out else []
        were_clear = list(map(self.is_clear, doubtful))
        self._dump, self._clear, self.blind = None, dump.clear, self._lost
        self.left_out = 0 if dump.whole else max(dump.bulk, 1)
        self._dumped_size = len(self.routes) * 11 // 10
        if self._sifting and dump.bulk <= self._most * 9 // 10:
            self._sifting, self._wanted = False, True
        for prefix, was_clear in zip(doubtful, were_clear, strict=True):
            if not (was_clear and self.is_clear(prefix)):
                self._on_change(prefix, self.winner(prefix), now)

    def _replace(self, dump: _Dump, prefix: str, now: float) -> None:
        before, found, dump.last = self.winner(prefix), dump.last, []
        dump.unseen.pop(prefix, None)
        self.routes.pop(prefix, None)
        for route in found:
            self.add(route, alone=False)
        for change in dump.since.get(prefix, ()):
            self.apply(change)
        if self.winner(prefix) != before:
            self._on_change(prefix, before, now)

    def _is_bulk(self, route: KernelRoute) -> bool:
        return route.protocol in _BULK_PROTOCOLS and route.prefix not in self._known

    def _leaves_out(self, route: KernelRoute, now: float) -> bool:
        if not (self._sifting and self._is_bulk(route)):
            return False
        for prefix in self._subnets.matches(route.prefix):
            if self._dump:
                self._dump.clear.discard(prefix)
            if prefix in self._clear:
                self._clear.remove(prefix)
                self._on_change(prefix, self.winner(prefix), now)
        return True
