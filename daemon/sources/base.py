"""What the daemon asks of a source of link-state databases."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sidestep.core.errors import SidestepError
from sidestep.core.model import Database, Protocol


class SourceError(SidestepError):
    """A source has no whole database just now. The daemon keeps its plan and asks again."""


class Adjacency(NamedTuple):
    """A neighbor as this router reaches it, which the database alone does not say."""

    protocol: Protocol
    neighbor: str
    interface: str
    ipv4: str = ""
    ipv6: str = ""
    """Usually link-local, and never with a zone."""
    metric: int | None = None
    """The interface's metric, where the database cannot tell parallel links apart (IS-IS)."""
    lan: str = ""
    """The pseudonode of the interface's LAN, where the database cannot tell (IS-IS)."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    database: Database
    router: Mapping[Protocol, str] = field(default_factory=dict)
    """This router's ID in each protocol, as far as the source knows it."""
    adjacencies: tuple[Adjacency, ...] = ()


class Source(ABC):
    live = True
    """Whether an IGP stands behind it that floods color addresses and installs routes."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.news = asyncio.Event()
        """Set by a source that knows by itself that `read` has something new."""
        self.igp_seconds = 0.0
        """How long the IGP has spent answering, in all. The daemon paces its reads by it."""

    @abstractmethod
    async def read(self) -> Snapshot:
        """The database now, or `SourceError`.

        It is called about once a second, so it is cheap when nothing changed, and then returns
        the same object as before. It parses in a thread, off the event loop.
        """

    async def close(self) -> None:  # noqa: B027 (not every source holds something)
        """Release sockets and tasks."""
