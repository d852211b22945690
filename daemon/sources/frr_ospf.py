"""A running ospfd or ospf6d. The database is asked for as text, which costs FRR least to print."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from sidestep.core.errors import InputError
from sidestep.core.model import Database, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.formats.igp import frr_ospf6
from sidestep.daemon.formats.igp.frr_ospf import KEYWORDS, Printout
from sidestep.daemon.formats.igp.ospf_records import LsaType, OspfRecords
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.formats.values import Object, member, objects
from sidestep.daemon.sources.console import Console, off_loop
from sidestep.daemon.sources.igp import NotConfiguredError, Reader, Watch, reassembled

_COUNTERS = {
    LsaType.ROUTER: ("lsaRouterNumber", "lsaRouterChecksum", "spfExecutedCounter"),
    LsaType.NETWORK: ("lsaNetworkNumber", "lsaNetworkChecksum", "spfExecutedCounter"),
    LsaType.SUMMARY: ("lsaSummaryNumber", "lsaSummaryChecksum"),
    LsaType.BOUNDARY: ("lsaAsbrNumber", "lsaAsbrChecksum"),
    LsaType.EXTERNAL: ("lsaExternalCounter", "lsaExternalChecksum"),
    LsaType.NSSA: ("lsaNssaNumber", "lsaNssaChecksum"),
}
_FLUSHED = re.compile(r"Link type: (\d+)\nLink State ID: (\S+)\nAdvertising Router: (\S+)")
_AGE_BELOW_MAXIMUM = re.compile(r"(?!3600)[ \d]{3}\d (?=[0-9a-f]{8} )")
_ROUTER_LSA = re.compile(r"Type: router", re.IGNORECASE)
_UPDATE_COUNTERS = re.compile(r'"lsUpdate[RT]x": ?(\d+)')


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
    time for any size of database, and only the types that changed are fetched."""

    protocol = Protocol.OSPFV2

    def __init__(self, console: Console, instance: str = "") -> None:
        """`instance` is the number of an `ospfd -n NUMBER`."""
        super().__init__(console)
        self._show = f"show ip ospf {instance}".rstrip()
        self._signs: dict[LsaType, object] = {}
        self._records = OspfRecords()

    async def read(self) -> Snapshot:
        summary = await _ask_json(self.console, f"{self._show} json")
        router = _router_id(summary, self.console, "router ospf")
        # Flushing an LSA changes its age alone, which no checksum covers.
        flushed = await self.console.ask(f"{self._show} database max-age")
        signs = await off_loop(len(flushed), self._signs_of, summary, flushed)
        changed = {
            kind: await self.console.ask(f"{self._show} database {KEYWORDS[kind]}")
            for kind, sign in signs.items()
            if sign != self._signs.get(kind)
        }
        if changed:
            size = sum(map(len, changed.values())) + 20 * len(self._records.newest)
            self._records, self.database = await off_loop(size, self._updated, changed)
            if not self._records.newest and _ROUTER_LSA.search(changed.get(LsaType.ROUTER, "")):
                raise self._not_understood()
            self._signs = signs
        neighbors = await _ask_json(self.console, f"{self._show} neighbor json")
        return self._snapshot(router, _v2_adjacencies(member(neighbors, "neighbors", dict, {})))

    def _signs_of(self, summary: Object, flushed: str) -> dict[LsaType, object]:
        areas = member(summary, "areas", dict, {})
        scopes = [summary, *(member(areas, area, dict) for area in areas)]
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

    def _updated(self, changed: dict[LsaType, str]) -> tuple[OspfRecords, Database]:
        known = self._records.newest
        printout = Printout([lsa for lsa in known.values() if lsa.type not in changed])
        for text in changed.values():
            printout.add_text(text, known)
        return reassembled(self._records, printout.lsas, self.database)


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
        self._sign: object = None
        self._records = OspfRecords()

    async def read(self) -> Snapshot:
        summary = await _ask_json(self.console, "show ipv6 ospf6 json")
        router = _router_id(summary, self.console, "router ospf6")
        sign = self.console.connections, await self._watch.poll()
        if sign != self._sign:
            text = await self.console.ask("show ipv6 ospf6 database detail")
            lsas = frr_ospf6.parse_text(text, self._records.newest)
            self._records, self.database = await off_loop(
                len(text), reassembled, self._records, lsas, self.database
            )
            if not self._records.newest and _ROUTER_LSA.search(text):
                raise self._not_understood()
            self._sign = sign
        neighbors = await _ask_json(self.console, "show ipv6 ospf6 neighbor detail json")
        return self._snapshot(router, _v3_adjacencies(neighbors))

    async def _headers(self) -> str:
        text = await self.console.ask("show ipv6 ospf6 database")
        return await off_loop(len(text), _AGE_BELOW_MAXIMUM.sub, "", text)

    async def _updates(self) -> object:
        """Whatever changes the database is flooded, and so moves a count of updates."""
        text = await self.console.ask("show ipv6 ospf6 interface traffic json")
        return (
            (self.console.connections, counts)
            if (counts := _UPDATE_COUNTERS.findall(text))
            else None
        )


def _v3_adjacencies(neighbors: Object) -> Iterator[Adjacency]:
    for name, entry in neighbors.items():
        if isinstance(entry, dict) and entry.get("neighborState") in ("Full", "Twoway"):
            interface, address = (member(entry, k, str) for k in ("interface", "linkLocalAddress"))
            yield Adjacency(Protocol.OSPFV3, name.partition("%")[0], interface, ipv6=address)
