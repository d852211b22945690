"""Several failures on real routers. Their IGP floods, but runs no SPF while a test lasts."""

import socket
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from ipaddress import ip_address
from itertools import permutations

import pytest

from sidestep.core.fib.layout import FORWARDER_DEVICE, FORWARDER_PORT
from sidestep.core.forwarder.header import Header, router_number
from sidestep.core.plan import Method
from sidestep.core.simulator import Simulator
from sidestep.daemon.detector import packets
from sidestep.daemon.tools.lab import Flow, Lab, Meter, every_pair, from_links
from sidestep.daemon.tools.lab.node import send_signal
from tests.lab import several
from tests.lab.changes import ChangingLab, with_room_for_ipv6_tunnels
from tests.lab.daemon_support import forwarder_pids, overruling, status
from tests.lab.trials import set_sysctl
from tests.support import eventually

pytestmark = [pytest.mark.lab, pytest.mark.alone]

LINKS = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("a", "e"), ("e", "f"), ("f", "c")]
LINKS += [("b", "f")]
MARK, SO_RCVBUFFORCE, SO_TIMESTAMPNS = b"a packet to follow", 33, 35
LONG_HOLD = "[hold]\nhold_ms = 10000\nmargin_ms = 100\n"


@contextmanager
def started(extra=""):
    dual = from_links(LINKS, "ospf", dead_multiplier=20).with_hosts().dual_stack()
    with ChangingLab(with_room_for_ipv6_tunnels(dual), LONG_HOLD + extra) as lab:
        for name in lab.network.by_name:
            set_sysctl(lab, name, "ipv4/conf/all/rp_filter", 2)
        lab.wait_ready()
        lab.delay_spf(*lab.network.by_name, milliseconds=60_000)
        eventually(lambda: not any(unheard(lab, n) for n in lab.network.by_name), "all are heard")
        yield lab


@pytest.fixture(scope="module")
def labs():
    with ExitStack() as stack:
        yield stack, []


@pytest.fixture
def lab(labs):
    """A new one after any failure, since zebra 8.4 can lose equal-cost routes when links return."""
    stack, made = labs
    if not made or made[-1].state.faults:
        stack.close()
        made.append(stack.enter_context(started()))
    return made[-1]


def unheard(lab, name):
    return status(lab, name)["backtracking"]["unheard"]


def counted(lab, name, fate):
    return status(lab, name)["backtracking"]["packets"][fate]


@contextmanager
def tapped(lab):
    """A socket on each router that sees IPv4 packets come in."""
    with ExitStack() as stack:
        taps = {}
        for name in lab.network.by_name:
            with lab.namespace(name):
                tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800))
            taps[name] = stack.enter_context(tap)
            tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 23)
            tap.setblocking(False)
        yield taps


def arrivals(taps):
    for name, tap in taps.items():
        with suppress(BlockingIOError):
            while True:
                data, ((_, _, stamp),), _, (interface, *_) = tap.recvmsg(9999, 64)
                if MARK in data and interface.startswith("eth"):
                    yield tuple(memoryview(stamp).cast("l")), name


def way_of_a_packet(lab, taps, source, target):
    """The routers that one packet comes to, in order, however it is wrapped."""
    list(arrivals(taps))
    with ExitStack() as stack:
        with lab.namespace(f"h-{target}"):
            receiver = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        receiver.bind((lab.network.attachments[f"h-{target}"][0][1].address(), 0))
        receiver.settimeout(0.2)
        with lab.namespace(f"h-{source}"), socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(MARK, receiver.getsockname())
        with suppress(TimeoutError):
            receiver.recv(99)
    return [name for _, name in sorted(arrivals(taps))]


def send_to_forwarder(lab, source, address, datagram, hop_limit=255):
    with lab.namespace(source), socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, hop_limit)
        sock.sendto(datagram, (address, FORWARDER_PORT))


def test_it_takes_only_sound_datagrams_from_the_igps_links_and_is_replaced_if_it_dies(lab):
    blue = min(color for color in status(lab, "a")["colors"] if ip_address(color).version == 4)
    sound = Header((router_number(blue) + 1,)).pack() + packets.echo(blue, bytes(24))
    on_link, on_edge = (lab.find_port("a", other)[1].address() for other in ("b", "h-a"))
    before = {fate: counted(lab, "a", fate) for fate in ("delivered", "malformed")}
    for address in (on_link, on_edge):
        send_to_forwarder(lab, "h-a", address, sound)
    send_to_forwarder(lab, "h-b", on_link, sound)
    send_to_forwarder(lab, "b", on_link, b"\x02" + sound[1:])
    send_to_forwarder(lab, "b", on_link, sound)
    after = {"delivered": before["delivered"] + 1, "malformed": before["malformed"] + 2}
    eventually(lambda: after == {fate: counted(lab, "a", fate) for fate in after}, f"{after}")

    (pid,) = forwarder_pids(lab, "a")
    send_signal([pid], 9)
    eventually(lambda: forwarder_pids(lab, "a") not in ([], [pid]), "there is a new one")
    words = "ip", "route", "show", "table", "all", "198.18.0.0/15"
    eventually(lambda: FORWARDER_DEVICE in lab.run("a", *words).stdout, "its route is back")

    def delivers():
        send_to_forwarder(lab, "b", on_link, sound)
        return counted(lab, "a", "delivered") > after["delivered"]

    # Until it has started, it reports no neighbor as unheard either.
    eventually(delivers, "it takes datagrams")
    eventually(lambda: not unheard(lab, "a"), "it hears its neighbors")


@pytest.fixture
def on_trees(labs):
    """Under several failures, which way of `shortest` a router ends on depends on their order."""
    stack, made = labs
    stack.close()
    made.append(stack.enter_context(started('[repair]\nmethods = ["mrt"]\n')))
    return made[-1]


def test_a_real_packet_takes_the_way_that_trace_prints(on_trees):
    lab, pairs = on_trees, list(permutations(on_trees.network.by_name, 2))
    simulator = several.simulator_of(lab)
    simulator = Simulator(simulator.database, replace(simulator.options, methods=(Method.MRT,)))
    find, label = simulator.database.find_router, simulator.network.label

    def journeys(links, source, target):
        failures = [f for a, b in links for f in simulator.network.links(find(a), find(b))]
        address = lab.network.attachments[f"h-{target}"][0][1].address()
        return simulator.paths(source, address, failures)

    def backs_out(links):
        return any(s.back for pair in pairs for j in journeys(links, *pair) for s in j.steps)

    links = next(
        cut for cut, _ in several.hard_sets(simulator, lab.network, 2, 0) if backs_out(cut)
    )
    expected = {p: [list(map(label, j.routers)) for j in journeys(links, *p)] for p in pairs}
    with tapped(lab) as taps:  # Early, for the kernel takes a while to begin stamping packets.
        lab.fail_together(links)
        time.sleep(1)  # So the repairs that fail their proofs have given way.
        taken = {pair: way_of_a_packet(lab, taps, *pair) for pair in pairs}
    others = {p: (way, expected[p]) for p, way in taken.items() if way not in expected[p]}
    assert not others, f"with {links} cut, the ways taken and traced were {others}"


@pytest.mark.parametrize("silent", [False, True], ids=["carrier", "silence"])
def test_full_size_packets_of_both_families_arrive_through_three_failures(lab, silent):
    before = several.forwarded(lab)
    lab.fail_together([("a", "b"), ("b", "c"), ("c", "d")], silent=silent)
    time.sleep(0.5)
    with Meter(lab, *every_pair(lab.network, size=1500), rate=20) as meter:
        meter.wait_arriving(5, timeout=3)
    assert overruling(lab, "a")
    assert not any(result.looped for result in meter.results)
    eventually(lambda: several.forwarded(lab) != before, "the forwarders have counted")


def test_a_single_failure_stays_in_the_kernel(lab):
    before = several.forwarded(lab)
    lab.cut("a", "d")
    with Meter(lab, *every_pair(lab.network), rate=20) as meter:
        meter.wait_arriving(25, timeout=3)
    assert several.forwarded(lab) == before


def test_without_a_tun_device_the_rest_works_and_check_says_so():
    with Lab(from_links([("a", "b"), ("b", "c"), ("c", "a")], "ospf"), sidestep=False) as lab:
        lab.run("a", "mount", "-t", "tmpfs", "none", "/dev/net")
        lab.start_sidestep()
        lab.wait_ready()
        checked = {name: lab.run(name, "sidestep", "check").stdout for name in "ab"}
        assert "cannot open /dev/net/tun" in checked["a"]
        assert "no forwarder is heard at" in checked["b"]
        assert status(lab, "a")["problems"] == []
        lab.stall_igp("a")
        lab.cut("a", "b")
        with Meter(lab, Flow("a", "b"), rate=100) as meter:
            meter.wait_arriving()
