"""Which links can carry packets, and their counters."""

from __future__ import annotations

import socket
from collections.abc import Iterable, Iterator
from struct import Struct

from sidestep.daemon.kernel.netlink import Message, Netlink, attributes

NEW_LINK, DELETE_LINK, GET_LINK = 16, 17, 18
DELETE_ADDRESS = 21
LINK_GROUP, ADDRESS_GROUPS = 0x1, 0x10 | 0x100

LINK = Struct("=BxHiII")
_STATISTICS = 23
_RECEIVED_BYTES, _DROPPED_ON_SENDING = Struct("=16xQ"), Struct("=56xQ")
UP = 0x1
_UP_WITH_CARRIER = UP | 0x10000


def _link_state(message: Message) -> tuple[int, bool] | None:
    """The interface that a link message is about, and whether it can carry packets."""
    if message.kind not in (NEW_LINK, DELETE_LINK):
        return None
    family, _, ifindex, flags, _ = LINK.unpack_from(message.body)
    if family != socket.AF_UNSPEC:  # A bridge reports on its ports with the same messages.
        return None
    return ifindex, message.kind == NEW_LINK and flags & _UP_WITH_CARRIER == _UP_WITH_CARRIER


def working_links(netlink: Netlink) -> frozenset[int]:
    states = map(_link_state, netlink.dump(GET_LINK, bytes(LINK.size)))
    return frozenset(state[0] for state in states if state and state[1])


def follow_carrier(working: frozenset[int], notices: Iterable[Message]) -> Iterator[frozenset[int]]:
    """The links that work, after each notice that changes which they are."""
    for ifindex, works in filter(None, map(_link_state, notices)):
        if works != (ifindex in working):
            yield (working := working ^ {ifindex})


def flushes_routes(notice: Message) -> bool:
    """Whether an address has gone or a link was shut down. Their routes go with no notice."""
    if notice.kind != NEW_LINK:
        return notice.kind == DELETE_ADDRESS
    *_, flags, changed = LINK.unpack_from(notice.body)
    return bool(changed & ~flags & UP)


def deleted_links(notices: Iterable[Message]) -> list[int]:
    states = (_link_state(notice) for notice in notices if notice.kind == DELETE_LINK)
    return [ifindex for ifindex, _ in filter(None, states)]


def received_bytes(netlink: Netlink, ifindex: int) -> int:
    """Asking also makes the kernel act on a carrier change that it has queued."""
    return _counter(netlink, ifindex, _RECEIVED_BYTES)


def unsent_packets(netlink: Netlink, ifindex: int) -> int:
    return _counter(netlink, ifindex, _DROPPED_ON_SENDING)


def _counter(netlink: Netlink, ifindex: int, place: Struct) -> int:
    reply = netlink.get(GET_LINK, LINK.pack(0, 0, ifindex, 0, 0))
    statistics = reply and attributes(reply.body, LINK.size).get(_STATISTICS)
    return place.unpack_from(statistics)[0] if statistics else 0
