"""Which table each exit's recursive routes take just now.

A tunnel that fails gives way at once, and not when the daemon gets round to it: one rule carries
all of an exit's prefixes, and a dead exit must not hold on to them.
"""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Iterator

from sidestep.core.control.detect.messages import ExitTables, ExitTunnel
from sidestep.core.fib import layout
from sidestep.core.fib.paths import Path
from sidestep.core.fib.rules import Rule


def _tunnels(tables: ExitTables, pinned: Collection[int], frozen: bool) -> list[ExitTunnel]:
    """Those that are called for. The colors that get round more of the failures come first."""
    repairs = [tunnel for table in sorted(pinned) for tunnel in tables.pinned.get(table, ())]
    return [*(tables.steered if frozen else ()), *sorted(repairs, key=lambda t: -repairs.count(t))]


def exit_paths(exits: Iterable[ExitTables], pinned: Collection[int], *, frozen: bool) -> set[Path]:
    return {tunnel.path for tables in exits for tunnel in _tunnels(tables, pinned, frozen)}


def exit_rules(
    exits: Iterable[ExitTables],
    pinned: Collection[int],
    failed: Container[Path],
    lifted: Container[str] | None,
    *,
    frozen: bool,
) -> Iterator[Rule]:
    """`lifted` are the IGP's prefixes whose old routes are in doubt, and None stands for all."""
    for tables in exits:
        for priority, tunnels in (
            (layout.TREES_PRIORITY, _tunnels(tables, pinned, frozen)),
            (layout.EXIT_STANDBY_PRIORITY, _tunnels(tables, tables.pinned, False)),
        ):
            if working := [tunnel.table for tunnel in tunnels if tunnel.path not in failed]:
                yield Rule(priority, tables.family, working[0])
        trusted = lifted is not None and not any(prefix in lifted for prefix in tables.resolving)
        if frozen and tables.kept and trusted and not any(p in failed for p in tables.witnesses):
            yield Rule(layout.FREEZE_PRIORITY, tables.family, tables.kept)
