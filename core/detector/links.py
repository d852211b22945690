"""Probes each neighbor, and says which next hops are dead."""

from __future__ import annotations

from collections.abc import Set
from math import inf

from sidestep.core.detector.liveness import MUTE_AFTER, SEQUENCES, Answering, Liveness
from sidestep.core.detector.messages import (
    AskNeighbor,
    Cause,
    LinkMeasured,
    MeasureLink,
    Output,
    Peer,
    PeerKey,
    PeerReport,
    Routine,
    RoutineKept,
    SendEcho,
    Watch,
)
from sidestep.core.fib.routes import Hop, Hops, Leg

LONGEST_QUEUE = 0.3
"""Seconds for which signs of a queue can excuse silence."""
BUSY_BYTES = 1400
"""More than a neighbor's own probes amount to between two looks at a link."""
FIRST_DAMPING = 0.1
"""Seconds for which a link must work again after one failure. Each recent failure doubles it."""
FLAP_MEMORY = 30.0
_LONGEST_ROUND_TRIP = 0.5
_MUTE_INTERVAL = 0.1
_CAUSES = {Answering.SILENT: Cause.SILENCE, Answering.LOSSY: Cause.LOSS}
_UNPROBED = Answering.NEVER, Answering.FILTERED


class Links:
    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self.working: frozenset[int] = frozenset()
        self.changed = False
        """Whether `assess` has anything new to look at."""
        self.down: dict[PeerKey, Cause] = {}
        """A key with no neighbor stands for a whole interface."""
        self.legs: dict[PeerKey, Leg] = {}
        """The links and neighbors that are down, or not yet trusted again."""
        self.trusted_at = inf
        """When the next of those has worked again for long enough."""
        self._damped: dict[PeerKey, float] = {}
        self._flaps: list[tuple[PeerKey, float]] = []
        self._longest_damping = inf
        self._ports: dict[int, list[Peer]] = {}
        self._liveness: dict[PeerKey, Liveness] = {}
        self._probed: list[tuple[Peer, Liveness]] = []
        self._received: dict[int, int] = {}
        self._judging: set[int] = set()
        self._interval, self._multiplier, self._patience = inf, 3, 0
        self._probe_at = self._mute_at = self._judge_at = inf

    @property
    def wake_at(self) -> float:
        return min(self._probe_at, self._judge_at)

    @property
    def peers(self) -> list[Peer]:
        return [peer for peers in self._ports.values() for peer in peers]

    def watch(self, order: Watch, pinned: Set[PeerKey], now: float) -> None:
        """A neighbor that the plan has dropped stays for as long as a repair depends on it."""
        kept = (p for p in self.peers if p.key in pinned or (p.ifindex, "") in pinned)
        latest = {peer.key: peer for peer in (*kept, *order.peers)}
        macs = {(peer.key, peer.address): peer.mac for peer in self.peers}
        # A new daemon cannot resolve a silent neighbor, and it is probes that tell of its return.
        peers = [p._replace(mac=p.mac or macs.get((p.key, p.address), "")) for p in latest.values()]
        known, self._liveness, self._ports = self._liveness, {}, {}
        for peer in peers:
            liveness = known.get(peer.key) or Liveness()
            if liveness.state is Answering.UP and not (peer.own_address and peer.mac):
                liveness = Liveness()  # It cannot be probed at its new address yet.
            self._liveness[peer.key] = liveness if order.probing else Liveness()
            self._ports.setdefault(peer.ifindex, []).append(peer)
            self._report(peer.key)
        probed = (peer for peer in peers if order.probing and peer.own_address and peer.mac)
        self._probed = [(peer, self._liveness[peer.key]) for peer in probed]
        self._interval, self._multiplier = order.interval, order.multiplier
        self._patience, self.changed = int(LONGEST_QUEUE / order.interval), True
        self._longest_damping = order.max_hold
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

    def routine(self) -> Routine | None:
        """What the next rounds are to be, if there is nothing to them but sending and checking."""
        steady = self._probed and all(liveness.is_routine for _, liveness in self._probed)
        if not steady or self._judge_at < inf:
            return None
        sent = (SendEcho(peer, liveness.sequence % SEQUENCES) for peer, liveness in self._probed)
        return Routine(tuple(sent), self._probe_at, self._interval)

    def kept(self, event: RoutineKept) -> None:
        self._probe_at = event.due
        for _, liveness in self._probed:
            liveness.kept(event.rounds)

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

    def is_alive(self, hop: Hop) -> bool:
        return hop.ifindex in self.working and not any(f.carries(hop) for f in self.legs.values())

    def is_up(self, hop: Hop) -> bool:
        """Whether any packets pass now, even if it is lossy or not trusted yet."""
        dead = (self.legs[key] for key, cause in self.down.items() if cause is not Cause.LOSS)
        return hop.ifindex in self.working and not any(leg.carries(hop) for leg in dead)

    def is_stalled(self, hop: Hop) -> bool:
        """Whether its probes are missing, though a queue may excuse that for a while."""
        peers = (peer for peer in self._ports.get(hop.ifindex, ()) if peer.leg.carries(hop))
        states = (self._liveness[peer.key] for peer in peers)
        return any(s.state is Answering.UP and s.quiet >= self._multiplier for s in states)

    def alive(self, hops: Hops) -> Hops:
        return tuple(filter(self.is_alive, hops))

    def assess(self, now: float) -> None:
        """Bring `down` and `legs` up to date."""
        before, self.down, self.changed = self.down, {}, False
        for ifindex, peers in self._ports.items():
            causes = {peer: _CAUSES.get(self._liveness[peer.key].state) for peer in peers}
            if ifindex not in self.working:
                self._fail((ifindex, ""), Leg(ifindex), Cause.CARRIER)
            elif all(causes.values()):
                lossy = Cause.LOSS in causes.values()
                self._fail((ifindex, ""), Leg(ifindex), Cause.LOSS if lossy else Cause.SILENCE)
            else:
                for peer, cause in causes.items():
                    if cause:
                        gateways = peer.leg.gateways or (peer.address,)
                        self._fail(peer.key, Leg(ifindex, gateways), cause)
        self._flaps = [flap for flap in self._flaps if flap[1] > now - FLAP_MEMORY]
        for key in before.keys() - self.down.keys():
            flaps = min(16, sum(key == other for other, _ in self._flaps))
            self._damped[key] = now + min(FIRST_DAMPING * 2**flaps, self._longest_damping)
            self._flaps.append((key, now))
        self._damped = {k: at for k, at in self._damped.items() if at > now and k not in self.down}
        self.legs = {k: leg for k, leg in self.legs.items() if k in self.down or k in self._damped}
        self.trusted_at = min(self._damped.values(), default=inf)

    def _fail(self, key: PeerKey, leg: Leg, cause: Cause) -> None:
        self.down[key], self.legs[key] = cause, leg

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
