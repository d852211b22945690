"""The netlink form of policy rules: sidestep's, and its operator's."""

from __future__ import annotations

import errno
import socket
from collections.abc import Iterable, Iterator
from struct import Struct

from sidestep.core.fib.layout import CLASS_PRIORITY, IGP_GROUP, PROTOCOL
from sidestep.core.fib.rules import RoutingRule, Rule
from sidestep.daemon.kernel.netlink import (
    CREATE,
    EXCLUSIVE,
    U32,
    Message,
    Netlink,
    Refusal,
    attribute,
    attributes,
    number,
    text,
)

NEW_RULE, DELETE_RULE, _GET_RULE = 32, 33, 34
RULE_GROUPS = 0x80 | 0x40000
_VERSIONS: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 6}

_RULE = Struct("=BBBBBBBBI")
_DESTINATION, _SOURCE, _PRIORITY, _TABLE, _PROTOCOL = 1, 2, 6, 15, 21
_IIFNAME, _TUNNEL_ID, _SUPPRESSED_GROUP, _SUPPRESSED_LENGTH, _OIFNAME, _L3MDEV = (
    3,
    12,
    13,
    14,
    17,
    19,
)
_LOOKUP, _NOP, _INVERT = 1, 3, 0x2


def rule_message(rule: Rule, *, add: bool) -> Message:
    family = socket.AF_INET if rule.family == 4 else socket.AF_INET6
    ends = {_DESTINATION: rule.destination.partition("/"), _SOURCE: rule.source.partition("/")}
    lengths = (int(length or 0) for _, _, length in ends.values())
    body = _RULE.pack(family, *lengths, 0, 0, 0, 0, _LOOKUP, 0)
    body += attribute(_PRIORITY, U32.pack(rule.priority))
    body += attribute(_TABLE, U32.pack(rule.table)) + attribute(_PROTOCOL, bytes([PROTOCOL]))
    for end, (address, _, _) in ends.items():
        body += attribute(end, socket.inet_pton(family, address)) if address else b""
    if rule.vni:
        body += attribute(_TUNNEL_ID, rule.vni.to_bytes(8))
    if rule.skips_the_igps:
        body += attribute(_SUPPRESSED_GROUP, U32.pack(IGP_GROUP))
    return Message(NEW_RULE, CREATE | EXCLUSIVE, body) if add else Message(DELETE_RULE, 0, body)


def write_rules(netlink: Netlink, changes: Iterable[tuple[Rule, bool]]) -> list[Refusal]:
    """Add each rule that is paired with true, and remove the others. If that is so, it is fine."""
    refusals = netlink.write([rule_message(rule, add=add) for rule, add in changes])
    return [each for each in refusals.values() if each.code not in (errno.EEXIST, errno.ENOENT)]


def _prefix(body: bytes, found: dict[int, bytes], end: int) -> str:
    """The header has the two lengths at the positions that are also their attributes' numbers."""
    return f"{socket.inet_ntop(body[0], found[end])}/{body[end]}" if body[end] else ""


def _dump(netlink: Netlink, *, own: bool) -> Iterator[tuple[bytes, dict[int, bytes]]]:
    for _, _, body in netlink.dump(_GET_RULE, bytes(_RULE.size)):
        found = attributes(body, _RULE.size)
        if body[0] in _VERSIONS and own == (found.get(_PROTOCOL) == bytes([PROTOCOL])):
            yield body, found


def is_about_the_class_rule(notice: Message) -> bool:
    found = attributes(notice.body, _RULE.size) if notice.kind in (NEW_RULE, DELETE_RULE) else {}
    return found.get(_PROTOCOL) == bytes([PROTOCOL]) and number(found, _PRIORITY) == CLASS_PRIORITY


def own_rules(netlink: Netlink) -> frozenset[Rule]:
    return frozenset(
        Rule(
            number(found, _PRIORITY),
            _VERSIONS[body[0]],
            number(found, _TABLE),
            _prefix(body, found, _DESTINATION),
            int.from_bytes(found.get(_TUNNEL_ID, b"")),
            _prefix(body, found, _SOURCE),
        )
        for body, found in _dump(netlink, own=True)
    )


def operators_rules(netlink: Netlink) -> Iterator[RoutingRule]:
    """All but sidestep's own, in the kernel's order."""
    for body, found in _dump(netlink, own=False):
        family, _, _, tos, _, _, _, action, flags = _RULE.unpack_from(body)
        if found.get(_SUPPRESSED_LENGTH) == b"\xff" * 4:
            del found[_SUPPRESSED_LENGTH]
        inverted = bool(flags & _INVERT)
        selectors = found.keys() - {_DESTINATION, _PRIORITY, _TABLE, _PROTOCOL}
        local = text(found, _IIFNAME) == "lo" or bool(selectors & {_OIFNAME, _L3MDEV})
        if action != _NOP:
            yield RoutingRule(
                number(found, _PRIORITY),
                _VERSIONS[family],
                number(found, _TABLE) if action == _LOOKUP else 0,
                "" if inverted else _prefix(body, found, _DESTINATION),
                selective=bool(selectors or tos or inverted),
                only_local=local and not inverted,
            )
