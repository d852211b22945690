"""The daemon on a real kernel, with a snapshot file and static routes in place of an IGP."""

import difflib
import json
import os
import re
import signal
import socket
import time
import urllib.request
from contextlib import contextmanager

import pytest

from sidestep.core.fib import layout
from sidestep.daemon.children.priority import is_real_time
from sidestep.daemon.detector.overload import RUNNABLE_PER_CORE
from sidestep.daemon.tools.lab import Flow, Meter
from sidestep.daemon.tools.lab.node import send_signal
from sidestep.daemon.tools.lab.spec import Host, Link
from tests.benchmarks.load import busy_cores
from tests.lab.daemon_support import (
    CONFIG,
    QUICK_HOLD,
    add_static_routes,
    daemon_pid,
    detector_pids,
    file_ring,
    ip,
    kernel_state,
    overruling,
    own_routes,
    reload,
    ring_csv,
    status,
    wait_state,
    ways,
)
from tests.lab.trials import load_table
from tests.support import ROOT, eventually

pytestmark = [pytest.mark.lab, pytest.mark.alone]


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    return tmp_path_factory.mktemp("snapshot") / "ring.csv"


@pytest.fixture(scope="module")
def started(snapshot):
    stub = {"hosts": [Host("h")], "links": [Link.between("r1", "h")]}
    with file_ring(
        snapshot, 4, QUICK_HOLD + "[tunnel]\ndscp = 46\ncross_filters = true\n", **stub
    ) as lab:
        for name in lab.network.by_name:
            lab.run(name, "sysctl", "-w", "net.ipv4.conf.all.rp_filter=1")
        lab.untouched = kernel_state(lab, "r1")
        lab.start_sidestep()
        yield lab


@pytest.fixture
def lab(started):
    for name in started.network.by_name:
        wait_state(started, name, "ready")
    yield started
    if started.mend():
        add_static_routes(started)  # A link that is set down takes its routes along.


def pings(lab, *words):
    command = "ping", "-c", "1", "-W", "1", *words
    return lab.run("r1", *command, check=False).returncode == 0


@contextmanager
def frozen(pids):
    send_signal(pids, signal.SIGSTOP)
    try:
        yield
    finally:
        send_signal(pids, signal.SIGCONT)


def udp(lab, node, address):
    with lab.namespace(node):
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind(address)
    sock.settimeout(5)
    return sock


def test_editing_the_file_changes_the_backups_and_a_broken_one_changes_nothing(lab, snapshot):
    assert "encap ip" in ways(lab, "r1", "10.0.0.2/32")
    snapshot.write_text(ring_csv(4, r2_r3=1, r3_r4=1))
    eventually(lambda: "via 10.64.4.1" in ways(lab, "r1", "10.0.0.2/32"), "r4 is the backup")
    wait_state(lab, "r1", "ready")
    before = own_routes(lab, "r1")
    snapshot.write_text(ring_csv(4) + "r1,r3,ten\n")
    eventually(lambda: "line 5" in str(status(lab, "r1")["problems"]), "the fault is named")
    assert (status(lab, "r1")["state"], own_routes(lab, "r1")) == ("stale", before)
    snapshot.write_text(ring_csv(4))
    for name in lab.network.by_name:
        eventually(lambda name=name: status(lab, name)["protected"] == 6, "all is as before")
    eventually(lambda: "encap ip" in ways(lab, "r1", "10.0.0.2/32"), "the tunnel is back")
    wait_state(lab, "r1", "ready")
    computations = status(lab, "r1")["computations"]
    snapshot.write_text(ring_csv(4))
    time.sleep(1.5)  # Longer than a poll: nothing is meant to happen.
    assert status(lab, "r1")["computations"] == computations


def test_a_repair_needs_no_daemon_and_carries_full_size_packets_past_strict_rp_filter(lab):
    with frozen(lab.sidestep_pids("r1")):
        lab.cut("r1", "r2", far=True)
        eventually(lambda: pings(lab, "10.0.0.2"), "IPv4 goes round")
        eventually(lambda: pings(lab, "fd00::2"), "IPv6 goes round")
        assert pings(lab, "-M", "do", "-s", "1472", "10.0.0.2")
        for _ in range(3):  # The first would teach the kernel a lower MTU.
            assert pings(lab, "-M", "do", "-s", "1452", "fd00::2")
    assert "tos 184" in ways(lab, "r1", "10.0.0.2/32")


def test_a_lost_carrier_is_repaired_while_no_process_runs(lab):
    with frozen([daemon_pid(lab, "r1"), *detector_pids(lab, "r1")]):
        lab.cut("r1", "r2", far=True)
        eventually(lambda: pings(lab, "10.0.0.2"), "the standby rule repairs it")
        assert not overruling(lab, "r1")


def test_two_routers_that_have_both_given_up_their_repairs_take_them_up_again(lab):
    """Each then has no route to the other, which reverse-path filtering asks for."""
    lab.cut("r3", "r4", silent=True)
    lab.cut("r1", "r2")
    for name, other in (("r1", "10.0.0.2/32"), ("r2", "10.0.0.1/32")):
        eventually(lambda n=name, o=other: "encap" not in ways(lab, n, o), "it has given up")
    lab.mend("r3")
    eventually(lambda: pings(lab, "10.0.0.2"), "it is repaired", 10)


def test_silence_is_pinned_while_the_daemon_is_stuck_and_until_the_neighbor_answers(lab):
    with frozen([daemon_pid(lab, "r1")]):
        lab.cut("r1", "r2", silent=True)
        eventually(lambda: overruling(lab, "r1"), "it is pinned")
    wait_state(lab, "r1", "pinned")
    time.sleep(1)  # Twice the hold time, which must not end this pin.
    assert overruling(lab, "r1")
    eventually(lambda: pings(lab, "10.0.0.2"), "traffic goes round")
    lab.mend()
    wait_state(lab, "r1", "ready")
    assert not overruling(lab, "r1")
    failure = lab.ask("r1", "events")["failures"][-1]
    assert (failure["cause"], failure["neighbors"]) == ("silence", ["r2"])
    assert failure["detected"] <= failure["pinned"] < failure["recovered"] < failure["released"]
    assert "silence" in lab.run("r1", "sidestep", "show", "events").stdout


def test_a_stall_of_our_own_is_no_failure(lab):
    failures = len(lab.ask("r1", "events")["failures"])
    for _ in range(3):
        with frozen(detector_pids(lab, "r1")):
            time.sleep(0.1)
        time.sleep(0.05)
    assert len(lab.ask("r1", "events")["failures"]) == failures


def test_a_copy_of_a_real_probe_from_another_link_does_not_end_a_pin(lab):
    with lab.namespace("r2"):
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800))
    with lab.namespace("h"):
        forger = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    with tap, forger:
        tap.settimeout(5)
        while (probe := tap.recv(128))[12:16] != socket.inet_aton("10.64.1.1"):
            pass
        mac = json.loads(lab.run("r1", "ip", "-j", "link", "show", "eth3").stdout)[0]["address"]
        lab.cut("r1", "r2", silent=True)
        wait_state(lab, "r1", "pinned")
        for _ in range(30):
            forger.sendto(probe, ("eth1", 0x0800, 0, 0, bytes.fromhex(mac.replace(":", ""))))
            time.sleep(0.005)
    assert lab.ask("r1", "events")["failures"][-1]["recovered"] is None


@pytest.mark.parametrize("router", ["r1", "r2"])
def test_a_host_on_a_stub_network_cannot_inject_through_the_tunnel(lab, router):
    from scapy.layers.inet import IP, UDP

    own = lab.network.by_name[router].ipv4
    blue = status(lab, router)["colors"][0]
    lab.run("r2", "ip", "route", "replace", "10.64.5.0/24", "via", "10.64.1.1")

    def inject(node, source, target, text):
        inner = IP(src="10.0.0.3", dst=own) / UDP(sport=9, dport=9999) / text
        with udp(lab, node, (source, 0)) as sock:
            sock.sendto(bytes.fromhex("0c00000100000100") + bytes(inner), (target, 4790))

    with udp(lab, router, (own, 9999)) as receiver:
        for target in (blue, own):
            inject("h", "10.64.5.2", target, b"from the stub")
        inject("r4", "10.0.0.4", blue, b"from a router")
        assert receiver.recv(64) == b"from a router"
        receiver.settimeout(0.2)
        with pytest.raises(TimeoutError):
            receiver.recv(64)


@pytest.mark.parametrize(
    "damage",
    [
        f"ip route flush table {layout.TREES_TABLE}",
        f"ip route del 10.0.0.2 table {layout.CLASS_TABLE}",
        f"ip rule del priority {layout.TREES_PRIORITY}",
        "ip -4 address flush dev sidestep0",
        "ip link set sidestep0 down",
        "ip link del sidestep0",
        "nft flush ruleset",
        f"ip nexthop flush protocol {layout.PROTOCOL}",
        "ip link set sidestep-igp down",
        "ip link del sidestep-igp",
        "ip link del sidestep-live",
    ],
)
def test_what_someone_removes_comes_back(lab, damage):
    def state():
        lines = (line for line in kernel_state(lab, "r1") if "fe80" not in line)
        return sorted(re.sub(r"\b4\d{9}\b|(\w\w:){5}\w\w", "#", line) for line in lines)

    # A listing that is taken while a group is rewritten can lack IPv6 routes.
    before = eventually(lambda: (first := state()) == state() and first, "two listings agree")
    lab.run("r1", *damage.split())
    try:
        eventually(lambda: state() == before, "the kernel is mended")
    except AssertionError as error:
        error.add_note("\n".join(difflib.unified_diff(before, state(), n=0, lineterm="")))
        error.add_note(str(status(lab, "r1")))
        raise


def test_routes_come_back_after_a_flap_that_the_daemon_slept_through(lab):
    def trees():
        return ip(lab, "r1", "route", "show", "table", layout.TREES_TABLE)

    before = trees()
    with frozen([daemon_pid(lab, "r1")]):
        lab.cut("r1", "r2")
        lab.mend()
        add_static_routes(lab)
        assert trees() != before
    eventually(lambda: trees() == before, "they are back", 15)


def test_a_dead_detector_is_replaced(lab):
    (old,) = detector_pids(lab, "r1")
    send_signal([old], signal.SIGKILL)
    eventually(lambda: set(detector_pids(lab, "r1")) - {old}, "there is a new one")
    wait_state(lab, "r1", "ready")
    lab.cut("r1", "r2", silent=True)
    wait_state(lab, "r1", "pinned")


def test_sighup_takes_a_good_config_and_rejects_a_bad_one(lab):
    good = lab.node("r1").path(CONFIG).read_text()
    for bad, word in ((good + "[detcet]", "detect"), (f'control_group = "x"\n{good}', "restart")):
        reload(lab, "r1", bad)
        eventually(lambda word=word: word in str(status(lab, "r1")["problems"]), "it is rejected")
    assert ways(lab, "r1", "10.0.0.2/32")
    reload(lab, "r1", good + '[repair]\nexclude_prefixes = ["10.0.0.2/32"]\n')
    eventually(lambda: not ways(lab, "r1", "10.0.0.2/32"), "the prefix is left alone")
    assert "excluded by the config" in lab.run("r1", "sidestep", "show", "routes").stdout
    reload(lab, "r1", good)
    eventually(lambda: ways(lab, "r1", "10.0.0.2/32"), "the prefix is protected")


def test_status_counts_the_routes_through_its_neighbors_that_are_not_the_igps(lab):
    before = status(lab, "r1")["other_routes"]
    r2, host = (lab.find_port(name, "r1")[1].address() for name in ("r2", "h"))
    routes = [f"192.0.2.0/25 via {r2} proto bgp", f"192.0.2.128/25 via {host} proto bgp"]
    lab.run("r1", "ip", "-batch", "-", input="".join(f"route add {each}\n" for each in routes))
    try:
        eventually(lambda: status(lab, "r1")["other_routes"] == before + 1, "one is counted")
        assert "get no repair" in lab.run("r1", "sidestep", "show").stdout
    finally:
        lab.run("r1", "ip", "route", "flush", "proto", "bgp")


def test_reload_gives_the_daemons_verdict(lab):
    config = lab.node("r1").path(CONFIG)
    good = config.read_text()
    for bad, word in ((good + "[detcet]", "line"), (f'control_group = "x"\n{good}', "restart")):
        config.write_text(bad)
        result = lab.run("r1", "sidestep", "reload", check=False)
        assert (result.returncode, word in result.stderr) == (2, True)
    config.write_text(good)
    assert "has taken" in lab.run("r1", "sidestep", "reload").stdout
    assert status(lab, "r1")["real_time"]


def test_the_detector_gives_up_real_time_while_the_machine_is_overloaded(lab):
    (detector,) = detector_pids(lab, "r1")
    # The detector counts all of the machine's cores, and this process may have only some.
    each = RUNNABLE_PER_CORE * os.cpu_count() // len(os.sched_getaffinity(0)) + 1
    with frozen([daemon_pid(lab, "r1")]), busy_cores(each):
        eventually(lambda: not is_real_time(detector), "the detector yields")
    eventually(lambda: status(lab, "r1")["real_time"], "it has its priority again")


def test_a_second_daemon_and_a_cleanup_are_refused(lab):
    for command in ("run", "cleanup"):
        result = lab.run("r1", "sidestep", command, check=False)
        assert (result.returncode, "already running" in result.stderr) == (2, True)
    lab.run("r1", "sidestep", "cleanup", "--unless-restarted", "0")
    assert ways(lab, "r1", "10.0.0.2/32")


def test_a_new_daemon_adopts_the_detector_and_its_repairs_and_files_no_prefix_anew(lab):
    def state():
        routes = ip(lab, "r1", "route", "show", "table", layout.CLASS_TABLE)
        filed = {route["dst"]: "nhid" in route for route in routes}
        return filed, overruling(lab, "r1"), detector_pids(lab, "r1")

    trees = ip(lab, "r1", "route", "show", "table", layout.TREES_TABLE)
    by_r2 = [r for r in trees if "eth1" in (hop.get("dev") for hop in r.get("nexthops", [r]))]
    lab.cut("r1", "r2", silent=True)
    wait_state(lab, "r1", "pinned")
    before = state()
    with Meter(lab, Flow("r1", "r2", 4), Flow("r1", "r2", 6), rate=200) as meter:
        lab.stop_sidestep("r1", kill=True)
        meter.wait_arriving(100)
        lab.start_sidestep("r1")
        eventually(lambda: status(lab, "r1")["generation"], "it has a plan")
        wait_state(lab, "r1", "pinned")
        meter.wait_arriving(100)
    assert [result.lost for result in meter.results] == [0, 0]
    assert state() == before
    # It routes to its new forwarder, and puts back the trees by r2 until it hears of the silence.
    assert status(lab, "r1")["route_writes"] <= 1 + 2 * len(by_r2)


def test_a_tunnel_that_fails_is_struck_while_the_daemon_is_dead(lab):
    assert "encap ip" in ways(lab, "r1", "10.0.0.2/32")
    lab.stop_sidestep("r1", kill=True)
    load_table(lab, "r2", "chain input { type filter hook input priority 0; udp dport 4790 drop; }")
    try:
        eventually(lambda: "encap ip" not in ways(lab, "r1", "10.0.0.2/32"), "the tunnel is gone")
        assert "encap ip" in ways(lab, "r1", "10.0.0.4/32")
    finally:
        lab.run("r2", "nft", "delete table inet owner")
        lab.start_sidestep("r1")
    eventually(lambda: "encap ip" in ways(lab, "r1", "10.0.0.2/32"), "it is back")


def test_every_way_of_ending_leaves_the_kernel_as_it_was(lab):
    def restored():
        return kernel_state(lab, "r1") == lab.untouched

    lab.stop_sidestep("r1")
    assert kernel_state(lab, "r1") == lab.untouched
    assert "encap ip" in lab.run("r1", "sidestep", "run", "--dry-run").stdout
    assert restored()
    powerless = "setpriv", "--bounding-set=-net_admin", "sidestep", "run"
    assert "CAP_NET_ADMIN is needed" in lab.run("r1", *powerless, check=False).stderr
    with udp(lab, "r1", ("0.0.0.0", 4790)):
        assert "port is taken" in lab.run("r1", "sidestep", "run", check=False).stderr
    assert restored()

    config = lab.node("r1").path(CONFIG)
    config.write_text(config.read_text() + "[metrics]\nenabled = true\n")
    lab.start_sidestep("r1")
    wait_state(lab, "r1", "ready")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with lab.namespace("r1"):
        url = "http://127.0.0.1:9790/metrics"
        eventually(lambda: b"sidestep_protected 6.0" in direct.open(url).read(), "it is exported")
        exported = set(re.findall(r"^sidestep_\w+", direct.open(url).read().decode(), re.MULTILINE))
    rules = (ROOT / "config/prometheus/alerts.yml").read_text()
    assert set(re.findall(r"sidestep_\w+", rules)) <= exported
    lab.stop_sidestep("r1", kill=True)
    assert not restored()
    lab.run("r1", "sidestep", "cleanup")
    assert restored()
    lab.start_sidestep("r1")
