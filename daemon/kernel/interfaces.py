"""Reads the interfaces and their addresses.

They are read again when a link fails, which is when time is dearest; hence no pyroute2.
"""

from __future__ import annotations

import os
import socket
from ipaddress import ip_interface
from struct import Struct
from typing import NamedTuple

from sidestep.core.fib.interfaces import Address, Interface
from sidestep.core.fib.layout import IGP_GROUP, PROTOCOL
from sidestep.daemon.kernel.links import GET_LINK, LINK
from sidestep.daemon.kernel.netlink import U32, Netlink, attributes

_GET_ADDRESS = 22
_ADDRESS = Struct("=BBBxI")
_NAME, _MTU, _LINK_INFO, _GROUP = 3, 4, 18, 27
_KIND, _KIND_DATA, _VXLAN_PORT = 1, 2, 15
_PEER, _LOCAL = 1, 2
_UP, _LOOPBACK, _POINT_TO_POINT, _CARRIER = 0x1, 0x8, 0x10, 0x10000
_TENTATIVE = 0x40
_OWN_GROUPS = U32.pack(PROTOCOL), U32.pack(IGP_GROUP)


class Link(NamedTuple):
    interface: Interface
    kind: str
    carrier: bool


def dump_links(netlink: Netlink) -> list[Link] | None:
    """Every link with its usable addresses, or None if a change interrupted the dump."""
    links = [_link(message.body) for message in netlink.stream(GET_LINK, bytes(LINK.size))]
    if netlink.interrupted:
        return None
    by_index = {link.interface.index: link.interface for link in links}
    for message in netlink.stream(_GET_ADDRESS, bytes(_ADDRESS.size)):
        family, length, flags, index = _ADDRESS.unpack_from(message.body)
        usable = family in (socket.AF_INET, socket.AF_INET6) and not flags & _TENTATIVE
        if usable and index in by_index:
            found = attributes(message.body, _ADDRESS.size)
            local = socket.inet_ntop(family, found.get(_LOCAL) or found[_PEER])
            peer = found.get(_PEER)  # The kernel leaves out a peer of 0.0.0.0.
            reaches = ip_interface((peer, length) if peer else local)
            by_index[index].addresses.append(Address(local, reaches))
    return None if netlink.interrupted else links


def _link(body: bytes) -> Link:
    _, _, index, flags, _ = LINK.unpack_from(body)
    found = attributes(body, LINK.size)
    name = os.fsdecode(found[_NAME].rstrip(b"\0"))
    own = found.get(_GROUP) in _OWN_GROUPS and name.startswith("sidestep")
    info = attributes(found.get(_LINK_INFO, b""))
    kind = info.get(_KIND, b"").rstrip(b"\0").decode()
    port = attributes(info[_KIND_DATA]).get(_VXLAN_PORT) if own and kind == "vxlan" else None
    interface = Interface(
        index,
        name,
        up=bool(flags & _UP),
        mtu=U32.unpack(found[_MTU])[0],
        loopback=bool(flags & _LOOPBACK),
        own=own,
        tunnel_port=int.from_bytes(port, "big") if port else None,
        point_to_point=bool(flags & _POINT_TO_POINT),
    )
    return Link(interface, kind, bool(flags & _CARRIER))
