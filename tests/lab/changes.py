"""Changes to a lab whose routers converge at different moments, each with its undoing."""

import asyncio
import time
from contextlib import ExitStack
from dataclasses import replace

import networkx as nx

from sidestep.core.model import Protocol
from sidestep.daemon.sources.frr import Vty
from sidestep.daemon.tools.lab import Lab, Meter, Sidestep, Software, every_pair
from sidestep.daemon.tools.lab.configs import ISIS_INSTANCE, bird_config
from sidestep.daemon.tools.lab.measure import rest_seconds
from sidestep.daemon.tools.lab.software import BIRD_CONFIG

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


async def _tell(folder, daemon, *commands):
    vty = Vty(folder / f"{daemon}.vty", daemon)
    for command in commands:
        await vty.ask(command)
    vty.close()


class ChangingLab(Lab):
    """BIRD needs no delay: each router runs SPF on its own one-second tick."""

    def __init__(self, network, config="", **options):
        super().__init__(network.with_routers(sidestep=Sidestep(extra=config)), **options)
        self._undrained, self._changed_at = network, 0
        self._patience = 120 if network.timers == "stock" else 45

    def delay_spf(self, *names, milliseconds=LATE_MS):
        for name in names:
            self._configure(name, lambda p: (_PROCESSES[p], _DELAYS[p].format(milliseconds)))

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
        if self.network.by_name[name].software is Software.BIRD:
            self._configure(name, None)
        else:  # vtysh takes longer to start than the IGP takes to converge.
            asyncio.run(_tell(self.igp_socket(name), "staticd", "configure", f"{line} blackhole"))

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
            "router up": self.mend,
        }

    def rest(self):
        """Until the IGP will answer the next change at once."""
        time.sleep(max(0, self._changed_at + 1 + rest_seconds(self.network) - time.monotonic()))

    def mend(self):
        super().mend()
        self._changed_at = time.monotonic()

    def passing(self, *nodes):
        """The flows that have a shortest path through all these, while nothing has changed."""
        graph = nx.DiGraph()
        for link in self._undrained.links:
            for port in link.ports:
                graph.add_weighted_edges_from(
                    (port.node, other, port.metric) for other in link.others(port.node)
                )
        return {
            flow
            for flow in every_pair(self.network)
            for path in nx.all_shortest_paths(graph, flow.source, flow.target, "weight")
            if set(nodes) <= set(path)
        }

    def measure(self, step, *, sidestep, rate, without="", closely=None, bystander_rate=50):
        """Each pair's result, from before a step until all has settled.

        The traffic takes the routers' CPU time, so flows other than `closely` may get less of it.
        """
        pairs = [f for f in every_pair(self.network) if f"h-{without}" not in (f.source, f.target)]
        close = [flow for flow in pairs if closely is None or flow in closely]
        groups = (close, rate), ([f for f in pairs if f not in close], min(rate, bystander_rate))
        with ExitStack() as stack:
            meters = [stack.enter_context(Meter(self, *g, rate=each)) for g, each in groups if g]
            step()
            self._changed_at = time.monotonic()
            time.sleep(1)
            self.wait_ready(self._patience) if sidestep else self.wait_converged(self._patience)
        flows = (flow for group, _ in groups for flow in group)
        return dict(zip(flows, (each for meter in meters for each in meter.results), strict=True))
