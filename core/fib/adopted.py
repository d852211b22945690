"""What becomes of a dead daemon's routes while its successor has no plan in the kernel yet.

They may be carrying a repair, so they stay. But no test packets go along them, so a pinned one is
in doubt, and gives way wherever the IGP has a route round the failure. Nor has the forwarder a
plan, so a tunnel whose tree starts on a dead link gives way altogether.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from sidestep.core.fib.failures import ActiveFailures
from sidestep.core.fib.layout import MAIN_TABLE, TREES_TABLE, port_of
from sidestep.core.fib.routes import THROW, Entries, Hop, KernelRoute, Target
from sidestep.core.prefixes import host_prefix


def tend(
    entries: Entries,
    routes: tuple[KernelRoute, ...],
    failures: ActiveFailures,
    working: Collection[int],
    trees: Mapping[str, Target],
) -> Entries:
    """One prefix's routes. `routes` are everyone else's for it in the main table."""
    in_use = {*failures.tables, *([] if routes else [MAIN_TABLE])} & entries.keys()
    if cut := [table for table in sorted(in_use) if _is_cut(entries[table], trees, working)]:
        entries = {t: to for t, to in entries.items() if t not in cut}
        entries |= {table: THROW for table in cut if table != MAIN_TABLE}
    pinned = sorted(failures.tables & entries.keys())
    if not routes:
        ports = filter(None, map(port_of, entries))
        if pinned or any(port not in working for port in ports):
            return entries
        # The IGP has withdrawn the prefix.
        return {table: target for table, target in entries.items() if table == TREES_TABLE}
    hops = [hop for hop in routes[0].target.hops if hop.ifindex in working]
    avoided = [t for t in pinned if hops and not any(_may_cross(h, t, failures) for h in hops)]
    return {**entries, **dict.fromkeys(avoided, THROW)} if avoided else entries


def _is_cut(target: Target, trees: Mapping[str, Target], working: Collection[int]) -> bool:
    if not target.tunnel:
        return False
    tree = trees.get(host_prefix(target.tunnel.destination))
    return not (tree and any(hop.ifindex in working for hop in tree.hops))


def _may_cross(hop: Hop, table: int, failures: ActiveFailures) -> bool:
    if table not in failures.down:
        return False
    if port := port_of(table):
        return hop.ifindex == port
    # Only the database tells which neighbor a table is for.
    return not failures.latest or any(other.carries(hop) for other in failures.down[table])
