"""A running isisd or fabricd, read as text: the JSON loses LSPs and neighbors through FRR 10.0.

isisd prints hostnames where system IDs belong, in LSP IDs and in its list of neighbors alike. It
does accept an ID as an argument, so where a name is not unique the reader asks for each candidate.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from sidestep.core.model import Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.formats.igp import frr_isis
from sidestep.daemon.formats.igp.frr_isis import SYSTEM_ID, AmbiguousError, Listing
from sidestep.daemon.formats.igp.isis_records import Lsp
from sidestep.daemon.sources.console import Console, off_loop
from sidestep.daemon.sources.igp import (
    MOST_SINGLE_FETCHES,
    NotConfiguredError,
    Reader,
    UnreadableError,
)
from sidestep.daemon.sources.splice import updated_isis

_ROW = re.compile(r"^(.{1,40}?) +\d+ +0x(\w{8}  0x\w{4}) +(?:(\()\S+|\d+) +[01]/", re.MULTILINE)
_NEIGHBOR = re.compile(
    r"^ (\S[^\n]*?) *\n +Interface: ([^\n]+?), Level: (\d), State: (\w+)[^\n]*\n"
    r"((?:    [^\n]*\n)*)",
    re.MULTILINE,
)
_LAN = re.compile(r"LAN id: ([^\n]+)\.([0-9a-f]{2})\n")
_IPV4 = re.compile(r"IPv4 Address\(es\):\n((?: {6}[\d.]+\n)+)")
_IPV6 = re.compile(r"IPv6 Address\(es\):\n +(\S+)")
_INTERFACE = re.compile(r"Interface: ([^\n]+?), State|Level-([12]) Information:\n +Metric: (\d+)")
_LEVEL = re.compile(r"^IS-IS Level-(\d) link-state database:\nLSP ID", re.MULTILINE)
_SOME_LSPS = re.compile(r"^ +[1-9]\d* LSPs$", re.MULTILINE)
_SEVERAL = "{} runs several IS-IS instances at one level, and sidestep cannot tell them apart"

_Row = tuple[str, str, str]
"""Of the list of LSPs: the name, the sequence number and checksum, and a sign if it is purged."""


class Neighbor(NamedTuple):
    name: str
    interface: str
    level: int
    """3 for a point-to-point adjacency at both levels."""
    ipv4: str
    ipv6: str
    designated: str
    """On a LAN, the name of its designated router."""
    pseudonode: str


class IsisReader(Reader):
    protocol = Protocol.ISIS

    def __init__(self, console: Console) -> None:
        super().__init__(console)
        self._keyword = "openfabric" if console.daemon == "fabricd" else "isis"
        self._show = f"show {self._keyword}"
        self._connection = 0
        self._rows: list[_Row] = []
        self._lsps: list[Lsp] = []
        """In the order of the rows."""
        self._hostnames: dict[str, str] = {}
        self._router = ""
        self._neighbors: list[Neighbor] | None = None
        self._adjacencies: list[Adjacency] = []

    async def read(self) -> Snapshot:
        text = await self.console.ask(f"{self._show} database")
        rows = await off_loop(len(text), _ROW.findall, text)
        levels = _LEVEL.findall(text)
        if len(levels) > len(set(levels)):
            raise UnreadableError(_SEVERAL.format(self.console.daemon))
        if not rows and _SOME_LSPS.search(text):
            raise self._not_understood()
        if not rows:
            raise NotConfiguredError(
                f"{self.console.daemon} has no database yet; "
                f"it needs `router {self._keyword}` with a `net`"
            )
        if self._connection != self.console.connections:
            self._connection, self._rows = self.console.connections, []
        if rows != self._rows:
            known, self._rows = self._rows, []
            if not (lsps := await self._fetch_changed(known, rows)):
                lsps, self._neighbors = await self._fetch_all(), None
            size = sum(100 * (len(lsp.neighbors) + len(lsp.prefixes)) for lsp in lsps)
            database = await off_loop(size, updated_isis, self.database, self._lsps, lsps)
            if database is not self.database:
                self._neighbors = None
            self.database, self._lsps, self._rows = database, lsps, rows
        neighbors = _neighbors(await self.console.ask(f"{self._show} neighbor detail"))
        if neighbors != self._neighbors:
            self._adjacencies, self._neighbors = await self._adjacent(neighbors), neighbors
        return self._snapshot(self._router, self._adjacencies)

    async def _fetch_changed(self, known: list[_Row], rows: list[_Row]) -> list[Lsp] | None:
        """All LSPs, if the same routers have the same fragments, and few of them are new."""
        if len(rows) != len(self._lsps) or [row[0] for row in rows] != [row[0] for row in known]:
            return None
        changed = [index for index, row in enumerate(rows) if row != known[index]]
        if len(changed) > MOST_SINGLE_FETCHES:
            return None
        lsps = list(self._lsps)
        for index in changed:
            old = lsps[index]
            lsp_id = f"{old.system}.{old.pseudonode:02x}-{old.fragment:02x}"
            text = await self.console.ask(f"{self._show} database detail {lsp_id}")
            listed = (lsp for listing in frr_isis.parse_listings(text) for lsp in listing.lsps)
            found = [lsp for lsp in listed if lsp.level == old.level]
            if [lsp.hostname for lsp in found] != [old.hostname]:
                return None
            lsps[index] = found[0]._replace(system=old.system)
        return lsps

    async def _fetch_all(self) -> list[Lsp]:
        try:
            return await self._identified()
        except AmbiguousError:  # A router came or went between two commands.
            return await self._identified()

    async def _identified(self) -> list[Lsp]:
        text = await self.console.ask(f"{self._show} database detail")
        hostnames = await self.console.ask(f"{self._show} hostname")
        listings = await off_loop(len(text), frr_isis.parse_listings, text)
        if len(listings) > len({listing.level for listing in listings}):
            raise UnreadableError(_SEVERAL.format(self.console.daemon))
        self._hostnames, self._router = frr_isis.parse_hostnames(hostnames)
        lsps = []
        for listing in listings:
            labels = frr_isis.ids_by_label(listing, self._hostnames)
            present = await self._present(listing, labels)
            lsps += await off_loop(len(text), frr_isis.identify, listing, labels, present)
        return lsps

    async def _present(self, listing: Listing, labels: dict[str, list[str]]) -> set[str]:
        """Of the IDs that share a label with too few LSPs, those that have one at this level."""
        present = set()
        for label, count in Counter(run[0].system for run in listing.systems()).items():
            if len(ids := labels.get(label, ())) > count:
                for system in ids:
                    reply = await self.console.ask(f"{self._show} database {system}.00-00")
                    if f"Level-{listing.level} link-state" in reply:
                        present.add(system)
        return present

    async def _adjacent(self, neighbors: list[Neighbor]) -> list[Adjacency]:
        metrics = _metrics(await self.console.ask(f"{self._show} interface detail"))
        own = {e.neighbor for lsp in self._lsps if lsp.node == self._router for e in lsp.neighbors}
        near = own | {e.neighbor for lsp in self._lsps if lsp.node in own for e in lsp.neighbors}
        systems = {entry: await self._system_of(entry, near) for entry in neighbors}
        adjacencies = []
        for entry, system in systems.items():
            lan = ""
            if entry.pseudonode:
                here = {s for other, s in systems.items() if other.interface == entry.interface}
                named = self._named(entry.designated)
                lans = [f"{s}.{entry.pseudonode}" for s in named if s in here or s == self._router]
                lan = max(lans, key=own.__contains__, default="")
            for level in (1, 2) if system else ():
                metric = metrics.get((entry.interface, level))
                if entry.level & level and metric is not None:
                    place = entry.interface, entry.ipv4, entry.ipv6
                    adjacencies.append(Adjacency(Protocol.ISIS, system, *place, metric, lan))
        return adjacencies

    def _named(self, name: str) -> list[str]:
        ids = [system for system, known in self._hostnames.items() if known == name]
        return ids or ([name] if SYSTEM_ID.fullmatch(name) else [])

    async def _system_of(self, neighbor: Neighbor, near: set[str]) -> str:
        """Empty for a neighbor that the database does not show yet."""
        ids = self._named(neighbor.name)
        if len(ids) == 1:
            return ids[0]
        for system in ids:
            if f"{system}.00" in near:
                reply = await self.console.ask(f"{self._show} neighbor {system}")
                if neighbor in _neighbors(reply):
                    return system
        return ""


def _neighbors(text: str) -> list[Neighbor]:
    found = []
    for name, interface, level, state, details in _NEIGHBOR.findall(text):
        if state == "Up":
            ipv4, ipv6, lan = (pattern.search(details) for pattern in (_IPV4, _IPV6, _LAN))
            addresses = ipv4[1].split()[0] if ipv4 else "", ipv6[1] if ipv6 else ""
            designated = (lan[1], lan[2]) if lan and lan[2] != "00" else ("", "")
            found.append(Neighbor(name, interface, int(level), *addresses, *designated))
    return found


def _metrics(text: str) -> dict[tuple[str, int], int]:
    metrics, interface = {}, ""
    for name, level, metric in _INTERFACE.findall(text):
        interface = name or interface
        if level:
            metrics[interface, int(level)] = int(metric)
    return metrics
