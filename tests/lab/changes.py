"""Changes to a lab whose routers converge at different moments, each with its undoing."""

import time
from dataclasses import replace

from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab import Lab, Meter, Sidestep, Software, every_pair
from sidestep.daemon.tools.lab.configs import ISIS_INSTANCE, bird_config
from sidestep.daemon.tools.lab.measure import rest_seconds
from sidestep.daemon.tools.lab.software import BIRD_CONFIG

STEERING = Sidestep(extra="[convergence]\nenabled = true\n")
LATE_MS = 500
DEAR = 60_000
_PROCESSES = {
    Protocol.ISIS: f"router isis {ISIS_INSTANCE}",
    Protocol.OSPFV2: "router ospf",
    Protocol.OSPFV3: "router ospf6",
}
_DELAYS = {
    Protocol.ISIS: "spf-delay-ietf init-delay {0} short-delay {0} long-delay {0} holddown 2000 "
    "time-to-learn 1000",
    Protocol.OSPFV2: "timers throttle spf {0} {0} {0}",
    Protocol.OSPFV3: "timers throttle spf {0} {0} {0}",
}
_METRICS = {
    Protocol.ISIS: "isis metric",
    Protocol.OSPFV2: "ip ospf cost",
    Protocol.OSPFV3: "ipv6 ospf6 cost",
}
_DRAINS = {
    Protocol.ISIS: "set-overload-bit",
    Protocol.OSPFV2: "max-metric router-lsa administrative",
}


class ChangingLab(Lab):
    """BIRD needs no delay: each router runs SPF on its own one-second tick."""

    def __init__(self, network, **options):
        super().__init__(network.with_routers(sidestep=STEERING), **options)
        self._undrained = network

    def delay_spf(self, *names):
        for name in names:
            self._configure(name, lambda p: (_PROCESSES[p], _DELAYS[p].format(LATE_MS)))

    def set_metric(self, name, towards, metric):
        link, port = self.find_port(name, towards)
        ports = tuple(replace(p, metric=metric) if p is port else p for p in link.ports)
        links = tuple(replace(e, ports=ports) if e is link else e for e in self.network.links)
        self.network = replace(self.network, links=links)
        self._configure(name, lambda p: (f"interface {port.interface}", f"{_METRICS[p]} {metric}"))

    def drain(self, name, drained):
        if Protocol.OSPFV3 in self.network.protocols:  # As a stub router, ospf6d 8.4 has no routes.
            for link, port in self._undrained.attachments[name]:
                if not self.network.is_stub(link):
                    self.set_metric(name, link.others(name)[0], DEAR if drained else port.metric)
            return
        self.network = self.network.with_routers(name, overloaded=drained)
        self._configure(name, lambda p: (_PROCESSES[p], "no " * (not drained) + _DRAINS[p]))

    def announce(self, name, prefix, announced):
        """The router must redistribute another prefix from the start."""
        others = [other for other in self.network.by_name[name].externals if other != prefix]
        self.network = self.network.with_routers(name, externals=(*others, *[prefix] * announced))
        line = f"{'no ' * (not announced)}{'ipv6' if ':' in prefix else 'ip'} route {prefix}"
        self._configure(name, lambda _: (f"{line} blackhole",))

    def restart_drained(self, name, *, sidestep):
        """Maintenance as an operator does it: drain, stop, start, and take the router back."""
        settle = self.wait_ready if sidestep else self.wait_converged
        self.drain(name, True)
        self._wait_out(settle)
        if self.network.by_name[name].software is not Software.BIRD:
            self.vtysh(name, "write memory")
        self.stop_sidestep(name)
        self.stop_igp(name)
        time.sleep(1)
        self.start_igp(name)
        if sidestep:
            self.start_sidestep(name)
        self._wait_out(settle)
        self.drain(name, False)

    def _wait_out(self, settle):
        time.sleep(max(1, rest_seconds(self.network)))
        settle(60)

    def _configure(self, name, frr_lines):
        if self.network.by_name[name].software is Software.BIRD:
            self.node(name).path(BIRD_CONFIG).write_text(bird_config(self.network, name))
            self.run(name, "birdc", "configure")
        else:
            for protocol in self.network.protocols:
                self.vtysh(name, "configure", *frr_lines(protocol))

    def steps(self, near, far):
        """By name, in an order in which each second one undoes the one before."""
        metric = self.find_port(near, far)[1].metric
        return {
            "link down": lambda: self.cut(near, far),
            "link up": self.mend,
            "metric up": lambda: self.set_metric(near, far, DEAR),
            "metric down": lambda: self.set_metric(near, far, metric),
            "drain": lambda: self.drain(near, True),
            "undrain": lambda: self.drain(near, False),
            "router down": lambda: self.fail_router(near),
        }

    def measure(self, step, *, sidestep, rate, without=""):
        """Each pair's result, from before a step until all has settled."""
        pairs = [f for f in every_pair(self.network) if f"h-{without}" not in (f.source, f.target)]
        with Meter(self, *pairs, rate=rate) as meter:
            step()
            time.sleep(1)
            self.wait_ready(60) if sidestep else self.wait_converged(60)
        return meter.results
