"""A copy of the main table less sidestep's own routes, kept current from the kernel's events."""

from __future__ import annotations

from dataclasses import dataclass, field

from sidestep.core.fib.layout import MAIN_TABLE, PROTOCOL, is_own_table
from sidestep.core.fib.main_table import MainTable
from sidestep.core.fib.routes import KernelRoute, own_metric
from sidestep.daemon.kernel.netlink import EXCLUSIVE, REPLACE, Netlink
from sidestep.daemon.kernel.routes import DELETE_ROUTE, GET_ROUTE, HEADER, NEW_ROUTE, decode_route
from sidestep.daemon.kernel.rules import (
    DELETE_LINK,
    DELETE_RULE,
    LINK_GROUP,
    NEW_LINK,
    NEW_RULE,
    link_state,
)

_DELETE_ADDRESS = 21
_IPV4_ADDRESSES, _IPV4_ROUTES, _IPV4_RULES = 0x10, 0x40, 0x80
_IPV6_ADDRESSES, _IPV6_ROUTES, _IPV6_RULES = 0x100, 0x400, 0x40000
_GROUPS = LINK_GROUP | _IPV4_ADDRESSES | _IPV4_ROUTES | _IPV4_RULES
_GROUPS |= _IPV6_ADDRESSES | _IPV6_ROUTES | _IPV6_RULES


@dataclass
class KernelEvents:
    prefixes: set[str] = field(default_factory=set)
    """Those whose routes in the main table changed."""
    interfaces: bool = False
    flushed: bool = False
    """A link or an address went, if only for a moment, and took routes along unannounced."""
    rules: bool = False
    unsure: bool = False
    """EventSocket were lost, or someone touched a route of sidestep's: only a dump will tell."""


def dump_routes() -> tuple[list[KernelRoute], list[KernelRoute]]:
    """sidestep's own routes, and everyone else's in the main table."""
    own, foreign = [], []
    with Netlink() as netlink:
        for message in netlink.stream(GET_ROUTE, bytes(HEADER.size)):
            if route := decode_route(message.body):
                if route.protocol == PROTOCOL:
                    own.append(route)
                elif route.table == MAIN_TABLE:
                    foreign.append(route)
    return own, foreign


class EventSocket:
    """The kernel's events, less those that sidestep's own writer causes."""

    def __init__(self, writer_port: int, buffer: int = 16 << 20) -> None:
        self.netlink = Netlink(groups=_GROUPS, buffer=buffer)
        self.netlink.ignore(writer_port)

    def drain(self, main: MainTable) -> KernelEvents:
        messages, overflowed = self.netlink.events()
        news = KernelEvents(interfaces=overflowed, rules=overflowed, unsure=overflowed)
        for message in messages:
            kind, flags, body = message
            if kind in (NEW_RULE, DELETE_RULE):
                news.rules = True
            elif kind not in (NEW_ROUTE, DELETE_ROUTE):
                news.interfaces = True
                state = link_state(message) if kind in (NEW_LINK, DELETE_LINK) else None
                news.flushed |= kind == _DELETE_ADDRESS or bool(state and not state[1])
            elif route := decode_route(body):
                in_our_place = route.metric == own_metric(route.table) and (
                    route.table == MAIN_TABLE or is_own_table(route.table)
                )
                if route.protocol == PROTOCOL or in_our_place:
                    news.unsure = True
                elif route.table == MAIN_TABLE:
                    news.prefixes.add(route.prefix)
                    if kind == NEW_ROUTE:
                        main.add(route, alone=bool(flags & (EXCLUSIVE | REPLACE)))
                    else:
                        main.delete(route)
        return news
