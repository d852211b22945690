"""From the hostnames that a printout shows, back to system IDs.

`show isis hostname` says which ID has which name. A system whose ID is nowhere to be found keeps
its hostname for an ID. Older IOS and IOS XR cut hostnames to 14 characters, so what is printed, a
label, may stand for several systems. Their own LSPs still give their full names, and a link to such
a label goes to the system that has the link back.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.daemon.formats.igp.frr_isis import label_of
from sidestep.daemon.formats.igp.isis_records import STANDARD, IsReach, Lsp
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.vendors import platforms
from sidestep.daemon.formats.vendors.isis_text import SYSTEM_ID, Listing
from sidestep.daemon.formats.vendors.platforms import Platform
from sidestep.daemon.formats.vendors.processes import Process

_SYSTEM_ID = re.compile(SYSTEM_ID)
_NAME = r"(?P<instance>[^\s)]{1,64})"
_VRF = r"(?:\s++VRF:\s++(?P<vrf>\S{1,64}))?"
_TITLES = {
    platforms.IOS: rf"Level +System ID +Dynamic Hostname +\({_NAME}\)",
    platforms.IOS_XR: rf"IS-IS {_NAME} hostnames\s++Level +System ID +Dynamic Hostname",
    platforms.NX_OS: rf"IS-IS Process: {_NAME} dynamic hostname table{_VRF}\s++Level[^\n]*+",
    platforms.EOS: rf"IS-IS Instance: {_NAME}{_VRF}\s++Level +System ID +Hostname",
    platforms.JUNOS: r"IS-IS hostname database:\s++System ID +Hostname[^\n]*+",
}
_ROW = re.compile(
    rf"\s*+(?:[L12,/*]{{1,6}}+ ++){{0,2}}({SYSTEM_ID})(?:\.00-\w\w)?\*? ++(\S{{1,255}})[^\n]*+"
)


class Hostnames(NamedTuple):
    platform: Platform
    process: Process
    names: dict[str, str]
    """The hostname of each system ID."""


def hostname_tables(text: str) -> Iterator[Hostnames]:
    if "ostname" not in text or ("Level" not in text and "System ID" not in text):
        return
    for platform, pattern in _TITLES.items():
        for title in re.finditer(pattern, text):
            names, position = {}, title.end()
            while row := _ROW.match(text, position):
                names[row[1].lower()], position = row[2], row.end()
            groups = title.groupdict()
            yield Hostnames(platform, Process.of(groups.get("instance"), groups.get("vrf")), names)


@dataclass(eq=False)
class _System:
    label: str
    id: str
    lsps: dict[tuple[int, int], Lsp] = field(default_factory=dict)
    """By pseudonode number and fragment."""
    hostname: str = ""


def is_system_id(text: str) -> bool:
    return bool(_SYSTEM_ID.fullmatch(text))


class Names:
    """The systems of one listing. `ids` has the system IDs of each hostname, in order."""

    def __init__(self, listing: Listing, ids: Mapping[str, list[str]]) -> None:
        self._ids = ids
        self._systems = _systems(listing)
        self._by_label: dict[str, list[_System]] = {}
        for system in self._systems:
            self._by_label.setdefault(system.label, []).append(system)
        _identify(self._systems, ids, listing.platform.isis_advice)
        self._by_alias: dict[str, list[_System]] = {}
        for system in self._systems:
            for alias in {system.id, system.hostname, label_of(system.hostname)}:
                self._by_alias.setdefault(alias, []).append(system)

    def id_of(self, label: str) -> str:
        """Empty unless just one system has that label."""
        systems = self._called(label)
        return systems[0].id if len(systems) == 1 else ""

    def lsps(self) -> Iterator[Lsp]:
        for system in self._systems:
            for lsp in system.lsps.values():
                entries = sorted(lsp.neighbors, key=_kind)
                neighbors = tuple(
                    entry
                    for _, alike in groupby(entries, key=_kind)
                    for entry in self._resolved(system, lsp, list(alike))
                )
                yield lsp._replace(system=system.id, hostname=system.hostname, neighbors=neighbors)

    def _called(self, label: str) -> list[_System]:
        label = label.lower() if is_system_id(label) else label
        return self._by_label.get(label) or self._by_alias.get(label, [])

    def _resolved(self, system: _System, lsp: Lsp, entries: list[IsReach]) -> list[IsReach]:
        """Entries that name one label, in one topology."""
        label, lan = entries[0].neighbor[:-3], entries[0].neighbor[-2:]
        candidates = self._called(label)
        if len(candidates) <= 1:
            known = self._ids.get(label) or [label.lower() if is_system_id(label) else label]
            targets = [candidates[0].id if candidates else known[0]] * len(entries)
        else:
            targets = [
                candidate.id
                for candidate in candidates
                for (number, _), theirs in candidate.lsps.items()
                if number == int(lan, 16) and (candidate is not system or number != lsp.pseudonode)
                for back in theirs.neighbors
                if self._answers(back, theirs, entries[0], lsp, system)
            ]
            if len(set(targets)) <= 1:
                targets = targets[:1] * len(entries)
            elif len(targets) != len(entries) or len({entry.metric for entry in entries}) > 1:
                raise InputError(
                    f"the links from {excerpt(system.hostname or system.id)} to {excerpt(label)} "
                    f"cannot be told apart, since {len(candidates)} routers are printed under that "
                    "name; save the database on a router that has dynamic hostnames turned off, "
                    "or take a packet capture"
                )
        pairs = zip(entries, targets, strict=False)
        return [entry._replace(neighbor=f"{target}.{lan}") for entry, target in pairs]

    def _answers(
        self, back: IsReach, theirs: Lsp, entry: IsReach, ours: Lsp, system: _System
    ) -> bool:
        """Whether that entry of theirs may be the way back. A LAN serves every topology."""
        on_lan = bool(ours.pseudonode or theirs.pseudonode)
        return (
            back.topology == (STANDARD if on_lan else entry.topology)
            and back.narrow == entry.narrow
            and int(back.neighbor[-2:], 16) == ours.pseudonode
            and system in self._called(back.neighbor[:-3])
        )


def _identify(systems: list[_System], ids: Mapping[str, list[str]], advice: str) -> None:
    """Gives each system its ID. Systems are printed in order of ID, which tells namesakes apart."""
    namesakes: dict[str, list[int]] = {}
    for position, system in enumerate(systems):
        if not system.id:
            namesakes.setdefault(system.hostname, []).append(position)
    for name, positions in sorted(namesakes.items(), key=lambda item: len(ids.get(item[0], ()))):
        known = ids.get(name, [])
        if len(known) > len(positions):
            before = (system.id for system in reversed(systems[: positions[0]]))
            after = (system.id for system in systems[positions[-1] :])
            low = next(filter(is_system_id, before), "")
            high = next(filter(is_system_id, after), "g")  # This sorts after any hex digit.
            known = [found for found in known if low < found < high]
        if len(known) != len(positions):
            if len(positions) > 1:
                raise InputError(
                    f"{len(positions)} routers are called {excerpt(name)}, and nothing tells which "
                    f"has which system ID; {advice}"
                )
            known = [name]
        for position, found in zip(positions, known, strict=True):
            systems[position].id = found


def _kind(entry: IsReach) -> tuple[str, int, bool]:
    return entry.neighbor, entry.topology, entry.narrow


def _systems(listing: Listing) -> list[_System]:
    """LSPs are printed by system ID, so a label's LSPs are one system's until a number repeats."""
    systems: list[_System] = []
    latest: dict[tuple[str, str], _System] = {}
    # A filter may take away the title that parts a detailed listing from a brief one.
    detailed = {lsp.key for lsp in listing.lsps if lsp.has_body}
    rows = zip(listing.lsps, listing.printed_ids, strict=True)
    for lsp, printed_id in sorted(rows, key=lambda row: row[0].purged):
        if not lsp.has_body and lsp.key in detailed:
            continue
        anonymous = is_system_id(lsp.system)
        label = lsp.system.lower() if anonymous else lsp.system
        system_id, number = printed_id or (label if anonymous else ""), lsp.key[2:]
        system = latest.get((label, system_id))
        if system and number in system.lsps and (system_id or lsp.purged or _same(system, lsp)):
            continue
        if system is None or number in system.lsps:
            systems.append(system := _System(label, system_id, hostname="" if anonymous else label))
            latest[label, system_id] = system
        system.lsps[number] = lsp
        # The last LSP's text runs on into whatever follows, which may have a `Hostname:` too.
        if lsp.hostname and not lsp.pseudonode and (anonymous or lsp.hostname.startswith(label)):
            system.hostname = lsp.hostname
    return systems


def _same(system: _System, lsp: Lsp) -> bool:
    """A pager may show a screen twice."""
    old = system.lsps[lsp.key[2:]]
    return (old.sequence, old.checksum, old.hostname) == (lsp.sequence, lsp.checksum, lsp.hostname)
