"""What the daemon asks of a source of link-state databases."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod

from sidestep.core.errors import SidestepError
from sidestep.core.fib.index import Block
from sidestep.core.snapshot import Snapshot


class SourceError(SidestepError):
    """A source has no whole database just now. The daemon keeps its plan and asks again."""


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

    async def recursive_next_hops(self, block: Block) -> dict[str, tuple[str, ...]]:
        """For each route in use there that resolves over another, the addresses that it names."""
        return {}

    async def recursive_sign(self) -> str:
        """Anything that changes when those may have, and is cheap to ask for."""
        return ""

    async def close(self) -> None:  # noqa: B027 (not every source holds something)
        """Release sockets and tasks."""
