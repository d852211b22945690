"""A whole network in one process: its routers, their software, and the faults that are on it."""

from functools import cache

from sidestep.core.config import BacktrackConfig, Config, ConvergenceConfig, MultipathConfig
from sidestep.core.control import actions, events
from sidestep.core.control.computer import Computer, answer
from sidestep.core.fib.layout import MAIN_TABLE
from sidestep.core.fib.policy import Obstacle, OperatorPolicy
from sidestep.core.fib.routes import UNREACHABLE, KernelRoute, Target
from sidestep.core.fib.routes import Kind as RouteKind
from tests.simulation import hardware
from tests.simulation.clock import Clock
from tests.simulation.daemon import Daemon
from tests.simulation.detector import LATENCY
from tests.simulation.faults import DEATHS, DROPS, NO_CPU, NO_DAEMON, OWNERS_WORD, Kind
from tests.simulation.igp import Igp
from tests.simulation.kernel import STATIC
from tests.simulation.packets import Forwarding
from tests.simulation.topology import COVERS

BLACKHOLE_METRIC, STATIC_METRIC = 4, 5
HIGHEST_METRIC = 0xFFFF
CLEANUP_UNIT = 5.0
"""When a daemon and its detector are both dead, only systemd's cleanup unit is left to act."""


@cache
def _config(steers, backtracks, shares):
    return Config(
        convergence=ConvergenceConfig(steers),
        backtrack=BacktrackConfig(backtracks),
        multipath=MultipathConfig(shares, max_stretch=3),
    )


class Computers:
    """Each router's real `Computer`, which is asked once for each database."""

    def __init__(self):
        self._computers, self._answers = {}, {}

    def run(self, router, job):
        key = router, *((snapshot.database, snapshot.adjacencies) for snapshot in job.snapshots)
        if key not in self._answers:
            computer = self._computers.setdefault(router, Computer())
            self._answers[key] = computer.run(actions.Compute(job.config, job.snapshots, None))
        known = self._answers[key]
        if not isinstance(known, events.Computed):
            return known
        key = key, job.previous
        if key not in self._answers:
            self._answers[key] = answer(job, known.decision)
        return self._answers[key]


class World:
    def __init__(self, topology, seed):
        self.topology, self.config = topology, Config()
        self.clock = Clock(seed)
        self.routers = hardware.build(topology)
        self.forwarding = Forwarding(self.routers, topology.rp_filter)
        self.computers = Computers()
        self.faults = []
        """Those that are on now."""
        self.past_faults = []
        """All that have begun."""
        self.warnings = []
        self.timeline = None
        """Set it to a list, and all that the controllers hear and say is added."""
        self._apply()

    def config_of(self, router):
        off = self.topology.unsteered, self.topology.forwarderless
        shares = router.number in self.topology.multipath
        return _config(*(router.number not in routers for routers in off), shares)

    def policy_of(self, router):
        """A static route alone does not count, as if the owner had set `cross_filters`."""
        return OperatorPolicy(Obstacle.FILTERS, "a block") if router.blocks else OperatorPolicy()

    def log(self, router, *happenings):
        if self.timeline is not None:
            self.timeline += ((self.clock.now, router.number, each) for each in happenings)

    def begin(self, fault):
        router = self.routers[fault.router]
        self.log(router, fault)
        self.faults.append(fault)
        self.past_faults.append(fault)
        if fault.kind is Kind.KILL_DAEMON and router.daemon:
            router.daemon.end()
            if not router.detector.alive:
                self.clock.at(self.clock.now + CLEANUP_UNIT, self._clean_up, router.detector)
        elif fault.kind is Kind.KILL_ALL:
            for process in filter(None, (router.daemon, router.detector)):
                process.end()
        elif fault.kind is Kind.STOP_DAEMON and router.daemon:
            router.daemon.post(events.StopRequested())
        elif fault.kind is Kind.KILL_DETECTOR and router.daemon and router.detector.alive:
            router.detector.end()
            router.daemon.post(events.DetectorDied())
        self._apply()

    def mend(self, fault):
        self.log(self.routers[fault.router], f"mended: {fault}")
        self.faults.remove(fault)
        self._apply()

    def kinds_at(self, router):
        here = (
            f for f in self.faults if f.router == router.number or f.kind is Kind.STARVE_DAEMONS
        )
        return {fault.kind for fault in here}

    def faults_at(self, router, kind):
        return [f for f in self.faults if f.kind is kind and f.router == router.number]

    def owners_of(self, prefix):
        """Those that have not withdrawn it."""
        names = (prefix,) if prefix in COVERS else (prefix, "")
        gone = {f.router for f in self.faults if f.kind is Kind.WITHDRAW and f.prefix in names}
        return [r for service, r in self.topology.services if service == prefix and r not in gone]

    def serve(self, router):
        """An exit stops delivering a prefix itself when its BGP prefers another exit."""
        elsewhere = router.igp.bgp.next_hops if router.igp else ()
        for prefix, owner in self.topology.services:
            if owner == router.number:
                served = owner in self.owners_of(prefix) and prefix not in elsewhere
                _keep(router.kernel, prefix, 0, Target(RouteKind.LOCAL) if served else None)
        self.forwarding.revise(router)

    def _apply(self):
        """Make all as the faults have it."""
        routers = self.routers.values()
        self.owners_words = [fault for fault in self.faults if fault.kind in OWNERS_WORD]
        self._set_ports()
        for router in routers:
            self._set_router(router, self.kinds_at(router))
        for router in routers:
            self.forwarding.revise(router)
            if router.on:
                router.igp.reconsider()
            if router.detector and router.detector.alive:
                router.detector.hurry()
        self.forwarding.forget()

    def _set_ports(self):
        for router in self.routers.values():
            for port in router.ports.values():
                port.mend()
                port.metric = self.topology.segments[port.segment].metrics[router.number]
        for fault in self.faults:
            for port in self.routers[fault.router].ports.values():
                if fault.segment in (None, port.segment):
                    _damage(port, fault)

    def _set_router(self, router, kinds):
        router.drops = frozenset().union(*(DROPS.get(kind, ()) for kind in kinds))
        router.on = kinds.isdisjoint(DEATHS)
        if not router.on:
            for process in filter(
                None, (router.igp, router.daemon, router.detector, router.forwarder)
            ):
                process.alive = False
            router.igp = router.daemon = router.detector = router.forwarder = None
            router.reset()
            return
        for port in router.ports.values():
            router.kernel.set_link(port.name, up=port.up, carrier=port.carrier)
        self.serve(router)
        self._set_statics(router)
        if not router.igp:
            router.igp = Igp(self, router)
            self.clock.at(self.clock.now + self.clock.random.random(), self._start_daemon, router)
        elif not router.daemon:
            self.clock.at(self.clock.now, self._start_daemon, router)
        router.igp.throttle(Kind.THROTTLE_IGP in kinds)
        router.igp.late = max((f.amount for f in self.faults_at(router, Kind.LATE_IGP)), default=0)
        router.igp.stall(Kind.STALL_IGP in kinds)
        if router.daemon:
            router.daemon.stall(not kinds.isdisjoint(NO_CPU))

    def _set_statics(self, router):
        for block in router.blocks:
            _keep(router.kernel, block.prefix, BLACKHOLE_METRIC, block.by_route and UNREACHABLE)
        wanted = {
            fault.prefix: Target(RouteKind.UNICAST, (router.port_on(fault.segment).first_hop,))
            for fault in self.faults_at(router, Kind.KERNEL_STATIC)
        }
        main = router.kernel.tables[MAIN_TABLE]
        for prefix in [*wanted, *(p for p, routes in main.items() if STATIC_METRIC in routes)]:
            _keep(router.kernel, prefix, STATIC_METRIC, wanted.get(prefix))

    def wants_daemon(self, router):
        stopped = self.kinds_at(router).intersection(NO_DAEMON)
        return router.on and router.number in self.topology.members and not stopped

    def _start_daemon(self, router):
        if self.wants_daemon(router) and not router.daemon:
            router.daemon = Daemon(self, router)

    def _clean_up(self, detector):
        for router in self.routers.values():
            if router.detector is detector:
                detector.clean_up()

    def daemon_exited(self, router):
        self.clock.at(self.clock.now + LATENCY, self._start_daemon, router)


def _keep(kernel, prefix, metric, target):
    """Have the owner's route in the main table, or not."""
    route = KernelRoute(MAIN_TABLE, prefix, metric, STATIC, target)
    if not target:
        kernel.delete_route(MAIN_TABLE, prefix, metric)
    elif kernel.tables[MAIN_TABLE].get(prefix, {}).get(metric) != route:
        kernel.add_route(route)


def _damage(port, fault):
    match fault.kind:
        case Kind.SHUT | Kind.UNPLUG | Kind.POWER_OFF:
            port.up &= fault.kind is not Kind.SHUT
            for each in [port] if port.lan else [port, *port.others.values()]:
                each.carrier = False
        case Kind.SILENCE | Kind.HANG:
            port.sends = port.receives = 0
        case Kind.MUTE | Kind.STUCK_QUEUE:
            port.sends, port.stuck = 0, port.stuck or fault.kind is Kind.STUCK_QUEUE
        case Kind.DEAF:
            port.receives = 0
        case Kind.LOSS:
            port.sends *= 1 - fault.amount
            port.receives *= 1 - fault.amount
        case Kind.METRIC:
            port.metric = fault.amount
        case Kind.DRAIN:
            port.metric = HIGHEST_METRIC
