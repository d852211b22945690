"""The real controller in a model of its shell (daemon/service): events in, actions carried out."""

from collections import deque

from sidestep.core.control import actions, events
from sidestep.core.control.controller import Controller
from sidestep.core.control.pace import LEAST_PAUSE, Pace, urgent_pause
from sidestep.core.control.sources import POLL_SECONDS
from sidestep.core.control.status import state_of
from sidestep.core.detector import messages
from sidestep.core.fib.layout import TUNNEL_DEVICE
from sidestep.core.fib.policy import OperatorPolicy
from sidestep.core.forwarder.messages import ForwarderOrder
from tests.simulation.clock import Process
from tests.simulation.detector import LATENCY, DetectorProcess, proof_packet
from tests.simulation.forwarder import ForwarderProcess
from tests.simulation.kernel import CLASS_RULE

SOURCE = "igp"
_READ_SECONDS = 0.001, 0.008
_COMPUTE_SECONDS = 0.002, 0.02


class Daemon(Process):
    def __init__(self, world, router):
        super().__init__(world.clock)
        self._world, self._router, self._kernel = world, router, router.kernel
        self.controller = Controller(world.config_of(router))
        self.last_read = self.clock.now
        self._events = deque()
        self._woken = self._dump_wanted = False
        self._timer = self._prepared = None
        self._kernel.listeners.append(self)
        self._reader = _Reader(self, router)
        if world.config_of(router).backtracks:
            router.forwarder = ForwarderProcess(world, router)
        self._prepare(actions.Prepare((), None, ()))
        self._handle(self._dump())
        self._start_detector(adopt=True)
        self.post(events.SourcesOpened((SOURCE,)))

    @property
    def state(self):
        return state_of(self.controller.view, self.clock.now)

    def end(self):
        self.alive, self._router.daemon = False, None
        self._kernel.listeners.remove(self)
        if self._router.forwarder:
            self._router.forwarder.end()
        self._router.detector.daemon = None
        self._router.detector.send(messages.DaemonGone())

    def post(self, event):
        self._events.append(event)
        self._wake()

    def kernel_changed(self, news):
        if news in ("interfaces", "links"):
            self._want_dump()

    def _want_dump(self):
        self._dump_wanted = True
        self._wake()

    def _wake(self):
        if not self._woken:
            self._woken = True
            self.after(LATENCY, self._turn)

    def _turn(self):
        while self.alive and (self._dump_wanted or self._events):
            event = self._dump() if self._dump_wanted else self._events.popleft()
            routes = len(event.prefixes) if isinstance(event, messages.Standings) else 0
            if seconds := routes * LATENCY * (self._world.topology.slowness - 1):
                self.after(seconds, self._finish, event)
                return
            self._handle(event)
        self._woken = False

    def _finish(self, event):
        self._handle(event)
        self._turn()

    def _dump(self):
        kernel, self._dump_wanted = self._kernel, False
        rules = kernel.own_rules() - {CLASS_RULE}
        return events.KernelDumped(
            kernel.daemons_routes(), kernel.interfaces, kernel.working, rules
        )

    def _handle(self, event):
        todo = self.controller.handle(event, self.clock.now)
        self._world.log(
            self._router, event, *(a for a in todo if not isinstance(a, messages.Order))
        )
        for action in todo:
            if isinstance(action, messages.Order):
                self._router.detector.send(action)
            elif isinstance(action, ForwarderOrder):
                self._router.forwarder.after(LATENCY, self._router.forwarder.obey, action)
            else:
                self._act(action)
                self._world.forwarding.revise(self._router)

    def _act(self, action):
        kernel, router = self._kernel, self._router
        match action:
            case actions.SetTimer(at):
                self._timer = at
                self.at(at, self._fire, at)
            case actions.Prepare():
                self._prepare(action)
            case actions.ReadSources():
                self._reader.read_soon(action)
            case actions.WriteRoutes(writes):
                if refusals := kernel.write(writes):
                    self.post(events.RoutesRefused(refusals))
            case actions.WriteRules(add, remove):
                kernel.write_rules([*((r, True) for r in add), *((r, False) for r in remove)])
                self._want_dump()
            case actions.WriteAddresses(add, remove):
                for name, address in (*add, *remove):
                    kernel.write_address(name, address, add=(name, address) in add)
                self._world.forwarding.revise_filter(router)
            case actions.ResolveNeighbor(ifindex, address):
                port = router.ports[ifindex]
                if port.reaches(other := port.others[address]) and other.reaches(port):
                    self.post(events.NeighborResolved(ifindex, address, f"mac of {address}"))
            case actions.Compute():
                answer = self._world.computers.run(router.number, action)
                seconds = self.clock.random.uniform(*_COMPUTE_SECONDS)
                self.after(seconds * self._world.topology.slowness, self.post, answer)
            case actions.ReadExits(blocks):
                router.igp.after(LATENCY, self._read_exits, blocks)
            case actions.DumpKernel():
                self._want_dump()
            case actions.TraceTunnel(path):
                walk = self._world.forwarding.walk(proof_packet(router, path, path.returns[0]))
                hops = tuple(self._world.routers[number].id for number in walk.routers[1:])
                self.post(events.TunnelTraced(path.destination, hops))
            case actions.StartDetector():
                self._start_detector(adopt=False)
            case actions.Exit():
                self.end()
                router.detector.clean_up()
                self._world.daemon_exited(router)
            case actions.ProblemLasts(problem):
                self._world.warnings.append((self.clock.now, router.number, problem))

    def _read_exits(self, blocks):
        self.after(LATENCY, self.post, self._router.igp.bgp.read(blocks))

    def _fire(self, at):
        if at == self._timer:
            self._timer = None
            self.post(events.TimerFired())

    def _start_detector(self, *, adopt):
        router = self._router
        if not (adopt and router.detector and router.detector.alive):
            if router.detector:
                router.detector.end()
            router.detector = DetectorProcess(self._world, router)
        router.detector.daemon = self
        self.post(events.DetectorStarted())

    def _prepare(self, action):
        for name in (TUNNEL_DEVICE, *action.devices):
            self._kernel.add_device(name)
        router = self._router
        if action.links != router.tunnel_links and action.links is not None:
            router.tunnel_links = action.links
            self._world.forwarding.revise_filter(router)
        policy = self._world.policy_of(router) if action.links else OperatorPolicy()
        if (prepared := events.Prepared(action.links, policy)) != self._prepared:
            self._prepared = prepared
            self.post(prepared)


class _Reader:
    """Reads the database at the real pace. A stalled IGP answers once it goes on."""

    def __init__(self, daemon, router):
        self._daemon, self._router, self._clock = daemon, router, daemon.clock
        self._pace = Pace(self._clock.now)
        self._order = actions.ReadSources(POLL_SECONDS)
        self._posted = None
        self._reads = 0
        self._idle = self._poked = False
        self._read(0)

    def read_soon(self, order):
        self._order, self._poked = order, True
        if self._idle:
            self._read(self._reads)

    def _read(self, reads):
        if reads == self._reads:
            self._reads, self._idle, self._poked = reads + 1, False, False
            delay = self._clock.random.uniform(*_READ_SECONDS)
            self._clock.at(self._clock.now + delay, self._ask, self._router.igp, self._clock.now)

    def _ask(self, igp, began):
        if igp.stalled:
            igp.after(0, self._answer, began)
        elif igp.alive:
            self._answer(began)

    def _answer(self, began):
        self._daemon.after(0, self._take, began, self._router.igp.snapshot(), self._clock.now)

    def _take(self, began, snapshot, answered):
        same = snapshot is self._posted or snapshot == self._posted
        self._posted, self._daemon.last_read = snapshot, self._clock.now
        self._daemon.post(events.SourceRead(SOURCE, began, None if same else snapshot))
        now, spent = self._clock.now, answered - began
        self._pause(now, now + self._pace.pause_after(now, spent), now + urgent_pause(spent))

    def _pause(self, since, usual, urgent):
        now = self._clock.now
        if now < usual and not (self._order.urgent and now >= urgent):
            self._daemon.at(min(usual, now + LEAST_PAUSE), self._pause, since, usual, urgent)
            return
        self._idle = True
        self._daemon.at(
            now if self._poked else since + self._order.interval, self._read, self._reads
        )
