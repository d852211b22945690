"""One flooding scope's LSPs or LSAs, as a bystander sees them.

A bystander cannot ask for anything, so it has to prove that it holds everything. Routers tell each
other what they hold (CSNPs, database descriptions), and whatever they list and the store lacks is
missing. Once a whole inventory has passed by, every later change passes by too. Without one,
only listening for a whole refresh period gives the same certainty.

A lower sequence number normally marks a stale copy. But numbers also start again: after a purge,
after a wrap, and when every router that remembered the old ones has restarted. Age tells the two
apart, since a stale copy was born before its successor. A wrong guess does not last: a router that
is sent a stale copy answers with its own, which is heard here as well.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from sidestep.daemon.formats import limits

ZERO_AGE_SECONDS = 60
_IN_FLIGHT_SECONDS = 5
"""How long a packet may have been queued, and how far ages of one instance may differ."""

_R = TypeVar("_R")


class Header(NamedTuple):
    key: bytes
    """The bytes that name the LSP or LSA."""
    sequence: int
    checksum: int
    expires: float
    """When its lifetime ends, or it reaches MaxAge."""
    withdrawn: bool
    """A purge, or an LSA at MaxAge."""


@dataclass(slots=True)
class _Entry(Generic[_R]):
    header: Header
    heard: float
    content: bytes
    record: _R


@dataclass(slots=True)
class Inventory:
    """A router's list of all that it holds, which may take many packets."""

    started: float
    keys: set[bytes] = field(default_factory=set)


class Store(Generic[_R]):
    def __init__(self, restarts: Callable[[Header, Header, float], bool]) -> None:
        """`restarts(withdrawn, new, seconds between)` says whether the numbers began again."""
        self._restarts = restarts
        self._entries: dict[bytes, _Entry[_R]] = {}
        self._wanted: dict[bytes, Header] = {}
        self._deadlines: list[tuple[float, bytes]] = []
        self.version = 0
        """Counts the changes to the records; a mere refresh is none."""

    def __bool__(self) -> bool:
        return bool(self._entries or self._wanted)

    def records(self) -> Iterator[tuple[Header, _R]]:
        """Each record with its present header, since a refresh leaves the record alone."""
        return ((entry.header, entry.record) for entry in self._entries.values())

    @property
    def missing_count(self) -> int:
        return len(self._wanted)

    def missing(self, now: float) -> list[bytes]:
        self._wanted = {key: h for key, h in self._wanted.items() if h.expires > now}
        return sorted(self._wanted)

    def is_news(self, header: Header, now: float, own_router: bool) -> bool:
        """`own_router` says that the packet went to or from the router whose view this is."""
        entry = self._entries.get(header.key)
        if entry is None or entry.header.expires <= now:
            return True
        held = entry.header
        if _rank(header) > _rank(held):
            return True
        if header.withdrawn:
            return False
        if held.withdrawn:
            return self._restarts(held, header, now - entry.heard)
        reborn = header.expires > held.expires + _IN_FLIGHT_SECONDS
        return own_router and reborn and now - entry.heard > _IN_FLIGHT_SECONDS

    def put(self, header: Header, now: float, content: bytes, decode: Callable[[], _R]) -> None:
        """Keep an instance that `is_news`. It is decoded only if its content has changed."""
        old = self._entries.get(header.key)
        if header.withdrawn:
            header, content = header._replace(expires=now + ZERO_AGE_SECONDS), b""
        unchanged = old is not None and old.content == content
        record = old.record if old and unchanged else decode()
        self.version += not unchanged
        self._entries[header.key] = _Entry(header, now, content, record)
        if math.isfinite(header.expires):
            heapq.heappush(self._deadlines, (header.expires, header.key))
        wanted = self._wanted.get(header.key)
        if wanted and wanted.sequence <= header.sequence:
            del self._wanted[header.key]
        limits.check_count(len(self._entries), limits.MAX_PREFIXES, "LSPs or LSAs")

    def listed(self, header: Header, now: float) -> None:
        """A router says that it holds this instance."""
        entry = self._entries.get(header.key)
        if entry and entry.header.expires > now and entry.header.sequence >= header.sequence:
            return
        if header.withdrawn:
            if entry and entry.header.sequence <= header.sequence:
                self.put(header, now, b"", lambda: entry.record)
        elif header.sequence >= self._wanted.get(header.key, header).sequence:
            self._wanted[header.key] = header
            limits.check_count(len(self._wanted), limits.MAX_PREFIXES, "LSPs or LSAs")

    def keep_only(self, inventory: Inventory) -> None:
        """The own router has listed all that it holds, so it has lost the rest in a restart."""
        for key in self._entries.keys() - inventory.keys:
            if self._entries[key].heard < inventory.started - _IN_FLIGHT_SECONDS:
                self._remove(key)
        self._wanted = {key: h for key, h in self._wanted.items() if key in inventory.keys}

    def age(self, now: float) -> None:
        while self._deadlines and self._deadlines[0][0] <= now:
            _, key = heapq.heappop(self._deadlines)
            if key in self._entries and self._entries[key].header.expires <= now:
                self._remove(key)

    def _remove(self, key: bytes) -> None:
        self.version += not self._entries.pop(key).header.withdrawn


def _rank(header: Header) -> tuple[int, bool, int]:
    """RFC 2328 13.1 and ISO 10589 7.3.16, except that a withdrawal needs no matching checksum."""
    return header.sequence, header.withdrawn, header.checksum
