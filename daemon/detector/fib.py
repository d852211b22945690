"""The detector's side of the kernel: the notices that it reads, and the writes that it makes.

Notices of routes can come by the hundred thousand, so they have a socket of their own and are read
a few at a time. If someone else deletes one of the detector's nexthops, it removes all that it has
written and starts again, for the kernel takes routes along with a nexthop and does not say which.
"""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from sidestep.core.detector import messages
from sidestep.core.detector.messages import Input, Write
from sidestep.core.fib import layout
from sidestep.core.fib.groups import Markers
from sidestep.core.fib.routes import KernelRoute, RouteChange, RouteWrite
from sidestep.core.fib.rules import Rule
from sidestep.daemon.kernel import links, nexthops, routes, rules
from sidestep.daemon.kernel.netlink import EXCLUSIVE, REPLACE, Message, Netlink

ROUTES_A_TURN = 256
"""Neither a failure nor a probe waits for a whole burst to be read."""
_RULES = [Rule(layout.CLASS_PRIORITY, family, layout.CLASS_TABLE) for family in (4, 6)]
_HARMLESS = errno.EEXIST, errno.ENOENT, errno.ESRCH, errno.EAFNOSUPPORT
"""It is so already, or the kernel has no IPv6."""


class Fib:
    def __init__(self, markers: Markers) -> None:
        self._markers = markers
        self.netlink = Netlink(buffer=1 << 20)
        groups = links.LINK_GROUP | links.ADDRESS_GROUPS | rules.RULE_GROUPS
        self.others = Netlink(groups=groups | nexthops.NEXTHOP_GROUP, buffer=4 << 20)
        """Apart from the routes' notices, so that a lost carrier is never behind a burst."""
        self.routes = Netlink(groups=routes.ROUTE_GROUPS, buffer=32 << 20)
        self.others.ignore(self.netlink.port)
        routes.keep_tables(self.routes, [layout.MAIN_TABLE, layout.CLASS_TABLE], self.netlink.port)
        self.working = links.working_links(self.netlink)
        self.deleted: list[int] = []
        """The interfaces that have gone for good, until the process takes them."""
        self._rule_is_on = False
        self._dump: Iterator[KernelRoute] | None = None

    def wipe(self) -> None:
        self.write([messages.WriteRule(on=False)])
        nexthops.remove_nexthops(self.netlink)
        left = routes.stream_routes([layout.CLASS_TABLE], layout.PROTOCOL)
        self.write([RouteWrite(layout.CLASS_TABLE, route.prefix, None) for route in left])

    def read_others(self) -> Iterator[Input]:
        notices, overflowed = self.others.events()
        for working in links.follow_carrier(self.working, notices):
            self.working = working
            yield messages.LinksSeen(working)
        self.deleted += links.deleted_links(notices)
        kinds = {notice.kind for notice in notices}
        if overflowed or any(map(links.flushes_routes, notices)):
            self.working = links.working_links(self.netlink)
            yield from (messages.LinksSeen(self.working), messages.RoutesUnsure(lost=False))
        if self._rule_is_on and (overflowed or rules.DELETE_RULE in kinds):
            self.write([messages.WriteRule(on=True)])
        if any(n.kind == nexthops.DELETE_NEXTHOP and nexthops.own_id(n) for n in notices):
            self.wipe()
            yield messages.Wiped()

    def read_routes(self) -> messages.RoutesSeen | messages.RoutesUnsure:
        notices, overflowed = self.routes.events(limit=ROUTES_A_TURN)
        if overflowed:
            return messages.RoutesUnsure(lost=True)
        changes = (
            RouteChange(route, kind == routes.NEW_ROUTE, bool(flags & (EXCLUSIVE | REPLACE)))
            for kind, flags, body in notices
            if (route := routes.decode_route(body))
            if route.table == layout.CLASS_TABLE or route.protocol != layout.PROTOCOL
        )
        return messages.RoutesSeen(tuple(changes))

    def dump(self) -> messages.RoutesDumped:
        self._dump = self._dump or routes.others_routes()
        found = tuple(islice(self._dump, ROUTES_A_TURN))
        if last := len(found) < ROUTES_A_TURN:
            self._dump = None
        return messages.RoutesDumped(found, last)

    def write(self, writes: Sequence[Write]) -> list[messages.WriteRefused]:
        todo = [(write, message) for write in writes for message in self._messages(write)]
        refusals = self.netlink.write_in_batches([message for _, message in todo])
        refused = [
            messages.WriteRefused(todo[at][0], text)
            for at, (code, text) in refusals.items()
            if code not in _HARMLESS or isinstance(todo[at][0], messages.WriteMember)
        ]
        if self._rule_is_on and any(isinstance(w, messages.DeleteNexthop) for w in writes):
            _flush_cached_routes()
        return refused

    def _messages(self, write: Write) -> list[Message]:
        match write:
            case RouteWrite():
                return [routes.route_message(write)]
            case messages.WriteMember(number, member):
                return [nexthops.member_message(number, member)]
            case messages.WriteGroup(number, weights, ordered):
                return [nexthops.group_message(number, weights, ordered=ordered)]
            case messages.DeleteNexthop(number):
                return [nexthops.delete_message(number)]
            case messages.WriteRule(on):
                self._rule_is_on = on
                # Someone may have flushed the neighbor entries since the last time.
                shunned = (m for each in self._markers if on for m in nexthops.shun_messages(each))
                return [*shunned, *(rules.rule_message(rule, add=on) for rule in _RULES)]


def _flush_cached_routes() -> None:
    """A connected IPv4 socket would go on using a deleted member until its group is rewritten."""
    with suppress(OSError):
        descriptor = os.open("/proc/sys/net/ipv4/route/flush", os.O_WRONLY)
        os.write(descriptor, b"1")
        os.close(descriptor)
