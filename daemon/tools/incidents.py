"""Reads routers' histories, and merges them into incidents, each with one timeline.

Each daemon writes a line for each thing that it sees or does. The lines of all routers are sorted
by time, and cut into incidents wherever the whole network has been quiet for a while. Within an
incident, what several routers tell alike within a second is shown as one step.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from sidestep.core.errors import InputError
from sidestep.daemon.formats.limits import MAX_NAME
from sidestep.daemon.formats.text import counted, some
from sidestep.daemon.service.history import FILES, Entry, What

QUIET_SECONDS = 10.0
"""An incident ends when no router has had a pin or a hold, or seen a change, for this long."""
_AT_ONCE_SECONDS = 1.0
_LATEST = 2**34
_ENDS = {What.PINNED: What.RELEASED, What.HOLD_BEGAN: What.HOLD_ENDED}
_CHANGES = What.WENT, What.CAME
_ASIDE = What.STARTED, What.CARRIED
"""These alone make no incident."""
_CAUSES = {"carrier": "carrier lost", "silence": "probes unanswered", "loss": "probes lossy"}
_WORDS = {
    What.PINNED: "{place} fails: {cause}",
    What.CAUSE_CHANGED: "{place}: now {cause}",
    What.CONVERGED: "{place}: no class needs its repair any more",
    What.RECOVERED: "{place} works again",
    What.RELEASED: "{place}: the pin ends",
    What.REPAIRED: "{classes}: {way}",
    What.RETURNED: "{classes}: released to the IGP",
    What.CARRIED: "{place}: {traffic}",
    What.HOLD_BEGAN: "the IGP changes routes; the old ways are held",
    What.HOLD_ENDED: "the hold ends: {detail}",
    What.WENT: "in the database, {subject} went or changed",
    What.CAME: "in the database, {subject} came",
    What.STARTED: "the daemon starts",
    What.DETECTOR_DIED: "the detector dies, and all traffic is the IGP's",
}


def _distinct(names: Iterable[str]) -> str:
    return some(list(dict.fromkeys(names)), longest=MAX_NAME)


@dataclass
class Incident:
    entries: list[Entry]
    names: dict[str, str]

    @property
    def began(self) -> float:
        return self.entries[0].time

    @property
    def ended(self) -> float:
        return max(entry.time for entry in self.entries if entry.event is not What.STARTED)

    @property
    def heading(self) -> str:
        return f"{datetime.fromtimestamp(self.began):%Y-%m-%d %H:%M:%S}  {self.title}"

    @property
    def title(self) -> str:
        """What failed, as the routers beside it saw it; or else what the database shows."""
        pins = [entry for entry in self.entries if entry.event is What.PINNED]
        changes = [entry for entry in self.entries if entry.event in _CHANGES]
        causes = _distinct(_CAUSES.get(pin.detail, pin.detail) for pin in pins)
        if links := [link for pin in pins for link in self._links(pin)]:
            return f"{_distinct(links)} failed ({causes})"
        told = (f"{self._subject(entry.nodes)} {entry.event}" for entry in changes)
        return _distinct(told) or self.words(self.entries[0])

    @property
    def summary(self) -> str:
        routers = counted(len({entry.router for entry in self.entries}), "router")
        parts = [f"{self.ended - self.began:,.1f} s", routers]
        tunneled, other = self._bytes(tunneled=True), self._bytes(tunneled=False)
        parts += [f"{tunneled:,} bytes tunneled"] * bool(tunneled)
        parts += [f"up to {other:,} bytes repaired with no tunnel"] * bool(other)
        return ", ".join(parts)

    def to_json(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "began": self.began,
            "ended": self.ended,
            "tunneled_bytes": self._bytes(tunneled=True),
            "neighbor_bytes": self._bytes(tunneled=False),
            "timeline": [
                entry.to_json() | {"name": self.name(entry.router), "text": self.words(entry)}
                for entry in self.entries
            ],
        }

    def steps(self) -> list[list[Entry]]:
        """The timeline, with what routers tell alike at once as one step. Each keeps its order."""
        steps: list[list[Entry]] = []
        by_words: dict[str, int] = {}
        by_router: dict[str, int] = {}
        for entry in self.entries:
            number = by_words.get(words := self.words(entry), -1)
            alike = number > by_router.get(entry.router, -1) and not entry.interface
            if not (alike and entry.time < steps[number][0].time + _AT_ONCE_SECONDS):
                number = by_words[words] = len(steps)
                steps.append([])
            steps[number].append(entry)
            by_router[entry.router] = number
        return steps

    def describe(self, step: Sequence[Entry]) -> tuple[str, str, str]:
        """When, who and what."""
        first, last = (f"+{entry.time - self.began:,.3f} s" for entry in (step[0], step[-1]))
        who, words = self.name(step[0].router), self.words(step[0])
        if len(step) == 1:
            return first, who, words
        return (
            first,
            f"{who} +{len(step) - 1}",
            f"{words} (last: {self.name(step[-1].router)}, {last})",
        )

    def name(self, node: str) -> str:
        return self.names.get(node, node)

    def words(self, entry: Entry) -> str:
        neighbors = _distinct(map(self.name, entry.nodes))
        prefixes = counted(sum(each["count"] for each in entry.classes), "prefix", "prefixes")
        owners = _distinct(sorted(self.name(node) for each in entry.classes for node in each["to"]))
        sent = f"{counted(entry.packets, 'packet')}, {counted(entry.bytes, 'byte')}"
        shared = f"{entry.detail} sent {sent} during the repair, with its own traffic"
        return _WORDS[entry.event].format(
            place=" to ".join(filter(None, (entry.interface, neighbors))),
            cause=_CAUSES.get(entry.detail, entry.detail),
            classes=f"{counted(len(entry.classes), 'class', 'classes')}, {prefixes} of {owners}",
            way=self._way(entry),
            traffic=f"tunnels carried {sent}" if entry.tunneled else shared,
            detail=entry.detail,
            subject=self._subject(entry.nodes),
        )

    def _way(self, entry: Entry) -> str:
        via = f"via {_distinct(map(self.name, entry.via))}" if entry.via else "by the forwarder"
        if entry.endpoint:
            return f"{entry.detail} tunnel to {self.name(entry.endpoint)}, {via}"
        return f"repaired {via}" if entry.via else "no repair works; left to the IGP"

    def _subject(self, nodes: Sequence[str]) -> str:
        names = " - ".join(sorted(map(self.name, nodes)))
        return f"link {names}" if len(nodes) > 1 else f"router {names}"

    def _links(self, pin: Entry) -> list[str]:
        if len({*map(self.name, pin.nodes)}) == 1:
            return [self._subject((pin.router, pin.nodes[0]))]
        return [f"{pin.interface} of {self.name(pin.router)}"]

    def _bytes(self, *, tunneled: bool) -> int:
        return sum(entry.bytes for entry in self.entries if entry.tunneled == tunneled)


@dataclass
class Histories:
    entries: list[Entry] = field(default_factory=list)
    """In the order of time."""
    damaged: dict[str, int] = field(default_factory=dict)
    """How many lines of each file were passed over."""

    @classmethod
    def read(cls, paths: Iterable[Path]) -> Histories:
        """Each is a file, a daemon's folder, or `-`. Copies of the same entry count once."""
        found, damaged = dict[bytes, Entry](), Counter[str]()
        for path in chain.from_iterable(map(_files, paths)):
            for line in filter(None, map(bytes.strip, _lines(path))):
                if entry := _entry(line):
                    found[line] = entry
                else:
                    damaged[str(path)] += 1
        return cls(sorted(found.values(), key=lambda entry: entry.time), dict(damaged))

    def incidents(self) -> list[Incident]:
        names, incidents, busy_until = self._names(), list[Incident](), 0.0
        entries = list(_without_repeats(self.entries))
        for entry, end in zip(entries, _ends(entries), strict=True):
            if entry.time > busy_until + QUIET_SECONDS:
                if entry.event in _ASIDE:
                    continue
                incidents.append(Incident([], names))
            incidents[-1].entries.append(entry)
            busy_until = max(busy_until, end if entry.event is not What.STARTED else 0)
        return incidents

    def _names(self) -> dict[str, str]:
        names = {node: name for entry in self.entries for node, name in entry.names.items()}
        uses = Counter(map(names.get, {entry.router for entry in self.entries}))
        return {
            node: f"{name} ({node})" if uses[name] > 1 else name for node, name in names.items()
        }


def _files(path: Path) -> list[Path]:
    try:
        files = [path / name for name in FILES if (path / name).is_file()]
    except OSError:
        files = []  # Reading it gives the reason.
    if not files and path.is_dir():
        raise InputError(f"the folder {path} has no {FILES[-1]}, or it may not be read")
    return files or [path]


def _lines(path: Path) -> list[bytes]:
    try:
        return (sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()).splitlines()
    except OSError as error:
        raise InputError(f"cannot read the history {path}: {error.strerror}") from None


def _entry(line: bytes) -> Entry | None:
    try:
        entry = msgspec.json.decode(line.decode("utf-8-sig"), type=Entry)
    except (ValueError, RecursionError):
        return None
    return entry if entry.router and QUIET_SECONDS < entry.time < _LATEST else None


def _without_repeats(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Drop the entries that tell the same thing twice.

    A restarted daemon is told again of the pins in place, and a link leaves the database once for
    each of its ends.
    """
    last: dict[tuple[object, ...], Entry] = {}
    for entry in entries:
        if entry.event in _CHANGES:
            key: tuple[object, ...] = entry.router, *entry.nodes
            within = QUIET_SECONDS
        elif entry.event in (What.PINNED, What.RELEASED):
            key, within = (entry.router, None, entry.interface), 0.1
        else:
            yield entry
            continue
        before, last[key] = last.get(key), entry
        alike = before and before.event is entry.event and entry.time < before.time + within
        if before and alike and (before.nodes == entry.nodes or not (before.nodes and entry.nodes)):
            before.nodes = before.nodes or entry.nodes  # The new daemon may not know the neighbor.
        else:
            yield entry


def _ends(entries: Sequence[Entry]) -> list[float]:
    """When what each entry begins is over. One whose end is not known lasts no time."""
    ends = [entry.time for entry in entries]
    begun: dict[tuple[object, ...], int] = {}
    for number, entry in enumerate(entries):
        if (first := begun.pop((entry.event, entry.router, entry.interface), None)) is not None:
            ends[first] = entry.time
        if entry.event in _ENDS:
            begun[_ENDS[entry.event], entry.router, entry.interface] = number
    return ends
