"""Changes to a lab whose routers converge at different moments."""

import asyncio
import signal
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from sidestep.core.model import Protocol
from sidestep.daemon.sources.frr import Vty
from sidestep.daemon.tools.lab import Lab, Sidestep, Software, Unsettled
from sidestep.daemon.tools.lab.configs import ISIS_INSTANCE, bird_config
from sidestep.daemon.tools.lab.measure import rest_seconds
from sidestep.daemon.tools.lab.node import send_signal
from sidestep.daemon.tools.lab.software import BIRD_CONFIG, is_igp
from tests.lab.daemon_support import cpu_seconds, overruling
from tests.support import eventually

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


def with_room_for_ipv6_tunnels(network):
    links = (each if network.is_stub(each) else replace(each, mtu=1556) for each in network.links)
    return replace(network, links=tuple(links)) if 6 in network.versions else network


class ChangingLab(Lab):
    """BIRD needs no delay: each router runs SPF on its own one-second tick."""

    def __init__(self, network, config="", **options):
        network = network.with_routers(sidestep=Sidestep(extra=config)) if config else network
        super().__init__(network, **options)
        self._undrained, self.multipath = network, "[multipath]" in config

    def delay_spf(self, *names, milliseconds):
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
        settle(120)

    def _configure(self, name, frr_lines):
        if self.network.by_name[name].software is Software.BIRD:
            self.node(name).path(BIRD_CONFIG).write_text(bird_config(self.network, name))
            self.run(name, "birdc", "configure")
        else:
            for protocol in self.network.protocols:
                self.vtysh(name, "configure", *frr_lines(protocol))

    @contextmanager
    def daemons_stopped(self):
        """Their detectors go on. The block gets a function that stops them again."""
        pids = {name: self.sidestep_pids(name) for name in self.network.by_name}

        def tell(number):
            living = pids.keys() - self.dead_routers
            send_signal([pid for name in living for pid in pids[name]], number)

        tell(signal.SIGSTOP)
        try:
            yield partial(tell, signal.SIGSTOP)
        finally:
            tell(signal.SIGCONT)

    def wait_igp_idle(self, timeout=120):
        """Until the IGP and BGP hardly use the cores. To list large tables would keep them busy."""
        pids = [pid for name in self.network.by_name for pid in self.node(name).processes(is_igp)]

        def idle():
            before = cpu_seconds(pids)
            time.sleep(0.5)
            return cpu_seconds(pids) - before < 0.04

        eventually(idle, "the routing daemons are at rest", timeout)

    def wait_released(self, timeout=30):
        """Until no living router overrules its IGP, other than by multipath."""
        deadline = time.monotonic() + timeout
        for name in self.network.by_name.keys() - self.dead_routers:
            while overruling(self, name) and not self.multipath:
                if time.monotonic() > deadline:
                    raise Unsettled(f"{name} still overrules its IGP")
                time.sleep(0.1)
