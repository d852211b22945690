"""Reads the sources at a pace that the IGP can bear, and posts what they say.

Each source is read in a task of its own: at the controller's interval, or sooner if it has news.
An IGP does nothing else while it answers, so each read is followed by a pause that grows with the
time that the answers took.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from zlib import crc32

from sidestep.core.config import Config
from sidestep.core.control.actions import ReadSources
from sidestep.core.control.events import Event, ExitsRead, SourceFailed, SourceRead, SourcesOpened
from sidestep.core.control.pace import LEAST_PAUSE, Pace, urgent_pause
from sidestep.core.control.sources import POLL_SECONDS
from sidestep.core.errors import SidestepError
from sidestep.core.fib.index import Block
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.service.log import explain
from sidestep.daemon.sources.base import Source
from sidestep.daemon.sources.opening import open_sources


class LsdbMonitor:
    def __init__(self, post: Callable[[Event], None]) -> None:
        self._post = post
        self.sources: list[Source] = []
        self._posted: dict[Source, Snapshot] = {}
        self._order = ReadSources(POLL_SECONDS)
        self._reading: asyncio.Task[None] | None = None

    async def open(self, config: Config) -> None:
        await self.close()
        self._reading = asyncio.create_task(self._read_all(config))

    async def close(self) -> None:
        if self._reading:
            self._reading.cancel()
            await asyncio.wait([self._reading])

    def read_soon(self, order: ReadSources) -> None:
        self._order = order
        for source in self.sources:
            if source.live:
                source.news.set()

    async def read_exits(self, blocks: Sequence[Block]) -> ExitsRead:
        next_hops, signs = {}, []
        try:
            for source in self.sources:
                for block in blocks:
                    next_hops.update(await source.recursive_next_hops(block))
                if not blocks:
                    signs.append(await source.recursive_sign())
        except Exception as error:  # Whatever went wrong, the IGP's prefixes keep their repairs.
            return ExitsRead({}, error=explain(error))
        return ExitsRead(next_hops, "" if blocks else f"{crc32(repr(signs).encode()):08x}")

    def repeat(self) -> None:
        """Tell all again, to a new controller."""
        self._posted = {}
        self._post(SourcesOpened(tuple(map(self._name, self.sources))))
        for source in self.sources:
            source.news.set()

    def _name(self, source: Source) -> str:
        twins = [other for other in self.sources if other.name == source.name]
        return source.name if source is twins[0] else f"{source.name} #{twins.index(source) + 1}"

    async def _read_all(self, config: Config) -> None:
        self.sources = []
        while not self.sources:
            try:
                self.sources = open_sources(config)
            except SidestepError as error:
                self._post(SourcesOpened((), str(error)))
                await asyncio.sleep(POLL_SECONDS)
        self.repeat()
        try:
            await asyncio.gather(*map(self._read, self.sources))
        finally:
            for source in self.sources:
                await source.close()

    async def _read(self, source: Source) -> None:
        pace, name = Pace(time.monotonic()), self._name(source)
        while True:
            source.news.clear()
            began, spent = time.monotonic(), source.igp_seconds
            try:
                snapshot = await source.read()
            except Exception as error:  # Whatever went wrong, the last good plan stays.
                self._post(SourceFailed(name, explain(error)))
            else:
                known, self._posted[source] = self._posted.get(source), snapshot
                same = snapshot is known or snapshot == known
                self._post(SourceRead(name, began, None if same else snapshot))
            ended, spent = time.monotonic(), source.igp_seconds - spent
            with suppress(TimeoutError):
                async with asyncio.timeout(ended + self._order.interval - time.monotonic()):
                    await source.news.wait()
            await self._pause(ended, pace.pause_after(ended, spent), urgent_pause(spent))

    async def _pause(self, since: float, usual: float, urgent: float) -> None:
        """A pin that comes meanwhile cuts it short."""
        while (waited := time.monotonic() - since) < usual:
            if self._order.urgent and waited >= urgent:
                return
            await asyncio.sleep(min(usual - waited, LEAST_PAUSE))
