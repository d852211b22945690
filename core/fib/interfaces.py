"""The kernel's interfaces and their addresses as values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import NamedTuple, Protocol, runtime_checkable


@runtime_checkable
class IpInterface(Protocol):
    """An `ipaddress` interface of either version."""

    @property
    def ip(self) -> IPv4Address | IPv6Address: ...

    @property
    def network(self) -> IPv4Network | IPv6Network: ...


class Address(NamedTuple):
    local: str
    reaches: IpInterface
    """The subnet, or the peer of a point-to-point address."""


@dataclass
class Interface:
    index: int
    name: str
    up: bool = True
    mtu: int = 1500
    loopback: bool = False
    own: bool = False
    tunnel_port: int | None = None
    point_to_point: bool = False
    addresses: list[Address] = field(default_factory=list)

    def address_facing(self, neighbor: str) -> str:
        """This interface's address in the neighbor's subnet, or nothing."""
        address = ip_address(neighbor)
        return next((own.local for own in self.addresses if address in own.reaches.network), "")


Interfaces = Mapping[str, Interface]
