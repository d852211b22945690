"""FRR's `show isis database detail`, with `show isis hostname` if there is one.

The printout names each LSP by a label, the first 14 or more bytes of its router's hostname. Labels
need not be unique, and links name system IDs. What joins the two is the order: a level's LSPs are
printed by ascending system ID. So routers that share a label take that label's IDs in order, and
with no table of hostnames at all the routers take the IDs that the links mention, if that makes
every link two-way.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon.formats.base import Collector, Document, Format
from sidestep.daemon.formats.igp import isis_records as isis
from sidestep.daemon.formats.igp.blocks import FRR, blocks, error_at
from sidestep.daemon.formats.igp.isis_records import STANDARD, IpReach, IsisRecords, IsReach, Lsp
from sidestep.daemon.formats.igp.records import parse_prefix
from sidestep.daemon.formats.text import excerpt

COMMANDS = "vtysh -c 'show isis hostname' -c 'show isis database detail'"
SHORTEST_CUT = 14
_ID = r"[0-9a-f]{4}\.[0-9a-f]{4}\.[0-9a-f]{4}"
SYSTEM_ID = re.compile(_ID)
_TITLE = re.compile(r"IS-IS Level-(?P<level>[12]) link-state database:")
_ROW = (
    r"(?=.* 0x)(?!Hostname: )(?P<id>.{0,60}\.[0-9a-f]{2}-[0-9a-f]{2}) *+(?P<own>\*?) *+\d++"
    r" +0x(?P<sequence>[0-9a-f]{8}) +0x(?P<checksum>[0-9a-f]{4})"
    r" +(?:(?P<lifetime>\d{1,5})|\(-?\d+\)) +(?P<attached>[01])/[01]/(?P<overloaded>[01])"
)
_MARKS = re.compile(
    rf"^[^\S\n]*+(?:{_TITLE.pattern}|{_ROW}|(?P<count>\d{{1,9}}) LSPs)[^\S\n]*+$", re.MULTILINE
)
_REACH = re.compile(
    r"(IS|Extended|MT|IP|Extended IP|MT IP|IPv6|MT IPv6) Reachability: (\S+) "
    r"\(Metric: (\d{1,10})\)((?: \S+){0,3})"
)
_NEIGHBOR = re.compile(rf"{_ID}\.[0-9a-f]{{2}}")
# IOS adds its tag to these column heads, and IOS XR puts a title above them.
_HOSTNAME_TITLE = re.compile(r"(hostnames\s++)?Level +System ID +Dynamic Hostname( +\()?")
_HOSTNAME = re.compile(rf"^ {{0,20}}([12*]) +({_ID}) (.*)", re.MULTILINE)
_TOPOLOGIES = {"standard": STANDARD, "ipv4-unicast": STANDARD, "ipv6-unicast": isis.IPV6_UNICAST}


class AmbiguousError(InputError):
    """The printouts do not tell which system ID an LSP has."""


@dataclass
class Listing:
    """One level of one printout. Until `identify`, each LSP has its label for a system ID."""

    level: int
    lsps: list[Lsp] = field(default_factory=list)
    own: int | None = None
    """The position of an LSP of the router that printed it."""
    count: int | None = None
    """How many LSPs the last line says that there are."""

    def systems(self) -> list[list[Lsp]]:
        runs: list[list[Lsp]] = []
        for lsp in self.lsps:
            if not runs or lsp.system != runs[-1][-1].system or lsp.key <= runs[-1][-1].key:
                runs.append([])
            runs[-1].append(lsp)
        return runs


def parse_hostnames(text: str) -> tuple[dict[str, str], str]:
    """The hostname of each system ID, and the ID of the router that printed them."""
    rows = _HOSTNAME.findall(text)
    own = next((system for level, system, _ in rows if level == "*"), "")
    # A name that was learned for the router's own ID comes first, and is the one that FRR uses.
    return {system: name.strip() for _, system, name in reversed(rows)}, own


def parse_listings(text: str) -> list[Listing]:
    listings: list[Listing] = []
    listing = None
    for mark, block in blocks(_MARKS, text):
        if mark["level"]:
            listings.append(listing := Listing(int(mark["level"])))
        elif listing and mark["count"]:
            listing.count, listing = int(mark["count"]), None
        elif listing:
            if mark["own"]:
                listing.own = len(listing.lsps)
            listing.lsps.append(_lsp(listing.level, mark, block))
    return listings


def _lsp(level: int, row: re.Match[str], block: str) -> Lsp:
    hostname, protocols, topologies, entries = "", "", [], []
    for lines_below, line in enumerate(map(str.strip, block.split("\n")[1:]), start=1):
        if line.startswith("Hostname: "):
            hostname = line.removeprefix("Hostname: ")
        elif line.startswith("Protocols Supported: "):
            protocols = line
        elif line.startswith("MT Router Info: ") and (words := line.split()[3:]) != ["None"]:
            flags = "Overload" in words, "Attached" in words
            topologies.append(isis.MultiTopologyEntry(topology_id(words[0]), *flags))
        elif "Reachability:" in line:
            try:
                entries.append(_reachability(line))
            except ValueError as error:
                raise error_at(row, error, lines_below) from None
    return Lsp(
        level,
        *isis.split_lsp_id(row["id"]),
        sequence=int(row["sequence"], 16),
        lifetime=int(row["lifetime"] or 0),  # A purged LSP has its time in brackets.
        checksum=int(row["checksum"], 16),
        hostname=hostname,
        overloaded=row["overloaded"] == "1",
        attached=row["attached"] == "1",
        topologies=tuple(topologies),
        families=families(protocols),
    ).with_entries(entries)


@lru_cache(maxsize=16_384)  # A router reads much the same database again after each change.
def _reachability(line: str) -> IsReach | IpReach:
    if not (match := _REACH.fullmatch(line)):
        raise ValueError(f"{excerpt(line)} is damaged or cut short")
    kind, target, metric, words = match[1], match[2], int(match[3]), match[4].split()
    topology = STANDARD
    if kind.startswith("MT"):
        topology = topology_id(words[-1] if words else "")
    if "IP" in kind:
        return IpReach(parse_prefix(target), metric, topology, kind == "IP", "Down" in words)
    return IsReach(neighbor_id(target), metric, topology, kind == "IS")


def neighbor_id(text: str) -> str:
    if not _NEIGHBOR.fullmatch(text):
        raise ValueError(f"{excerpt(text)} is no system ID")
    return text


def families(protocols: str) -> tuple[int, ...]:
    return tuple(family for family in (4, 6) if f"IPv{family}" in protocols)


def topology_id(name: str) -> int:
    return _TOPOLOGIES.get(name, isis.OTHER_TOPOLOGY)


def ids_by_label(listing: Listing, hostnames: Mapping[str, str]) -> dict[str, list[str]]:
    """Versions of FRR cut at different lengths, so the one that explains most labels is taken."""
    printed = {lsp.system for lsp in listing.lsps}

    def cut_at(length: int) -> dict[str, list[str]]:
        labels: dict[str, list[str]] = {}
        for system, name in sorted(hostnames.items()):
            labels.setdefault(label_of(name, length), []).append(system)
        return labels

    longest = max([SHORTEST_CUT, *(len(label.encode(errors="replace")) for label in printed)])
    choices = map(cut_at, range(SHORTEST_CUT, longest + 1))
    return max(choices, key=lambda labels: len(printed & labels.keys()))


def label_of(hostname: str, length: int = SHORTEST_CUT) -> str:
    return hostname.encode(errors="replace")[:length].decode(errors="replace").strip()


def identify(
    listing: Listing, labels: Mapping[str, list[str]], present: Collection[str] | None = None
) -> list[Lsp]:
    """The listing's LSPs under their system IDs.

    A label may have more IDs than LSPs, since the table of hostnames covers both levels and keeps
    routers that have gone. Then those count that are `present`: by default, those with a link.
    """
    systems = listing.systems()
    mentioned = {entry.neighbor[:-3] for lsp in listing.lsps for entry in lsp.neighbors}
    queues: dict[str, Iterator[str]] = {}
    for label, count in Counter(run[0].system for run in systems).items():
        ids = labels.get(label) or ([label] if SYSTEM_ID.fullmatch(label) else [])
        if len(ids) > count:
            ids = [
                system for system in ids if system in (mentioned if present is None else present)
            ]
        if len(ids) == count:
            queues[label] = iter(ids)
        elif present is None and (inferred := _by_order(systems, sorted(mentioned))):
            return inferred
        elif label in labels:
            raise AmbiguousError(
                f"the LSPs of {excerpt(label)} cannot be told apart: hostnames must differ within "
                f"their first {SHORTEST_CUT} characters, or be turned off (`no hostname dynamic`)"
            )
        else:
            raise AmbiguousError(
                f"the system ID of {excerpt(label)} is not in it; save hostnames too: {COMMANDS}"
            )
    return _renamed(systems, (next(queues[run[0].system]) for run in systems))


def _renamed(systems: list[list[Lsp]], ids: Iterable[str]) -> list[Lsp]:
    pairs = zip(systems, ids, strict=True)
    return [lsp._replace(system=system) for run, system in pairs for lsp in run]


def _by_order(systems: list[list[Lsp]], mentioned: list[str]) -> list[Lsp] | None:
    if len(systems) != len(mentioned):
        return None
    lsps = _renamed(systems, mentioned)
    pairs = {(lsp.node, e.neighbor.removesuffix(".00")) for lsp in lsps for e in lsp.neighbors}
    return lsps if all(a != b and (b, a) in pairs for a, b in pairs) else None


class Printouts:
    """Listings wait here, since their hostnames may be in a later file."""

    def __init__(self) -> None:
        self.listings: list[Listing] = []
        self.hostnames: dict[str, str] = {}

    def add(self, listings: list[Listing]) -> None:
        """Brief listings are passed over, since a terminal session may hold both kinds."""
        self.listings += (
            listing
            for listing in listings
            if listing.count is None or any(lsp.has_body for lsp in listing.lsps)
        )

    def finish(self, collector: Collector) -> None:
        if not self.listings:
            raise InputError(f"this lists hostnames or LSPs, but no links; use: {COMMANDS}")
        records = collector.part(IsisRecords)
        levels = {listing.level for listing in self.listings}
        for listing in self.listings:
            gap = _gap(listing, levels)
            if gap:
                collector.partial(gap)
            records.vouched.add(listing.level)
            try:
                lsps = identify(listing, ids_by_label(listing, self.hostnames))
            except AmbiguousError:
                if not gap:
                    raise
                lsps = listing.lsps
            else:
                if listing.own is not None:
                    collector.saved_on(Protocol.ISIS, lsps[listing.own].system)
            for lsp in lsps:
                records.add(lsp)


def _gap(listing: Listing, levels: set[int]) -> str:
    level, found = f"the level-{listing.level} listing", len(listing.lsps)
    if listing.count is None:
        return (
            f"{level} does not end with its count of LSPs, so it shows a chosen LSP or is cut "
            f"short; save all of {COMMANDS}"
        )
    if listing.count != found:
        return f"{level} says that it has {listing.count} LSPs, but {found} are there"
    if listing.own is not None and listing.lsps[listing.own].attached and 2 not in levels:
        return "it was saved on a level-1-2 router, but ends before level 2"
    return ""


def _recognise(document: Document) -> bool:
    text = document.text
    has_hostnames = "Dynamic Hostname" in text and ("", "") in _HOSTNAME_TITLE.findall(text)
    return has_hostnames or bool(_TITLE.search(text))


def _read(document: Document, collector: Collector) -> None:
    printouts = collector.part(Printouts)
    printouts.hostnames |= parse_hostnames(document.text)[0]
    printouts.add(parse_listings(document.text))


FORMAT = Format(FRR, _recognise, _read)
