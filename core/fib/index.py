"""A changing set of prefixes, in order of address."""

from __future__ import annotations

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from sidestep.core.prefixes import PrefixBits, prefix_bits

_bits = lru_cache(maxsize=8)(prefix_bits)
"""One prefix is looked up several times in a row."""


class Block(NamedTuple):
    prefix: str
    longer: bool
    """Whether it takes in the more specific prefixes."""


def _key(width: int, address: int, length: int) -> int:
    """A third of a tuple's size, in the same order."""
    return ((width == 128) << 128 | address) << 8 | length


class SortedPrefixes:
    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        self._keys: list[int] = []
        self._lengths: dict[int, list[int]] = {32: [], 128: []}

    def set(self, prefix: str, *, present: bool) -> bool:
        """Returns whether that is news."""
        key = _key(*(bits := _bits(prefix)))
        if present == (key in self._names):
            return False
        if present:
            self._names[key] = prefix
            insort(self._keys, key)
            if bits.length not in (lengths := self._lengths[bits.width]):
                lengths[:] = sorted([*lengths, bits.length], reverse=True)
        else:
            del self._names[key], self._keys[bisect_left(self._keys, key)]
        return True

    def matches(self, prefix: str) -> list[str]:
        """Those that contain a prefix or an address, or equal it, longest first."""
        width, address, longest = _bits(prefix)
        keys = (
            _key(width, address >> width - length << width - length, length)
            for length in self._lengths[width]
            if length <= longest
        )
        return list(filter(None, map(self._names.get, keys)))

    def within(self, block: Block) -> list[str]:
        bits = _bits(block.prefix)
        if not block.longer:
            return [block.prefix] if _key(*bits) in self._names else []
        start, end = self._span(bits)
        return list(map(self._names.__getitem__, self._keys[start:end]))

    def blocks(self, most: int) -> Iterator[Block]:
        """They hold each prefix once, and none holds more than `most`."""
        waiting = [PrefixBits(128, 0, 0), PrefixBits(32, 0, 0)]
        while waiting:
            width, address, length = bits = waiting.pop()
            start, end = self._span(bits)
            if end - start > most:
                if name := self._names.get(_key(*bits)):
                    yield Block(name, longer=False)
                upper = address | 1 << width - length - 1
                waiting += (PrefixBits(width, half, length + 1) for half in (upper, address))
            elif end > start:
                yield Block(
                    f"{(IPv4Address if width == 32 else IPv6Address)(address)}/{length}", True
                )

    def _span(self, bits: PrefixBits) -> tuple[int, int]:
        width, address, length = bits
        last = _key(width, address | (1 << width - length) - 1, width)
        return bisect_left(self._keys, _key(*bits)), bisect_right(self._keys, last)
