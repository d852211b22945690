"""Probes each neighbor, and says which pin tables have a link that is down."""

from __future__ import annotations

from collections.abc import Set
from math import inf

from sidestep.core.control.detect.liveness import MUTE_AFTER, SEQUENCES, Answering, Liveness
from sidestep.core.control.detect.messages import (
    AskNeighbor,
    Cause,
    LinkMeasured,
    MeasureLink,
    Output,
    Peer,
    PeerKey,
    PeerReport,
    SendEcho,
    Watch,
)
from sidestep.core.fib.layout import port_table

LONGEST_QUEUE = 0.3
"""Seconds for which signs of a queue can excuse silence."""
BUSY_BYTES = 1400
"""More than a neighbor's own probes amount to between two looks at a link."""
_LONGEST_ROUND_TRIP = 0.5
_MUTE_INTERVAL = 0.1
_CAUSES = {Answering.SILENT: Cause.SILENCE, Answering.LOSSY: Cause.LOSS}
_UNPROBED = Answering.NEVER, Answering.FILTERED


class Links:
    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self.working: frozenset[int] = frozenset()
        self.changed = False
        """Whether `down` may have a new answer."""
        self._ports: dict[int, list[Peer]] = {}
        self._liveness: dict[PeerKey, Liveness] = {}
        self._probed: list[tuple[Peer, Liveness]] = []
        self._inherited: set[int] = set()
        self._received: dict[int, int] = {}
        self._judging: set[int] = set()
        self._interval, self._multiplier, self._patience = inf, 3, 0
        self._probe_at = self._mute_at = self._judge_at = inf

    @property
    def wake_at(self) -> float:
        return min(self._probe_at, self._judge_at)

    def adopt(self, ports: tuple[int, ...], silent_tables: set[int]) -> None:
        self._ports = {ifindex: [] for ifindex in ports} | self._ports
        self._inherited, self.changed = silent_tables, True

    def watch(self, order: Watch, now: float) -> None:
        known, self._liveness = self._liveness, {}
        self._ports = {ifindex: [] for ifindex in order.ports}
        for peer in order.peers:
            inherited = self._inherited & {peer.table, port_table(peer.ifindex)}
            new = Liveness(Answering.SILENT if inherited else Answering.NEVER)
            liveness = known.get(peer.key, new)
            if liveness.state is Answering.UP and not (peer.own_address and peer.mac):
                liveness = new  # It cannot be probed at its new address yet.
            self._liveness[peer.key] = liveness
            self._ports[peer.ifindex].append(peer)
            self._out.append(PeerReport(peer.key, liveness.state))
        self._probed = [(p, self._liveness[p.key]) for p in order.peers if p.own_address and p.mac]
        self._inherited, self.changed = set(), True
        self._interval, self._multiplier = order.interval, order.multiplier
        self._patience = int(LONGEST_QUEUE / order.interval)
        self._mute_at = now
        self._probe_at = min(self._probe_at, now + order.interval) if self._probed else inf

    def carrier(self, working: frozenset[int]) -> None:
        lost, self.working, self.changed = self.working - working, working, True
        for peer in (peer for ifindex in sorted(lost) for peer in self._ports.get(ifindex, ())):
            self._liveness[peer.key] = Liveness()  # What comes back may be another machine.
            self._out.append(PeerReport(peer.key, Answering.NEVER))
        self._probed = [(peer, self._liveness[peer.key]) for peer, _ in self._probed]

    def answer(self, key: PeerKey, sequence: int | None) -> None:
        """An echo; or, with no sequence number, the answer to asking."""
        if liveness := self._liveness.get(key):
            before = liveness.state
            if sequence is None:
                liveness.answered()
            else:
                liveness.echoed(sequence)
            if liveness.state is not before:
                self._report(key)

    def tick(self, now: float) -> None:
        if now >= self._judge_at:
            self._judge_at = inf
            self._judging = {p.ifindex for p, liveness in self._probed if liveness.quiet > 1}
            self._out += map(MeasureLink, sorted(self._judging))
        elif now >= self._probe_at:
            self._probe(now)

    def measured(self, event: LinkMeasured) -> None:
        """The last word before a verdict: silence counts only on a link that is not busy."""
        ifindex = event.ifindex
        peers = {p.key: self._liveness[p.key] for p in self._ports.get(ifindex, ())}
        before, self._received[ifindex] = self._received.get(ifindex, 0), event.received
        if ifindex not in self._judging:
            return
        self._judging.remove(ifindex)
        # On a LAN, what comes in may be from any neighbor that still answers.
        pouring = event.received - before >= BUSY_BYTES and all(p.quiet for p in peers.values())
        for key, liveness in peers.items():
            if pouring or event.queued:
                liveness.busy()
            if liveness.overdue(self._multiplier, self._patience):
                liveness.state = Answering.SILENT
                self._report(key)

    def down(self) -> dict[int, Cause]:
        self.changed = False
        down = dict.fromkeys(self._inherited, Cause.SILENCE)
        for ifindex, peers in self._ports.items():
            if ifindex not in self.working:
                down[port_table(ifindex)] = Cause.CARRIER
                continue
            causes = [_CAUSES.get(self._liveness[peer.key].state) for peer in peers]
            down.update((p.table, c) for p, c in zip(peers, causes, strict=True) if p.table and c)
            if causes and all(causes):
                down[port_table(ifindex)] = Cause.LOSS if Cause.LOSS in causes else Cause.SILENCE
        return down

    def count_failures(self, tables: Set[int]) -> int:
        """A port that is among these pin tables stands for all of its neighbors."""
        ports = (peers for ifindex, peers in self._ports.items() if port_table(ifindex) in tables)
        return len(tables - {peer.table for peers in ports for peer in peers}) if tables else 0

    def _probe(self, now: float) -> None:
        if mute_too := now >= self._mute_at:
            self._mute_at = now + _MUTE_INTERVAL
        missed = int((now - self._probe_at) / self._interval)
        suspects = set()
        for peer, liveness in self._probed:
            if missed:
                liveness.skipped(missed, int(_LONGEST_ROUND_TRIP / self._interval) + 1)
            elif liveness.steady and not liveness.quiet:
                liveness.sent(asked=False)
                self._out.append(SendEcho(peer, liveness.sequence % SEQUENCES))
                continue
            mute = liveness.quiet >= MUTE_AFTER and liveness.state in _UNPROBED
            if peer.ifindex not in self.working or (mute and not mute_too):
                continue
            asked = liveness.in_doubt
            liveness.sent(asked=asked)
            self._out.append(SendEcho(peer, liveness.sequence % SEQUENCES))
            if asked:
                self._out.append(AskNeighbor(peer))
            if liveness.quiet > 1 and liveness.state in (Answering.UP, Answering.LOSSY):
                if liveness.quiet == 2:
                    suspects.add(peer.ifindex)
                if liveness.quiet >= self._multiplier:
                    self._judge_at = now + self._interval / 4
        if suspects:
            self._out += map(MeasureLink, sorted(suspects))
        # After a stall, never send a burst to catch up.
        self._probe_at = max(self._probe_at + self._interval, now + self._interval / 2)

    def _report(self, key: PeerKey) -> None:
        self._out.append(PeerReport(key, self._liveness[key].state))
        self.changed = True
