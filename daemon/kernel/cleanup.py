"""Removes what sidestep put in the kernel, by what the kernel says is there."""

from __future__ import annotations

import asyncio
from collections.abc import Container

from sidestep.core.errors import SetupError
from sidestep.core.fib.layout import MAIN_TABLE, PROTOCOL
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.netlink import BATCH, Netlink
from sidestep.daemon.kernel.nexthops import remove_nexthops
from sidestep.daemon.kernel.routes import delete_route, stream_routes
from sidestep.daemon.kernel.rules import own_rules, rule_message
from sidestep.daemon.kernel.sysctl import Sysctls
from sidestep.daemon.kernel.tunnel_filter import remove_tunnel_filter

_AT_ONCE, _ROUTES_A_SECOND = 10_000, 30_000
"""zebra hears of each, and exits if it falls too far behind."""


async def sweep(kept_tables: Container[int] = ()) -> dict[str, int]:
    """Remove sidestep's rules and routes, but for those of some tables."""
    with Netlink(buffer=1 << 20) as netlink:
        removed = 0
        # Rules that differ only in what is not decoded look alike, so it may take a second round.
        while rules := [rule for rule in own_rules(netlink) if rule.table not in kept_tables]:
            if len(netlink.write([rule_message(rule, add=False) for rule in rules])) == len(rules):
                break
            removed += len(rules)
        routes = [r for r in stream_routes(protocol=PROTOCOL) if r.table not in kept_tables]
        # With the rules gone, only the main table's routes still carry traffic.
        routes.sort(key=lambda route: route.table != MAIN_TABLE)
        for start in range(0, len(routes), BATCH):
            netlink.write([delete_route(*route[:3]) for route in routes[start : start + BATCH]])
            if start > _AT_ONCE:
                await asyncio.sleep(BATCH / _ROUTES_A_SECOND)
    return {"routes": len(routes), "rules": removed}


async def remove_all() -> dict[str, int]:
    """Returns how many of each kind of thing went."""
    removed = await sweep()
    with Devices(buffer=1 << 20) as netlink:
        nexthops = remove_nexthops(netlink)
        own = [interface for interface in (await netlink.interfaces()).values() if interface.own]
        for interface in own:
            netlink.delete(interface)
        if left := len(own_rules(netlink)) + len(list(stream_routes(protocol=PROTOCOL))):
            raise SetupError(f"the kernel kept {left} routes and rules; run `sidestep cleanup`")
    return removed | {
        "nexthops": nexthops,
        "devices": len(own),
        "filters": int(remove_tunnel_filter()),
        "sysctls": Sysctls().restore(),
    }
