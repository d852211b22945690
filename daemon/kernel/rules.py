"""Policy rules, and the carrier of links: all of netlink that pinning needs."""

from __future__ import annotations

import socket
from struct import Struct
from typing import NamedTuple

from sidestep.core.fib.layout import PROTOCOL
from sidestep.daemon.kernel.netlink import (
    CREATE,
    EXCLUSIVE,
    U32,
    Message,
    Netlink,
    attribute,
    attributes,
)

NEW_LINK, DELETE_LINK, _GET_LINK = 16, 17, 18
NEW_RULE, DELETE_RULE, _GET_RULE = 32, 33, 34
LINK_GROUP = 0x1
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}

_RULE = Struct("=BBBBBBBBI")
_LINK = Struct("=BxHiII")
_DESTINATION, _PRIORITY, _TABLE, _PROTOCOL = 1, 6, 15, 21
_LOOKUP = 1
_UP_WITH_CARRIER = 0x1 | 0x10000


class Rule(NamedTuple):
    priority: int
    family: int
    table: int
    destination: str = ""

    def message(self, *, add: bool) -> Message:
        address, _, length = self.destination.partition("/")
        family = FAMILIES[self.family]
        body = _RULE.pack(family, int(length or 0), 0, 0, 0, 0, 0, _LOOKUP, 0)
        body += attribute(_PRIORITY, U32.pack(self.priority))
        body += attribute(_TABLE, U32.pack(self.table)) + attribute(_PROTOCOL, bytes([PROTOCOL]))
        if address:
            body += attribute(_DESTINATION, socket.inet_pton(family, address))
        return Message(NEW_RULE, CREATE | EXCLUSIVE, body) if add else Message(DELETE_RULE, 0, body)


def own_rules(netlink: Netlink) -> set[Rule]:
    rules = set()
    for message in netlink.dump(_GET_RULE, bytes(_RULE.size)):
        family, length = message.body[0], message.body[1]
        found = attributes(message.body, _RULE.size)
        if found.get(_PROTOCOL) == bytes([PROTOCOL]) and family in FAMILIES.values():
            address = found.get(_DESTINATION)
            rules.add(
                Rule(
                    U32.unpack(found.get(_PRIORITY, bytes(4)))[0],
                    4 if family == socket.AF_INET else 6,
                    U32.unpack(found[_TABLE])[0],
                    f"{socket.inet_ntop(family, address)}/{length}" if address else "",
                )
            )
    return rules


def link_state(message: Message) -> tuple[int, bool] | None:
    """The interface that a link message is about, and whether it can carry packets."""
    family, _, ifindex, flags, _ = _LINK.unpack_from(message.body)
    if family != socket.AF_UNSPEC:  # A bridge reports on its ports with the same messages.
        return None
    return ifindex, message.kind == NEW_LINK and flags & _UP_WITH_CARRIER == _UP_WITH_CARRIER


def hurry_link_event(netlink: Netlink, ifindex: int) -> None:
    """Asking about a link makes the kernel act on a carrier change that it has queued."""
    netlink.write([Message(_GET_LINK, 0, _LINK.pack(0, 0, ifindex, 0, 0))])


def working_links(netlink: Netlink) -> set[int]:
    states = map(link_state, netlink.dump(_GET_LINK, bytes(_LINK.size)))
    return {state[0] for state in states if state and state[1]}
