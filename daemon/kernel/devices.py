"""Interfaces, addresses and sidestep's own devices, through pyroute2."""

from __future__ import annotations

import asyncio
import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from typing import Any

from pyroute2 import AsyncIPRoute, NetlinkError

from sidestep.core.errors import SetupError
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.layout import IGP_DEVICE, IGP_GROUP, PROTOCOL, TUNNEL_DEVICE
from sidestep.daemon.kernel.interfaces import dump_links
from sidestep.daemon.kernel.netlink import Netlink

_NO_DAD = 0x2
_HOST_SCOPE = 254
_RESOLVE_NOW = 0x1
_IN_HAND = 0xDB
"""A neighbor's every state but stale and failed."""
ADDRESS_HOLDERS = ("ifb", "dummy", "bridge")
"""Kinds of device that need carry nothing, as for a further OSPF area; the best first.

A bridge with no ports loses its carrier for good when udev gives it a MAC address.
"""


@contextmanager
def _explained(action: str) -> Iterator[None]:
    try:
        yield
    except NetlinkError as error:
        fix = {
            errno.EPERM: "sidestep needs CAP_NET_ADMIN; run it as root",
            errno.EOPNOTSUPP: "the kernel lacks the driver; try `modprobe -a vxlan ifb`",
            errno.EADDRINUSE: "its UDP port is taken; set another [tunnel] port on every router",
        }.get(error.code, str(error.args[-1]))
        raise SetupError(f"cannot {action}: {fix}") from None


class Devices:
    def __init__(self) -> None:
        self._netlink: Any = AsyncIPRoute(groups=0)
        self._reader = Netlink()
        self._without_carrier: set[int] = set()
        self._replaced: set[str] = set()

    def close(self) -> None:
        self._netlink.close()
        self._reader.close()

    async def interfaces(self) -> dict[str, Interface]:
        while (links := dump_links(self._reader)) is None:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        for interface, kind, carrier in links:
            lost_carrier = interface.own and kind == "bridge" and interface.up and not carrier
            if lost_carrier and interface.name not in self._replaced:
                self._without_carrier.add(interface.index)
            interface.up &= interface.index not in self._without_carrier
        return {link.interface.name: link.interface for link in links}

    async def create(self, name: str, port: int) -> None:
        if name != TUNNEL_DEVICE:
            await self._create_holder(name)
            return
        with _explained(f"create the vxlan device {name}"):
            await self._netlink.link(
                "add",
                ifname=name,
                group=PROTOCOL,
                kind="vxlan",
                vxlan_gpe=True,
                vxlan_collect_metadata=1,
                vxlan_learning=0,
                vxlan_port=port,
                vxlan_udp_zero_csum6_rx=1,
            )

    async def _create_holder(self, name: str) -> None:
        with _explained(f"create the device {name}"):
            for kind in ADDRESS_HOLDERS:
                try:
                    await self._netlink.link("add", ifname=name, group=PROTOCOL, kind=kind)
                    return
                except NetlinkError as error:
                    if error.code != errno.EOPNOTSUPP or kind == ADDRESS_HOLDERS[-1]:
                        raise

    async def set_up(self, interface: Interface, mtu: int) -> None:
        """A bridge that has lost its carrier counts as down, and is replaced: its index changes."""
        if interface.index in self._without_carrier:
            self._without_carrier.remove(interface.index)
            self._replaced.add(interface.name)
            await self.delete(interface)
            await self._create_holder(interface.name)
            interface = (await self.interfaces())[interface.name]
        with _explained(f"bring up {interface.name}"):
            group = IGP_GROUP if interface.name == IGP_DEVICE else PROTOCOL
            settings = {"state": "up", "mtu": mtu, "group": group}
            await self._netlink.link("set", index=interface.index, **settings)

    async def delete(self, interface: Interface) -> None:
        with _explained(f"delete {interface.name}"):
            await self._netlink.link("del", index=interface.index)

    async def add_address(self, interface: Interface, address: str) -> None:
        """It has no lifetime: zebra takes a renewal for a withdrawal, and the IGP floods."""
        with _explained(f"add {address} to {interface.name}"):
            await self._netlink.addr(
                "replace",
                **_host(interface, address),
                flags=_NO_DAD if ":" in address else 0,
                # With a wider scope, a loopback address would be chosen as a packet's source.
                scope=_HOST_SCOPE if ip_address(address).is_loopback else 0,
            )

    async def remove_address(self, interface: Interface, address: str) -> None:
        with suppress(NetlinkError):
            await self._netlink.addr("del", **_host(interface, address))

    async def hardware_address(self, ifindex: int, address: str) -> str:
        """A neighbor's MAC address, if known. If it is absent or old, the kernel asks for it."""
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        neighbor = {"ifindex": ifindex, "dst": address, "family": family}
        state, mac = 0, ""
        with suppress(NetlinkError):
            for entry in await self._netlink.neigh("get", **neighbor):
                state, mac = entry["state"], entry.get("NDA_LLADDR") or ""
        if not state & _IN_HAND:
            with suppress(NetlinkError):
                await self._netlink.neigh("replace", **neighbor, flags=_RESOLVE_NOW, state=0)
        return mac


def _host(interface: Interface, address: str) -> dict[str, object]:
    return {
        "index": interface.index,
        "address": address,
        "prefixlen": 128 if ":" in address else 32,
    }
