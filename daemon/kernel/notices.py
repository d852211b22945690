"""Reads the kernel's notices of what the daemon looks after: links, trees, rules and settings."""

from __future__ import annotations

from typing import NamedTuple

from sidestep.core.fib.layout import TREES_TABLE
from sidestep.daemon.kernel.links import ADDRESS_GROUPS, LINK_GROUP
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.routes import ROUTE_GROUPS, keep_tables
from sidestep.daemon.kernel.rules import RULE_GROUPS, is_about_the_class_rule

_NETCONF_EVENTS = 80, 81
_NETCONF = 0x800000 | 0x1000000
_GROUPS = LINK_GROUP | RULE_GROUPS | ROUTE_GROUPS | ADDRESS_GROUPS | _NETCONF


class News(NamedTuple):
    changed: bool
    settings: bool
    """An interface's sysctl has changed, such as `rp_filter`."""


class Notices:
    """Those that the daemon's own writes cause are left out."""

    def __init__(self, writer_port: int) -> None:
        self.netlink = Netlink(groups=_GROUPS, buffer=1 << 20)
        keep_tables(self.netlink, [TREES_TABLE], writer_port)

    def drain(self) -> News:
        """The classes' rule is the detector's, and comes and goes with each change."""
        notices, overflowed = self.netlink.events()
        settings = [n.kind in _NETCONF_EVENTS for n in notices if not is_about_the_class_rule(n)]
        return News(overflowed or not all(settings), any(settings))
