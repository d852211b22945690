"""Keeps the newest decision: reads the sources at a pace that the IGP can bear, and computes."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from sidestep.core.config import Config, SourceConfig
from sidestep.core.decision import Change, Decision, DecisionProcess
from sidestep.core.errors import SidestepError
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.service.journal import Journal, log
from sidestep.daemon.sources.base import Source, SourceError

POLL_SECONDS = 1.0
"""Route events start a read at once. The poll catches the changes that move no route here."""
HURRIED_POLL_SECONDS = 0.15
"""While a hold runs: routers must see a change within less than the margin of each other."""
LEAST_PAUSE = 0.05
IGP_SHARE = 0.04
"""The part of the IGP's time that reads may take, after a burst of `BURST_SECONDS` at most."""
BURST_SECONDS = 0.25
LONGEST_PAUSE = 1.0
"""A slow reply may be a stall and not our doing, and must not leave the daemon blind."""


def open_sources(config: Config) -> list[Source]:
    if config.source:
        return [_open(source) for source in config.source]
    from sidestep.daemon.sources.discover import discover

    if found := discover():
        return found
    raise SourceError(
        "found no running FRR or BIRD; start one, or give its socket in a [[source]] section"
    )


def _open(source: SourceConfig) -> Source:
    match source.kind:
        case "frr":
            from sidestep.daemon.sources.frr import FrrSource

            return FrrSource(source.path or "/var/run/frr")
        case "bird":
            from sidestep.daemon.sources.bird import BirdSource

            return BirdSource(source.path or "/run/bird/bird.ctl")
        case "file":
            from sidestep.daemon.sources.file import FileSource

            return FileSource(source.path)
        case "capture":
            from sidestep.daemon.sources.capture import CaptureSource

            return CaptureSource(source.interfaces)


class Pace:
    """A token bucket of the IGP's seconds."""

    def __init__(self, now: float) -> None:
        self._credit, self._then = BURST_SECONDS, now

    def pause_after(self, now: float, spent: float) -> float:
        self._credit = min(self._credit + (now - self._then) * IGP_SHARE, BURST_SECONDS) - spent
        self._credit, self._then = max(self._credit, -LONGEST_PAUSE * IGP_SHARE), now
        return max(LEAST_PAUSE, -self._credit / IGP_SHARE)


class LsdbMonitor:
    def __init__(
        self, config: Config, journal: Journal, deliver: Callable[[Decision, Change], None]
    ) -> None:
        self._config, self._journal, self._deliver = config, journal, deliver
        self._process = DecisionProcess(config)
        self.sources: list[Source] = []
        self._snapshots: dict[Source, Snapshot | None] = {}
        self._due = asyncio.Event()
        self._latest: Decision | None = None
        self._computing = False
        self._poll = POLL_SECONDS
        self._reading = asyncio.create_task(self._read_all())
        self._thinking = asyncio.create_task(self._think())
        self.computations = 0

    @property
    def busy(self) -> bool:
        return self._computing or self._due.is_set()

    @property
    def stale(self) -> bool:
        """Whether the newest decision may not be the network's."""
        return any(topic.startswith("source") for topic in self._journal.problems)

    def hurry(self, on: bool) -> None:
        if on and self._poll == POLL_SECONDS:
            self.poke()
        self._poll = HURRIED_POLL_SECONDS if on else POLL_SECONDS

    def poke(self) -> None:
        for source in self.sources:
            if source.live:
                source.news.set()

    async def reconfigure(self, config: Config) -> None:
        old, self._config = self._config, config
        self._process = DecisionProcess(config)
        if config.source != old.source:
            await _cancel(self._reading)
            self._snapshots = {}
            for topic in [topic for topic in self._journal.problems if topic.startswith("source")]:
                self._journal.problem(topic, "")
            self._reading = asyncio.create_task(self._read_all())
        self._due.set()

    async def close(self) -> None:
        await _cancel(self._reading)
        await _cancel(self._thinking)

    async def _read_all(self) -> None:
        self.sources = []
        while not self.sources:
            try:
                self.sources = open_sources(self._config)
                self._journal.problem("source", "")
            except SidestepError as error:
                self._journal.problem("source", str(error))
                await asyncio.sleep(POLL_SECONDS)
        try:
            await asyncio.gather(*map(self._read, self.sources))
        finally:
            for source in self.sources:
                await source.close()

    async def _read(self, source: Source) -> None:
        pace, topic = Pace(time.monotonic()), f"source {source.name}"
        while True:
            source.news.clear()
            spent = source.igp_seconds
            snapshot = self._snapshots.get(source)
            try:
                snapshot = await source.read()
                self._journal.problem(topic, "")
            except Exception as error:
                self._complain(topic, error)
            known = self._snapshots.get(source, False)
            if snapshot is not known and snapshot != known:
                self._due.set()
            self._snapshots[source] = snapshot
            await asyncio.sleep(
                pause := pace.pause_after(time.monotonic(), source.igp_seconds - spent)
            )
            with suppress(TimeoutError):
                async with asyncio.timeout(self._poll - pause):
                    await source.news.wait()

    async def _think(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            snapshots = list(filter(None, map(self._snapshots.get, self.sources)))
            # A plan from the first source alone would flush the routes of the second.
            if not snapshots or len(self._snapshots) < len(self.sources):
                continue
            self._computing, started = True, time.monotonic()
            try:
                decision, change, why = await asyncio.to_thread(self._study, snapshots)
            except Exception as error:
                self._complain("source of the plan", error)
                continue
            finally:
                self._computing = False
            self._journal.problem("source of the plan", "")
            self._latest = decision
            self.computations += 1
            milliseconds = round((time.monotonic() - started) * 1000, 1)
            self._journal.record("computed", why=why, ms=milliseconds)
            self._deliver(decision, change)

    def _study(self, snapshots: list[Snapshot]) -> tuple[Decision, Change, str]:
        decision = self._process.study(snapshots)
        if self._latest is None:
            return decision, Change.PREFIXES, "first database"
        return decision, *decision.change_from(self._latest)

    def _complain(self, topic: str, error: Exception) -> None:
        """Whatever went wrong, the last good plan stays."""
        text = str(error) if isinstance(error, SidestepError) else f"internal error: {error!r}"
        if not isinstance(error, SidestepError) and self._journal.problems.get(topic) != text:
            log.error("internal error", exc_info=error)
        self._journal.problem(topic, text)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
