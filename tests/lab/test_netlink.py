"""The route writer and the event socket against a real kernel."""

import re
import select
from ipaddress import ip_network

import pytest

from sidestep.core.control.detect.pin_rules import changes, rules_for
from sidestep.core.fib.installed import InstalledRoutes
from sidestep.core.fib.layout import MAIN_TABLE, STANDBY_METRIC, port_table
from sidestep.core.fib.main_table import MainTable
from sidestep.core.fib.routes import THROW, UNREACHABLE, Hop, Kind, Target, Tunnel
from sidestep.core.fib.rules import Rule
from sidestep.daemon.kernel.mirror import EventSocket
from sidestep.daemon.kernel.netlink import Netlink
from sidestep.daemon.kernel.routes import (
    decode_route,
    has_other_route,
    listen_to_igp,
    own_routes,
    stream_routes,
)
from sidestep.daemon.kernel.rules import own_rules, write_rules
from sidestep.daemon.kernel.writer import write_routes
from sidestep.daemon.tools.lab import Lab, many_prefixes, ring
from tests.lab.daemon_support import ip

pytestmark = pytest.mark.lab

TABLE = port_table(7)


@pytest.fixture
def lab():
    with Lab(ring(3, None, families=(4, 6)), sidestep=False) as lab:
        lab.index = {link["ifname"]: link["ifindex"] for link in ip(lab, "r1", "link")}
        with lab.namespace("r1"), Netlink(buffer=1 << 20) as lab.netlink:
            yield lab


def apply(lab, installed, wanted):
    """Returns the number of writes."""
    writes = installed.update(wanted)
    installed.take_back(write_routes(lab.netlink, writes))
    return len(writes)


def via(*hops):
    return Target(Kind.UNICAST, tuple(sorted(Hop(*hop) for hop in hops)))


def test_a_rule_that_is_written_twice_is_not_refused(lab):
    """A busy daemon asks again before it has read the kernel's news of the first time."""
    rule = Rule(100, 4, TABLE, "198.18.0.0/15")
    for add in (True, True, False, False):
        assert write_rules(lab.netlink, [(rule, add)]) == []
        assert own_rules(lab.netlink) == ({rule} if add else set())
    assert write_rules(lab.netlink, [(rule._replace(udp_port=65535), True)])


def test_every_kind_of_route_reads_back_as_it_was_written(lab):
    one, two = lab.index["eth1"], lab.index["eth2"]
    tunnels = Tunnel("198.18.0.1", "10.0.0.1", 46), Tunnel("fd73::1")
    wanted = {
        "0.0.0.0/0": {TABLE: UNREACHABLE, MAIN_TABLE: via((one, "10.0.0.2"))},
        "::/0": {TABLE: UNREACHABLE, MAIN_TABLE: via((one, "fe80::2"))},
        "10.9.0.0/16": {TABLE: THROW, MAIN_TABLE: via((one, "10.64.1.2"), (two, "10.64.3.1"))},
        "fd09::/48": {TABLE: THROW, MAIN_TABLE: via((one, "fe80::2"), (two, "fe80::3"))},
        "10.8.0.0/16": {TABLE: Target(Kind.UNICAST, (Hop(one),), tunnels[0], "10.0.0.1")},
        "fd08::/48": {TABLE: Target(Kind.UNICAST, (Hop(one),), tunnels[1], "fd00::1")},
        "198.18.0.9/32": {TABLE: Target(Kind.LOCAL, (Hop(one),))},
        "fd73::9/128": {TABLE: Target(Kind.LOCAL, (Hop(one),))},
    }
    installed = InstalledRoutes()
    narrower = {"fd09::/48": {MAIN_TABLE: via((two, "fe80::3"))}, "10.9.0.0/16": {}}
    for step in (wanted, narrower, wanted, {prefix: {} for prefix in wanted}):
        apply(lab, installed, step)
        assert (installed.refused, installed.adopt(own_routes())) == ({}, set())
    assert own_routes() == []


@pytest.mark.parametrize("by_object", [False, True])
@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
@pytest.mark.parametrize(
    ("prefix", "gateways"),
    [
        ("10.9.0.0/16", {1: "10.64.1.2", 2: "10.64.3.1"}),
        ("fd09::/48", {1: "fe80::2", 2: "fe80::3"}),
    ],
)
def test_a_copy_of_an_equal_cost_route_sends_each_flow_the_same_way(
    lab, prefix, gateways, order, by_object
):
    def ways():
        asked = "".join(f"route get {ip_network(prefix)[n]}\n" for n in range(1, 65))
        return re.findall(r" dev (\S+)", lab.run("r1", "ip", "-batch", "-", input=asked).stdout)

    hops = {n: f"via {gateways[n]} dev eth{n}" for n in order}
    lines = [f"nexthop add id {n} {hop}" for n, hop in hops.items()]
    lines += [f"nexthop add id 3 group {order[0]}/{order[1]}"]
    way = "nhid 3" if by_object else " ".join(f"nexthop {hop}" for hop in hops.values())
    lines += [f"route add {prefix} proto 188 {way}\n"]
    events, heard, installed = EventSocket(lab.netlink.port), MainTable(), InstalledRoutes()
    with events.netlink:
        lab.run("r1", "ip", "-batch", "-", input="\n".join(lines))
        for change in events.drain().routes:
            heard.apply(change)
    assert heard.routes[prefix] == MainTable(stream_routes([MAIN_TABLE])).routes[prefix]
    before = ways()
    assert set(before) == {"eth1", "eth2"}
    apply(lab, installed, {prefix: {TABLE: heard.routes[prefix][0].target}})
    write_rules(lab.netlink, changes(set(), rules_for({TABLE: 32764}, owner_behind=False)))
    lab.run("r1", "ip", "route", "del", prefix, "proto", "188")
    assert ways() == before
    assert installed.adopt(own_routes()) == set()


def test_each_refusal_in_a_batch_is_accounted_for_and_can_be_retried(lab):
    prefixes = many_prefixes(500)
    wanted = {
        prefix: {TABLE: via((lab.index["eth2" if n % 7 == 0 else "eth1"], "10.0.0.2"))}
        for n, prefix in enumerate(prefixes)
    }
    lab.run("r1", "ip", "link", "set", "eth2", "down")
    installed = InstalledRoutes()
    apply(lab, installed, wanted)
    assert installed.refused.keys() == set(prefixes[::7])
    assert installed.adopt(own_routes()) == set()
    lab.run("r1", "ip", "link", "set", "eth2", "up")
    assert (apply(lab, installed, wanted), installed.refused) == (len(prefixes[::7]), {})


def test_someone_elses_route_in_a_standbys_place_is_not_touched(lab):
    lab.run("r1", "ip", "route", "add", "blackhole", "10.9.0.0/16", "metric", STANDBY_METRIC)
    before, installed = list(stream_routes([MAIN_TABLE])), InstalledRoutes()
    apply(lab, installed, {"10.9.0.0/16": {MAIN_TABLE: THROW}})
    assert "10.9.0.0/16" in installed.refused
    apply(lab, installed, {"10.9.0.0/16": {}})
    assert list(stream_routes([MAIN_TABLE])) == before


def test_events_leave_out_our_own_writes_and_an_overflow_asks_for_a_dump(lab):
    events = EventSocket(lab.netlink.port, buffer=20_000)
    prefixes = many_prefixes(1000)
    with events.netlink:
        apply(lab, InstalledRoutes(), {p: {TABLE: THROW} for p in prefixes})
        assert not events.drain().unsure
        batch = "".join(f"route add blackhole {prefix}\n" for prefix in prefixes)
        lab.run("r1", "ip", "-batch", "-", input=batch)
        assert events.drain().unsure
        lab.run("r1", "ip", "route", "add", "blackhole", "10.9.0.0/16")
        news = events.drain()
        assert (news.unsure, [c.route.prefix for c in news.routes]) == (False, ["10.9.0.0/16"])


@pytest.mark.parametrize(
    "key", ["ipv4.conf.eth1.rp_filter", "ipv6.conf.eth1.ignore_routes_with_linkdown"]
)
def test_a_changed_sysctl_is_news(lab, key):
    events = EventSocket(lab.netlink.port)
    with events.netlink:
        assert not events.drain().settings
        lab.run("r1", "sysctl", "-w", f"net.{key}=1")
        assert events.drain().settings


def test_the_detectors_listener_hears_only_the_igp_and_leaves_its_events_whole(lab):
    events = EventSocket(lab.netlink.port)
    with events.netlink, Netlink() as listener:
        listen_to_igp(listener, hosts_only=False)
        lab.run("r1", "ip", "route", "add", "10.9.0.0/16", "via", "10.64.1.2")
        assert not select.select([listener.socket], [], [], 0)[0]
        lab.run("r1", "ip", "route", "add", "10.8.0.0/16", "via", "10.64.1.2", "proto", "188")
        assert select.select([listener.socket], [], [], 0)[0]
        heard = {change.route.prefix for change in events.drain().routes}
    assert {"10.8.0.0/16", "10.9.0.0/16"} <= heard


def test_the_listener_keeps_what_it_has_heard_when_it_narrows_to_host_routes(lab):
    def add(prefix):
        lab.run("r1", "ip", "route", "add", prefix, "dev", "eth1", "proto", "188")

    with Netlink() as listener:
        listen_to_igp(listener, hosts_only=False)
        add("10.7.0.0/16")
        listen_to_igp(listener, hosts_only=True)
        for prefix in ("10.8.0.0/16", "10.8.0.1/32", "fd08::/48", "fd08::1/128"):
            add(prefix)
        heard = [decode_route(event.body).prefix for event in listener.events()[0]]
    assert heard == ["10.7.0.0/16", "10.8.0.1/32", "fd08::1/128"]


@pytest.mark.parametrize(("prefix", "gateway"), [("10.9.0.1/32", "10.64.1.2"), ("fd09::1/128", "")])
def test_the_detector_sees_past_a_pin_whether_the_igp_has_a_route(lab, prefix, gateway):
    address, repair = prefix.partition("/")[0], via((lab.index["eth1"], gateway))
    assert not has_other_route(lab.netlink, address)
    apply(lab, InstalledRoutes(), {prefix: {TABLE: repair, MAIN_TABLE: repair}})
    write_rules(lab.netlink, changes(set(), rules_for({TABLE: 32761}, owner_behind=False)))
    assert not has_other_route(lab.netlink, address)
    lab.run("r1", "ip", "route", "add", prefix, "dev", "eth2", "proto", "188", "metric", "20")
    assert has_other_route(lab.netlink, address)
