"""Routes, nexthop groups, rules and their notices, against a real kernel."""

import re
import socket
from contextlib import ExitStack
from ipaddress import ip_network
from itertools import count

import pytest

from sidestep.core.detector import messages
from sidestep.core.detector.main_table import MainTable
from sidestep.core.fib import layout
from sidestep.core.fib.groups import Markers, Shape
from sidestep.core.fib.layout import CLASS_TABLE, MAIN_TABLE, TREES_TABLE
from sidestep.core.fib.offers import Way
from sidestep.core.fib.routes import THROW, UNREACHABLE, Hop, Kind, RouteWrite, Target
from sidestep.core.fib.rules import Rule
from sidestep.daemon.detector.fib import Fib
from sidestep.daemon.kernel.notices import Notices
from sidestep.daemon.kernel.routes import stream_routes, write_routes
from sidestep.daemon.kernel.rules import own_rules, write_rules
from sidestep.daemon.tools.lab import Lab, ring
from tests.lab.daemon_support import ip
from tests.support import eventually, many_prefixes

pytestmark = pytest.mark.lab

PREFIXES = {4: "10.9.0.0/16", 6: "fd09::/48"}
GATEWAYS = {4: {1: "10.64.1.2", 2: "10.64.3.1"}, 6: {1: "fe80::2", 2: "fe80::3"}}
DEVICES = f"""link add igp up group {layout.IGP_GROUP} type ifb
link add live up type ifb
link add other up type ifb
"""
each_family = pytest.mark.parametrize("family", [4, 6])


@pytest.fixture
def lab():
    with Lab(ring(3, None, families=(4, 6)), sidestep=False) as lab, ExitStack() as stack:
        batch(lab, DEVICES)
        lab.index = {link["ifname"]: link["ifindex"] for link in ip(lab, "r1", "link")}
        stack.enter_context(lab.namespace("r1"))
        lab.markers = Markers(lab.index["live"], lab.index["igp"])
        lab.fib = Fib(lab.markers)
        lab.netlink = stack.enter_context(lab.fib.netlink)
        stack.enter_context(lab.fib.routes)
        stack.enter_context(lab.fib.others)
        yield lab


def batch(lab, lines):
    return lab.run("r1", "ip", "-batch", "-", input=lines).stdout


def via(*hops):
    return Target(Kind.UNICAST, tuple(Hop(*hop) for hop in hops))


def put(lab, routes, table=TREES_TABLE):
    """Returns the prefixes that the kernel refused."""
    refusals = write_routes(lab.netlink, [RouteWrite(table, *route) for route in routes.items()])
    return [refusal.write.prefix for refusal in refusals]


def held(table=TREES_TABLE):
    return {route.prefix: route.target for route in stream_routes([table])}


def devices_taken(lab, family):
    """By each of 2,000 flows."""
    asked = "".join(f"route get {ip_network(PREFIXES[family])[n]}\n" for n in range(1, 2001))
    return re.findall(r" dev (\S+)", batch(lab, asked))


def overrule(lab, family, ways, *, ordered):
    """File the family's prefix in a class with these ways. Returns the IDs of its members."""
    shape, numbers = Shape(1, family, ordered), count(layout.FIRST_NEXTHOP_ID)
    weighted = shape.weighted(shape.tiers(ways), lab.markers)
    ids, group = {member: next(numbers) for member, _ in weighted}, next(numbers)
    writes = [
        *(messages.WriteMember(number, member) for member, number in ids.items()),
        messages.WriteGroup(group, tuple((ids[m], weight) for m, weight in weighted), ordered),
        RouteWrite(CLASS_TABLE, PREFIXES[family], Target(Kind.UNICAST, group=group)),
        messages.WriteRule(on=True),
    ]
    assert lab.fib.write(writes) == []
    return ids


def test_a_rule_that_is_written_twice_is_not_refused(lab):
    """A busy daemon asks again before it has read the kernel's news of the first time."""
    rule = Rule(100, 4, TREES_TABLE, "198.18.0.0/15")
    for add in (True, True, False, False):
        assert write_rules(lab.netlink, [(rule, add)]) == []
        assert own_rules(lab.netlink) == ({rule} if add else set())
    assert write_rules(lab.netlink, [(rule._replace(destination="198.18.0.0/33"), True)])


def test_every_kind_of_route_reads_back_as_it_was_written(lab):
    one, two = lab.index["eth1"], lab.index["eth2"]
    wanted = {
        "0.0.0.0/0": UNREACHABLE,
        "::/0": UNREACHABLE,
        "10.7.0.0/16": THROW,
        "fd07::/48": THROW,
        "10.8.0.0/16": via((one, "10.0.0.2"))._replace(source="10.0.0.1", mtu=1400),
        "fd08::/48": via((one, "fe80::2"))._replace(source="fd00::1"),
        "10.9.0.0/16": via((one, "10.64.1.2"), (two, "10.64.3.1")),
        "fd09::/48": via((one, "fe80::2"), (two, "fe80::3")),
        "198.18.0.9/32": Target(Kind.LOCAL, (Hop(one),)),
        "fd73::9/128": Target(Kind.LOCAL, (Hop(one),)),
    }
    narrower = wanted | {"fd09::/48": via((two, "fe80::3")), "10.9.0.0/16": None}
    for step in (wanted, narrower, wanted, dict.fromkeys(wanted)):
        assert put(lab, step) == []
        assert held() == {prefix: target for prefix, target in step.items() if target}


@each_family
def test_a_class_takes_its_first_way_that_is_left_and_last_the_igps(lab, family):
    batch(lab, f"route add {PREFIXES[family]} dev other proto 188\n")
    hops = [Hop(lab.index[f"eth{n}"], gateway) for n, gateway in GATEWAYS[family].items()]
    ids = overrule(lab, family, [Way((hop,)) for hop in hops], ordered=True)
    by_hop = {member.hop: number for member, number in ids.items()}
    assert set(devices_taken(lab, family)) == {"eth1"}
    lab.fib.write([messages.DeleteNexthop(by_hop[hops[0]])])
    assert set(devices_taken(lab, family)) == {"eth2"}
    batch(lab, "link del live\n")  # As when the detector dies.
    assert set(devices_taken(lab, family)) == {"other"}


@each_family
@pytest.mark.parametrize("by_object", [False, True])
@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_a_class_with_equal_costs_sends_each_flow_the_way_that_the_igp_does(
    lab, family, order, by_object
):
    prefix, hops = PREFIXES[family], {n: f"via {GATEWAYS[family][n]} dev eth{n}" for n in order}
    lines = [f"nexthop add id {n} {hop}" for n, hop in hops.items()]
    lines += [f"nexthop add id 3 group {order[0]}/{order[1]}"]
    way = "nhid 3" if by_object else " ".join(f"nexthop {hop}" for hop in hops.values())
    batch(lab, "\n".join([*lines, f"route add {prefix} proto 188 {way}\n"]))
    heard = MainTable()
    for change in lab.fib.read_routes().changes:
        heard.apply(change)
    assert heard.routes[prefix] == MainTable(stream_routes([MAIN_TABLE])).routes[prefix]
    before = devices_taken(lab, family)
    assert set(before) == {"eth1", "eth2"}
    overrule(lab, family, [Way(heard.hops(prefix))], ordered=False)
    batch(lab, f"route del {prefix} proto 188\n")
    assert devices_taken(lab, family) == before


def test_each_refusal_in_a_batch_is_accounted_for_and_can_be_retried(lab):
    prefixes = many_prefixes(500)
    wanted = {
        prefix: via((lab.index["eth2" if n % 7 == 0 else "eth1"], "10.0.0.2"))
        for n, prefix in enumerate(prefixes)
    }
    batch(lab, "link set eth2 down\n")
    assert put(lab, wanted) == list(prefixes[::7])
    assert held().keys() == set(prefixes) - set(prefixes[::7])
    batch(lab, "link set eth2 up\n")
    assert (put(lab, wanted), held()) == ([], wanted)


def test_deleting_a_route_does_not_touch_someone_elses_in_its_place(lab):
    batch(
        lab, f"route add blackhole 10.9.0.0/16 table {CLASS_TABLE} metric {layout.TABLE_METRIC}\n"
    )
    assert put(lab, {"10.9.0.0/16": None}, CLASS_TABLE) == []
    lab.fib.wipe()
    assert list(held(CLASS_TABLE)) == ["10.9.0.0/16"]


def test_the_detector_hears_only_others_changes_to_its_two_tables(lab):
    put(lab, {"10.6.0.0/16": THROW}, CLASS_TABLE)
    for number, table in ((7, 100), (8, CLASS_TABLE), (9, MAIN_TABLE)):
        batch(lab, f"route add blackhole 10.{number}.0.0/16 table {table}\n")
    heard = [change.route.prefix for change in lab.fib.read_routes().changes]
    assert [prefix for prefix in heard if ":" not in prefix] == ["10.8.0.0/16", "10.9.0.0/16"]


def test_an_overflow_of_notices_is_told(lab):
    lab.fib.routes.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 20_000)
    batch(lab, "".join(f"route add blackhole {prefix}\n" for prefix in many_prefixes(1000)))
    assert lab.fib.read_routes() == messages.RoutesUnsure(lost=True)


def test_a_source_specific_route_is_not_read_as_a_plain_one(lab):
    batch(lab, "route add fd09::/48 via fe80::2 dev eth1 proto 188 metric 20\n")
    batch(lab, "route add fd09::/48 from fd00::1 via fe80::3 dev eth2 proto 188 metric 30\n")
    assert MainTable(stream_routes([MAIN_TABLE])).winner("fd09::/48").target == THROW


@pytest.mark.parametrize(
    "key", ["ipv4.conf.eth1.rp_filter", "ipv6.conf.eth1.ignore_routes_with_linkdown"]
)
def test_the_daemon_hears_of_a_changed_sysctl(lab, key):
    with (notices := Notices(lab.netlink.port)).netlink:
        assert not notices.drain().settings
        lab.run("r1", "sysctl", "-w", f"net.{key}=1")
        assert notices.drain().settings


def test_a_link_that_is_shut_down_after_it_lost_its_carrier_calls_for_a_dump(lab):
    """Without IPv6, no address goes with it."""
    lab.run("r1", "sysctl", "-w", "net.ipv6.conf.eth1.disable_ipv6=1")
    lab.cut("r1", "r2", far=True)
    eventually(lambda: [*lab.fib.read_others()] and lab.index["eth1"] not in lab.fib.working, "cut")
    batch(lab, "link set eth1 mtu 1400")
    assert messages.RoutesUnsure(lost=False) not in list(lab.fib.read_others())
    batch(lab, "link set eth1 down")
    assert messages.RoutesUnsure(lost=False) in list(lab.fib.read_others())
