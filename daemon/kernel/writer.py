"""Sends route writes in batches."""

from __future__ import annotations

import errno
from collections.abc import Sequence

from sidestep.core.fib.installed import Refusal, RouteWrite
from sidestep.core.fib.layout import MAIN_TABLE
from sidestep.core.fib.routes import own_metric
from sidestep.daemon.kernel.netlink import Message, Netlink
from sidestep.daemon.kernel.routes import add_route, delete_route

BATCH = 64
"""About half a millisecond in the kernel: the longest that a pin can wait for a core."""


def write_routes(netlink: Netlink, writes: Sequence[RouteWrite]) -> list[Refusal]:
    refusals = []
    for start in range(0, len(writes), BATCH):
        batch = writes[start : start + BATCH]
        for position, (code, text) in netlink.write(list(map(_message, batch))).items():
            went_with_its_link = not batch[position].target and code in (errno.ESRCH, errno.ENOENT)
            if not went_with_its_link:
                refusals.append(Refusal(batch[position], text))
    return refusals


def _message(write: RouteWrite) -> Message:
    prefix, table, target, previous = write
    if target is None:
        return delete_route(table, prefix, own_metric(table))
    # A replace ignores who owns the route, so in the main table only ours may go.
    return add_route(table, prefix, target, replace=previous is not None or table != MAIN_TABLE)
