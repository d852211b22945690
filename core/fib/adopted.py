"""What becomes of a dead daemon's routes while its successor has no plan in the kernel yet.

They may be carrying a repair, so they stay. But no test packets go along them, so a pinned one is
in doubt, and gives way wherever the IGP has a route round the failure.
"""

from __future__ import annotations

from collections.abc import Collection

from sidestep.core.fib.failures import ActiveFailures
from sidestep.core.fib.layout import TREES_TABLE, port_of
from sidestep.core.fib.routes import THROW, Entries, Hop, KernelRoute


def tend(
    entries: Entries,
    routes: tuple[KernelRoute, ...],
    failures: ActiveFailures,
    working: Collection[int],
) -> Entries:
    """One prefix's routes. `routes` are everyone else's for it in the main table."""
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


def _may_cross(hop: Hop, table: int, failures: ActiveFailures) -> bool:
    if table not in failures.down:
        return False
    if port := port_of(table):
        return hop.ifindex == port
    # Only the database tells which neighbor a table is for.
    return not failures.latest or any(other.carries(hop) for other in failures.down[table])
