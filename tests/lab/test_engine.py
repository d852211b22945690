import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from sidestep.core.errors import SetupError
from sidestep.core.plan import DEFAULT_METHODS
from sidestep.daemon.tools.lab import Flow, Host, Lab, Link, Meter, from_links, ring, store
from sidestep.daemon.tools.lab.node import Holder
from sidestep.daemon.tools.lab.software import is_detector
from tests.support import SIDESTEP, eventually, sidestep

pytestmark = pytest.mark.lab


def processes(lab):
    return [
        Holder.of(pid)
        for node in lab.nodes.values()
        for pid in (node.holder.pid, *node.processes())
    ]


def gone(name, started):
    return name not in store.names() and not any(each and each.alive for each in started)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_demo_leaves_nothing(number):
    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [*SIDESTEP, "demo", "ring", "--igp", "ospf"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as demo:
        assert any("converged" in line for line in demo.stdout)
        name = f"temporary-{demo.pid}-1"
        started = processes(Lab.attach(name))
        demo.send_signal(number)
    assert len(started) >= 18
    assert demo.returncode in (128 + number, -signal.SIGKILL)
    eventually(lambda: gone(name, started), "the lab is gone", 30 * (number == signal.SIGKILL))


def test_a_lab_that_fails_to_start_leaves_nothing():
    lab = Lab(ring(3, "bird").with_routers("r2", extra=("nonsense;",)))
    with pytest.raises(SetupError, match=r"(?s)r2: the IGP did not start.*syntax error"), lab:
        pass
    assert gone(lab.name, [node.holder for node in lab.nodes.values()])


def test_a_lab_runs_its_own_tools_from_a_folder_that_is_mounted_noexec(tmp_path):
    program = """if True:
        from sidestep.daemon.tools.lab import Lab, from_links
        with Lab(from_links([("a", "b")], None), sidestep=False) as lab:
            print(lab.run("a", "/run/lab/bin/sidestep", "--version").stdout)"""
    script = 'mount -t tmpfs -o noexec lab "$SIDESTEP_LAB_RUN" && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", script, "sh", sys.executable, "-c", program]
    variables = os.environ | {"SIDESTEP_LAB_RUN": str(tmp_path)}
    assert subprocess.check_output(command, env=variables, text=True).startswith("sidestep ")


def test_faults_on_a_lan_break_one_port_and_mend():
    network = from_links([Link.shared("r1", "r2", "h")], None, hosts=(Host("h"),), families=(4, 6))

    def reaches(source, address):
        return not lab.run(source, "ping", "-c1", "-W0.3", address, check=False).returncode

    with Lab(network) as lab:
        for options, carrier in (({"silent": True}, "1"), ({"far": True}, "0"), ({}, "")):
            lab.cut("h", "eth1", **options)
            seen = lab.run("h", "cat", "/sys/class/net/eth1/carrier", check=False).stdout
            assert seen.strip() == carrier
            assert not reaches("h", "10.0.0.1")
            assert reaches("r2", "10.64.1.1")
            lab.mend()
            eventually(lambda: reaches("h", "10.0.0.1") and reaches("h", "fd00::1"), "it is mended")


@pytest.fixture(scope="module")
def _pair():
    with Lab(from_links([("a", "b")], None, families=(4, 6))) as lab:
        for name, number in (("a", 2), ("b", 1)):
            lab.run(name, "ip", "route", "add", f"10.0.0.{number}", "via", f"10.64.1.{number}")
            lab.run(name, "ip", "route", "add", f"fd00::{number}", "via", f"fd00:1:1::{number}")
        yield lab


@pytest.fixture
def pair(_pair):
    yield _pair
    _pair.mend()


def shares_lost(lab, packets=2000):
    """Of a burst from a to b, and of one back."""
    shares = []
    for source, target, address in (("a", "b", "10.0.0.2"), ("b", "a", "10.0.0.1")):
        with lab.namespace(source):
            outlet = socket.socket(type=socket.SOCK_DGRAM)
        with lab.namespace(target):
            receiver = socket.socket(type=socket.SOCK_DGRAM)
        with outlet, receiver:
            receiver.bind((address, 0))
            receiver.setblocking(False)
            arrived = 0
            for _ in range(packets):
                with suppress(BlockingIOError):
                    outlet.sendto(bytes(200), socket.MSG_DONTWAIT, receiver.getsockname())
                    arrived += bool(receiver.recv(1))
        shares.append(1 - arrived / packets)
    return shares


@pytest.mark.parametrize(
    ("method", "arguments", "expected"),
    [("silence_one_way", (), [1, 0]), ("stall_queue", (), [1, 0]), ("lose", (0.3,), [0.3, 0.3])],
)
def test_an_impaired_link_loses_what_it_should_until_it_is_mended(
    pair, method, arguments, expected
):
    assert shares_lost(pair) == pytest.approx([0, 0], abs=0.01)
    for _ in range(2):
        getattr(pair, method)("a", "b", *arguments)
    assert shares_lost(pair) == pytest.approx(expected, abs=0.06)
    assert len(pair.mend("b", "a")) == 1
    assert shares_lost(pair) == pytest.approx([0, 0], abs=0.01)


def test_a_rate_limit_passes_no_more_than_its_rate(pair):
    with Meter(pair, Flow("a", "b", size=1250)) as meter:
        pair.limit_rate("a", "b", 2, queue_ms=50)
        began = time.time()
        meter.wait_arriving(200)
    passed = [arrival.time for arrival in meter.arrivals[0] if arrival.time > began]
    assert len(passed) <= 200 * (passed[-1] - began) + 20
    assert meter.results[0].lost > 1000


@pytest.mark.parametrize("family", [4, 6])
def test_the_meter_sends_new_flows_and_full_size_packets(pair, family):
    rules = """flush ruleset
        table inet seen { chain input { type filter hook input priority 0
            meta l4proto udp meta length != 1500 drop
            meta l4proto udp ct state new counter
        }; }"""
    pair.run("b", "nft", "-f", "-", input=rules)
    try:
        with Meter(pair, Flow("a", "b", family, new_flows=True, size=1500)) as meter:
            meter.wait_arriving()
        flows = pair.run("b", "cat", "/proc/sys/net/netfilter/nf_conntrack_count").stdout
    finally:
        pair.run("b", "nft", "flush ruleset")
    assert int(flows) >= meter.results[0].sent > 100
    assert not meter.results[0].lost


@pytest.mark.parametrize("source", ["r1", "h"])
def test_the_meter_sees_a_loop(source):
    network = from_links([("r1", "r2"), ("r2", "r3"), ("h", "r1")], None, hosts=(Host("h"),))
    with Lab(network) as lab:
        lab.run("r1", "ip", "route", "add", "10.0.0.3", "via", "10.64.1.2")
        lab.run("r2", "ip", "route", "add", "10.0.0.3", "via", "10.64.2.2")
        with Meter(lab, Flow(source, "r3")) as meter:
            lab.run("r2", "ip", "route", "replace", "10.0.0.3", "via", "10.64.1.1")
            lab.run("r2", "sh", "-c", "sleep 0.05; ip route replace 10.0.0.3 via 10.64.2.2")
            meter.wait_arriving()
    (result,) = meter.results
    assert result.looped > 0
    assert result.gap_ms >= 50


def test_two_named_labs_live_between_commands(tmp_path):
    one, two = (f"test-{os.getpid()}-{n}" for n in (1, 2))
    topology = tmp_path / "net.csv"
    topology.write_text("São Paulo,b,1\nb,c,1\nc,São Paulo,1\n")
    routes = Path("/proc/net/route").read_text()

    def lab(*arguments, status=0):
        result = sidestep("lab", *arguments)
        assert result.returncode == status, result.stderr
        return result.stdout

    def states(name):
        return [r["state"] for r in json.loads(lab("status", "-n", name, "--json"))["routers"]]

    try:
        lab("up", topology, "-n", one, "--igp", "ospf", "--hosts", "--timeout", 0)
        lab("up", topology, "-n", two, "--no-sidestep")
        lab("up", topology, "-n", one, status=2)
        lab("fail", "-n", two, "São Paulo", "b", "--wait")
        assert "eth2" in lab("exec", "-n", two, "Sao-Paulo", "ip", "route", "get", "10.0.0.2")
        assert "Up" in lab("exec", "-n", two, "c", "vtysh", "-c", "show isis neighbor")
        lab("fail", "-n", two, "c", "--silent")
        assert states(two) == ["not running", "not running", "router failed"]
        assert lab("mend", "-n", two).count("Mended") == 3
        assert "loss: 5%" in lab("fail", "-n", two, "b", "c", "--loss", 5)
        assert "1 Mbit/s" in lab("fail", "-n", two, "b", "c", "--rate", 1)
        assert "stalled igp" in lab("fail", "-n", two, "b", "--stall")
        assert lab("mend", "-n", two, "b").count("Mended") == 3
        assert "Area 1" in lab("exec", "-n", two, "b", "vtysh", "-c", "show isis neighbor")
        measured = json.loads(lab("measure", "-n", one, "--link", "b", "c", "--pairs", "--json"))
        assert measured["links"][0]["worst_pair"]["without"]["from"].startswith("h-")
        assert [len(link["flows"]) for link in measured["links"]] == [2]
        flags = "--link", "b", "c", "--methods", "lfa", "--json", "--csv", tmp_path / "table"
        compared = json.loads(lab("measure", "-n", one, *flags))
        repaired = {row["method"]: row["repaired"] for row in compared["results"]}
        assert repaired == {"IGP alone": 0, "lfa": 2}
        assert {f["repair"] for f in compared["methods"]["lfa"]["links"][0]["flows"]} == {"lfa"}
        assert "\nlfa,2,2," in (tmp_path / "table").read_text()
        assert Lab.attach(one).ask("b")["methods"] == list(DEFAULT_METHODS)
        assert states(one) == ["ready"] * 3
        assert "ready" in lab("exec", "-n", one, "b", "sidestep", "show", "status")
        lab("fail", "-n", one, "b", "--kill", "all")
        assert states(one)[1] == "not running"
        assert not Lab.attach(one).node("b").processes(is_detector)
        lab("mend", "-n", one, "--wait")
        assert states(one) == ["ready"] * 3
        started = processes(Lab.attach(one)) + processes(Lab.attach(two))
    finally:
        for name in (one, two):
            sidestep("lab", "down", name)
    assert gone(one, started)
    assert gone(two, started)
    assert Path("/proc/net/route").read_text() == routes


def test_several_fail_at_once_and_are_measured_as_one_event():
    network = from_links(list(itertools.combinations("abcd", 2)), "ospf").with_hosts()
    with Lab(network) as lab:
        named = "-n", lab.name, "--fail-link", "a", "b", "--fail-router", "d"
        result = sidestep("lab", "measure", *named, "--json")
        assert result.returncode == 0, result.stdout + result.stderr
        measured = json.loads(result.stdout)
        assert (measured["pairs"], measured["cut_off"]) == (6, 6)
        assert measured["failed"]["routers"] == ["d"]
        assert measured["worst_pair"]["without"]["loss_ms"] > 0

        assert sidestep("lab", "fail", *named, "--fail-link", "a", "x").returncode == 2
        assert not Lab.attach(lab.name).state.faults
        printed = sidestep("lab", "fail", "c", "a", *named).stdout.splitlines()
        assert printed == ["Failed: c eth1, to a", "Failed: a eth1, to b", "Failed: d"]
        failed = Lab.attach(lab.name)
        assert (failed.dead_routers, len(failed.broken_ends)) == ({"d"}, 12)
