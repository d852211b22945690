"""The real detector in a model of its process (daemon/detector), with its packets in the model.

Echoes and proofs come back at once, so a tick that is left out costs the detector nothing. Ticks
are left out while all that it has concluded is what more probes would find. Questions take time.
"""

from math import inf

from sidestep.core.detector import messages
from sidestep.core.detector.detector import Detector
from sidestep.core.detector.liveness import Answering
from sidestep.core.detector.proofs import PERIOD, RETRY
from sidestep.core.fib import layout
from sidestep.core.fib.groups import Markers
from sidestep.core.fib.routes import Hop, RouteChange, Tunnel
from tests.simulation.clock import Process
from tests.simulation.hardware import Drop
from tests.simulation.packets import Packet

LATENCY = 0.0005
"""From one process to another, or from the kernel to a process."""
_TICK = messages.Tick()
_UNPROBED = Answering.NEVER, Answering.FILTERED


def proof_packet(router, path, back):
    tunnel = Tunnel(path.destination, path.source, vni=path.vni)
    return Packet(router.number, path.source, back, tunnel=tunnel, sniffed=True)


class DetectorProcess(Process):
    def __init__(self, world, router):
        super().__init__(world.clock)
        self._world, self._router, self._kernel = world, router, router.kernel
        self.daemon = None
        kernel = router.kernel
        kernel.remove_classes()
        kernel.add_device(layout.LIVE_DEVICE)
        kernel.add_device(layout.IGP_DEVICE)
        devices = (kernel.interfaces[name] for name in (layout.LIVE_DEVICE, layout.IGP_DEVICE))
        self.detector = Detector(Markers(*(device.index for device in devices)))
        self._interval = world.config.detect.interval_ms / 1000
        self.paths, self._answering, self._inbox = (), {}, []
        self._tick_at = self._review_at = inf
        self._eager = False
        """Whether the next tick is not to be left out."""
        kernel.listeners.append(self)
        self.send(messages.LinksSeen(kernel.working))

    def end(self):
        if self.alive:
            self.alive = False
            self._kernel.listeners.remove(self)
            self._kernel.delete_device(layout.LIVE_DEVICE)
            self._world.forwarding.revise(self._router)

    def clean_up(self):
        self.end()
        self._kernel.remove_sidestep()
        self._router.tunnel_links = None
        self._world.forwarding.revise(self._router)
        self._world.forwarding.revise_filter(self._router)

    def kernel_changed(self, news):
        if isinstance(news, RouteChange):
            self.send(messages.RoutesSeen((news,)))
        elif news == "links":
            self.send(messages.LinksSeen(self._kernel.working))
        elif news in ("address gone", "shut down"):
            self.send(messages.RoutesUnsure(lost=False))

    def send(self, event):
        if not self._inbox:
            self.after(LATENCY, self._read)
        self._inbox.append(event)

    def _read(self):
        inbox, self._inbox = self._inbox, []
        for event in inbox:
            if isinstance(event, messages.Watch):
                self.paths = event.paths
                self.hurry()
            self._handle(event)
        self._advance()

    def hurry(self):
        self._eager = True
        now, due = self.clock.now, self.detector.wake_at
        # This is when the detector would be ticking, had none been left out.
        self._tick_by(due if due >= now else now + (due - now) % self._interval)

    def look_again(self):
        """Some routes have changed, somewhere."""
        if not self._eager and not self._agrees_on_paths():
            self.hurry()

    def _tick_by(self, at):
        if at < self._tick_at:
            self._tick_at = at
            self.at(at, self._tick, at)

    def _tick(self, at):
        if at != self._tick_at:
            return
        self._tick_at = inf
        self._handle(_TICK)
        self._eager = not (self._agrees_on_peers() and self._agrees_on_paths())
        pause = 0 if self._eager else PERIOD if self._agrees_at_rest() else RETRY
        self._tick_by(max(self.detector.wake_at, self.clock.now + pause))
        self._advance()

    def _review(self, at):
        if at == self._review_at:
            self._review_at = inf
            self._advance()

    def _advance(self):
        detector, now = self.detector, self.clock.now
        if now >= detector.review_at:
            self._do(detector.advance(now))
            self.look_again()
        if (at := max(detector.review_at, now + LATENCY / 5)) < self._review_at:
            self._review_at = at
            self.at(at, self._review, at)

    def _agrees_on_peers(self):
        for peer in self.detector.links.peers:
            if not (peer.mac and peer.ifindex in self._kernel.working):
                continue
            state, (asked, echoed) = self._answering.get(peer.key), self._chances(peer)
            if echoed:
                agrees = state is (Answering.UP if echoed == 1 else Answering.LOSSY)
            else:
                agrees = state in _UNPROBED or (state is Answering.SILENT and not asked)
            if not agrees:
                return False
        return True

    def _agrees_on_paths(self):
        proofs = self.detector.proofs
        # Each is walked, so that a change on any of them is noticed.
        wrong = [p for p in proofs.carrying if self.chance_of(p) != (not proofs.has_failed(p))]
        return not wrong

    def _agrees_at_rest(self):
        proofs = self.detector.proofs
        return all(
            bool(self.chance_of(path)) != proofs.has_failed(path)
            for path in self.paths
            if path.tunnel or path.destination not in proofs.answered
        )

    def _chances(self, peer):
        """That the neighbor answers when asked, and that it returns an echo."""
        port = self._router.ports[peer.ifindex]
        other = port.others[peer.address]
        chance = port.reaches(other) * other.reaches(port)
        back = other.router.kernel.route(peer.own_address)
        direct = back and back.hops == (Hop(other.ifindex),)
        return chance, chance if direct and Drop.PROBES not in other.router.drops else 0

    def chance_of(self, path):
        """That at least one of a path's packets comes back."""
        missed = 1
        for back in path.returns:
            chance, walks = self._trip(path, back)
            if walks[0].returned and not path.tunnel:
                return 0
            if not (missed := missed * (1 - chance)):
                break
        return 1 - missed

    def _trip(self, path, back):
        """The chance that a test packet comes back, and its walks."""
        walk, router = self._world.forwarding.walk, self._router
        if path.tunnel:
            whole = walk(proof_packet(router, path, back))
            return whole.chance, [whole]
        start = {"tunnel": path.through} if path.through else {"via": path.via}
        there = walk(Packet(router.number, back, path.destination, **start))
        if not there.chance or Drop.PINGS in self._world.routers[there.routers[-1]].drops:
            return 0, [there]
        answer = walk(Packet(there.routers[-1], path.destination, back, sniffed=True))
        return there.chance * answer.chance, [there, answer]

    def _prove(self, proof):
        chance, walks = self._trip(proof.path, proof.back)
        if walks[0].returned and not proof.path.tunnel:
            yield messages.PingLooped(proof.path)
        if self._passes(chance):
            yield messages.ProofCame(*proof, walks[-1].backtracked)

    def _transmit(self, datagram):
        port = self._router.ports.get(datagram.neighbor.ifindex)
        other = port and port.others.get(datagram.neighbor.gateway)
        if not (other and self._has_socket(port) and self._passes(port.reaches(other))):
            return
        far = other.router.detector
        if far and far._has_socket(other) and Drop.QUESTIONS not in other.router.drops:
            far.send(datagram._replace(neighbor=Hop(other.ifindex, port.address)))

    def _has_socket(self, port):
        return port.ifindex in self.detector.table.links

    def _passes(self, chance):
        return chance == 1 or (chance and self.clock.random.random() < chance)

    def _handle(self, event):
        self._world.log(self._router, event)
        if outputs := self.detector.handle(event, self.clock.now):
            self._do(outputs)

    def _do(self, outputs):
        answers = []
        for output in outputs:
            match output:
                case messages.SendEcho(peer, sequence):
                    if self._passes(self._chances(peer)[1]):
                        answers.append(messages.EchoCame(peer.key, sequence))
                case messages.SendProof():
                    answers += self._prove(output)
                case messages.AskNeighbor(peer):
                    if self._passes(self._chances(peer)[0]):
                        answers.append(messages.NeighborAnswered(peer.key))
                case messages.MeasureLink(ifindex):
                    stuck = self._router.ports[ifindex].stuck
                    answers.append(messages.LinkMeasured(ifindex, 0, stuck))
                case messages.DumpRoutes():
                    answers.append(
                        messages.RoutesDumped(self._kernel.table(layout.MAIN_TABLE), last=True)
                    )
                case messages.CleanUp():
                    self.clean_up()
                case _ if isinstance(output, messages.Datagram):
                    self._transmit(output)
                case _ if isinstance(output, messages.Write):
                    self._world.log(self._router, output)
                    if not self._kernel.carry_out(output):
                        answers.append(messages.WriteRefused(output, f"refused: {output}"))
                case _:
                    self._report(output)
        self._world.forwarding.revise(self._router)
        for answer in answers:
            self._handle(answer)

    def _report(self, report):
        if isinstance(report, messages.PeerReport):
            self._answering[report.peer] = report.state
        if self.daemon:
            self.daemon.post(report)
