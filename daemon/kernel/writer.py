"""The one writer of routes: it compares what is wanted with what is installed.

A refused write is remembered by prefix, never as a message, so a retry writes what is wanted
*then*. Additions go before deletions, and `throw` routes before the routes that they pierce.
"""

from __future__ import annotations

import asyncio
import errno
from collections.abc import Iterable, Mapping

from sidestep.core.fib.layout import MAIN_TABLE
from sidestep.core.fib.routes import NOTHING, THROW, Entries, KernelRoute, Target, own_metric
from sidestep.daemon.kernel.netlink import Message, Netlink
from sidestep.daemon.kernel.routes import add_route, delete_route

BATCH = 64
"""About half a millisecond in the kernel: the longest that a pin can wait for a core."""

_Write = tuple[str, int, Target | None, Message]


class RouteWriter:
    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self.installed: dict[str, Entries] = {}
        self.refused: dict[str, str] = {}
        """Why the kernel refused a prefix's last write."""
        self.writes = 0
        self.errors = 0

    def adopt(self, routes: Iterable[KernelRoute]) -> set[str]:
        """Believe a dump, and return the prefixes for which it is not what was written."""
        found: dict[str, dict[int, Target]] = {}
        for route in routes:
            if route.metric == own_metric(route.table):
                found.setdefault(route.prefix, {})[route.table] = route.target
        changed = {
            p for p in found.keys() | self.installed if found.get(p) != self.installed.get(p)
        }
        for prefix in changed:
            self._record(prefix, found.get(prefix, NOTHING))
        return changed

    async def apply(self, wanted: Mapping[str, Entries]) -> None:
        """Make these prefixes' routes so. Other prefixes are left as they are."""
        throws: list[_Write] = []
        additions: list[_Write] = []
        deletions: list[_Write] = []
        for prefix, entries in wanted.items():
            if self.refused:
                self.refused.pop(prefix, None)
            old = self.installed.get(prefix, NOTHING)
            if old == entries:
                continue
            for table, target in entries.items():
                if (previous := old.get(table)) != target:
                    # A replace ignores who owns the route, so in the main table only ours may go.
                    replace = previous is not None or table != MAIN_TABLE
                    message = add_route(table, prefix, target, replace=replace)
                    queue = throws if target is THROW else additions
                    queue.append((prefix, table, previous, message))
            for table, previous in old.items():
                if table not in entries:
                    message = delete_route(table, prefix, own_metric(table))
                    deletions.append((prefix, table, previous, message))
            self._record(prefix, entries)
        writes = throws + additions + deletions
        for start in range(0, len(writes), BATCH):
            self._send(writes[start : start + BATCH])
            if start // BATCH % 16 == 15:
                await asyncio.sleep(0)

    def _send(self, batch: list[_Write]) -> None:
        self.writes += len(batch)
        for position, refusal in self._netlink.write([write[3] for write in batch]).items():
            prefix, table, previous, _ = batch[position]
            entries = dict(self.installed.get(prefix, NOTHING))
            if table not in entries and refusal.code in (errno.ESRCH, errno.ENOENT):
                continue  # It went with its link.
            self.errors += 1
            self.refused[prefix] = refusal.text
            entries.pop(table, None)
            self._record(prefix, entries if previous is None else {**entries, table: previous})

    def _record(self, prefix: str, entries: Entries) -> None:
        if entries:
            self.installed[prefix] = entries
        else:
            self.installed.pop(prefix, None)
