"""One exit's three tables, and the writes that bring them up to date a few at a time.

Each stands in for the main table, so it has a `throw` for each more specific route that is not the
exit's. All of its other routes are alike. They are too many to audit, so one more route of the
same kind, its *mark*, stands for them in the marks table: it is written last, and whatever flushes
them takes it along.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from ipaddress import IPv4Address, IPv6Address

from sidestep.core.fib.installed import InstalledRoutes, RouteWrite
from sidestep.core.fib.layout import MARKS_TABLE, TABLES_PER_EXIT
from sidestep.core.fib.routes import NOTHING, THROW, Target
from sidestep.core.prefixes import host_prefix

_FEW = 64
Wanted = Callable[[str], bool | None]
"""For a prefix: True for a route, False for a `throw`, and None for nothing."""


class ExitTables:
    def __init__(self, first: int, family: int, marks: InstalledRoutes) -> None:
        self.numbers = range(first, first + TABLES_PER_EXIT)
        self.routes = 0
        self.wrong: dict[str, None] = {}
        """The prefixes that the tables would send astray. While there are any, none is used."""
        self.behind: dict[str, None] = {}
        """Those that they may lack, or have a needless `throw` for."""
        self._content: dict[str, bool] = {}
        self._targets = dict.fromkeys(self.numbers, THROW)
        self._rewriting: dict[int, list[str]] = {}
        self._marks, address = marks, IPv4Address if family == 4 else IPv6Address
        self._mark = {table: host_prefix(str(address(table))) for table in self.numbers}

    @property
    def is_empty(self) -> bool:
        return not self._content and not any(p in self._marks.entries for p in self._mark.values())

    @property
    def is_busy(self) -> bool:
        return bool(self.wrong or self.behind or self._rewriting)

    def holds(self, table: int, target: Target | None) -> bool:
        marked = self._marks.entries.get(self._mark[table], NOTHING).get(MARKS_TABLE)
        return target is not None and marked == target == self._targets[table]

    def reconsider(self, prefix: str, wanted: bool | None) -> None:
        if (present := self._content.get(prefix)) is not wanted:
            (self.wrong if present or wanted is False else self.behind)[prefix] = None

    def aim(self, table: int, target: Target | None) -> tuple[RouteWrite, ...]:
        """Begin to rewrite a table, unless it has this target. With None, leave it unused."""
        if target is None:
            self._targets[table] = THROW
            self._rewriting.pop(table, None)
        elif self.holds(table, target) or (
            table in self._rewriting and self._targets[table] == target
        ):
            return ()
        else:
            self._targets[table], self._rewriting[table] = target, list(self._content)
        return self._marks.update({self._mark[table]: NOTHING})

    def writes(self, wanted: Wanted, most: int, *, bulk: bool) -> list[RouteWrite]:
        """About `most` of them, the `wrong` first. Without `bulk`, others only if they are few."""
        writes: list[RouteWrite] = []
        all_kinds = bulk or len(self.behind) + sum(map(len, self._rewriting.values())) <= _FEW
        for prefixes in (self.wrong, self.behind) if all_kinds else (self.wrong,):
            while prefixes and len(writes) < most:
                prefix, _ = prefixes.popitem()
                writes += self._change(prefix, wanted(prefix))
        for table, left in sorted(self._rewriting.items(), reverse=True) if all_kinds else ():
            while left and len(writes) < most:
                if (is_route := self._content.get(prefix := left.pop())) is not None:
                    writes.append(self._write(prefix, table, is_route))
            if not left:
                del self._rewriting[table]
                writes += self._marks.update(
                    {self._mark[table]: {MARKS_TABLE: self._targets[table]}}
                )
        return writes

    def _change(self, prefix: str, wanted: bool | None) -> Iterator[RouteWrite]:
        present = self._content.pop(prefix, None)
        if wanted is not None:
            self._content[prefix] = wanted
        self.routes += bool(wanted) - bool(present)
        if wanted is not present:
            yield from (self._write(prefix, table, wanted) for table in self.numbers)

    def _write(self, prefix: str, table: int, is_route: bool | None) -> RouteWrite:
        target = None if is_route is None else self._targets[table] if is_route else THROW
        return RouteWrite(prefix, table, target, None)
