"""Interfaces with their addresses and neighbors, and sidestep's own devices among them.

pyroute2 encodes the messages. The interfaces are read without it, since that is done when a link
has just failed, and its sockets are not used, since they would cost the daemon 5 MB.
"""

from __future__ import annotations

import asyncio
import errno
import socket
from collections.abc import Mapping
from ipaddress import ip_address, ip_interface
from struct import Struct
from typing import Any

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from sidestep.core.errors import SetupError
from sidestep.core.fib.interfaces import Address, Interface
from sidestep.core.fib.layout import IGP_DEVICE, IGP_GROUP, PROTOCOL, TUNNEL_DEVICE
from sidestep.daemon.kernel.links import DELETE_ADDRESS, DELETE_LINK, GET_LINK, LINK, NEW_LINK, UP
from sidestep.daemon.kernel.netlink import (
    CREATE,
    EXCLUSIVE,
    REPLACE,
    Message,
    Netlink,
    Refusal,
    attributes,
    number,
    text,
)
from sidestep.daemon.kernel.nexthops import GET_NEIGHBOR, NEIGHBOR, NEW_NEIGHBOR, neighbor_body
from sidestep.daemon.kernel.routes import socket_family

_NAME, _MTU, _LINK_INFO, _GROUP = 3, 4, 18, 27
_KIND, _KIND_DATA, _VXLAN_PORT = 1, 2, 15
_LOOPBACK, _POINT_TO_POINT = 0x8, 0x10

_HEADER_SIZE = 16
_ADDRESS = Struct("=BBBBI")
_PEER, _LOCAL = 1, 2
_NO_DAD, _TENTATIVE, _HOST_SCOPE = 0x2, 0x40, 254
_LINK_LOCAL = "fe80::1"

_HARDWARE_ADDRESS, _RESOLVE_NOW = 2, 0x1
_IN_HAND = 0xDB
"""A neighbor's every state but stale and failed."""
_ADDRESS_HOLDERS = "ifb", "dummy", "bridge"
"""Kinds of device that need carry nothing, as for a further OSPF area; the best first.

A bridge with no ports loses its carrier for good when udev gives it a MAC address.
"""


class Devices(Netlink):
    async def interfaces(self) -> dict[str, Interface]:
        while (found := self._dump_interfaces()) is None:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        return {interface.name: interface for interface in found.values()}

    def _dump_interfaces(self) -> dict[int, Interface] | None:
        """Each with its usable addresses, or None if a change interrupted the dump."""
        links = (_interface(link.body) for link in self.stream(GET_LINK, bytes(LINK.size)))
        by_index = {interface.index: interface for interface in links}
        if self.interrupted:
            return None
        for _, _, body in self.stream(rtnl.RTM_GETADDR, bytes(_ADDRESS.size)):
            family, length, flags, _, index = _ADDRESS.unpack_from(body)
            usable = family in (socket.AF_INET, socket.AF_INET6) and not flags & _TENTATIVE
            if usable and index in by_index:
                found = attributes(body, _ADDRESS.size)
                local = socket.inet_ntop(family, found.get(_LOCAL) or found[_PEER])
                peer = found.get(_PEER)  # The kernel leaves out a peer of 0.0.0.0.
                reaches = ip_interface((peer, length) if peer else local)
                by_index[index].addresses.append(Address(local, reaches))
        return None if self.interrupted else by_index

    def groups(self) -> dict[str, int]:
        """The device group of each interface, by which a firewall may name it."""
        links = (attributes(link.body, LINK.size) for link in self.dump(GET_LINK, bytes(LINK.size)))
        return {text(found, _NAME): number(found, _GROUP) for found in links}

    def create(self, name: str, port: int) -> None:
        if name == TUNNEL_DEVICE:
            mode = {"gpe": True, "collect_metadata": 1, "learning": 0, "udp_zero_csum6_rx": 1}
            data = _named("IFLA_VXLAN", port=port, **mode)
            _check(f"create the vxlan device {name}", self._add_link(name, "vxlan", data=data))
            return
        for kind in _ADDRESS_HOLDERS:
            refusal = self._add_link(name, kind)
            if not refusal or refusal.code != errno.EOPNOTSUPP:
                break
        _check(f"create the device {name}", refusal)

    def _add_link(self, name: str, kind: str, **details: object) -> Refusal | None:
        linkinfo = _named("IFLA_INFO", kind=kind, **details)
        link = _named("IFLA", ifname=name, group=PROTOCOL, linkinfo=linkinfo)
        return self._write(NEW_LINK, CREATE | EXCLUSIVE, _encoded(ifinfmsg, link))

    def set_up(self, interface: Interface, mtu: int) -> None:
        group = IGP_GROUP if interface.name == IGP_DEVICE else PROTOCOL
        settings = _named("IFLA", mtu=mtu, group=group)
        body = _encoded(ifinfmsg, settings, index=interface.index, flags=UP, change=UP)
        _check(f"bring up {interface.name}", self._write(NEW_LINK, 0, body))

    def delete(self, interface: Interface) -> None:
        """A TUN device may have just gone by itself, with the process that held it."""
        refusal = self._write(DELETE_LINK, 0, _encoded(ifinfmsg, {}, index=interface.index))
        if refusal and refusal.code != errno.ENODEV:
            _check(f"delete {interface.name}", refusal)

    def add_address(self, interface: Interface, address: str) -> None:
        """It has no lifetime: zebra takes a renewal for a withdrawal, and the IGP floods."""
        if ":" in address:
            # ospf6d ignores a device with no link-local address, and zebra can miss the kernel's
            # own, which comes in the same instant as the device.
            self._write(rtnl.RTM_NEWADDR, CREATE | REPLACE, _host(interface, _LINK_LOCAL))
        refusal = self._write(rtnl.RTM_NEWADDR, CREATE | REPLACE, _host(interface, address))
        _check(f"add {address} to {interface.name}", refusal)

    def remove_address(self, interface: Interface, address: str) -> None:
        self._write(DELETE_ADDRESS, 0, _host(interface, address))

    def hardware_address(self, ifindex: int, address: str) -> str:
        """A neighbor's MAC address, if known. If it is absent or old, the kernel asks for it."""
        state, mac = 0, b""
        if reply := self.get(GET_NEIGHBOR, neighbor_body(ifindex, address)):
            _, _, state, _ = NEIGHBOR.unpack_from(reply.body)
            mac = attributes(reply.body, NEIGHBOR.size).get(_HARDWARE_ADDRESS, b"")
        if not state & _IN_HAND:
            body = neighbor_body(ifindex, address, flags=_RESOLVE_NOW)
            self._write(NEW_NEIGHBOR, CREATE | REPLACE, body)
        return mac.hex(":")

    def _write(self, kind: int, flags: int, body: bytes) -> Refusal | None:
        return self.write([Message(kind, flags, body)]).get(0)


def _check(action: str, refusal: Refusal | None) -> None:
    if refusal:
        fix = {
            errno.EPERM: "sidestep needs CAP_NET_ADMIN; run it as root",
            errno.EOPNOTSUPP: "the kernel lacks the driver; try `modprobe -a vxlan ifb`",
            errno.EADDRINUSE: "its UDP port is taken; set another [tunnel] port on every router",
        }.get(refusal.code, refusal.text)
        raise SetupError(f"cannot {action}: {fix}")


def _interface(body: bytes) -> Interface:
    _, _, index, flags, _ = LINK.unpack_from(body)
    found = attributes(body, LINK.size)
    name, info = text(found, _NAME), attributes(found.get(_LINK_INFO, b""))
    own = number(found, _GROUP) in (PROTOCOL, IGP_GROUP) and name.startswith("sidestep")
    is_tunnel = own and text(info, _KIND) == "vxlan"
    port = attributes(info[_KIND_DATA]).get(_VXLAN_PORT) if is_tunnel else None
    return Interface(
        index,
        name,
        up=bool(flags & UP),
        mtu=number(found, _MTU),
        loopback=bool(flags & _LOOPBACK),
        own=own,
        tunnel_port=int.from_bytes(port) if port else None,
        point_to_point=bool(flags & _POINT_TO_POINT),
    )


def _named(prefix: str, **values: object) -> dict[str, object]:
    return {"attrs": [(f"{prefix}_{name.upper()}", value) for name, value in values.items()]}


def _encoded(kind: Any, content: Mapping[str, object], **fields: object) -> bytes:
    message = kind()
    message.update(content, **fields)
    message.encode()
    return bytes(message.data[_HEADER_SIZE:])


def _host(interface: Interface, address: str) -> bytes:
    return _encoded(
        ifaddrmsg,
        _named("IFA", local=address, address=address),
        family=socket_family(address),
        index=interface.index,
        prefixlen=128 if ":" in address else 32,
        flags=_NO_DAD if ":" in address else 0,
        # With a wider scope, a loopback address would be chosen as a packet's source.
        scope=_HOST_SCOPE if ip_address(address).is_loopback else 0,
    )
