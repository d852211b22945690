"""Keeps a router with a full feed from filling the daemon's memory.

Beyond a limit, the daemon's copy of the main table has none of the routes that may be BGP's. A pin
table could then have no `throw` for them, so a prefix of the IGP's that covers one is not repaired.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from sidestep.core.colors import ColorRanges
from sidestep.core.fib.routes import KernelRoute
from sidestep.core.prefixes import PrefixIndex, is_host_route

_BULK_PROTOCOLS = frozenset({12, 186})
"""All of BIRD's routes, and FRR's from BGP."""


class Mesh(NamedTuple):
    most: int
    known: frozenset[str] = frozenset()
    """The IGP's prefixes, which always pass."""


class Sieve:
    def __init__(self, ranges: ColorRanges) -> None:
        self._ranges, self._known, self._subnets = ranges, frozenset[str](), PrefixIndex(())
        self.left_out = 0
        """As of the last dump."""
        self._clear: set[str] = set()

    @property
    def clear(self) -> frozenset[str] | None:
        """The IGP's prefixes that cover no route that is left out; None while none is."""
        return frozenset(self._clear) if self.left_out else None

    def sift(self, routes: Iterable[KernelRoute], mesh: Mesh) -> list[KernelRoute]:
        """All of a dump, or all but the bulk."""
        most = mesh.most * 9 // 10 if self.left_out else mesh.most
        self._known, self.left_out = mesh.known, 0
        passed, bulk = [], list[KernelRoute]()
        for route in routes:
            if not self._is_bulk(route):
                passed.append(route)
            elif self.left_out:
                self.left_out += 1
                self._leave_out(route)
            elif len(bulk) < most:
                bulk.append(route)
            else:
                self._subnets = PrefixIndex(p for p in mesh.known if not is_host_route(p))
                self._clear, self.left_out = set(mesh.known), most + 1
                for each in (*bulk, route):
                    self._leave_out(each)
                bulk = []
        return passed + bulk

    def passes(self, route: KernelRoute) -> bool:
        """For a change since the last dump."""
        if not (self.left_out and self._is_bulk(route)):
            return True
        self._leave_out(route)
        return False

    def _is_bulk(self, route: KernelRoute) -> bool:
        if route.protocol not in _BULK_PROTOCOLS or route.prefix in self._known:
            return False
        return not (is_host_route(route.prefix) and self._ranges.covers(route.prefix))

    def _leave_out(self, route: KernelRoute) -> None:
        if self._subnets:
            self._clear.difference_update(self._subnets.covering(route.prefix))
