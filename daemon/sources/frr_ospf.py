"""A running ospfd or ospf6d. The database is asked for as text, which costs FRR least to print.

Neither daemon tells what has changed. So a read narrows it down: counters say whether anything has,
the list of LSA headers says which, and only those LSAs are fetched and parsed.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from sidestep.core.errors import InputError
from sidestep.core.model import Database, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.formats.igp import frr_ospf6
from sidestep.daemon.formats.igp.frr_ospf import KEYWORDS, TITLES, Printout
from sidestep.daemon.formats.igp.ospf_records import LsaType, OspfRecords
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.values import Object, member, objects
from sidestep.daemon.sources.console import Console, off_loop
from sidestep.daemon.sources.igp import MOST_SINGLE_FETCHES, NotConfiguredError, Reader, Watch
from sidestep.daemon.sources.splice import updated_ospf

_COUNTERS = {
    LsaType.ROUTER: ("lsaRouterNumber", "lsaRouterChecksum", "spfExecutedCounter"),
    LsaType.NETWORK: ("lsaNetworkNumber", "lsaNetworkChecksum", "spfExecutedCounter"),
    LsaType.SUMMARY: ("lsaSummaryNumber", "lsaSummaryChecksum"),
    LsaType.BOUNDARY: ("lsaAsbrNumber", "lsaAsbrChecksum"),
    LsaType.EXTERNAL: ("lsaExternalCounter", "lsaExternalChecksum"),
    LsaType.NSSA: ("lsaNssaNumber", "lsaNssaChecksum"),
}
_FLUSHED = re.compile(r"Link type: (\d+)\nLink State ID: (\S+)\nAdvertising Router: (\S+)")
_SECTION = re.compile(r"\n {16}(\S[^\n]*) Link States([^\n]*)")
_V2_HEADER = re.compile(r"\n([\d.]++) ++([\d.]++) ++(?:(3600)|\d++) (0x\w{8} 0x\w{4})")
_V3_HEADER = re.compile(r"\n(\S++) ++([\d.]++) ++([\d.]++) ++(?:(3600)|\d++) (\w{8}[^\n]*)")
_ROUTER_LSA = re.compile(r"Type: router", re.IGNORECASE)
_UPDATE_COUNTERS = re.compile(r'"lsUpdate[RT]x": ?(\d+)')
FEW_LSAS = 100
"""So many are read as quickly as their headers."""

_Headers = dict[str, set[tuple[str, ...]]]
"""The rows of a list of LSAs without their ages, under each heading."""


async def _ask_json(console: Console, command: str) -> Object:
    """The reply, or an empty object when the daemon says in words that it has nothing."""
    text = await console.ask(command)
    if not text.lstrip().startswith("{"):
        return {}
    try:
        value: Object = json.loads(text)
    except ValueError:
        raise InputError(f"`{command}` gave {excerpt(text)}, which is not JSON") from None
    return value


def _router_id(summary: Object, console: Console, section: str) -> str:
    router = member(summary, "routerId", str, "0.0.0.0")
    if router == "0.0.0.0":
        raise NotConfiguredError(f"{console.daemon} has no `{section}` with a router ID yet")
    return router


class OspfReader(Reader):
    """ospfd keeps a count and a sum of checksums for each type of LSA, so polling takes the same
    time for any size of database, and only the types that changed are fetched. Of a type that
    makes up much of a large database, the list of headers tells which LSAs to fetch."""

    protocol = Protocol.OSPFV2

    def __init__(self, console: Console, instance: str = "") -> None:
        """`instance` is the number of an `ospfd -n NUMBER`."""
        super().__init__(console)
        self._show = f"show ip ospf {instance}".rstrip()
        self._signs: dict[LsaType, object] = {}
        self._headers: dict[LsaType, _Headers] = {}
        """Of the types that were listed when they were last fetched."""
        self._records = OspfRecords()

    async def read(self) -> Snapshot:
        summary = await _ask_json(self.console, f"{self._show} json")
        router = _router_id(summary, self.console, "router ospf")
        # Flushing an LSA changes its age alone, which no checksum covers.
        flushed = await self.console.ask(f"{self._show} database max-age")
        signs = await off_loop(len(flushed), self._signs_of, summary, flushed)
        if changed := [kind for kind, sign in signs.items() if sign != self._signs.get(kind)]:
            await self._fetch(changed, _counts(summary))
            self._signs = signs
        neighbors = await _ask_json(self.console, f"{self._show} neighbor json")
        return self._snapshot(router, _v2_adjacencies(member(neighbors, "neighbors", dict, {})))

    async def _fetch(self, kinds: list[LsaType], counts: dict[LsaType, int]) -> None:
        known = {kind: self._headers.pop(kind, None) for kind in kinds}
        listed: dict[LsaType, _Headers] = {}
        # A header is about a quarter as long as an LSA, but those of all types come together.
        wanted = sum(counts[kind] for kind in kinds)
        if wanted > FEW_LSAS and 2 * wanted > sum(counts.values()):
            text = await self.console.ask(f"{self._show} database")
            listed = await off_loop(len(text), _v2_headers, text)
        replies: dict[tuple[LsaType, str], str] = {}
        for kind in kinds:
            old, new = known[kind], listed.get(kind)
            ids = {row[0] for row in _differing(old, new)} if old and new else {""}
            for each in sorted(ids) if len(ids) <= MOST_SINGLE_FETCHES else [""]:
                command = f"{self._show} database {KEYWORDS[kind]} {each}".rstrip()
                replies[kind, each] = await self.console.ask(command)
        size = sum(map(len, replies.values())) + 20 * len(self._records.newest)
        self._records, self.database = await off_loop(size, self._updated, replies)
        if not self._records.newest and _ROUTER_LSA.search(replies.get((LsaType.ROUTER, ""), "")):
            raise self._not_understood()
        self._headers |= {kind: listed[kind] for kind in kinds if kind in listed}

    def _signs_of(self, summary: Object, flushed: str) -> dict[LsaType, object]:
        areas = member(summary, "areas", dict, {})
        scopes = _scopes(summary)
        entries = _FLUSHED.findall(flushed)
        return {
            kind: (
                self.console.connections,
                list(areas),
                [scope.get(key) for scope in scopes for key in keys],
                hash(tuple(entry for entry in entries if int(entry[0]) == kind)),
            )
            for kind, keys in _COUNTERS.items()
        }

    def _updated(self, replies: dict[tuple[LsaType, str], str]) -> tuple[OspfRecords, Database]:
        """The replies are by type and link state ID, which is empty for all of a type."""
        known, printout = self._records.newest, Printout()
        for text in replies.values():
            printout.add_text(text, known)
        whole = {kind for kind, link_state_id in replies if not link_state_id}
        asked = [key for key in known if key[2] in whole or key[2:4] in replies]
        return updated_ospf(self.database, self._records, asked, printout.lsas)


def _scopes(summary: Object) -> list[Object]:
    areas = member(summary, "areas", dict, {})
    return [summary, *(member(areas, area, dict) for area in areas)]


def _counts(summary: Object) -> dict[LsaType, int]:
    return {
        kind: sum(member(scope, keys[0], int, 0) for scope in _scopes(summary))
        for kind, keys in _COUNTERS.items()
    }


def _v2_headers(text: str) -> dict[LsaType, _Headers]:
    headers: dict[LsaType, _Headers] = {}
    parts = _SECTION.split(text)
    for title, area, rows in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if title in TITLES and (found := set(_V2_HEADER.findall(rows))):
            headers.setdefault(TITLES[title], {})[area] = found
    return headers


def _differing(old: _Headers, new: _Headers) -> Iterator[tuple[str, ...]]:
    for area in old.keys() | new.keys():
        yield from old.get(area, set()) ^ new.get(area, set())


def _v2_adjacencies(neighbors: Object) -> Iterator[Adjacency]:
    for router in neighbors:
        for entry in objects(neighbors, router):
            # The interface is printed with this router's address after it.
            interface = member(entry, "ifaceName", str).rpartition(":")[0]
            state = member(entry, "nbrState" if "nbrState" in entry else "state", str)
            if state.startswith(("Full", "2-Way")) and not interface.startswith("VLINK"):
                address = member(
                    entry, "ifaceAddress" if "ifaceAddress" in entry else "address", str
                )
                yield Adjacency(Protocol.OSPFV2, router, interface, ipv4=address)


class Ospf6Reader(Reader):
    protocol = Protocol.OSPFV3

    def __init__(self, console: Console) -> None:
        super().__init__(console)
        self._watch = Watch(self._headers, self._updates)
        self._connection = 0
        self._known: _Headers = {}
        self._records = OspfRecords()

    async def read(self) -> Snapshot:
        summary = await _ask_json(self.console, "show ipv6 ospf6 json")
        router = _router_id(summary, self.console, "router ospf6")
        headers = await self._watch.poll()
        known = self._known if self._connection == self.console.connections else {}
        if headers is not known:
            self._known = {}
            await self._fetch({row[1:3] for row in _differing(known, headers)} if known else set())
            self._connection, self._known = self.console.connections, headers
        neighbors = await _ask_json(self.console, "show ipv6 ospf6 neighbor detail json")
        return self._snapshot(router, _v3_adjacencies(neighbors))

    async def _fetch(self, names: set[tuple[str, ...]]) -> None:
        """The LSAs with these link state IDs and advertising routers; or else all."""
        known = self._records.newest
        if len(known) > FEW_LSAS and 0 < len(names) <= MOST_SINGLE_FETCHES:
            choices = [f"* {link_state_id} {router} " for link_state_id, router in sorted(names)]
            asked = [key for key in known if key[3:] in names]
        else:
            choices, asked = [""], list(known)
        replies = [await self.console.ask(f"show ipv6 ospf6 database {c}detail") for c in choices]
        lsas = (lsa for text in replies for lsa in frr_ospf6.parse_text(text, known))
        size = sum(map(len, replies)) + 20 * len(known)
        self._records, self.database = await off_loop(
            size, updated_ospf, self.database, self._records, asked, lsas
        )
        if not self._records.newest and any(map(_ROUTER_LSA.search, replies)):
            raise self._not_understood()

    async def _headers(self) -> tuple[_Headers, int]:
        text = await self.console.ask("show ipv6 ospf6 database")
        return await off_loop(len(text), _v3_headers, text), len(text)

    async def _updates(self) -> object:
        """Whatever changes the database is flooded, and so moves a count of updates."""
        text = await self.console.ask("show ipv6 ospf6 interface traffic json")
        return (
            (self.console.connections, counts)
            if (counts := _UPDATE_COUNTERS.findall(text))
            else None
        )


def _v3_headers(text: str) -> _Headers:
    sections = text.split(" Link State Database")
    headers = {part.partition("\n")[0]: set(_V3_HEADER.findall(part)) for part in sections}
    # With a list that is not understood, any change in its text has to count.
    return headers if any(headers.values()) else {text: set()}


def _v3_adjacencies(neighbors: Object) -> Iterator[Adjacency]:
    for name, entry in neighbors.items():
        if isinstance(entry, dict) and entry.get("neighborState") in ("Full", "Twoway"):
            interface, address = (member(entry, k, str) for k in ("interface", "linkLocalAddress"))
            yield Adjacency(Protocol.OSPFV3, name.partition("%")[0], interface, ipv6=address)
