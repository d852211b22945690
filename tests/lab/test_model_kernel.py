"""The simulation's model kernel against the real one: the same writes have the same effects."""

from itertools import pairwise
from random import Random

import pytest

from sidestep.core.fib import layout
from sidestep.core.fib.installed import RouteWrite
from sidestep.core.fib.layout import MAIN_TABLE, TREES_TABLE, TUNNEL_DEVICE, port_table
from sidestep.core.fib.routes import THROW, UNREACHABLE, Hop, KernelRoute, Kind, Target, Tunnel
from sidestep.core.fib.rules import Rule
from sidestep.daemon.kernel.links import working_links
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.routes import own_routes
from sidestep.daemon.kernel.rules import rule_message
from sidestep.daemon.kernel.writer import write_routes
from sidestep.daemon.tools.lab import Lab, ring
from tests.simulation import faults
from tests.simulation.kernel import BIRD, Kernel, Lookup
from tests.simulation.rib import METRIC
from tests.simulation.run import Network
from tests.simulation.topology import host_in, sketch
from tests.support import eventually

pytestmark = pytest.mark.lab

PORTS = {10: "e0", 11: "e1", 12: "e2"}
TUN, DEVICE, FAR_ENDS = 1001, 1002, 500
OWN = "10.0.0.1"


class Twins:
    """Router 1 with three ports and sidestep's devices, in the model and in a namespace."""

    def __init__(self, lab, netlink):
        self._lab, self._netlink = lab, netlink
        self.model = Kernel()
        self.model.add_interface("lo", 1, f"{OWN}/32", loopback=True)
        self.model.add_device(layout.FORWARDER_DEVICE)
        self.model.add_device(TUNNEL_DEVICE)
        lab.run("r1", "sysctl", "-w", "net.ipv4.conf.all.ignore_routes_with_linkdown=1")
        self._ip(
            *(f"link delete eth{number}" for number in (1, 2)),
            f"link add {TUNNEL_DEVICE} index {DEVICE} up type vxlan gpe external dstport 4790",
            f"link add {layout.FORWARDER_DEVICE} index {TUN} up type ifb",
        )
        for index, name in PORTS.items():
            address = f"10.1.{name[1:]}.1/24"
            self.model.add_interface(name, index, address)
            self._ip(
                f"link add {name} index {index} type veth peer far{name} index {FAR_ENDS + index}",
                f"address add {address} dev {name}",
            )
            self.set_link(index, up=True, carrier=True)

    def _ip(self, *lines, options=(), check=True):
        batch = "".join(f"{line}\n" for line in lines)
        return self._lab.run("r1", "ip", *options, "-batch", "-", input=batch, check=check)

    def set_link(self, index, *, up, carrier):
        name, states = PORTS[index], ("down", "up")
        self.model.set_link(name, up=up, carrier=carrier)
        lines = [f"link set {name} {states[up]}", f"link set far{name} {states[carrier]}"]
        self._ip(*lines)

        def is_so():
            shown = self._ip(f"link show {name}").stdout
            return ("state UP" in shown) == (up and carrier)

        eventually(is_so, f"{name} is as it was set")
        assert working_links(self._netlink) & PORTS.keys() == self.model.working & PORTS.keys()

    def write(self, prefix, table, target):
        old = next((r for r in self.model.own_routes() if r[:2] == (table, prefix)), None)
        writes = [RouteWrite(prefix, table, target, old and old.target)]
        refused = write_routes(self._netlink, writes)
        assert bool(refused) == bool(self.model.write(writes)), (writes, refused)

    def write_igp_route(self, prefix, hops):
        route = KernelRoute(MAIN_TABLE, prefix, METRIC, BIRD, Target(Kind.UNICAST, hops))
        vias = " ".join(
            f"nexthop via {hop.gateway} dev {PORTS[hop.ifindex]} onlink" for hop in hops
        )
        line = f"route replace {prefix} proto {BIRD} metric {METRIC} {vias}"
        assert self.model.add_route(route) == (self._ip(line, check=False).returncode == 0), line

    def write_rules(self, *changes):
        self.model.write_rules(changes)
        self._netlink.write([rule_message(rule, add=add) for rule, add in changes])

    def compare(self, addresses):
        """Returns the kinds of answer that were seen."""
        assert sorted(own_routes()) == sorted(self.model.own_routes())
        list(self.model.revise())
        port, seen = layout.PROBE_PORT, set()
        flows = {Lookup.ORDINARY: "", Lookup.PROBE: f"ipproto udp sport {port} dport {port}"}
        for lookup, flow in flows.items():
            lines = (f"route get {address} {flow}" for address in addresses)
            printed = self._ip(*lines, options=("-force", "-oneline"), check=False).stdout
            real = {line.removeprefix("local ").split()[0]: line for line in printed.splitlines()}
            for address in addresses:
                answers = self._answers(self.model.route(address, lookup))
                answer = _answer(real.get(address))
                assert answer in answers, (address, lookup, self.model.rules, self.model.routes())
                seen.add(answer[0] if len(answers) == 1 else "equal cost")
        return seen

    def _answers(self, target):
        if target is None or target.kind == Kind.LOCAL:
            return [("local",) if target else ("none",)]
        if target.tunnel:
            return [("tunnel", target.tunnel.destination)]
        names = PORTS | {TUN: layout.FORWARDER_DEVICE}
        return [("plain", names[hop.ifindex], hop.gateway) for hop in target.hops]


def _answer(line):
    if line is None or line.startswith("local"):
        return ("local",) if line else ("none",)
    after = dict(pairwise(line.split()))
    if after["dev"] == TUNNEL_DEVICE:
        return "tunnel", after["dst"]
    return "plain", after["dev"], after.get("via", "")


@pytest.fixture
def twins():
    with Lab(ring(3, None), sidestep=False) as lab, lab.namespace("r1"), Netlink() as netlink:
        yield Twins(lab, netlink)


def test_random_routes_rules_and_link_changes(twins):
    random, seen = Random(1), set()
    prefixes = ["0.0.0.0/0", "172.16.0.0/16", "172.16.1.0/24", "172.16.1.1/32", "198.18.0.2/32"]
    addresses = ["172.16.1.1", "172.16.1.2", "172.16.2.1", "198.18.0.2", "10.1.0.2", OWN]
    tables = [MAIN_TABLE, TREES_TABLE, *map(port_table, (10, 11))]
    rules = [
        Rule(layout.TREES_PRIORITY, 4, TREES_TABLE, "198.18.0.0/15"),
        Rule(layout.TREES_PRIORITY, 4, MAIN_TABLE, udp_port=layout.PROBE_PORT),
        *(Rule(priority, 4, table) for priority in (32761, 32762) for table in tables[2:]),
    ]
    tunnel = Target(Kind.UNICAST, (Hop(DEVICE),), Tunnel("198.18.0.2", OWN), OWN)
    for _ in range(400):
        indexes = sorted(random.sample(sorted(PORTS), random.choice([1, 1, 2])))
        hops = tuple(Hop(index, f"10.1.{index - 10}.{random.randint(2, 3)}") for index in indexes)
        match random.choices(["own", "igp", "rule", "link"], [5, 1, 2, 2])[0]:
            case "own":
                plain = Target(Kind.UNICAST, hops)
                target = random.choice([None, THROW, UNREACHABLE, tunnel, plain, plain, plain])
                twins.write(random.choice(prefixes), random.choice(tables), target)
            case "igp":
                twins.write_igp_route(random.choice(prefixes), hops)
            case "rule":
                twins.write_rules((random.choice(rules), random.random() < 0.5))
            case "link":
                up, carrier = random.random() < 0.8, random.random() < 0.7
                twins.set_link(indexes[0], up=up, carrier=carrier)
        seen |= twins.compare(addresses)
    assert seen == {"none", "local", "plain", "tunnel", "equal cost"}


@pytest.mark.parametrize("segment", [0, 2])
def test_a_simulated_daemons_routes_and_pin(twins, segment):
    services = ("172.16.0.0/16", 3), ("172.16.1.0/24", 2)
    words = "1-2 1-5 L1:2-6:2-7:2 2-3 3-4 4-5 6-8 7-8 8-4:9"
    world, judge = Network(sketch(words, services=services, keeps_dead_routes=True)).copy()
    kernel = world.routers[1].kernel
    for route in kernel.routes():
        if route.protocol == BIRD:
            twins.write_igp_route(route.prefix, route.target.hops)
        elif route.protocol == layout.PROTOCOL:
            twins.write(route.prefix, route.table, route.target)
    hosts = {route.prefix.partition("/")[0] for route in kernel.routes() if "/32" in route.prefix}
    addresses = sorted({*hosts, *(host_in(prefix) for prefix, _ in services)})

    def compare():
        twins.write_rules(*((rule, True) for rule in kernel.rules if rule in kernel.own_rules()))
        return twins.compare(addresses)

    assert "tunnel" not in compare()
    twins.set_link(10 + segment, up=True, carrier=False)
    by_standby = compare()
    world.begin(faults.Fault(0, faults.Kind.UNPLUG, 1, segment))
    world.clock.run(world.clock.now + 0.001, judge.look)
    assert Rule(layout.CARRIER_PRIORITY, 4, port_table(10 + segment)) in kernel.rules
    assert "tunnel" in by_standby & compare()
