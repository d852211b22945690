"""Prefixes by containment: the longest match for an address, and what covers what."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from functools import cached_property
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple, TypeVar

_T = TypeVar("_T")


class PrefixBits(NamedTuple):
    """A prefix as numbers. It sorts by family, then by address, then by length."""

    width: int
    """32 or 128."""
    address: int
    length: int


def prefix_bits(prefix: str) -> PrefixBits:
    """Of a prefix in canonical form. An address stands for its host route."""
    address, _, length = prefix.partition("/")
    packed = ip_address(address).packed if ":" in address else bytes(map(int, address.split(".")))
    width = len(packed) * 8
    return PrefixBits(width, int.from_bytes(packed), int(length) if length else width)


def family_of(text: str) -> int:
    return 6 if ":" in text else 4


def host_prefix(address: str) -> str:
    return f"{address}/128" if ":" in address else f"{address}/32"


def is_host_route(prefix: str) -> bool:
    return prefix.endswith("/128" if ":" in prefix else "/32")


def is_within(prefix: str, networks: Iterable[IPv4Network | IPv6Network]) -> bool:
    """Whether the prefix is one of the networks, or lies inside one."""
    return any(
        (own := ip_network(prefix)).prefixlen >= other.prefixlen and own.network_address in other
        for other in networks
    )


def with_family(found: Mapping[str, _T], family: int, instead: Mapping[str, _T]) -> dict[str, _T]:
    """The entries by prefix, with those of one IP version taken from elsewhere."""
    kept = {prefix: value for prefix, value in found.items() if family_of(prefix) != family}
    return kept | {
        prefix: value for prefix, value in instead.items() if family_of(prefix) == family
    }


class PrefixIndex:
    """A fixed set of prefixes. A look-up costs one probe for each prefix length in the set."""

    def __init__(self, prefixes: Iterable[str]) -> None:
        tables: dict[tuple[int, int], dict[int, str]] = {}
        for prefix in prefixes:
            width, address, length = prefix_bits(prefix)
            tables.setdefault((width, length), {})[address >> width - length] = prefix
        self._tables = dict(sorted(tables.items(), reverse=True))
        self._shortest = min((length for _, length in tables), default=128)

    def __bool__(self) -> bool:
        return bool(self._tables)

    def matches(self, prefix: str) -> list[str]:
        """The prefixes that contain this prefix or address, or equal it, longest first."""
        width, address, length = prefix_bits(prefix)
        return self._containing(width, address, length)

    def covering(self, prefix: str) -> list[str]:
        """The less specific prefixes that contain this one, longest first."""
        if "/" in prefix and int(prefix.rpartition("/")[2]) <= self._shortest:
            return []
        width, address, length = prefix_bits(prefix)
        return self._containing(width, address, length - 1)

    def has_more_specific(self, prefix: str) -> bool:
        """Whether the set holds a longer prefix inside this one."""
        bits = prefix_bits(prefix)
        last = bits.address | (1 << bits.width - bits.length) - 1
        following = bisect_right(self._sorted, bits)
        return following < len(self._sorted) and self._sorted[following][:2] <= (bits.width, last)

    def _containing(self, width: int, address: int, longest: int) -> list[str]:
        return [
            found
            for (other_width, length), table in self._tables.items()
            if other_width == width and length <= longest
            if (found := table.get(address >> width - length))
        ]

    @cached_property
    def _sorted(self) -> list[PrefixBits]:
        return sorted(
            PrefixBits(width, network << width - length, length)
            for (width, length), table in self._tables.items()
            for network in table
        )
