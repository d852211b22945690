"""The life of a pin, from the detector's report of a failure to the order that releases it."""

from __future__ import annotations

import time
from collections.abc import Callable
from math import inf

from sidestep.core.control.hold import Cause, Hold
from sidestep.core.control.liveness import Answering
from sidestep.core.decision import Decision
from sidestep.core.fib import layout
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.routes import THROW
from sidestep.core.snapshot import Adjacency
from sidestep.daemon.detect.handle import DetectorHandle, TableReport, Watched
from sidestep.daemon.detect.probes import NO_MAC
from sidestep.daemon.service.dataplane import Dataplane
from sidestep.daemon.service.journal import Failure, Journal, log

FIRST_ANSWER_SECONDS = 1.5
"""How long a new neighbor has to answer before it is reported, and no longer waited for."""


class Pins:
    def __init__(
        self, plane: Dataplane, hold: Hold, journal: Journal, wake: Callable[[], None]
    ) -> None:
        self._plane, self._hold, self._journal, self._wake = plane, hold, journal, wake
        self.detector = DetectorHandle(wake)
        self.open: dict[int, Failure] = {}
        """The timeline of each table that is pinned."""
        self._down: set[int] = set()
        self._numbers: dict[int, int] = {}
        self._peers: dict[tuple[int, str], Watched] = {}
        self._strangers: dict[tuple[int, str], float] = {}

    def troubled(self) -> frozenset[int]:
        """The tables that are pinned or whose link is down, even if the detector has yet to say."""
        tables = self._plane.wanted.resolver.tables if self._plane.wanted else {}
        cut = (t for t, wires in tables.items() if wires[0].ifindex not in self._plane.working)
        return frozenset((*self.open, *self._down, *cut))

    async def adopt(self) -> None:
        """TunnelFilter the ports that have a table already, before there is any plan."""
        tables = {table for entries in self._plane.writer.installed.values() for table in entries}
        ports = filter(None, map(layout.port_of, tables))
        await self.detector.adopt(ports if self._plane.recently_alive() else ())

    async def revive(self) -> None:
        self._journal.record("the detector process died, and is started again")
        self.detector.close()
        self.detector = DetectorHandle(self._wake)
        self._down.clear()
        for table in list(self.open):  # The new one reports those that are still in the kernel.
            self._end(table, time.time())
        await self.adopt()

    def listen(self, now: float) -> None:
        for report in self.detector.reports():
            table = report.table
            self._down.discard(table)
            if report.cause:
                self._down.add(table)
            if report.failure is None:
                self._end(table, report.done)
            elif report.cause:
                self._hold.failed(now, table, report.cause)
                self._numbers[table] = report.failure
                self._begin(report, report.cause)
            elif table in self.open:
                self._hold.recovered(now, table)
                self.open[table].recovered = report.detected
        while self.detector.errors:
            self._journal.record("the kernel refused a pin", error=self.detector.errors.pop())

    async def release(
        self, now: float, latest: Decision | None, resolver: NextHopResolver | None, *, blind: bool
    ) -> float:
        """End the pins that are due, and return when the next one will be.

        A daemon that is `blind` cannot wait for the database, and goes by the IGP's routes alone.
        """
        soonest, wanted = inf, self._plane.wanted
        for table, failure in self.open.items():
            if (
                blind
                or (resolver and table not in resolver.tables)
                or self._needs_no_igp(table, latest)
            ):
                self._hold.shown(now, table)
            elif self._hold.pins[table].recovered is None:
                self._hold.hidden(table)
            routed, agrees = False, True
            if self._hold.pins[table].shown is not None and latest:
                routed, agrees = self._igp_progress(table, latest)
                if agrees and not routed and not failure.converged and self._plane.config.live:
                    failure.converged = time.time()
            due = self._hold.release_at(table, routed=routed, agrees=agrees)
            if due <= now or (wanted and table not in wanted.resolver.tables):
                if table in self._numbers:
                    await self.detector.release(table, self._numbers.pop(table))
            else:
                soonest = min(soonest, due)
        return soonest

    async def watch(self, now: float, *, look_up: bool) -> None:
        """Tell the detector what to watch. `look_up` asks again for unresponsive peers' MACs."""
        if (wanted := self._plane.wanted) is None:
            return
        config = self._plane.config
        wires = [
            wire
            for wire in dict.fromkeys(wanted.resolver.wires.values())
            if wire.adjacency.interface not in config.repair.exclude_interfaces
        ]
        peers: dict[tuple[int, str], Watched] = {}
        for wire in wires if config.detect.enabled else ():
            key = wire.ifindex, wire.adjacency.neighbor
            if key not in peers or not peers[key].own_address:
                peers[key] = await self._watched(wire, wanted.resolver, look_up)
        self._peers = peers
        self._strangers = {
            key: self._strangers.get(key, now)
            for key in peers
            if self.answering(*key) is Answering.NEVER and key[0] in self._plane.working
        }
        ports = {wire.ifindex for wire in wires}
        interval = config.detect.interval_ms / 1000
        await self.detector.watch(ports, list(peers.values()), interval, config.detect.multiplier)
        mute = ", ".join(
            f"{wanted.decision.names[key[1]]} on {peers[key].interface}"
            for key, since in self._strangers.items()
            if now > since + FIRST_ANSWER_SECONDS
        )
        self._journal.problem(
            "probes",
            mute
            and f"no probe has come back from {mute}, so only carrier loss is detected there; "
            f"the neighbor must forward UDP port {layout.PROBE_PORT} back out of the same link",
        )

    def answering(self, ifindex: int, neighbor: str) -> Answering | None:
        """None for a neighbor that is not probed."""
        if (ifindex, neighbor) not in self._peers:
            return None
        return self.detector.peers.get((ifindex, neighbor), Answering.NEVER)

    def awaiting_answers(self, now: float) -> bool:
        return any(now <= since + FIRST_ANSWER_SECONDS for since in self._strangers.values())

    async def _watched(
        self, wire: ResolvedNextHop, resolver: NextHopResolver, look_up: bool
    ) -> Watched:
        adjacency = wire.adjacency
        key = wire.ifindex, adjacency.neighbor
        table, known = resolver.neighbor_table(wire), self._peers.get(key)
        if known and known.mac and (not look_up or self.answering(*key) is Answering.UP):
            return known._replace(table=table)
        interface = self._plane.interfaces.get(adjacency.interface)
        address = _probe_address(adjacency, interface) if interface else ""
        mac = ""
        if interface and interface.point_to_point:
            mac = NO_MAC
        elif address and wire.ifindex in self._plane.working:
            gateway = adjacency.ipv4 or adjacency.ipv6
            mac = await self._plane.devices.hardware_address(wire.ifindex, gateway)
        return Watched(
            *key, table, adjacency.interface, address, mac or (known.mac if known else "")
        )

    def _needs_no_igp(self, table: int, latest: Decision | None) -> bool:
        """With a file source the hold time runs at once, unless routes lead into silence."""
        if self._plane.config.live:
            return False
        if self._hold.pins[table].cause is Cause.CARRIER:
            return True
        return bool(self._plane.wanted and latest and not self._igp_progress(table, latest)[0])

    def _igp_progress(self, table: int, latest: Decision) -> tuple[bool, bool]:
        """Whether the IGP still routes through a failure, and whether it has routed around it."""
        if (wanted := self._plane.wanted) is None:
            return False, True
        wires, agrees = wanted.resolver.behind([table]), True
        for prefix, entries in self._plane.writer.installed.items():
            if entries.get(table, THROW) != THROW:
                route = wanted.primary(self._plane.main.routes.get(prefix, ()))
                if route is None:
                    agrees = agrees and prefix not in latest.routes
                elif any(wanted.leads_to(hop, wire) for hop in route.target.hops for wire in wires):
                    return True, not self._plane.config.live
        return False, agrees or not self._plane.config.live

    def _begin(self, report: TableReport, cause: Cause) -> None:
        if (current := self.open.get(report.table)) and current.recovered is None:
            current.cause = cause
            return
        if current:
            current.released = report.detected  # One pin goes on, for the next failure.
        wanted = self._plane.wanted
        wires = wanted.resolver.behind([report.table]) if wanted else []
        names = {interface.index: name for name, interface in self._plane.interfaces.items()}
        interface = (
            wires[0].adjacency.interface
            if wires
            else names.get(layout.port_of(report.table) or 0, "")
        )
        known = wanted.decision.names if wanted else {}
        neighbors = sorted({known[wire.adjacency.neighbor] for wire in wires})
        failure = Failure(interface, neighbors, cause, report.detected, report.done)
        self.open[report.table] = failure
        self._journal.failures.append(failure)
        self._journal.failure_counts[cause] += 1
        log.warning("pinned", interface=interface, neighbors=neighbors, cause=cause.value)

    def _end(self, table: int, when: float) -> None:
        self._hold.released(table)
        self._numbers.pop(table, None)
        if failure := self.open.pop(table, None):
            failure.released = when
            log.info(
                "released", interface=failure.interface, held_s=round(when - failure.pinned, 3)
            )


def _probe_address(adjacency: Adjacency, interface: Interface) -> str:
    """An address that the neighbor routes back over this link, whatever the IGP thinks."""
    if adjacency.ipv4 and (address := interface.address_facing(adjacency.ipv4)):
        return address
    return interface.address_facing("fe80::1")
