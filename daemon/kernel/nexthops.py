"""The netlink form of nexthop objects, their groups, and the neighbor entries that they use."""

from __future__ import annotations

import socket
from collections.abc import Iterable, Iterator
from struct import Struct

from sidestep.core.fib.groups import Member
from sidestep.core.fib.layout import FIRST_NEXTHOP_ID, PROTOCOL
from sidestep.daemon.kernel.netlink import (
    CREATE,
    NESTED,
    REPLACE,
    U16,
    U32,
    Message,
    Netlink,
    attribute,
    attributes,
)
from sidestep.daemon.kernel.routes import ONLINK, encapsulation, packed, socket_family

_NEW_NEXTHOP, DELETE_NEXTHOP, _GET_NEXTHOP, NEW_NEIGHBOR, GET_NEIGHBOR = 104, 105, 106, 28, 30
NEXTHOP_GROUP = 1 << 31
_HEADER, _ENTRY, NEIGHBOR = Struct("=BxBxI"), Struct("=IB3x"), Struct("=B3xiHBx")
_ID, _GROUP, _GROUP_TYPE, _INTERFACE, _GATEWAY, _ENCAP_TYPE, _ENCAP = 1, 2, 3, 5, 6, 7, 8
_RESILIENT, _RESILIENCE, _BUCKETS, _IDLE_TIMER = 1, 12, 1, 2
_NEIGHBOR_ADDRESS, _FAILED, _NEVER_COLLECTED = 1, 0x20, 0x10


def member_message(number: int, member: Member) -> Message:
    ifindex, gateway = member.hop
    ipv6 = member.family == 6 or ":" in gateway
    # An IPv4 neighbor on an unnumbered link is in no subnet of ours.
    flags = ONLINK if gateway and not ipv6 else 0
    body = _HEADER.pack(socket.AF_INET6 if ipv6 else socket.AF_INET, PROTOCOL, flags)
    body += attribute(_ID, U32.pack(number)) + attribute(_INTERFACE, U32.pack(ifindex))
    body += attribute(_GATEWAY, packed(gateway)) if gateway else b""
    body += encapsulation(member.tunnel, _ENCAP_TYPE, _ENCAP) if member.tunnel else b""
    return Message(_NEW_NEXTHOP, CREATE | REPLACE, body)


def group_message(number: int, weights: Iterable[tuple[int, int]], *, ordered: bool) -> Message:
    body = _HEADER.pack(socket.AF_UNSPEC, PROTOCOL, 0) + attribute(_ID, U32.pack(number))
    body += attribute(_GROUP, b"".join(_ENTRY.pack(each, weight - 1) for each, weight in weights))
    if ordered:  # With no idle time, a better way takes the bucket even while it is busy.
        settings = attribute(_BUCKETS, U16.pack(1)) + attribute(_IDLE_TIMER, U32.pack(0))
        body += attribute(_GROUP_TYPE, U16.pack(_RESILIENT))
        body += attribute(_RESILIENCE | NESTED, settings)
    return Message(_NEW_NEXTHOP, CREATE | REPLACE, body)


def delete_message(number: int) -> Message:
    return Message(DELETE_NEXTHOP, 0, bytes(_HEADER.size) + attribute(_ID, U32.pack(number)))


def shun_messages(ifindex: int) -> Iterator[Message]:
    """A plain group gives no packets to a member whose neighbor has failed."""
    for address in ("0.0.0.0", "::"):
        body = neighbor_body(ifindex, address, _FAILED, _NEVER_COLLECTED)
        yield Message(NEW_NEIGHBOR, CREATE | REPLACE, body)


def neighbor_body(ifindex: int, address: str, state: int = 0, flags: int = 0) -> bytes:
    head = NEIGHBOR.pack(socket_family(address), ifindex, state, flags)
    return head + attribute(_NEIGHBOR_ADDRESS, packed(address))


def own_id(message: Message) -> int:
    """That of a nexthop object of sidestep's, or else 0."""
    number: int = U32.unpack(attributes(message.body, _HEADER.size)[_ID])[0]
    return number if message.body[2] == PROTOCOL and number >= FIRST_NEXTHOP_ID else 0


def remove_nexthops(netlink: Netlink) -> int:
    """Groups go first, and take their routes along. Returns how many objects there were."""
    own = list(filter(own_id, netlink.dump(_GET_NEXTHOP, bytes(_HEADER.size))))
    for message in sorted(own, key=lambda message: message.body[0] != socket.AF_UNSPEC):
        netlink.write([delete_message(own_id(message))])
    return len(own)
