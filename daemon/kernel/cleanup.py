"""Removes all that sidestep put in the kernel, by what the kernel says is there."""

from __future__ import annotations

import asyncio
from contextlib import closing

from sidestep.core.errors import SetupError
from sidestep.core.fib.layout import EXIT_TABLES, PROTOCOL
from sidestep.daemon.kernel.devices import Devices
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.routes import delete_route, stream_routes
from sidestep.daemon.kernel.rules import own_rules, rule_message
from sidestep.daemon.kernel.sysctl import Sysctls
from sidestep.daemon.kernel.tunnel_filter import remove_tunnel_filter
from sidestep.daemon.kernel.writer import BATCH

_AT_ONCE, _ROUTES_A_SECOND = 10_000, 30_000
"""zebra hears of each, and exits if it falls too far behind."""


async def remove_all() -> dict[str, int]:
    """Returns how many of each kind of thing went."""
    with Netlink(buffer=1 << 20) as netlink, closing(Devices()) as devices:
        rules, routes = own_rules(netlink), list(stream_routes(protocol=PROTOCOL))
        routes.sort(key=lambda route: route.table in EXIT_TABLES)
        messages = [rule_message(rule, add=False) for rule in rules]
        messages += [delete_route(route.table, route.prefix, route.metric) for route in routes]
        for start in range(0, len(messages), BATCH):
            netlink.write(messages[start : start + BATCH])
            if start > _AT_ONCE:
                await asyncio.sleep(BATCH / _ROUTES_A_SECOND)
        own = [interface for interface in (await devices.interfaces()).values() if interface.own]
        for interface in own:
            await devices.delete(interface)
        if left := len(own_rules(netlink)) + len(list(stream_routes(protocol=PROTOCOL))):
            raise SetupError(f"the kernel kept {left} routes and rules; run `sidestep cleanup`")
    return {
        "routes": len(routes),
        "rules": len(rules),
        "devices": len(own),
        "filters": int(remove_tunnel_filter()),
        "sysctls": Sysctls().restore(),
    }
