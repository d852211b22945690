"""The daemon's side of the detector: what it is to watch, and what it has found out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from math import inf

from sidestep.core.control import events
from sidestep.core.control.actions import (
    Action,
    PinProgress,
    ResolveNeighbor,
    StartDetector,
    TraceTunnel,
)
from sidestep.core.control.kernel import KernelState
from sidestep.core.detector import messages
from sidestep.core.detector.liveness import Answering
from sidestep.core.detector.messages import NO_MAC, Order, Peer, PeerKey, Step, Watch
from sidestep.core.fib.interfaces import Interface
from sidestep.core.fib.next_hops import NextHopResolver, ResolvedNextHop
from sidestep.core.fib.offers import Offer, fingerprint
from sidestep.core.fib.paths import Path, Proof
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import Leg, Target
from sidestep.core.snapshot import Adjacency

FIRST_ANSWER_SECONDS = 1.5
"""How long a new neighbor has to answer before it is reported, and no longer waited for."""
EAGER_SECONDS = 0.05
"""How often a new neighbor's MAC address is asked for meanwhile."""
MOST_UNANSWERED = 8
"""A detector that has not said for so many seconds that it lives is replaced. That ends its holds.

They are counted by the daemon's own ticks, so a router that was frozen as a whole is not misjudged.
"""
_ANSWERED = Answering.UP, Answering.SILENT, Answering.LOSSY


class Evidence:
    """Of one detector. Each new one gets a new `Evidence`."""

    def __init__(self, kernel: KernelState, out: list[Action]) -> None:
        self._kernel, self._out = kernel, out
        self.alive = self.ever_started = self.can_prove = self.in_transition = False
        self.progress = messages.Progress()
        self.peers: dict[PeerKey, Peer] = {}
        self.answering: dict[PeerKey, Answering] = {}
        self.unconfirmed: dict[PeerKey, float] = {}
        """Since when each neighbor that has not returned a probe has been waited for."""
        self.pins: dict[PeerKey, PinProgress] = {}
        self.proofs: dict[Path, Proof] = {}
        """Of the tunnels that are offered."""
        self.traces: dict[str, tuple[str, ...]] = {}
        """How far each failing tunnel gets, by its color address."""
        self.unanswered = self._orders = 0
        self._macs: dict[tuple[int, str], str] = {}
        self._watch = Watch()
        self._watched_for: object = None
        self._trees: tuple[int, dict[str, Target]] = 0, {}
        self._look_up_at = -inf

    @property
    def is_busy(self) -> bool:
        return self.progress.busy or self.progress.orders != self._orders

    def started(self, event: events.DetectorStarted) -> None:
        self.alive = self.ever_started = True
        self.can_prove = event.can_prove
        self.send(messages.Adopt())

    def send(self, order: Order) -> None:
        self._orders += 1
        self._out.append(order)

    def tick(self, *, current: bool) -> None:
        self.unanswered += 1
        self.alive &= self.unanswered <= MOST_UNANSWERED
        if self.ever_started:
            self._out.append(messages.Alive(current) if self.alive else StartDetector())

    def resolved(self, event: events.NeighborResolved) -> None:
        if event.mac and self._macs.get((event.ifindex, event.address)) != event.mac:
            self._macs[event.ifindex, event.address], self._watched_for = event.mac, None

    def proved(self, report: messages.PathReport) -> None:
        self.proofs.update(item for item in report.proofs if item[0] in self.proofs)
        failing = {path.destination for path, got in self.proofs.items() if got is Proof.FAILED}
        self.traces = {to: hops for to, hops in self.traces.items() if to in failing}

    def pinned(self, report: messages.PinReport) -> None:
        (ifindex, neighbor), plan = report.failure, self._kernel.plan
        if not (pin := self.pins.pop(report.failure, None)):
            if report.step is not Step.PINNED:
                return
            interfaces, names = (
                self._kernel.interfaces.values(),
                plan.decision.names if plan else {},
            )
            found = [neighbor] if neighbor else [n for i, n in self.peers if i == ifindex]
            interface = next((each.name for each in interfaces if each.index == ifindex), "")
            pin = PinProgress(report, interface, tuple(sorted({names.get(n, n) for n in found})))
        self._out.append(pin := PinProgress(report, pin.interface, pin.neighbors))
        if report.step is not Step.RELEASED:
            self.pins[report.failure] = pin

    def end_pins(self, now: float) -> None:
        """They go with their detector."""
        for pin in list(self.pins.values()):
            self.pinned(pin.report._replace(step=Step.RELEASED, done=now))

    def is_pinned(self, hop: ResolvedNextHop) -> bool:
        return hop.key in self.pins or (hop.ifindex, "") in self.pins

    def trace(self) -> None:
        """Find out where one more of the failing tunnels ends."""
        for path, proof in self.proofs.items():
            if proof is Proof.FAILED and path.destination not in self.traces:
                self.traces[path.destination] = ()
                self._out.append(TraceTunnel(path))
                return

    def is_awaiting_answers(self, now: float) -> bool:
        return any(now <= since + FIRST_ANSWER_SECONDS for since in self.unconfirmed.values())

    def advance(
        self,
        plan: ResolvedPlan,
        latest: NextHopResolver,
        offers: tuple[Offer, ...],
        now: float,
        tick: bool,
    ) -> float:
        """Returns when it is next due."""
        if self._watched_for != (key := (plan, latest, offers)):
            self._watched_for = key
            self._order(plan, latest, offers)
        waited_for = (k for k, peer in self.peers.items() if peer.ifindex in self._kernel.working)
        self.unconfirmed = {
            key: self.unconfirmed.get(key, now)
            for key in (waited_for if self._watch.probing else ())
            if self.answering.get(key) not in _ANSWERED
        }
        eager = self.is_awaiting_answers(now)
        if tick or (eager and now >= self._look_up_at):
            self._look_up_at = now + EAGER_SECONDS
            self._out += (
                ResolveNeighbor(peer.ifindex, peer.address)
                for key, peer in self.peers.items()
                if peer.mac != NO_MAC and not (peer.mac and self.answering.get(key) is Answering.UP)
                if peer.address and peer.ifindex in self._kernel.working
            )
        return self._look_up_at if eager else inf

    def _order(self, plan: ResolvedPlan, latest: NextHopResolver, offers: Iterable[Offer]) -> None:
        """A new neighbor is watched at once: the IGP uses it long before the trees do."""
        excluded = plan.config.repair.exclude_interfaces
        hops = *latest.hops.values(), *plan.resolver.hops.values()
        self.peers = self._peers(hop for hop in hops if hop.adjacency.interface not in excluded)
        self._macs = {(p.ifindex, p.address): p.mac for p in self.peers.values() if p.mac}
        if plan.trees != self._trees[1]:
            self._trees = self._trees[0] + 1, plan.trees
        watch = watch_for(plan, offers, can_prove=self.can_prove)._replace(
            links=latest.links, peers=tuple(self.peers.values()), trees=self._trees[0]
        )
        known = self.proofs
        self.proofs = {path: known.get(path, Proof.PENDING) for path in watch.paths if path.tunnel}
        if watch != self._watch:
            self._watch = watch
            self.send(watch)

    def _peers(self, hops: Iterable[ResolvedNextHop]) -> dict[PeerKey, Peer]:
        """Two plans may each know just one neighbor on a LAN, so the legs are worked out anew."""
        peers: dict[PeerKey, Peer] = {}
        for hop in hops:
            adjacency, key = hop.adjacency, hop.key
            if not (interface := self._kernel.interfaces.get(adjacency.interface)):
                continue
            # Each IGP knows only its own address of the neighbor.
            known = peers[key].leg.gateways if key in peers else ()
            gateways = dict.fromkeys(filter(None, (*known, adjacency.ipv4, adjacency.ipv6)))
            leg = Leg(hop.ifindex, tuple(gateways))
            if key in peers and peers[key].own_address:
                peers[key] = peers[key]._replace(leg=leg)
            else:
                own, address = _probe_addresses(adjacency, interface)
                mac = NO_MAC if interface.point_to_point else self._macs.get((key[0], address), "")
                peers[key] = Peer(*key, leg, interface.name, own, address, mac)
        on_port = Counter(ifindex for ifindex, _ in peers)
        return {k: p if on_port[k[0]] > 1 else p._replace(leg=Leg(k[0])) for k, p in peers.items()}


def watch_for(plan: ResolvedPlan, offers: Iterable[Offer], *, can_prove: bool) -> Watch:
    """With no neighbors to probe yet."""
    config, timers = plan.config, plan.config.hold.timers
    proving = can_prove and config.tunnel.prove
    tunnels, witnesses = dict[Path, None](), dict[str, Path]()
    for offer in offers if proving else ():
        ways = (*(way for _, ways in offer.repairs for way in ways), *offer.tunnels)
        tunnels |= {path: None for way in ways for path in (way.proof, way.needs) if path}
        witnesses |= {offer.witness.destination: offer.witness} if offer.witness else {}
    return Watch(
        routers=frozenset(map(fingerprint, plan.decision.router.values())),
        links=plan.resolver.links,
        paths=(*tunnels, *witnesses.values()),
        island=plan.decision.island,
        interval=config.detect.interval_ms / 1000,
        multiplier=config.detect.multiplier,
        hold=timers.hold,
        margin=timers.margin,
        max_hold=timers.max_hold,
        max_routes=config.recursive.max_routes,
        dscp=config.tunnel.dscp,
        live=config.live,
        probing=config.detect.enabled,
        proving=proving,
        holding=config.convergence.enabled and config.live,
        backtracking=plan.backtracks,
        narrow=plan.narrow,
        everywhere=plan.decision.everywhere,
        shadowed=plan.policy.shadowed,
    )


def _probe_addresses(adjacency: Adjacency, interface: Interface) -> tuple[str, str]:
    """One that the neighbor routes back over this link whatever the IGP thinks, and its own."""
    if adjacency.ipv4 and (address := interface.address_facing(adjacency.ipv4)):
        return address, adjacency.ipv4
    return interface.address_facing("fe80::1"), adjacency.ipv6 or adjacency.ipv4
