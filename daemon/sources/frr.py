"""A running FRR, read over the vty sockets of isisd, fabricd, ospfd and ospf6d.

Any of these daemons may be absent, or run with no config, and the source reads those that have a
database. But one that has had a database and now fails is taken to be restarting. For a while that
fails the whole read, so that the last plan stays and does not lose that protocol's prefixes.
"""

from __future__ import annotations

import asyncio
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.core.fib.index import Block
from sidestep.core.model import Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.sources import recursive
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.console import AbsentError, Console
from sidestep.daemon.sources.frr_isis import IsisReader
from sidestep.daemon.sources.frr_ospf import Ospf6Reader, OspfReader
from sidestep.daemon.sources.igp import (
    NO_VRFS,
    TITLES,
    IgpSource,
    NotConfiguredError,
    Reader,
    UnreadableError,
)

DAEMONS = {Protocol.ISIS: "isisd", Protocol.OSPFV2: "ospfd", Protocol.OSPFV3: "ospf6d"}
_READERS: dict[Protocol, type[Reader]] = {
    Protocol.ISIS: IsisReader,
    Protocol.OSPFV2: OspfReader,
    Protocol.OSPFV3: Ospf6Reader,
}
RESTART_SECONDS = 60.0
"""A protocol that has been gone for longer than this was turned off, and is not restarting."""
SURVEY_SECONDS = 10.0
_SURVEY_PATIENCE_SECONDS = 0.5
"""A daemon that is stalled must not delay the reading of the others."""
_SUCCESS, _WARNING = 0, 1
_IGP_DAEMON = re.compile(r"isisd|ospfd(-\d+)?|ospf6d|fabricd|ripd|ripngd|babeld|eigrpd")
_INSTANCE = re.compile(r"^(router (\w+)(?: \S+)??(?: vrf (\S+))?) *$", re.MULTILINE)


class Vty(Console):
    """A command ends with a NUL, and its reply with three NULs and a status byte."""

    group = "frrvty"

    async def _greet(self) -> None:
        await self._exchange("enable")

    async def _exchange(self, command: str) -> str:
        reply = await self._transfer(f"{command}\0".encode(), lambda got: got[-4:-1] == b"\0\0\0")
        status = reply[-1]
        del reply[-4:]
        text = reply.decode(errors="replace")
        if status not in (_SUCCESS, _WARNING):
            raise SourceError(f"{self.daemon} refuses `{command}`: {excerpt(text.strip())}")
        return text


class FrrSource(IgpSource):
    def __init__(self, path: str | Path) -> None:
        super().__init__(f"FRR at {path}")
        self.path = Path(path)
        self._vtys: dict[str, Vty] = {}
        self._zebra = Vty(self.path / "zebra.vty", "zebra")
        """Its time is not the IGP's, by which the database's reads are paced."""
        self._readers = {name: _READERS[p](self._vty(name)) for p, name in DAEMONS.items()}
        self._awaited_until: dict[str, float] = {}
        self._out_of_reach: dict[str, list[str]] = {}
        """By daemon: the instances in its config that no reader looks at."""
        self._survey_due = 0.0
        self.daemons: dict[Protocol, str] = {}
        """The daemon that each protocol was last read from, such as `ospfd` or `ospfd-1`."""

    def _vty(self, daemon: str) -> Vty:
        if daemon not in self._vtys:
            self._vtys[daemon] = Vty(self.path / f"{daemon}.vty", daemon)
        return self._vtys[daemon]

    def _consoles(self) -> Iterable[Console]:
        return self._vtys.values()

    async def show(self, daemon: str, command: str) -> str:
        """One daemon's reply to one command, such as `show running-config` from `isisd`."""
        return await self._vty(daemon).ask(command)

    async def recursive_next_hops(self, block: Block) -> recursive.NextHops:
        return recursive.zebra_next_hops(await self._zebra.ask(recursive.zebra_command(block)))

    async def recursive_sign(self) -> str:
        return recursive.zebra_sign(await self._zebra.ask("show zebra client summary"))

    async def close(self) -> None:
        self._zebra.close()
        await super().close()

    async def _read_protocols(self) -> tuple[Sequence[Snapshot], Iterable[str]]:
        if time.monotonic() >= self._survey_due or not self.daemons:
            await self._survey()
        parts: dict[Protocol, Snapshot] = {}
        daemons, idle = {}, []
        unread = [reason for reasons in self._out_of_reach.values() for reason in reasons]
        for daemon, reader in sorted(self._readers.items(), key=_usual_first):
            try:
                part = await reader.read()
            except (AbsentError, NotConfiguredError, UnreadableError, InputError) as error:
                if time.monotonic() < self._awaited_until.get(daemon, 0):
                    raise
                if isinstance(error, NotConfiguredError):
                    idle.append(str(error))
                elif isinstance(error, UnreadableError):
                    unread.append(str(error))
                elif isinstance(error, InputError):
                    unread.append(f"cannot read the reply of {daemon}: {error}")
                continue
            if parts.setdefault(reader.protocol, part) is part:
                daemons[reader.protocol] = daemon
                self._awaited_until[daemon] = time.monotonic() + RESTART_SECONDS
            else:
                title = TITLES[reader.protocol]
                unread.append(f"{daemon} runs a second {title} instance, and sidestep reads one")
        self.daemons = daemons
        if parts:
            return [parts[p] for p in DAEMONS if p in parts], unread
        raise SourceError(
            "; ".join(unread or idle)
            or f"none of isisd, ospfd and ospf6d answers in {self.path}. Turn one on in "
            "/etc/frr/daemons and start FRR, or correct the source's path"
        )

    async def _survey(self) -> None:
        """Look for fabricd and numbered ospfds, and in the configs for what is not read."""
        daemons = igp_daemons(self.path)
        # From FRR 10 on, RIP's config is printed by mgmtd and not by its own daemons.
        daemons += ["mgmtd"] * any(daemon.startswith("rip") for daemon in daemons)
        for daemon in daemons:
            if daemon.startswith("ospfd-") and daemon not in self._readers:
                self._readers[daemon] = OspfReader(self._vty(daemon), daemon.partition("-")[2])
        if "fabricd" in daemons:
            self._readers.setdefault("fabricd", IsisReader(self._vty("fabricd")))
        if time.monotonic() < self._survey_due and self._out_of_reach.keys() >= set(daemons):
            return
        self._out_of_reach = {name: self._out_of_reach.get(name, []) for name in daemons}
        for daemon in daemons:
            try:
                async with asyncio.timeout(_SURVEY_PATIENCE_SECONDS):
                    config = await self.show(daemon, "show running-config")
                self._out_of_reach[daemon] = list(_out_of_reach(daemon, config))
            except AbsentError:
                self._out_of_reach[daemon] = []
            except (SourceError, TimeoutError):
                continue
        self._survey_due = time.monotonic() + SURVEY_SECONDS


def _usual_first(item: tuple[str, Reader]) -> tuple[bool, str]:
    return item[0] not in DAEMONS.values(), item[0]


def igp_daemons(folder: Path) -> list[str]:
    """Those that have a socket in the folder, running or not."""
    with suppress(OSError):
        return sorted(p.stem for p in folder.glob("*.vty") if _IGP_DAEMON.fullmatch(p.stem))
    return []


def _out_of_reach(daemon: str, config: str) -> Iterator[str]:
    for line, kind, vrf in _INSTANCE.findall(config):
        if kind not in ("isis", "openfabric", "ospf", "ospf6"):
            runner = f"{kind}d" if daemon == "mgmtd" else daemon
            yield f"{runner} runs `{line}`, which has no link-state database"
        elif vrf not in ("", "default"):
            yield f"{daemon} runs `{line}`, {NO_VRFS}"
