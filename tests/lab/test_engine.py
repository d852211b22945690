import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from sidestep.core.errors import SetupError
from sidestep.daemon.tools.lab import Flow, Host, Lab, Link, Meter, from_links, ring, store
from sidestep.daemon.tools.lab.node import Holder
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
        lab("up", topology, "-n", one, "--igp", "ospf", "--timeout", 0)
        lab("up", topology, "-n", two, "--no-sidestep")
        lab("up", topology, "-n", one, status=2)
        lab("fail", "-n", two, "São Paulo", "b", "--wait")
        assert "eth2" in lab("exec", "-n", two, "Sao-Paulo", "ip", "route", "get", "10.0.0.2")
        assert "Up" in lab("exec", "-n", two, "c", "vtysh", "-c", "show isis neighbor")
        lab("fail", "-n", two, "c", "--silent")
        assert states(two) == ["not running", "not running", "router failed"]
        assert lab("mend", "-n", two).count("Mended") == 3
        measured = json.loads(lab("measure", "-n", one, "--link", "b", "c", "--json"))
        assert [len(link["flows"]) for link in measured["links"]] == [2]
        assert states(one) == ["ready"] * 3
        assert "ready" in lab("exec", "-n", one, "b", "sidestep", "show", "status")
        started = processes(Lab.attach(one)) + processes(Lab.attach(two))
    finally:
        for name in (one, two):
            sidestep("lab", "down", name)
    assert gone(one, started)
    assert gone(two, started)
    assert Path("/proc/net/route").read_text() == routes
