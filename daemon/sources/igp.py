"""What the live FRR and BIRD sources share: several protocols, read as one snapshot."""

from __future__ import annotations

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Generic, TypeVar

from sidestep.core.errors import InputError
from sidestep.core.model import Database, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.formats.merge import check_limits
from sidestep.daemon.sources.base import Source, SourceError
from sidestep.daemon.sources.console import Console

LONG_LISTING = 32_768
AUDIT_SECONDS = 10.0
MOST_SINGLE_FETCHES = 16
"""When more LSAs or LSPs than this have changed, one command for all is the quicker way."""
STARTING_SECONDS = 10.0
"""For how long a router may have neighbors and not be in its own database."""
NO_VRFS = "and sidestep handles the default VRF alone"
TITLES = {
    Protocol.ISIS: "IS-IS",
    Protocol.OSPFV2: "OSPFv2",
    Protocol.OSPFV3: "OSPFv3",
    Protocol.OSPFV3_IPV4: "OSPFv3 for IPv4",
}
_Digest = TypeVar("_Digest")


class NotConfiguredError(SourceError):
    """The daemon runs, but the protocol is not set up in it."""


class UnreadableError(SourceError):
    """The protocol is set up and runs, but in a way that sidestep cannot read."""


class IgpSource(Source):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._parts: Sequence[Snapshot] = ()
        self._snapshot = Snapshot(Database(()))
        self._reading = asyncio.Lock()

    @abstractmethod
    def _consoles(self) -> Iterable[Console]: ...

    @abstractmethod
    async def _read_protocols(self) -> tuple[Sequence[Snapshot], Iterable[str]]:
        """One snapshot for each protocol that is read, at least one; and why others are not."""

    async def read(self) -> Snapshot:
        async with self._reading:
            try:
                parts, reasons = await self._read_protocols()
                unread = tuple(sorted(set(reasons)))
                if parts != self._parts or unread != self._snapshot.unread:
                    self._snapshot = self._joined(parts, unread)
                # Kept even when equal, so that the next comparison is of identical objects.
                self._parts = parts
            except InputError as error:
                raise SourceError(f"cannot read the reply of {self.name}: {error}") from None
            finally:
                self.igp_seconds = sum(console.seconds for console in self._consoles())
            return self._snapshot

    def _joined(self, parts: Sequence[Snapshot], unread: tuple[str, ...]) -> Snapshot:
        database = Database.of(area for part in parts for area in part.database.areas)
        check_limits(database)
        return Snapshot(
            self._snapshot.database if database == self._snapshot.database else database,
            {protocol: router for part in parts for protocol, router in part.router.items()},
            tuple(adjacency for part in parts for adjacency in part.adjacencies),
            unread,
            frozenset[str]().union(*(part.overruled for part in parts)),
        )

    async def close(self) -> None:
        for console in self._consoles():
            console.close()


class Reader(ABC):
    """One protocol of one daemon. It fetches the database only after a sign that it has changed."""

    protocol: Protocol

    def __init__(self, console: Console) -> None:
        self.console = console
        self.database = Database(())
        self._lost_since: float | None = None

    @abstractmethod
    async def read(self) -> Snapshot: ...

    def _snapshot(self, router: str, adjacencies: Iterable[Adjacency]) -> Snapshot:
        ordered = sorted(set(adjacencies), key=repr)
        found = any(node.id == router for area in self.database.areas for node in area.nodes)
        now = time.monotonic()
        self._lost_since = (self._lost_since or now) if ordered and not found else None
        if self._lost_since and now >= self._lost_since + STARTING_SECONDS:
            raise self._not_understood()
        if not found:
            raise NotConfiguredError(
                f"{self.console.daemon} has no {TITLES[self.protocol]} database yet; "
                "if this lasts, enable the protocol on an interface"
            )
        return Snapshot(self.database, {self.protocol: router}, tuple(ordered))

    def _not_understood(self) -> UnreadableError:
        return UnreadableError(
            f"{self.console.daemon} runs {TITLES[self.protocol]}, but prints its database in a "
            "form that sidestep does not understand"
        )


class Watch(Generic[_Digest]):
    """The digest of a listing of LSA headers, which is cheap to compare but long to print.

    Once it is long, it is asked for only if some counters have moved, and now and then regardless.
    """

    def __init__(
        self,
        listing: Callable[[], Awaitable[tuple[_Digest, int]]],
        counters: Callable[[], Awaitable[object]],
    ) -> None:
        """`listing` gives the digest, and the length of the text that it was made from."""
        self._ask_listing, self._ask_counters = listing, counters
        self._counters: object = None
        self._due = 0.0
        self._digest: _Digest | None = None
        self._length = 0

    async def poll(self) -> _Digest:
        """The same object, for as long as the digest is equal."""
        counters = await self._ask_counters() if self._length > LONG_LISTING else None
        moved = counters is None or counters != self._counters
        if self._digest is None or moved or time.monotonic() >= self._due:
            digest, self._length = await self._ask_listing()
            if self._digest is None or digest != self._digest:
                self._digest = digest
            self._counters, self._due = counters, time.monotonic() + AUDIT_SECONDS
        return self._digest
