"""What IS-IS and OSPF records have in common: their addresses, their store, and its gaps.

Most inputs cannot say that they are whole. But each router names its neighbors, so a missing record
shows as a link to a node of which nothing is known. Stale records have such links too, and so only
the links of the working network count.
"""

from __future__ import annotations

import socket
from abc import ABC, abstractmethod
from collections.abc import Collection, Container, Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, Generic, TypeVar

from sidestep.core.model import Database, Link, id_order
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.base import Collector

_Record = TypeVar("_Record", bound=Any)
"""It has a `key`, and says whether it `supersedes` another."""


def canonical_prefix(address: str, length: int | str) -> str:
    """The prefix as `ipaddress` prints it, host bits cleared, but faster. Raises `ValueError`."""
    family, bits = (socket.AF_INET6, 128) if ":" in address else (socket.AF_INET, 32)
    host_bits = bits - int(length)
    try:
        value = int.from_bytes(socket.inet_pton(family, address)) >> host_bits << host_bits
    except (OSError, ValueError, OverflowError):
        host_bits = -1
    if not 0 <= host_bits <= bits:
        raise ValueError(f"{f'{address}/{length}'[:60]!r} is not an IP prefix")
    text = socket.inet_ntop(family, value.to_bytes(bits // 8))
    if bits == 128 and "." in text:
        text = str(IPv6Address(value))
    return f"{text}/{bits - host_bits}"


def parse_prefix(text: str) -> str:
    address, slash, length = text.partition("/")
    if not (slash and length.isdecimal() and len(length) <= 3):
        raise ValueError(f"{text[:60]!r} is not an IP prefix")
    return canonical_prefix(address, length)


def canonical_address(text: str) -> str:
    """The address without any zone. Empty text stays empty. Raises `ValueError`."""
    return text and str(ip_address(text.partition("%")[0][:60]))


def dotted(text: str) -> str:
    """The text, if it is an IPv4 address, a router ID or an area. Raises `ValueError`."""
    try:
        socket.inet_pton(socket.AF_INET, text)
    except (OSError, ValueError):
        raise ValueError(f"{text[:60]!r} is not of the form 10.0.0.1") from None
    return text


def area_id(text: str) -> str:
    """Routers print an area as it was configured, which may be as one number."""
    return str(IPv4Address(int(text))) if text.isdecimal() else text and dotted(text)


def absent_neighbors(
    nodes: Collection[str], links: Collection[Link], withdrawn: Container[str], root: str = ""
) -> list[str]:
    """Nodes that the working network links to, but of which there is no record at all."""
    working = working_network(nodes, links, root)
    named = {link.target for link in links if link.source in working}
    return sorted((n for n in named if n not in nodes and n not in withdrawn), key=id_order)


def working_network(nodes: Iterable[str], links: Iterable[Link], root: str = "") -> set[str]:
    """The part that is joined by two-way links: the root's, or else each of the largest.

    A whole database may hold stale records for an hour, and they may name nodes that are long gone.
    """
    targets: dict[str, set[str]] = {node: set() for node in nodes}
    for link in links:
        targets[link.source].add(link.target)
    parts, placed = [], set()
    for start in [root] if root in targets else targets:
        if start not in placed:
            placed.add(start)
            parts.append(part := [start])
            for node in part:
                fresh = [t for t in targets[node] if t not in placed and node in targets.get(t, ())]
                placed.update(fresh)
                part += fresh
    largest = max(map(len, parts), default=0)
    return {node for part in parts if len(part) == largest for node in part}


class Records(ABC, Generic[_Record]):
    """The newest instance of each LSP or LSA. As a `Collector` part, it merges several files'."""

    def __init__(self, records: Iterable[_Record] = ()) -> None:
        self.newest: dict[Any, _Record] = {}
        self.vouched: set[object] = set()
        """Levels or areas that their reader has found whole, so that an absent record is no gap."""
        self.printers: set[str] = set()
        """The routers that the files were saved on."""
        self.advice = ""
        """How to save the whole database, for when there is a gap."""
        for record in records:
            self.add(record)

    def add(self, record: _Record) -> bool:
        """Keep it if it is newer than the instance in hand, and say whether it was."""
        old = self.newest.get(key := record.key)
        if newer := old is None or record.supersedes(old):
            self.newest[key] = record
        return newer

    @abstractmethod
    def assemble(self, root: str = "") -> tuple[Database, list[str]]:
        """The database, and the reasons to think that it is only part of one."""

    def finish(self, collector: Collector) -> None:
        database, gaps = self.assemble(min(self.printers) if len(self.printers) == 1 else "")
        collector.add(Snapshot(database))
        for gap in gaps:
            collector.partial(f"{gap}; {self.advice}" if self.advice else gap)
