"""The real detector in a model of its process (daemon/detect), with its packets in the model.

Answers come back at once, so a tick that is left out costs the detector nothing. Ticks are left
out while all that it last reported is what more probes would find.
"""

from math import inf

from sidestep.core.control.detect import messages
from sidestep.core.control.detect.detector import Detector
from sidestep.core.control.detect.liveness import Answering
from sidestep.core.control.detect.proofs import PERIOD, RETRY
from sidestep.core.fib.installed import give_up
from sidestep.core.fib.main_table import IGP_PROTOCOLS, RouteChange
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.routes import Hop, Tunnel
from sidestep.core.prefixes import is_host_route
from tests.simulation.clock import Process
from tests.simulation.hardware import Drop
from tests.simulation.kernel import Lookup
from tests.simulation.packets import End, Packet

LATENCY = 0.0005
"""From one process to another, or from the kernel to a process."""
_TICK = messages.Tick()
_UNHURRIED = messages.Heard, messages.Guard, messages.Freeze
_UNPROBED = Answering.NEVER, Answering.FILTERED


def proof_packet(router, path, back):
    tunnel = Tunnel(path.destination, path.source)
    return Packet(router.number, path.source, back, tunnel=tunnel, sniffed=True)


class DetectorProcess(Process):
    def __init__(self, world, router, daemon):
        super().__init__(world.clock)
        self._world, self._router, self._daemon = world, router, daemon
        self._detector = Detector()
        self._interval = world.config.detect.interval_ms / 1000
        self._peers, self._paths = (), {}
        self._answering, self._proofs = {}, {}
        self._ticked, self._tick_at = -inf, inf
        self._interest = messages.Interest.NONE
        self._eager = 0
        """How many of the next ticks are not to be left out."""
        self._working = router.kernel.working
        router.kernel.listeners.append(self)
        self.tell(messages.LinksSeen(self._working))
        self.tell(messages.RulesSeen(router.kernel.own_rules(), owner_behind=False))

    def end(self):
        if self.alive:
            self.alive = False
            self._router.kernel.listeners.remove(self)

    def clean_up(self):
        self.end()
        self._router.kernel.remove_sidestep()
        self._router.tunnel_links = None
        self._world.forwarding.revise(self._router)
        self._world.forwarding.revise_filter(self._router)

    def kernel_changed(self, news):
        if isinstance(news, RouteChange) and self._hears(news.route):
            self.after(LATENCY, self.tell, messages.RoutesMoved((news.route.prefix,)))
        elif news == "links":
            self.after(LATENCY, self.tell, messages.LinksSeen(self._router.kernel.working))

    def _hears(self, route):
        if self._interest is messages.Interest.NONE or route.protocol not in IGP_PROTOCOLS:
            return False
        return self._interest is messages.Interest.ALL or is_host_route(route.prefix)

    def obey(self, order):
        if isinstance(order, messages.Watch):
            self._peers, self._paths = order.peers, dict(order.paths)
        self.tell(order)

    def tell(self, event):
        self._handle(event)
        if isinstance(event, _UNHURRIED):
            self._schedule(self._detector.review_at)
        else:
            self.hurry()

    def hurry(self):
        self._eager = 1
        self._schedule(self._next_turn())

    def look_again(self):
        """Some routes have changed, somewhere."""
        if not self._eager and not self._agrees_on_paths():
            self.hurry()

    def _next_turn(self):
        """When the detector would be ticking, had none been left out."""
        now, due = self.clock.now, self._detector.wake_at
        return due if due >= now else now + (due - now) % self._interval

    def _schedule(self, at):
        if at < self._tick_at:
            self._tick_at = at
            self.at(at, self._tick, at)

    def _tick(self, at):
        if at != self._tick_at:
            return
        self._tick_at = inf
        self._handle(_TICK)
        self._eager = max(self._eager - 1, 0)
        if not (self._agrees_on_peers() and self._agrees_on_paths()):
            self._eager = 1
        pause = 0 if self._eager else PERIOD if self._agrees_at_rest() else RETRY
        due = max(self._detector.wake_at, self.clock.now + pause)
        self._schedule(min(due, self._detector.review_at))

    def _agrees_on_peers(self):
        for peer in self._peers:
            if not (peer.mac and peer.ifindex in self._router.kernel.working):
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
        return all(map(self._agrees_on, sorted(self._detector.carrying)))

    def _agrees_at_rest(self):
        return all(self._agrees_on(p) for paths in self._paths.values() for p in paths if p.tunnel)

    def _agrees_on(self, path):
        expected = Proof.PROVED if self._chance_of(path) else Proof.FAILED
        return self._proofs.get(path) is expected

    def _chances(self, peer):
        """That the neighbor answers when asked, and that it returns an echo."""
        port = self._router.ports[peer.ifindex]
        other = port.others[peer.address]
        chance = port.reaches(other) * other.reaches(port)
        back = other.router.kernel.route(peer.own_address, Lookup.PROBE)
        direct = back and back.hops == (Hop(other.ifindex),)
        return chance, chance if direct and Drop.PROBES not in other.router.drops else 0

    def _chance_of(self, path):
        """That at least one of a path's packets comes back."""
        missed = 1
        for back in path.returns:
            if not (missed := missed * (1 - self._chance_by(path, back))):
                break
        return 1 - missed

    def _chance_by(self, path, back):
        walk, router = self._world.forwarding.walk, self._router
        if path.tunnel:
            return walk(proof_packet(router, path, back)).chance
        there = walk(Packet(router.number, back, path.destination))
        if not there.chance or Drop.PINGS in self._world.routers[there.routers[-1]].drops:
            return 0
        answer = Packet(there.routers[-1], path.destination, back, sniffed=True)
        return there.chance * walk(answer).chance

    def _loops(self, path, back):
        ping, own = Packet(self._router.number, back, path.destination), self._router.number
        if path.tunnel or (walk := self._world.forwarding.walk(ping)).backtracked:
            return False
        return walk.end is End.EXPIRED and own in walk.routers[1:]

    def _passes(self, chance):
        return chance == 1 or (chance and self.clock.random.random() < chance)

    def _handle(self, event):
        answers = []
        for output in self._detector.handle(event, self.clock.now):
            match output:
                case messages.SendEcho(peer, sequence):
                    if self._passes(self._chances(peer)[1]):
                        answers.append(messages.EchoCame(peer.key, sequence))
                case messages.SendProof(path, back, _):
                    if self._passes(self._chance_by(path, back)):
                        answers.append(messages.ProofCame(*output))
                    elif self._loops(path, back):
                        answers.append(messages.PingLooped(path))
                case messages.AskNeighbor(peer):
                    if self._passes(self._chances(peer)[0]):
                        answers.append(messages.NeighborAnswered(peer.key))
                case messages.MeasureLink(ifindex):
                    stuck = self._router.ports[ifindex].stuck
                    answers.append(messages.LinkMeasured(ifindex, 0, stuck))
                case messages.AskRoute(address):
                    kernel = self._router.kernel
                    route = kernel.route(address, Lookup.PROBE)
                    exists = bool(route) and route == kernel.route(address, Lookup.IGP_ALONE)
                    answers.append(messages.RouteSeen(address, exists))
                case messages.WritePinRules(changes):
                    self._world.log(self._router, output)
                    self._router.kernel.write_rules(changes)
                    self._world.forwarding.revise(self._router)
                case messages.GiveUpTunnels(addresses, tables):
                    self._world.log(self._router, output)
                    routes = (r for r in self._router.kernel.own_routes() if r.table in tables)
                    self._router.kernel.write(give_up(routes, addresses))
                    self._world.forwarding.revise(self._router)
                case messages.Listen(interest):
                    self._interest = interest
                case messages.CleanUp():
                    self.clean_up()
                case _:
                    self._note(output)
                    self._daemon.post(output)
        for answer in answers:
            self._handle(answer)

    def _note(self, report):
        match report:
            case messages.PeerReport(peer, state):
                self._answering[peer] = state
            case messages.PathReport(_, proofs):
                self._proofs.update(proofs)
