"""The netlink form of policy rules."""

from __future__ import annotations

import errno
import socket
from collections.abc import Iterable
from struct import Struct

from sidestep.core.fib.layout import CLASS_TABLE, IGP_GROUP, PROTOCOL
from sidestep.core.fib.rules import Rule
from sidestep.daemon.kernel.netlink import (
    CREATE,
    EXCLUSIVE,
    U32,
    Message,
    Netlink,
    Refusal,
    attribute,
    attributes,
)

NEW_RULE, DELETE_RULE, _GET_RULE = 32, 33, 34
RULE_EVENTS = NEW_RULE, DELETE_RULE
RULE_GROUPS = 0x80 | 0x40000
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}

_RULE = Struct("=BBBBBBBBI")
_DESTINATION, _PRIORITY, _TABLE, _PROTOCOL = 1, 6, 15, 21
_TUNNEL_ID, _SUPPRESSED_GROUP = 12, 13
_LOOKUP = 1


def rule_message(rule: Rule, *, add: bool) -> Message:
    address, _, length = rule.destination.partition("/")
    family = FAMILIES[rule.family]
    body = _RULE.pack(family, int(length or 0), 0, 0, 0, 0, 0, _LOOKUP, 0)
    body += attribute(_PRIORITY, U32.pack(rule.priority))
    body += attribute(_TABLE, U32.pack(rule.table)) + attribute(_PROTOCOL, bytes([PROTOCOL]))
    if address:
        body += attribute(_DESTINATION, socket.inet_pton(family, address))
    if rule.vni:
        body += attribute(_TUNNEL_ID, rule.vni.to_bytes(8))
    if rule.table == CLASS_TABLE:
        body += attribute(_SUPPRESSED_GROUP, U32.pack(IGP_GROUP))
    return Message(NEW_RULE, CREATE | EXCLUSIVE, body) if add else Message(DELETE_RULE, 0, body)


def write_rules(netlink: Netlink, changes: Iterable[tuple[Rule, bool]]) -> list[Refusal]:
    """Add each rule that is paired with true, and remove the others. If that is so, it is fine."""
    refusals = netlink.write([rule_message(rule, add=add) for rule, add in changes])
    return [each for each in refusals.values() if each.code not in (errno.EEXIST, errno.ENOENT)]


def decode_rule(body: bytes) -> Rule | None:
    """None unless it is sidestep's."""
    family, length, found = body[0], body[1], attributes(body, _RULE.size)
    if family not in FAMILIES.values() or found.get(_PROTOCOL) != bytes([PROTOCOL]):
        return None
    address = found.get(_DESTINATION)
    return Rule(
        U32.unpack(found.get(_PRIORITY, bytes(4)))[0],
        4 if family == socket.AF_INET else 6,
        U32.unpack(found[_TABLE])[0],
        f"{socket.inet_ntop(family, address)}/{length}" if address else "",
        int.from_bytes(found.get(_TUNNEL_ID, b"")),
    )


def own_rules(netlink: Netlink) -> frozenset[Rule]:
    messages = netlink.dump(_GET_RULE, bytes(_RULE.size))
    return frozenset(filter(None, (decode_rule(message.body) for message in messages)))
