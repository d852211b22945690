"""The netlink form of policy rules."""

from __future__ import annotations

import errno
import socket
from collections.abc import Iterable
from struct import Struct

from sidestep.core.fib.layout import LAST_PRIORITY, PROTOCOL, TREES_PRIORITY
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
_PORT_RANGE = Struct("=HH")
_DESTINATION, _PRIORITY, _TABLE, _PROTOCOL = 1, 6, 15, 21
_IP_PROTOCOL, _SOURCE_PORTS, _DESTINATION_PORTS = 22, 23, 24
_LOOKUP = 1


def rule_message(rule: Rule, *, add: bool) -> Message:
    address, _, length = rule.destination.partition("/")
    family = FAMILIES[rule.family]
    body = _RULE.pack(family, int(length or 0), 0, 0, 0, 0, 0, _LOOKUP, 0)
    body += attribute(_PRIORITY, U32.pack(rule.priority))
    body += attribute(_TABLE, U32.pack(rule.table)) + attribute(_PROTOCOL, bytes([PROTOCOL]))
    if address:
        body += attribute(_DESTINATION, socket.inet_pton(family, address))
    if rule.udp_port:
        ports = _PORT_RANGE.pack(rule.udp_port, rule.udp_port)
        body += attribute(_IP_PROTOCOL, bytes([socket.IPPROTO_UDP]))
        body += attribute(_SOURCE_PORTS, ports) + attribute(_DESTINATION_PORTS, ports)
    return Message(NEW_RULE, CREATE | EXCLUSIVE, body) if add else Message(DELETE_RULE, 0, body)


def write_rules(netlink: Netlink, changes: Iterable[tuple[Rule, bool]]) -> list[Refusal]:
    """Add each rule that is paired with true, and remove the others. If that is so, it is fine."""
    refusals = netlink.write([rule_message(rule, add=add) for rule, add in changes])
    return [each for each in refusals.values() if each.code not in (errno.EEXIST, errno.ENOENT)]


def dump_rules(netlink: Netlink) -> tuple[frozenset[Rule], bool]:
    """sidestep's own rules, and whether anyone else has one behind the trees' rule."""
    own, owner_behind = set(), False
    for message in netlink.dump(_GET_RULE, bytes(_RULE.size)):
        family, length = message.body[0], message.body[1]
        if family not in FAMILIES.values():
            continue
        found = attributes(message.body, _RULE.size)
        priority = U32.unpack(found.get(_PRIORITY, bytes(4)))[0]
        if found.get(_PROTOCOL) != bytes([PROTOCOL]):
            owner_behind |= TREES_PRIORITY < priority <= LAST_PRIORITY
            continue
        address = found.get(_DESTINATION)
        own.add(
            Rule(
                priority,
                4 if family == socket.AF_INET else 6,
                U32.unpack(found[_TABLE])[0],
                f"{socket.inet_ntop(family, address)}/{length}" if address else "",
                _PORT_RANGE.unpack(found.get(_DESTINATION_PORTS, bytes(4)))[0],
            )
        )
    return frozenset(own), owner_behind


def own_rules(netlink: Netlink) -> frozenset[Rule]:
    return dump_rules(netlink)[0]
