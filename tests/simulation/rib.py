"""A model of zebra, or of BIRD's kernel protocol: it picks each prefix's route, and writes it."""

from sidestep.core.fib.layout import MAIN_TABLE
from sidestep.core.fib.routes import KernelRoute, Kind, Target
from tests.simulation.faults import Kind as FaultKind
from tests.simulation.kernel import BIRD, ZEBRA_BGP, ZEBRA_OSPF, ZEBRA_STATIC

METRIC = 20
_ZEBRAS_GROUP = 1


class Rib:
    def __init__(self, world, router, process):
        self._world, self._router, self._process = world, router, process
        self._offers = {ZEBRA_STATIC: {}, ZEBRA_OSPF: {}, ZEBRA_BGP: {}}
        """Each source's next hops by prefix. An earlier source beats a later one."""
        self._filtered = frozenset()
        self._queued = set()
        self.statics, self.kept_out = set(), set()
        """The prefixes for which the owner's word has reached the kernel."""

    @property
    def overruled(self):
        """The prefixes for which a static route beats the IGP's."""
        return frozenset(p for p in self._offers[ZEBRA_STATIC] if self._choice(p, ZEBRA_STATIC))

    def configure(self):
        world, router = self._world, self._router
        self._filtered = {fault.prefix for fault in world.faults_at(router, FaultKind.KEEP_OUT)}
        statics = world.faults_at(router, FaultKind.STATIC)
        hops = {fault.prefix: (router.port_on(fault.segment).first_hop,) for fault in statics}
        if hops or self._filtered or self._offers[ZEBRA_STATIC] or self.kept_out:
            self.offer(ZEBRA_STATIC, hops)

    def offer(self, source, routes):
        """What has changed reaches the kernel over some time, and in any order."""
        self._offers[source] = routes
        main, longest = self._router.kernel.tables[MAIN_TABLE], self._world.topology.timers.write
        for prefix in dict.fromkeys([*routes, *main, *sorted(self.kept_out)]):
            if self._wanted(prefix) == main.get(prefix, {}).get(METRIC):
                self._note(prefix)
            elif not longest:
                self._write(prefix)
            elif prefix not in self._queued:
                self._queued.add(prefix)
                delay = self._world.clock.random.uniform(0, longest)
                self._process.after(delay, self._write, prefix)

    def _choice(self, prefix, source):
        working = self._router.kernel.working
        return tuple(hop for hop in self._offers[source].get(prefix, ()) if hop.ifindex in working)

    def _wanted(self, prefix):
        bird = self._world.topology.keeps_dead_routes
        for source, routes in self._offers.items():
            if prefix in routes and (hops := self._choice(prefix, source)):
                if prefix in self._filtered and source != ZEBRA_STATIC:
                    break
                target = Target(Kind.UNICAST, hops, group=0 if bird else _ZEBRAS_GROUP)
                return KernelRoute(MAIN_TABLE, prefix, METRIC, BIRD if bird else source, target)
        return None

    def _write(self, prefix):
        self._queued.discard(prefix)
        kernel, route = self._router.kernel, self._wanted(prefix)
        if not route:
            kernel.delete_route(MAIN_TABLE, prefix, METRIC)
        elif route != kernel.tables[MAIN_TABLE].get(prefix, {}).get(METRIC):
            kernel.add_route(route)
        self._note(prefix)
        self._world.forwarding.revise(self._router)
        self._process.route_written(prefix)

    def _note(self, prefix):
        static = self._choice(prefix, ZEBRA_STATIC)
        (self.statics.add if static else self.statics.discard)(prefix)
        (self.kept_out.add if prefix in self._filtered else self.kept_out.discard)(prefix)
