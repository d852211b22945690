"""The database as it is flooded past this router, for an IGP that has no socket to ask.

One packet socket hears every interface in both directions, so links may go down, come back or
appear later. A filter in the kernel passes only IGP packets. Nothing is ever sent, and no
interface is made promiscuous: the IGP has already joined its own multicast groups.
"""

from __future__ import annotations

import asyncio
import socket
import struct
import time
from collections.abc import Sequence
from pathlib import Path

from sidestep.core.errors import InputError
from sidestep.core.model import Area, Database, Protocol
from sidestep.core.snapshot import Snapshot
from sidestep.daemon.formats.merge import check_limits
from sidestep.daemon.formats.wire import frames
from sidestep.daemon.formats.wire.frames import Frame
from sidestep.daemon.formats.wire.instance import Instance
from sidestep.daemon.formats.wire.listener import Listener
from sidestep.daemon.kernel.bpf import (
    DROP,
    PACKET_TYPE,
    PROTOCOL,
    VLAN_TAGGED,
    Op,
    Program,
    Step,
    attach_filter,
)
from sidestep.daemon.kernel.netlink import enlarge_queue
from sidestep.daemon.sources.base import Source, SourceError

_ETH_P_ALL = 3
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_BUFFER_BYTES = 32 * 2**20
_BATCH = 2000
_PAUSE_SECONDS = 0.02
"""Between batches, so that a flood is taken in a few large ones."""
_WAIT = "if that lasts, restart the IGP while sidestep runs, or wait for every router's refresh"

# Offsets count from the end of the link-layer header.
_FILTER: Program = (
    Step(Op.LOAD_WORD, PROTOCOL),
    Step(Op.IF_EQUAL, frames.IPV4, otherwise="ipv6"),
    Step(Op.LOAD_BYTE, 9),
    Step(Op.IF_EQUAL, frames.OSPF, then="ours", otherwise="drop"),
    "ipv6",
    Step(Op.IF_EQUAL, frames.IPV6, otherwise="llc"),
    Step(Op.LOAD_BYTE, 6),
    Step(Op.IF_EQUAL, frames.OSPF, then="ours"),
    Step(Op.IF_EQUAL, frames.AUTHENTICATION, then="inner"),
    Step(Op.IF_EQUAL, frames.FRAGMENT, then="inner", otherwise="drop"),
    "inner",
    Step(Op.LOAD_HALF, 8),
    Step(Op.IF_EQUAL, 0xFE80, otherwise="drop"),
    Step(Op.LOAD_BYTE, 40),
    Step(Op.IF_EQUAL, frames.OSPF, then="ours"),
    Step(Op.IF_EQUAL, frames.AUTHENTICATION, then="ours", otherwise="drop"),
    "llc",
    Step(Op.IF_EQUAL, frames.JUMBO_LLC, then="isis"),
    Step(Op.IF_GREATER, 1500, then="drop"),
    "isis",
    Step(Op.LOAD_BYTE, 0),
    Step(Op.IF_EQUAL, frames.ISIS_NLPID[0], then="ours"),
    Step(Op.LOAD_WORD, 0),
    Step(Op.IF_EQUAL, 0xFEFE0383, otherwise="drop"),
    # A tagged frame is heard again on its VLAN's own interface.
    "ours",
    Step(Op.LOAD_WORD, VLAN_TAGGED),
    Step(Op.IF_EQUAL, 0, otherwise="drop"),
    Step(Op.LOAD_WORD, PACKET_TYPE),
    Step(Op.IF_EQUAL, socket.PACKET_OTHERHOST, then="drop"),
    Step(Op.RETURN, 2**18),
    "drop",
    DROP,
)


def open_socket() -> socket.socket:
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETH_P_ALL))
    try:
        tap.setblocking(False)
        attach_filter(tap, _FILTER)
        enlarge_queue(tap, _BUFFER_BYTES)
        _dropped(tap)  # Data traffic may have overflowed it before the filter was on.
    except OSError:
        tap.close()
        raise
    return tap


def _dropped(tap: socket.socket) -> int:
    """How many packets found the socket full since the last call."""
    return int(struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1])


def _is_port(interface: str) -> bool:
    """A port of a bridge or a bond repeats what its master hears."""
    folder = Path("/sys/class/net", interface)
    return (folder / "brport").exists() or (folder / "bonding_slave").exists()


class CaptureSource(Source):
    def __init__(self, interfaces: Sequence[str] = ()) -> None:
        super().__init__(f"capture on {', '.join(interfaces) or 'all interfaces'}")
        self._interfaces = frozenset(interfaces)
        self._socket: socket.socket | None = None
        self._task: asyncio.Task[None] | None = None
        self._listener = Listener(on_router=True)
        self._busy = asyncio.Lock()
        self._assembled: dict[Protocol, tuple[object, tuple[Area, ...]]] = {}
        self._snapshot: Snapshot | None = None
        self._lost = 0

    async def read(self) -> Snapshot:
        if self._task is None:
            self._start()
        elif self._task.done():
            error = self._task.exception()
            await self.close()
            raise SourceError(f"the capture stopped and starts again: {error}")
        async with self._busy:
            return await asyncio.to_thread(self._look)

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
        if self._socket:
            self._socket.close()
        self._task = self._socket = None

    def _start(self) -> None:
        try:
            self._socket = open_socket()
        except PermissionError:
            raise SourceError("capture needs CAP_NET_RAW; run sidestep as root") from None
        except OSError as error:
            raise SourceError(f"cannot open a packet socket: {error.strerror}") from None
        self._listener = Listener(on_router=True, since=time.monotonic())
        self._assembled = {}
        self._task = asyncio.create_task(self._listen(self._socket))

    async def _listen(self, tap: socket.socket) -> None:
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        while True:
            readable.clear()
            loop.add_reader(tap, readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(tap)
            async with self._busy:
                if await asyncio.to_thread(self._drain, tap):
                    self.news.set()
            await asyncio.sleep(_PAUSE_SECONDS)

    def _drain(self, tap: socket.socket) -> bool:
        """Take in a batch of frames, and say whether `read` would now answer differently."""
        listener, before = self._listener, self._state()
        for _ in range(_BATCH):
            try:
                data, (interface, ethertype, kind, _, sender) = tap.recvfrom(2**17)
            except BlockingIOError:
                break
            if interface in self._interfaces if self._interfaces else not _is_port(interface):
                if ethertype <= 1500:  # An IGP's own frames carry their length here.
                    ethertype = frames.OSI if data.startswith(frames.ISIS_NLPID) else frames.LLC
                outgoing = kind == socket.PACKET_OUTGOING
                frame = Frame(ethertype, data, time.monotonic(), interface, outgoing, sender)
                if packet := listener.unwrap(frame):
                    listener.hear(packet)
        if dropped := _dropped(tap):
            self._lost += dropped
            listener.lost_packets(time.monotonic())
        for instance in listener.instances()[0]:
            instance.settle(time.monotonic())
        return self._state() != before

    def _state(self) -> list[object]:
        return [
            (each.version, each.missing_count, len(each.exchanged), set(each.adjacencies()))
            for each in self._listener.instances()[0]
        ]

    def _look(self) -> Snapshot:
        now = time.monotonic()
        self._listener.age(now)
        instances = self._listener.instances()[0]
        for instance in instances:
            for reason in instance.missing(now):
                raise SourceError(f"only part of the database: {reason}; {_WAIT}")
            for scope in instance.unproved(now, adjacent_only=False):
                since = f"{self._lost:,} packets were lost" if self._lost else "it began"
                raise SourceError(
                    f"only part of the database: the capture has not heard {scope} being "
                    f"exchanged since {since}; {_WAIT}"
                )
        self._lost = 0
        areas = {each.protocol: self._assemble(each) for each in instances if each.version}
        if not areas:
            where = ", ".join(sorted(self._interfaces)) or "any interface"
            raise SourceError(f"no IS-IS or OSPF database has been flooded on {where} yet")
        snapshot = Snapshot(
            Database.of(area for group in areas.values() for area in group),
            {each.protocol: each.router for each in instances if each.router and each.version},
            tuple(sorted({adjacency for each in instances for adjacency in each.adjacencies()})),
        )
        if self._snapshot is None or snapshot != self._snapshot:
            self._snapshot = snapshot
        return self._snapshot

    def _assemble(self, instance: Instance) -> tuple[Area, ...]:
        state = id(instance), instance.version, instance.router
        if self._assembled.get(instance.protocol, (None,))[0] != state:
            records = instance.records_class()
            instance.add_to(records)
            database, gaps = records.assemble(instance.router)
            # After a whole exchange, a link to an unknown router is as the IGP sees it too. But
            # until its own record has gone out, this router is not part of what was heard.
            if instance.router not in database.routers():
                gaps = [f"this router ({instance.router}) has not yet sent its own part"]
            elif instance.exchanged:
                gaps = []
            if gaps:
                raise SourceError(f"only part of the database: {gaps[0]}")
            try:
                check_limits(database)
            except InputError as error:
                raise SourceError(str(error)) from None
            self._assembled[instance.protocol] = state, database.areas
        return self._assembled[instance.protocol][1]
