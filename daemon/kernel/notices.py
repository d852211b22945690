"""Reads the kernel's notices of what the daemon looks after: links, trees, rules and settings."""

from __future__ import annotations

from typing import NamedTuple

from sidestep.core.fib.layout import CLASS_TABLE, TREES_TABLE
from sidestep.daemon.kernel.links import ADDRESS_GROUPS, LINK_GROUP
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.routes import ROUTE_GROUPS, keep_tables
from sidestep.daemon.kernel.rules import RULE_EVENTS, RULE_GROUPS, decode_rule

_NETCONF_EVENTS = 80, 81
_NETCONF = 0x800000 | 0x1000000
_GROUPS = LINK_GROUP | RULE_GROUPS | ROUTE_GROUPS | ADDRESS_GROUPS | _NETCONF


class News(NamedTuple):
    changed: bool
    settings: bool
    """An interface's sysctl has changed, such as `rp_filter`."""


class Notices:
    """Less those that the daemon's own writes cause."""

    def __init__(self, writer_port: int) -> None:
        self.netlink = Netlink(groups=_GROUPS, buffer=1 << 20)
        keep_tables(self.netlink, [TREES_TABLE], writer_port)

    def drain(self) -> News:
        messages, changed = self.netlink.events()
        for kind, _, body in messages:
            detectors = kind in RULE_EVENTS and (r := decode_rule(body)) and r.table == CLASS_TABLE
            changed |= not (detectors or kind in _NETCONF_EVENTS)
        return News(changed, any(message.kind in _NETCONF_EVENTS for message in messages))
