"""What the detector is to watch, and what it has found out about neighbors and paths."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf

from sidestep.core.config import Config
from sidestep.core.control import events
from sidestep.core.control.actions import Action, ResolveNeighbor, StartDetector, TraceTunnel
from sidestep.core.control.detect.liveness import Answering
from sidestep.core.control.detect.messages import (
    NO_MAC,
    Adopt,
    Cause,
    Heard,
    PathReport,
    Peer,
    PeerKey,
    Watch,
)
from sidestep.core.control.kernel import KernelState
from sidestep.core.control.pin import Pin
from sidestep.core.fib import layout
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.paths import Path, Proof
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import Target
from sidestep.core.prefixes import host_prefix
from sidestep.core.snapshot import Adjacency

FIRST_ANSWER_SECONDS = 1.5
"""How long a new neighbor has to answer before it is reported, and no longer waited for."""
EAGER_SECONDS = 0.05
"""How often a new neighbor's MAC address is asked for meanwhile."""
REVIVAL_SECONDS = 1.0
"""The least time between two starts of a detector that keeps dying."""
SECOND_TRY_SECONDS = 0.5
"""A lossy link's pin can last for good, so a repair that gave way is retried, ever more rarely."""
_ANSWERED = Answering.UP, Answering.SILENT, Answering.LOSSY


class Evidence:
    def __init__(self, kernel: KernelState, out: list[Action]) -> None:
        self._kernel, self._out = kernel, out
        self.alive = self.ever_started = self.proving = False
        self.open_orders = 0
        self.peers: dict[PeerKey, Peer] = {}
        self.answering: dict[PeerKey, Answering] = {}
        self.unconfirmed: dict[PeerKey, float] = {}
        """Since when each neighbor that has not returned a probe has been waited for."""
        self.proofs: dict[Path, Proof] = {}
        self.failing: frozenset[str] = frozenset()
        self.traces: dict[str, tuple[str, ...]] = {}
        """How far each failing tunnel gets, by its color address."""
        self.can_prove = False
        self._answering_again: set[Path] = set()
        """Witnesses that gave way, and answer by the IGP's route."""
        self._next_try: dict[Path, tuple[float, float]] = {}
        """When each is tried on its repair again, and after how long a wait."""
        self._macs: dict[tuple[int, str], str] = {}
        self._watch: Watch | None = None
        self._watched_for: object = None
        self._trees: tuple[int, Mapping[str, Target]] = 0, {}
        self._reported = self._heard = 0
        self._look_up_at = self._revive_at = -inf

    def started(self, event: events.DetectorStarted) -> None:
        """Have it guard the ports that have a table already, before there is any plan."""
        self.alive = self.ever_started = True
        self.open_orders, self.can_prove = 1, event.can_prove
        self._watch = self._watched_for = None
        self._reported = self._heard = 0
        self._answering_again.clear()
        tables = {table for entries in self._kernel.installed.entries.values() for table in entries}
        self._out.append(Adopt(tuple(sorted(filter(None, map(layout.port_of, tables))))))

    def revive(self, now: float) -> None:
        """With no detector, nothing tests the repairs that are pinned."""
        if self.ever_started and not self.alive and now >= self._revive_at:
            self._revive_at = now + REVIVAL_SECONDS
            self._out.append(StartDetector())

    def resolved(self, event: events.NeighborResolved) -> None:
        if event.mac and self._macs.get((event.ifindex, event.address)) != event.mac:
            self._macs[event.ifindex, event.address], self._watched_for = event.mac, None

    def reported(self, report: PathReport, pins: Mapping[int, Pin]) -> None:
        self._reported = report.number
        for path, proof in report.proofs:
            self._answering_again.discard(path)
            if path in self.proofs and proof is Proof.PROVED and self._gave_way(path, pins):
                self._answering_again.add(path)
            elif path in self.proofs:
                self.proofs[path] = proof
        self._conclude()

    def try_again(self, pins: Mapping[int, Pin], now: float) -> float:
        """Returns when it is next due."""
        lossy = {path for pin in pins.values() if pin.cause is Cause.LOSS for path in pin.paths}
        self._next_try = {path: due for path, due in self._next_try.items() if path in lossy}
        soonest = inf
        for path in self._answering_again & lossy & self.proofs.keys():
            at, wait = self._next_try.get(path, (inf, SECOND_TRY_SECONDS))
            if at <= now:
                self._answering_again.remove(path)
                self._next_try[path], self.proofs[path] = (inf, 2 * wait), Proof.PROVED
                self._conclude()
            else:
                self._next_try[path] = min(at, now + wait), wait
                soonest = min(soonest, at, now + wait)
        return soonest

    def _gave_way(self, path: Path, pins: Mapping[int, Pin]) -> bool:
        """Whether a witness is now pinged by the IGP's route, so that it proves no repair."""
        if path.tunnel or self.proofs[path] is not Proof.FAILED:
            return False
        return self._kernel.is_withheld(host_prefix(path.destination), pins)

    def _conclude(self) -> None:
        failed = (path for path, proof in self.proofs.items() if proof is Proof.FAILED)
        self.failing = frozenset(path.destination for path in failed)
        self.traces = {to: hops for to, hops in self.traces.items() if to in self.failing}

    def tunnels(self) -> dict[Path, Proof]:
        return {path: proof for path, proof in self.proofs.items() if path.tunnel}

    def trace(self) -> None:
        """Find out where one more of the failing tunnels ends."""
        for path, proof in self.tunnels().items():
            if proof is Proof.FAILED and path.destination not in self.traces:
                self.traces[path.destination] = ()
                self._out.append(TraceTunnel(path))
                return

    def acknowledge(self, *, tick: bool) -> None:
        if self.alive and (tick or self._heard != self._reported):
            self._heard = self._reported
            self._out.append(Heard(self._heard))

    def is_awaiting_answers(self, now: float) -> bool:
        return any(now <= since + FIRST_ANSWER_SECONDS for since in self.unconfirmed.values())

    def advance(
        self,
        plan: ResolvedPlan,
        pins: Mapping[int, Pin],
        others: Mapping[int, tuple[Path, ...]],
        now: float,
        tick: bool,
    ) -> float:
        """`others` are the paths of tables that no pin is for. Returns when it is next due."""
        if not self.alive:
            return inf
        # A pin that outlives its plan keeps its link watched, and its bridges' tunnels.
        older = {t: pin for t, pin in pins.items() if pin.bridges or t not in plan.resolver.tables}
        if self._watched_for != (key := (plan, others, self._kernel.last_resort_paths, *older)):
            self._watched_for = key
            self._order(plan, older, others)
        self.unconfirmed = {
            key: self.unconfirmed.get(key, now)
            for key, peer in self.peers.items()
            if self.answering.get(key) not in _ANSWERED and peer.ifindex in self._kernel.working
        }
        eager = self.is_awaiting_answers(now)
        if tick or (eager and now >= self._look_up_at):
            self._look_up_at = now + EAGER_SECONDS
            self._out += (
                ResolveNeighbor(peer.ifindex, peer.address)
                for key, peer in self.peers.items()
                if peer.mac != NO_MAC and not (peer.mac and self.answering[key] is Answering.UP)
                if peer.own_address and peer.address and peer.ifindex in self._kernel.working
            )
        return self._look_up_at if eager else inf

    def _order(
        self, plan: ResolvedPlan, older: Mapping[int, Pin], others: Mapping[int, tuple[Path, ...]]
    ) -> None:
        config = plan.config
        everything = [*plan.resolver.hops.values(), *(h for p in older.values() for h in p.hops)]
        hops = [
            h for h in everything if h.adjacency.interface not in config.repair.exclude_interfaces
        ]
        self.peers = self._peers(hops, config)
        self.answering = {key: self.answering.get(key, Answering.NEVER) for key in self.peers}
        self._macs = {(p.ifindex, p.address): p.mac for p in self.peers.values() if p.mac}
        self.proving = self.can_prove and config.tunnel.prove
        paths = plan.paths | {table: pin.paths for table, pin in older.items()}
        paths |= {table: group for table, group in others.items() if group}
        paths = {**paths, **self._kernel.last_resort_paths} if self.proving else {}
        known = self.proofs
        self.proofs = {p: known.get(p, Proof.PENDING) for group in paths.values() for p in group}
        self._conclude()
        if plan.trees != self._trees[1]:
            self._trees = self._trees[0] + 1, plan.trees
        watch = Watch(
            tuple(sorted({hop.ifindex for hop in hops})),
            tuple(self.peers.values()),
            tuple(sorted(paths.items())),
            self._trees[0],
            config.detect.interval_ms / 1000,
            config.detect.multiplier,
            config.hold.timers.max_hold,
            config.tunnel.dscp,
            {} if older else plan.terminals,
            None if older else plan.dependents,
            0 if older else plan.decision.island,
        )
        if watch != self._watch:
            self._watch = watch
            self.open_orders += 1
            self._out.append(watch)

    def _peers(self, hops: list[ResolvedNextHop], config: Config) -> dict[PeerKey, Peer]:
        peers: dict[PeerKey, Peer] = {}
        for hop in hops if config.detect.enabled else ():
            adjacency, key = hop.adjacency, (hop.ifindex, hop.adjacency.neighbor)
            interface = self._kernel.interfaces.get(adjacency.interface)
            if interface and not (key in peers and peers[key].own_address):
                own, address = _probe_addresses(adjacency, interface)
                mac = NO_MAC if interface.point_to_point else self._macs.get((key[0], address), "")
                peers[key] = Peer(*key, hop.neighbor_table, interface.name, own, address, mac)
        return peers


def _probe_addresses(adjacency: Adjacency, interface: Interface) -> tuple[str, str]:
    """One that the neighbor routes back over this link whatever the IGP thinks, and its own."""
    if adjacency.ipv4 and (address := interface.address_facing(adjacency.ipv4)):
        return address, adjacency.ipv4
    return interface.address_facing("fe80::1"), adjacency.ipv6 or adjacency.ipv4
