"""The simulation's model kernel against the real one: the same writes have the same effects."""

from itertools import count, pairwise
from random import Random

import pytest

from sidestep.core.detector import messages
from sidestep.core.fib import layout
from sidestep.core.fib.groups import Markers, Shape
from sidestep.core.fib.layout import CLASS_TABLE, MAIN_TABLE, TREES_TABLE, TUNNEL_DEVICE
from sidestep.core.fib.offers import Way
from sidestep.core.fib.routes import (
    THROW,
    UNREACHABLE,
    Hop,
    KernelRoute,
    Kind,
    RouteWrite,
    Target,
    Tunnel,
)
from sidestep.core.fib.rules import Rule
from sidestep.daemon.detector.fib import Fib
from sidestep.daemon.kernel.links import working_links
from sidestep.daemon.kernel.routes import stream_routes
from sidestep.daemon.kernel.rules import write_rules
from sidestep.daemon.tools.lab import Lab, ring
from tests.simulation import faults
from tests.simulation.kernel import BIRD, CLASS_RULE, Kernel
from tests.simulation.rib import METRIC
from tests.simulation.run import Network
from tests.simulation.topology import host_in, sketch
from tests.support import eventually

pytestmark = pytest.mark.lab

PORTS = {10: "e0", 11: "e1", 12: "e2"}
TUN, DEVICE, FAR_ENDS = 1001, 1002, 500
MARKERS = Markers(live=1003, igp=1004)
TREES_RULE = Rule(layout.TREES_PRIORITY, 4, TREES_TABLE, "198.18.0.0/15")
OWN = "10.0.0.1"


class Twins:
    """Router 1 with three ports and sidestep's devices, in the model and in a namespace."""

    def __init__(self, lab, fib):
        self._lab, self._fib = lab, fib
        self.model = Kernel()
        self.model.add_interface("lo", 1, f"{OWN}/32", loopback=True)
        for name in layout.FORWARDER_DEVICE, TUNNEL_DEVICE, layout.LIVE_DEVICE, layout.IGP_DEVICE:
            self.model.add_device(name)
        lab.run("r1", "sysctl", "-w", "net.ipv4.conf.all.ignore_routes_with_linkdown=1")
        self._ip(
            *(f"link delete eth{number}" for number in (1, 2)),
            f"link add {TUNNEL_DEVICE} index {DEVICE} up type vxlan gpe external dstport 4790",
            f"link add {layout.FORWARDER_DEVICE} index {TUN} up type ifb",
            f"link add {layout.LIVE_DEVICE} index {MARKERS.live} up type ifb",
            f"link add igp index {MARKERS.igp} up group {layout.IGP_GROUP} type ifb",
        )
        for index, name in PORTS.items():
            address = f"10.1.{name[1:]}.1/24"
            self.model.add_interface(name, index, address)
            self._ip(
                f"link add {name} index {index} type veth peer far{name} index {FAR_ENDS + index}",
                f"address add {address} dev {name}",
            )
            self.set_link(index, up=True, carrier=True)

        self.model.write_rules([(TREES_RULE, True)])
        write_rules(fib.netlink, [(TREES_RULE, True)])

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
        assert working_links(self._fib.netlink) & PORTS.keys() == self.model.working & PORTS.keys()

    def write(self, write):
        refused = self._fib.write([write])
        assert bool(refused) != self.model.carry_out(write), (write, refused)

    def kill_detector(self):
        self.model.delete_device(layout.LIVE_DEVICE)
        self._ip(f"link delete {layout.LIVE_DEVICE}")

    def write_igp_route(self, prefix, hops):
        route = KernelRoute(MAIN_TABLE, prefix, METRIC, BIRD, Target(Kind.UNICAST, hops))
        vias = " ".join(
            f"nexthop via {hop.gateway} dev {PORTS[hop.ifindex]} onlink" for hop in hops
        )
        line = f"route replace {prefix} proto {BIRD} metric {METRIC} {vias}"
        assert self.model.add_route(route) == (self._ip(line, check=False).returncode == 0), line

    def compare(self, addresses):
        """Returns the kinds of answer that were seen."""
        for table in TREES_TABLE, CLASS_TABLE:
            real, model = stream_routes([table]), self.model.table(table)
            assert {route.prefix for route in real} == {route.prefix for route in model}
        listed = self._ip("nexthop show").stdout.splitlines()
        nexthops, seen = self.model.nexthops, set()
        assert {int(line.split()[1]) for line in listed} == {*nexthops.members, *nexthops.groups}
        list(self.model.revise())
        lines = (f"route get {address}" for address in addresses)
        printed = self._ip(*lines, options=("-force", "-oneline"), check=False).stdout
        found = {line.removeprefix("local ").split()[0]: line for line in printed.splitlines()}
        for address in addresses:
            answers, answer = self._answers(self.model.route(address)), _answer(found.get(address))
            assert answer in answers, (address, self.model.rules, self.model.match(address))
            route = self.model.match(address)[0]
            by_class = route and route.table == CLASS_TABLE
            seen.add(
                (answer[0] if len(answers) == 1 else "equal cost") + " by class" * bool(by_class)
            )
        return seen

    def _answers(self, target):
        if target is None or target.kind == Kind.LOCAL:
            return [("local",) if target else ("none",)]
        if target.tunnel:
            return [("tunnel", target.tunnel.destination)]
        names = PORTS | {TUN: layout.FORWARDER_DEVICE, MARKERS.live: layout.LIVE_DEVICE}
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
    with Lab(ring(3, None), sidestep=False) as lab, lab.namespace("r1"):
        fib = Fib(MARKERS)
        with fib.netlink, fib.routes, fib.others:
            yield Twins(lab, fib)


def _write_class(twins, random, numbers, hops):
    """Returns the ID of a new group, as the detector would make it for these next hops."""
    tunnel = Way((), Tunnel("198.18.0.2", OWN), DEVICE)
    ordered = [*(Way((hop,)) for hop in hops), tunnel]
    shape = Shape(next(numbers), 4, ordered=random.random() < 0.6)
    ways = random.sample(ordered, random.randint(0, len(ordered))) if shape.ordered else [Way(hops)]
    weights = []
    for member, weight in shape.weighted(shape.tiers(ways), MARKERS):
        twins.write(messages.WriteMember(number := next(numbers), member))
        weights += [(number, weight)] * (number in twins.model.nexthops.members)
    twins.write(messages.WriteGroup(group := next(numbers), tuple(weights), shape.ordered))
    return group


def test_random_routes_groups_and_link_changes(twins):
    random, seen, numbers = Random(1), set(), count(layout.FIRST_NEXTHOP_ID)
    prefixes = ["0.0.0.0/0", "172.16.0.0/16", "172.16.1.0/24", "172.16.1.1/32", "198.18.0.2/32"]
    addresses = ["172.16.1.1", "172.16.1.2", "172.16.2.1", "198.18.0.2", "10.1.0.2", OWN]
    for _ in range(300):
        indexes = sorted(random.sample(sorted(PORTS), random.choice([1, 2])))
        hops = tuple(Hop(index, f"10.1.{index - 10}.{random.randint(2, 3)}") for index in indexes)
        prefix, nexthops = random.choice(prefixes), twins.model.nexthops
        kinds = {"tree": 2, "class": 4, "throw": 1, "delete": 3, "igp": 1, "rule": 1, "link": 2}
        match random.choices(list(kinds), kinds.values())[0]:
            case "tree":
                target = random.choice([None, THROW, UNREACHABLE, Target(Kind.UNICAST, hops)])
                twins.write(RouteWrite(TREES_TABLE, prefix, target))
            case "class":
                group = _write_class(twins, random, numbers, hops)
                twins.write(RouteWrite(CLASS_TABLE, prefix, Target(Kind.UNICAST, group=group)))
            case "throw":
                twins.write(RouteWrite(CLASS_TABLE, prefix, random.choice([None, THROW])))
            case "delete" if recent := sorted({*nexthops.members, *nexthops.groups})[-8:]:
                twins.write(messages.DeleteNexthop(random.choice(recent)))
            case "igp":
                twins.write_igp_route(prefix, hops)
            case "rule":
                twins.write(messages.WriteRule(random.random() < 0.8))
            case "link":
                twins.set_link(indexes[0], up=random.random() < 0.8, carrier=random.random() < 0.7)
        seen |= twins.compare(addresses)
    by_class = {"plain by class", "tunnel by class", "equal cost by class"}
    assert seen >= {"none", "local", "plain", "equal cost", *by_class}


@pytest.mark.parametrize("segment", [0, 2])
def test_a_simulated_routers_repair_and_its_end(twins, segment):
    services = ("172.16.0.0/16", 3), ("172.16.1.0/24", 2)
    words = "1-2 1-5 L1:2-6:2-7:2 2-3 3-4 4-5 6-8 7-8 8-4:9"
    world, judge = Network(sketch(words, services=services, keeps_dead_routes=True)).copy()
    kernel = world.routers[1].kernel
    for number, member in kernel.nexthops.members.items():
        twins.write(messages.WriteMember(number, member))
    for number, group in kernel.nexthops.groups.items():
        twins.write(messages.WriteGroup(number, *group))
    for route in kernel.routes():
        if route.protocol == BIRD:
            twins.write_igp_route(route.prefix, route.target.hops)
        elif route.protocol == layout.PROTOCOL:
            twins.write(RouteWrite(route.table, route.prefix, route.target))
    hosts = {route.prefix.partition("/")[0] for route in kernel.routes() if "/32" in route.prefix}
    addresses = sorted({*hosts, *(host_in(prefix) for prefix, _ in services)})
    assert not any("class" in kind for kind in twins.compare(addresses))

    twins.set_link(10 + segment, up=True, carrier=False)
    world.timeline = []
    world.begin(faults.Fault(0, faults.Kind.UNPLUG, 1, segment))
    world.clock.run(world.clock.now + 0.001, judge.look)
    for _, router, write in world.timeline:
        if router == 1 and isinstance(write, messages.Write):
            twins.write(write)
    assert CLASS_RULE in twins.model.rules
    assert "tunnel by class" in twins.compare(addresses)

    twins.kill_detector()
    assert not any("class" in kind for kind in twins.compare(addresses))
