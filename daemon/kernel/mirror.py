"""Reads the kernel's changes to routes, links, rules and settings."""

from __future__ import annotations

from dataclasses import dataclass, field

from sidestep.core.fib.layout import EXIT_TABLES, MAIN_TABLE, PROTOCOL, is_own_table
from sidestep.core.fib.main_table import RouteChange
from sidestep.core.fib.routes import own_metric
from sidestep.daemon.kernel.links import LINK_GROUP, link_state
from sidestep.daemon.kernel.netlink import EXCLUSIVE, REPLACE, Netlink
from sidestep.daemon.kernel.routes import (
    DELETE_ROUTE,
    NEW_ROUTE,
    ROUTE_GROUPS,
    decode_route,
)
from sidestep.daemon.kernel.rules import RULE_EVENTS, RULE_GROUPS

_DELETE_ADDRESS = 21
_IPV4_ADDRESSES, _IPV6_ADDRESSES = 0x10, 0x100
_NETCONF_EVENTS = 80, 81
_NETCONF = 0x800000 | 0x1000000
_GROUPS = LINK_GROUP | RULE_GROUPS | ROUTE_GROUPS | _IPV4_ADDRESSES | _IPV6_ADDRESSES | _NETCONF


@dataclass
class KernelEvents:
    routes: list[RouteChange] = field(default_factory=list)
    """Others' changes to the main table."""
    interfaces: bool = False
    flushed: bool = False
    """A link or an address went, if only for a moment, and took routes along unannounced."""
    rules: bool = False
    settings: bool = False
    """An interface's sysctl has changed, such as `rp_filter`."""
    unsure: bool = False
    """Events were lost, or someone touched a route of sidestep's: only a dump will tell."""
    damaged: set[int] = field(default_factory=set)
    """The exits' tables that someone has touched. No dump has those."""


class EventSocket:
    """The kernel's events, less those that sidestep's own writer causes."""

    def __init__(self, writer_port: int, buffer: int = 16 << 20) -> None:
        self.netlink = Netlink(groups=_GROUPS, buffer=buffer)
        self.netlink.ignore(writer_port)

    def drain(self) -> KernelEvents:
        messages, overflowed = self.netlink.events()
        news = KernelEvents(interfaces=overflowed, rules=overflowed, unsure=overflowed)
        for message in messages:
            kind, flags, body = message
            if kind in RULE_EVENTS:
                news.rules = True
            elif kind in _NETCONF_EVENTS:
                news.settings = True
            elif kind not in (NEW_ROUTE, DELETE_ROUTE):
                news.interfaces = True
                state = link_state(message)
                news.flushed |= kind == _DELETE_ADDRESS or bool(state and not state[1])
            elif route := decode_route(body):
                in_our_place = route.metric == own_metric(route.table) and (
                    route.table == MAIN_TABLE or is_own_table(route.table)
                )
                if route.table in EXIT_TABLES:
                    news.damaged.add(route.table)
                elif route.protocol == PROTOCOL or in_our_place:
                    news.unsure = True
                elif route.table == MAIN_TABLE:
                    alone = bool(flags & (EXCLUSIVE | REPLACE))
                    news.routes.append(RouteChange(route, kind == NEW_ROUTE, alone))
        return news
