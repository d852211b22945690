"""A running FRR, read over the vty sockets of isisd, ospfd and ospf6d."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from sidestep.core.model import Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.text import excerpt
from sidestep.daemon.sources.base import SourceError
from sidestep.daemon.sources.console import AbsentError, Console
from sidestep.daemon.sources.frr_isis import IsisReader
from sidestep.daemon.sources.frr_ospf import Ospf6Reader, OspfReader
from sidestep.daemon.sources.igp import IgpSource, NotConfiguredError, Reader

DAEMONS = {Protocol.ISIS: "isisd", Protocol.OSPFV2: "ospfd", Protocol.OSPFV3: "ospf6d"}
_READERS: dict[Protocol, type[Reader]] = {
    Protocol.ISIS: IsisReader,
    Protocol.OSPFV2: OspfReader,
    Protocol.OSPFV3: Ospf6Reader,
}
RESTART_SECONDS = 60.0
"""A protocol that has been gone for longer than this was turned off, and is not restarting."""
_SUCCESS, _WARNING = 0, 1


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
    """With no `protocols` it reads all that run; one that stops is awaited for a while."""

    def __init__(self, path: str | Path, protocols: Iterable[Protocol] | None = None) -> None:
        super().__init__(f"FRR at {path}")
        self.path = Path(path)
        self._vtys: dict[str, Vty] = {}
        chosen = list(protocols or ())
        self._readers = [_READERS[p](self._vty(DAEMONS[p])) for p in chosen or DAEMONS]
        self._all_needed = bool(chosen)
        self._awaited_until: dict[Protocol, float] = {}

    def _vty(self, daemon: str) -> Vty:
        if daemon not in self._vtys:
            self._vtys[daemon] = Vty(self.path / f"{daemon}.vty", daemon)
        return self._vtys[daemon]

    def _consoles(self) -> Iterable[Console]:
        return self._vtys.values()

    async def show(self, daemon: str, command: str) -> str:
        """One daemon's reply to one command, such as `show running-config` from `isisd`."""
        return await self._vty(daemon).ask(command)

    async def _read_protocols(self) -> Sequence[Snapshot]:
        parts, idle = [], []
        for reader in self._readers:
            try:
                parts.append(await reader.read())
                self._awaited_until[reader.protocol] = time.monotonic() + RESTART_SECONDS
            except (AbsentError, NotConfiguredError) as error:
                if self._all_needed or time.monotonic() < self._awaited_until.get(
                    reader.protocol, 0
                ):
                    raise
                if isinstance(error, NotConfiguredError):
                    idle.append(str(error))
        if parts:
            return parts
        raise SourceError(
            "; ".join(idle)
            or f"none of isisd, ospfd and ospf6d answers in {self.path}. Turn one on in "
            "/etc/frr/daemons and start FRR, or correct the source's path"
        )
