"""A firewall as values, whichever tool wrote it. Only a few kinds of test are understood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from ipaddress import ip_network
from typing import NamedTuple

Span = tuple[int, int]
"""The first and the last number."""
Value = Span | str
"""A name may end in `*`."""
Packet = Mapping[str, int | str]
"""What is known of a packet, by `Key`."""

PROTOCOLS = {"icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "ipv6-icmp": 58}
PROTOCOLS |= {"icmpv6": 58, "ospf": 89, "pim": 103, "vrrp": 112}
_IPV4_MAPPED = 0xFFFF << 32


class Key(StrEnum):
    IIFNAME = auto()
    OIFNAME = auto()
    IIFGROUP = auto()
    OIFGROUP = auto()
    FAMILY = auto()
    PROTOCOL = auto()
    SADDR = auto()
    DADDR = auto()
    DPORT = auto()
    ICMPV6_TYPE = auto()
    STATE = auto()


class Hook(StrEnum):
    PREROUTING = auto()
    INPUT = auto()
    FORWARD = auto()
    OUTPUT = auto()
    POSTROUTING = auto()
    DEVICE = auto()
    """On some device's way in or out, or in a bridge."""


class Effect(Enum):
    ACCEPT = auto()
    DROP = auto()
    RETURN = auto()
    JUMP = auto()
    GOTO = auto()
    ALTER = auto()
    """Anything else that does more than count or log."""


class Test(NamedTuple):
    key: str
    """A `Key`, or the whole text of a test that is not understood."""
    values: tuple[Value, ...] | None = None
    negated: bool = False

    def holds(self, packet: Packet) -> bool | None:
        """None if that cannot be told."""
        if self.values is None or self.key not in packet:
            return None
        return any(_is_in(packet[self.key], value) for value in self.values) != self.negated

    def confines(self, allowed: Mapping[str, tuple[Value, ...]]) -> bool:
        """Whether it passes nothing but these values."""
        if self.negated or not self.values:
            return False
        wider = allowed.get(self.key, ())
        return all(any(_is_within(value, other) for other in wider) for value in self.values)


class Rule(NamedTuple):
    """One effect. An operator's rule with several becomes several, and one with none is gone."""

    tests: tuple[Test, ...]
    effect: Effect
    place: str
    """How the operator finds it."""
    target: Chain | None = None


@dataclass(eq=False)
class Chain:
    table: str
    """As its tool names it: `inet filter`, or `iptables-legacy -t filter`."""
    name: str
    families: tuple[int, ...] = (4, 6)
    hook: Hook | None = None
    drops: bool = False
    """Whether its policy is to drop."""
    rules: list[Rule] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.table} {self.name}"


class Device(NamedTuple):
    name: str
    group: int = 0


def equals(key: Key, number: int) -> Test:
    return Test(key, ((number, number),))


def addresses(prefix: str) -> Span:
    """IPv4's addresses are numbered as if mapped into IPv6, so the two cannot be confused."""
    network = ip_network(prefix, strict=False)
    first = int(network.network_address) | (_IPV4_MAPPED if network.version == 4 else 0)
    return first, first + network.num_addresses - 1


def _is_in(fact: int | str, value: Value) -> bool:
    if isinstance(value, tuple):
        return isinstance(fact, int) and value[0] <= fact <= value[1]
    return str(fact).startswith(value[:-1]) if value.endswith("*") else fact == value


def _is_within(value: Value, other: Value) -> bool:
    return value == other if isinstance(value, str) else all(_is_in(end, other) for end in value)
