"""Interfaces, addresses and sidestep's own devices.

pyroute2 encodes the messages. Its sockets are not used, since they would cost the daemon 5 MB.
"""

from __future__ import annotations

import asyncio
import errno
import socket
from collections.abc import Mapping
from ipaddress import ip_address
from typing import Any

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.ndmsg import ndmsg

from sidestep.core.errors import SetupError
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.layout import IGP_DEVICE, IGP_GROUP, PROTOCOL, TUNNEL_DEVICE
from sidestep.daemon.kernel.interfaces import dump_links
from sidestep.daemon.kernel.netlink import (
    CREATE,
    EXCLUSIVE,
    REPLACE,
    U32,
    Message,
    Netlink,
    Refusal,
)

_HEADER_SIZE = 16
_NO_DAD = 0x2
_LINK_LOCAL = "fe80::1"
_HOST_SCOPE = 254
_RESOLVE_NOW = 0x1
_IN_HAND = 0xDB
"""A neighbor's every state but stale and failed."""
ADDRESS_HOLDERS = ("ifb", "dummy", "bridge")
"""Kinds of device that need carry nothing, as for a further OSPF area; the best first.

A bridge with no ports loses its carrier for good when udev gives it a MAC address.
"""


def _check(action: str, refusal: Refusal | None) -> None:
    if refusal:
        fix = {
            errno.EPERM: "sidestep needs CAP_NET_ADMIN; run it as root",
            errno.EOPNOTSUPP: "the kernel lacks the driver; try `modprobe -a vxlan ifb`",
            errno.EADDRINUSE: "its UDP port is taken; set another [tunnel] port on every router",
        }.get(refusal.code, refusal.text)
        raise SetupError(f"cannot {action}: {fix}")


class Devices:
    def __init__(self) -> None:
        self._netlink = Netlink()
        self._without_carrier: set[int] = set()
        self._replaced: set[str] = set()

    def close(self) -> None:
        self._netlink.close()

    async def interfaces(self) -> dict[str, Interface]:
        while (links := dump_links(self._netlink)) is None:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        for interface, kind, carrier in links:
            lost_carrier = interface.own and kind == "bridge" and interface.up and not carrier
            if lost_carrier and interface.name not in self._replaced:
                self._without_carrier.add(interface.index)
            interface.up &= interface.index not in self._without_carrier
        return {link.interface.name: link.interface for link in links}

    async def create(self, name: str, port: int) -> None:
        if name != TUNNEL_DEVICE:
            self._create_holder(name)
            return
        vxlan = _attributes(
            "IFLA_VXLAN", gpe=True, collect_metadata=1, learning=0, port=port, udp_zero_csum6_rx=1
        )
        _check(f"create the vxlan device {name}", self._add_link(name, kind="vxlan", data=vxlan))

    def _create_holder(self, name: str) -> None:
        for kind in ADDRESS_HOLDERS:
            refusal = self._add_link(name, kind=kind)
            if not refusal or refusal.code != errno.EOPNOTSUPP:
                break
        _check(f"create the device {name}", refusal)

    def _add_link(self, name: str, **details: object) -> Refusal | None:
        linkinfo = _attributes("IFLA_INFO", **details)
        link = _attributes("IFLA", ifname=name, group=PROTOCOL, linkinfo=linkinfo)
        return self._write(rtnl.RTM_NEWLINK, CREATE | EXCLUSIVE, _encoded(ifinfmsg, link))

    async def set_up(self, interface: Interface, mtu: int) -> None:
        """A bridge that has lost its carrier counts as down, and is replaced: its index changes."""
        if interface.index in self._without_carrier:
            self._without_carrier.remove(interface.index)
            self._replaced.add(interface.name)
            await self.delete(interface)
            self._create_holder(interface.name)
            interface = (await self.interfaces())[interface.name]
        group = IGP_GROUP if interface.name == IGP_DEVICE else PROTOCOL
        settings = _attributes("IFLA", mtu=mtu, group=group)
        body = _encoded(ifinfmsg, settings, index=interface.index, flags=IFF_UP, change=IFF_UP)
        _check(f"bring up {interface.name}", self._write(rtnl.RTM_NEWLINK, 0, body))

    async def delete(self, interface: Interface) -> None:
        """A TUN device may have just gone by itself, with the process that held it."""
        refusal = self._write(rtnl.RTM_DELLINK, 0, _encoded(ifinfmsg, {}, index=interface.index))
        if refusal and refusal.code != errno.ENODEV:
            _check(f"delete {interface.name}", refusal)

    async def add_address(self, interface: Interface, address: str) -> None:
        """It has no lifetime: zebra takes a renewal for a withdrawal, and the IGP floods."""
        if ":" in address:
            # ospf6d ignores a device with no link-local address, and zebra can miss the kernel's
            # own, which comes in the same instant as the device.
            self._write(rtnl.RTM_NEWADDR, CREATE | REPLACE, _host(interface, _LINK_LOCAL))
        refusal = self._write(rtnl.RTM_NEWADDR, CREATE | REPLACE, _host(interface, address))
        _check(f"add {address} to {interface.name}", refusal)

    async def remove_address(self, interface: Interface, address: str) -> None:
        self._write(rtnl.RTM_DELADDR, 0, _host(interface, address))

    async def hardware_address(self, ifindex: int, address: str) -> str:
        """A neighbor's MAC address, if known. If it is absent or old, the kernel asks for it."""
        neighbor = {
            "ifindex": ifindex,
            "family": _family(address),
            **_attributes("NDA", dst=address),
        }
        state, mac = 0, ""
        if reply := self._netlink.get(rtnl.RTM_GETNEIGH, _encoded(ndmsg, neighbor)):
            header = U32.pack(_HEADER_SIZE + len(reply.body)).ljust(_HEADER_SIZE, b"\0")
            entry = ndmsg(header + reply.body)
            entry.decode()
            state, mac = entry["state"], entry.get("NDA_LLADDR") or ""
        if not state & _IN_HAND:
            body = _encoded(ndmsg, neighbor, flags=_RESOLVE_NOW)
            self._write(rtnl.RTM_NEWNEIGH, CREATE | REPLACE, body)
        return mac

    def _write(self, kind: int, flags: int, body: bytes) -> Refusal | None:
        return self._netlink.write([Message(kind, flags, body)]).get(0)


def _attributes(prefix: str, **values: object) -> dict[str, object]:
    return {"attrs": [(f"{prefix}_{name.upper()}", value) for name, value in values.items()]}


def _encoded(kind: Any, content: Mapping[str, object], **fields: object) -> bytes:
    message = kind()
    message.update(content, **fields)
    message.encode()
    return bytes(message.data[_HEADER_SIZE:])


def _family(address: str) -> int:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _host(interface: Interface, address: str) -> bytes:
    return _encoded(
        ifaddrmsg,
        _attributes("IFA", local=address, address=address),
        family=_family(address),
        index=interface.index,
        prefixlen=128 if ":" in address else 32,
        flags=_NO_DAD if ":" in address else 0,
        # With a wider scope, a loopback address would be chosen as a packet's source.
        scope=_HOST_SCOPE if ip_address(address).is_loopback else 0,
    )
