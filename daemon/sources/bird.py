"""A running BIRD, read over its control socket: one instance of OSPF for each IP version.

BIRD prints no LSA's content, but only the graph that it has made of them all. So the list of LSA
headers serves as the sign of a change, and the whole graph is then asked for again.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from sidestep.core.fib.index import Block
from sidestep.core.model import Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.sources import recursive
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.bird_overruled import Overruled, quoted, running_protocols
from sidestep.daemon.sources.bird_state import Reading, read_state
from sidestep.daemon.sources.console import Console, off_loop
from sidestep.daemon.sources.igp import (
    NO_VRFS,
    TITLES,
    IgpSource,
    NotConfiguredError,
    Reader,
    UnreadableError,
    Watch,
)

_LAST_LINE = re.compile(rb"(\d{4})(?: [^\n]*)?\n")
_FOR_IPV4 = {Protocol.OSPFV2, Protocol.OSPFV3_IPV4}
_NO_SUCH_ROUTE = b"8001"
_CODE = re.compile(r"^(?:\d{4}[- ]?| )", re.MULTILINE)
_VRF = re.compile(r"^ +VRF: +(?!default$)(\S+)", re.MULTILINE)
_AGE_BELOW_MAXIMUM = re.compile(r" (?! 3600)[ \d]{4}\d   (?= [0-9a-f]{4}\n)")
_COUNTERS = re.compile(r"Import (?:updates|withdraws):.*|Number of LSAs in DB:.*")
_NEIGHBOR = re.compile(
    r"^([\d.]+)\s+\d+\s+(?:Full|2-Way)/(\S+)\s+\S+\s+(\S+)\s+([0-9a-f.:]+)", re.MULTILINE
)
_VIA = re.compile(r"\tvia ([\d.]+) on (\S+)")
_SETTING = re.compile(r"^\t([^:\n]+): (\S+)", re.MULTILINE)


class ControlSocket(Console):
    """A reply's lines start with a code, or a space to repeat it. The last code has no dash."""

    group = "bird"

    async def _greet(self) -> None:
        await self._transfer(b"", _is_whole)

    async def _exchange(self, command: str) -> str:
        reply = await self._transfer(f"{command}\n".encode(), _is_whole)
        last = _last_line_start(reply)
        failed = reply[last] in b"89" and not reply.startswith(_NO_SUCH_ROUTE, last)
        text = await off_loop(len(reply), _CODE.sub, "", reply.decode(errors="replace"))
        if failed:
            raise SourceError(f"BIRD refuses `{command}`: {excerpt(text.strip())}")
        return text


def _without_ages(headers: str) -> str:
    return _AGE_BELOW_MAXIMUM.sub("", headers)


def _last_line_start(reply: bytearray) -> int:
    return reply.rfind(b"\n", 0, -1) + 1


def _is_whole(reply: bytearray) -> bool:
    return bool(_LAST_LINE.fullmatch(reply, _last_line_start(reply)))


class BirdSource(IgpSource):
    def __init__(self, path: str | Path) -> None:
        super().__init__(f"BIRD at {path}")
        self.path = Path(path)
        self._console = ControlSocket(self.path, "BIRD")
        self._routes = ControlSocket(self.path, "BIRD")
        """A second connection, so that no list of routes holds up a read of the database."""
        self._readers: dict[str, BirdReader] = {}
        self._overruled = Overruled(self._console)

    def _consoles(self) -> Iterable[Console]:
        return [self._console]

    async def show(self, command: str) -> str:
        """The reply to one command, as `birdc` prints it."""
        return await self._console.ask(command)

    async def recursive_next_hops(self, block: Block) -> recursive.NextHops:
        text = await self._routes.ask(recursive.bird_command(block))
        next_hops, static = recursive.bird_next_hops(text)
        for name in sorted(set(static.values())):
            found = recursive.bird_static_next_hops(
                await self._routes.ask(f"show static {quoted(name)}")
            )
            next_hops.update((p, hops) for p, hops in found.items() if static.get(p) == name)
        return next_hops

    async def recursive_sign(self) -> str:
        return recursive.bird_sign(await self._routes.ask("show protocols all"))

    async def close(self) -> None:
        self._routes.close()
        await super().close()

    async def _read_protocols(self) -> tuple[Sequence[Snapshot], Iterable[str]]:
        protocols = running_protocols(await self.show("show protocols"))
        instances = [each for each in protocols if each.kind == "OSPF"]
        instances.sort(key=lambda instance: not instance.table.startswith("master"))
        self._readers = {
            name: self._readers.get(name) or BirdReader(self._console, name)
            for name, *_ in instances
        }
        parts: dict[Protocol, Snapshot] = {}
        chosen = []
        unread = [
            f"BIRD's {name} is {kind}, which has no link-state database"
            for name, kind, _ in protocols
            if kind in ("RIP", "Babel")
        ]
        idle = "BIRD has no OSPF that is up; add a `protocol ospf` to its config, or enable it"
        for name, reader in self._readers.items():
            try:
                part = await reader.read()
            except NotConfiguredError as error:
                idle = str(error)
            except UnreadableError as error:
                unread.append(str(error))
            else:
                if reader.protocol in _FOR_IPV4 and parts.keys() & _FOR_IPV4 - {reader.protocol}:
                    unread.append(
                        f"BIRD's {name} is a second OSPF for IPv4, and sidestep reads one"
                    )
                elif parts.setdefault(reader.protocol, part) is not part:
                    title = TITLES[reader.protocol]
                    unread.append(f"BIRD's {name} is a second {title}, and sidestep reads one")
                else:
                    chosen.append(name)
        if not parts:
            raise SourceError("; ".join(unread) or idle)
        overruled = await self._overruled.read(protocols, chosen)
        return [replace(part, overruled=overruled) for part in parts.values()], unread


class BirdReader(Reader):
    protocol = Protocol.OSPFV2

    def __init__(self, console: Console, name: str) -> None:
        super().__init__(console)
        self._name = quoted(name)
        self._watch = Watch(self._headers, self._counters)
        self._sign: object = None
        self._reading = Reading()
        self._router = ""
        self._neighbors: list[tuple[str, str, str, str]] | None = None
        self._adjacencies: list[Adjacency] = []
        self._gateways: dict[Adjacency, str] = {}

    async def _show(self, what: str) -> str:
        return await self.console.ask(f"show {what} {self._name}")

    async def read(self) -> Snapshot:
        headers = await self._watch.poll()
        if (sign := (self.console.connections, headers)) != self._sign:
            await self._fetch(headers)
            self._sign, self._neighbors = sign if self._router else None, None
        neighbors = _NEIGHBOR.findall(await self._show("ospf neighbors"))
        if neighbors != self._neighbors:
            interfaces = _interfaces(await self._show("ospf interface"))
            self._adjacencies = list(self._adjacent(neighbors, interfaces))
            self._neighbors = neighbors
        if self.protocol is Protocol.OSPFV3_IPV4:
            return self._snapshot(self._router, await self._with_gateways())
        return self._snapshot(self._router, self._adjacencies)

    async def _with_gateways(self) -> list[Adjacency]:
        """BIRD prints a neighbor's IPv4 address only in the routes that lead through it."""
        known = {each: self._gateways.get(each, "") for each in self._adjacencies}
        for each in (each for each, gateway in known.items() if not gateway):
            own = f"source = RTS_OSPF && ospf_router_id = {each.neighbor}"
            routes = await self.console.ask(f"show route protocol {self._name} where {own}")
            found = {via for via, interface in _VIA.findall(routes) if interface == each.interface}
            known[each] = found.pop() if len(found) == 1 else ""
        self._gateways = known
        return [each._replace(ipv4=gateway) for each, gateway in known.items()]

    async def _headers(self) -> tuple[str, int]:
        text = await self._show("ospf lsadb")
        return await off_loop(len(text), _without_ages, text), len(text)

    async def _counters(self) -> object:
        """Routers and LANs are few, and any other change that matters changes a route."""
        counts = _COUNTERS.findall(await self._show("protocols all") + await self._show("ospf"))
        nodes = await self._show("ospf lsadb type 1") + await self._show("ospf lsadb type 2")
        return self.console.connections, counts, _without_ages(nodes)

    async def _fetch(self, headers: str) -> None:
        self.protocol = Protocol.OSPFV3 if "\n 2001  " in headers else Protocol.OSPFV2
        details = await self._show("protocols all")
        if vrf := _VRF.search(details):
            raise UnreadableError(f"BIRD's {self._name} runs in VRF {vrf[1]}, {NO_VRFS}")
        if self.protocol is Protocol.OSPFV3 and "Channel ipv4" in details:
            self.protocol = Protocol.OSPFV3_IPV4
        summary, state = await self._show("ospf"), await self._show("ospf state all")
        self._reading = await off_loop(
            len(state), read_state, self._reading, self.protocol, summary, headers, state
        )
        self._router, self.database = self._reading.router or self._router, self._reading.database
        if not self.database.areas and "\tdistance 0" in state:
            raise self._not_understood()

    def _adjacent(
        self, neighbors: list[tuple[str, str, str, str]], interfaces: dict[str, dict[str, str]]
    ) -> Iterator[Adjacency]:
        """BIRD prints no addresses with links, so the metric and the LAN tell them apart."""
        for router, role, interface, address in neighbors:
            settings = interfaces.get(interface, {})
            if settings.get("Type", "virtual") != "virtual":
                yield Adjacency(
                    self.protocol,
                    router,
                    interface,
                    *(("", address) if ":" in address else (address, "")),
                    metric=int(settings["Cost"]),
                    lan="" if role == "PtP" else self._lan(settings),
                )

    def _lan(self, settings: dict[str, str]) -> str:
        if self.protocol is Protocol.OSPFV2:
            return f"lan:{settings.get('Designated router (IP)')}"
        stem = f"lan:{settings.get('Designated router (ID)')}:"
        lans = [
            link.target
            for area in self.database.areas
            if area.key.area == settings.get("Area")
            for link in area.links
            if link.source == self._router and link.target.startswith(stem)
        ]
        return lans[0] if len(lans) == 1 else ""


def _interfaces(text: str) -> dict[str, dict[str, str]]:
    """The settings of each interface. One with several addresses is listed for each."""
    found: dict[str, dict[str, str]] = {}
    for block in text.split("\nInterface ")[1:]:
        settings = dict(_SETTING.findall(block.partition("\nVirtual link")[0]))
        if "Cost" in settings and (block.split()[0] not in found or "(stub)" not in block):
            found[block.split()[0]] = settings
    return found
