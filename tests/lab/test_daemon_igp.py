"""The daemon as a guest beside a real FRR."""

import json
import re
import signal
import socket

import pytest

from sidestep.daemon import formats
from sidestep.daemon.service.show.metrics import metrics_of
from sidestep.daemon.tools.lab import Flow, Lab, Meter, ring
from sidestep.daemon.tools.lab.node import send_signal
from sidestep.daemon.tools.lab.software import HISTORY
from sidestep.daemon.tools.lab.spec import Sidestep
from tests.lab.daemon_support import (
    CONFIG,
    daemon_pid,
    ip,
    kernel_state,
    status,
    wait_state,
    ways,
)
from tests.lab.trials import wait_in_step
from tests.support import ROOT, eventually, sidestep

pytestmark = pytest.mark.lab

HOLD = "[hold]\nhold_ms = 1000\nmargin_ms = 200\n"
SPECIFIC, COVERING = "172.16.5.0/24", "172.16.0.0/16"


def igp_routes(lab, router):
    return {
        route["dst"]: sorted(hop["gateway"] for hop in route.get("nexthops", [route]))
        for route in ip(lab, router, "route", "show", "proto", "188")
        if not route["dst"].startswith("198.1")
    }


def leaves_by(lab, address):
    return ip(lab, "r1", "route", "get", address)[0]["dev"]


@pytest.fixture(scope="module")
def started():
    network = ring(5, "ospf").with_routers(sidestep=Sidestep(extra=HOLD))
    network = network.with_routers("r2", externals=(SPECIFIC,))
    with Lab(network.with_routers("r5", externals=(COVERING,)), sidestep=False) as lab:
        lab.wait_converged()
        eventually(lambda: {SPECIFIC, COVERING} <= igp_routes(lab, "r1").keys(), "r1 has all")
        lab.alone = igp_routes(lab, "r1")
        lab.start_sidestep()
        yield lab


@pytest.fixture
def lab(started):
    started.wait_ready(40)
    yield started
    started.mend()


def tunnel_to(lab, router, prefix):
    """The words with which `ip route` sends packets into the prefix's first tunnel."""
    ends = re.search(r"encap ip +(id \d+ src \S+ dst \S+)", ways(lab, router, prefix))
    return "encap", "ip", *ends[1].split(), "ttl", 255, "dev", "sidestep0"


def check(lab):
    result = lab.run("r1", "sidestep", "check", "--json", check=False)
    findings = json.loads(result.stdout)["checks"]
    return result.returncode, {f["check"]: f for f in findings if f["result"] != "ok"}


def test_the_igps_routes_are_as_without_sidestep_and_all_are_protected(lab):
    assert igp_routes(lab, "r1") == lab.alone
    now = status(lab, "r1")
    assert (now["prefixes"], now["protected"], now["island"]) == (len(lab.alone), len(lab.alone), 5)
    assert check(lab) == (0, {})
    assert not ip(lab, "r1", "route", "show", "proto", "115")
    assert not lab.vtysh("r1", "show ip route kernel").strip()


def test_check_fails_when_the_kernel_holds_the_plan_of_another_config(lab):
    config = lab.node("r1").path(CONFIG).read_text()
    lab.node("r1").write(CONFIG, f'{config}\n[repair]\nexclude_interfaces = ["eth1"]\n')
    code, faults = check(lab)
    lab.node("r1").write(CONFIG, config)
    assert code == 1
    assert "the kernel differs from the plan" in faults["daemon"]["text"]


def test_the_library_loads_a_running_router(lab):
    assert len(formats.load([lab.igp_socket("r1")]).routers()) == 5


def test_a_withdrawn_prefix_falls_to_its_covering_route_and_a_new_one_writes_only_its_own(lab):
    assert leaves_by(lab, "172.16.5.1") == "eth1"
    lab.vtysh("r2", "configure", f"no ip route {SPECIFIC} blackhole")
    for name in lab.network.by_name:
        eventually(lambda name=name: not ways(lab, name, SPECIFIC), "it is out of the table")
    assert leaves_by(lab, "172.16.5.1") == "eth2"
    eventually(lambda: status(lab, "r1")["prefixes"] == len(lab.alone) - 1, "it is out of the plan")
    writes = status(lab, "r1")["route_writes"]
    lab.vtysh("r2", "configure", f"ip route {SPECIFIC} blackhole")
    eventually(lambda: ways(lab, "r1", SPECIFIC), "the new prefix is protected")
    lab.wait_ready()
    # A `throw` comes first if the kernel has the route before the database has the prefix.
    assert 1 <= status(lab, "r1")["route_writes"] - writes <= 2


def test_show_finds_one_route_and_keeps_a_failed_neighbor_as_down(lab):
    def show(*words):
        return lab.run("r1", "sidestep", "show", *words, check=False)

    assert re.findall(r"^\d\S+", show("routes", "172.16.9.9").stdout, re.MULTILINE) == [COVERING]
    assert ", proved" in show("routes", "10.0.0.2").stdout
    assert "Not protected: 192.0.2.0/24: no route" in show("routes", "192.0.2.0/24").stdout
    assert "this router's own address" in show("routes", "10.0.0.1").stdout
    assert show("routes", "r2").returncode == 2
    lab.cut("r1", "r2")
    lab.wait_ready(40)
    assert re.search(r"^10.0.0.2 +eth1 .* down +\w+ +down", show("neighbors").stdout, re.MULTILINE)
    lab.mend()
    lab.wait_ready(40)
    assert "down" not in show("neighbors").stdout


def test_one_command_tells_of_a_cut_after_every_daemon_has_restarted(lab):
    """r3's history is damaged, and r4's disk is full."""
    for path in lab.histories():
        path.unlink()
    lab.node("r3").path(f"{HISTORY}/history.jsonl").write_bytes(b'\0\xff{"time":')
    lab.run("r4", "mount", "-n", "-t", "tmpfs", "-o", "size=4k", "full", HISTORY)
    lab.run("r4", "fallocate", "-l", "4096", f"{HISTORY}/other")
    before = lab.ask("r1", "neighbors")
    with lab.namespace("r1"):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    lab.stall_igp("r1")
    lab.cut("r1", "r2")
    wait_state(lab, "r1", "pinned")
    with sender:
        for _ in range(100):
            sender.sendto(bytes(1372), ("10.0.0.2", 9))
    lab.resume_igp("r1")
    lab.wait_ready(40)
    assert "No space left" in str(status(lab, "r4")["problems"])

    def exported(neighbors, name, **labels):
        samples = (s for each in metrics_of(status(lab, "r1"), neighbors) for s in each.samples)
        labels |= {"interface": "eth1", "neighbor": "10.0.0.2"}
        return next(s.value for s in samples if s[:2] == (f"sidestep_neighbor_{name}", labels))

    def rise(name, **labels):
        return exported(after, name, **labels) - exported(before, name, **labels)

    after = lab.ask("r1", "neighbors")
    assert (rise("up"), rise("failures_total", cause="carrier")) == (-1, 1)
    assert exported(before, "tunnels", proof="proved") > 0
    packets, size = (rise(f"repaired_{unit}_total", way="tunnel") for unit in ("packets", "bytes"))
    assert 0 <= size - 100 * 1400 <= (packets - 100) * 200  # The router's own are small.

    lab.stop_sidestep(kill=True)
    lab.start_sidestep()
    lab.wait_ready(40)
    lab.run("r4", "umount", "-n", HISTORY)
    told = json.loads(sidestep("lab", "incidents", "-n", lab.name, "--json").stdout)
    (incident,), times = told["incidents"], [e["time"] for e in told["incidents"][0]["timeline"]]
    assert (incident["title"], times) == ("link r1 - r2 failed (carrier lost)", sorted(times))
    assert {entry["name"] for entry in incident["timeline"]} == {"r1", "r2", "r3", "r5"}
    assert (list(told["damaged"].values()), incident["tunneled_bytes"] >= size) == ([1], True)
    for name in ("r1", "r2"):
        story = " ".join(e["text"] for e in incident["timeline"] if e["name"] == name)
        assert re.search("fails: carrier.*tunnel to.*released to.*the pin ends", story), story


def test_a_pin_leaves_a_management_route_alone(lab):
    lab.run("r1", "ip", "route", "add", "172.16.9.0/24", "via", "10.64.1.2")
    lab.cut("r1", "r5", silent=True)
    wait_state(lab, "r1", "pinned")
    assert ip(lab, "r1", "route", "get", "172.16.9.1", "fibmatch")[0]["dst"] == "172.16.9.0/24"
    lab.run("r1", "ip", "route", "del", "172.16.9.0/24")


def test_check_names_a_firewall_and_the_missing_lines(lab):
    rules = "table inet office { chain input { type filter hook input priority 0; %s; }; }"
    lab.run("r1", "nft", rules % "udp dport 4790 drop")
    lab.vtysh("r1", "configure", "interface sidestep0", "no ip ospf area")
    wait_state(lab, "r1", "degraded")
    assert "office input" in str(status(lab, "r1")["problems"])
    code, faults = check(lab)
    assert code == 1
    assert "office input" in faults["firewall"]["text"]
    lab.run("r1", "nft", "delete table inet office")
    wait_state(lab, "r1", "joining")
    lab.vtysh("r1", "configure", *faults["ospfv2"]["fix"].splitlines()[1:])
    wait_state(lab, "r1", "ready")


def test_the_igp_may_restart_underneath(lab):
    lab.stop_igp("r1")
    wait_state(lab, "r1", "stale")
    assert "is not running" in str(status(lab, "r1")["problems"])
    eventually(lambda: not ways(lab, "r1", "10.0.0.2/32"), "its routes follow the IGP's")
    lab.start_igp("r1")
    eventually(lambda: ways(lab, "r1", "10.0.0.2/32"), "they are back")


def test_a_clean_stop_leaves_the_island_before_it_closes_the_tunnel(lab):
    def trees_reach_r1():
        return any(
            router["node"] == "10.0.0.1"
            for name in ("r2", "r3", "r4", "r5")
            for router in lab.ask(name, "trees")["areas"][0]["routers"]
        )

    wait_in_step(lab)  # Else OSPF may hold the withdrawal back from some routers for seconds.
    assert trees_reach_r1()
    lab.run("r1", "sysctl", "-w", "net.ipv4.conf.all.rp_filter=2")
    with Meter(lab, Flow("r2", "r1")) as meter:
        tunnel = tunnel_to(lab, "r2", "10.0.0.1/32")
        lab.run("r2", "ip", "route", "add", "10.0.0.1", *tunnel, "table", 99)
        lab.run("r2", "ip", "rule", "add", "to", "10.0.0.1", "lookup", 99)
        send_signal([daemon_pid(lab, "r1")], signal.SIGTERM)
        eventually(lambda: status(lab, "r2")["state"] == "holding", "r2 has heard")
        meter.wait_arriving(200)
        lab.run("r2", "ip", "rule", "del", "to", "10.0.0.1")
    assert meter.results[0].lost == 0
    eventually(lambda: not lab.sidestep_pids("r1"), "it has stopped")
    assert not trees_reach_r1()
    assert not [line for line in kernel_state(lab, "r1") if re.search("sidestep|proto 115", line)]


def test_with_no_config_and_only_the_units_capabilities_it_protects_and_notifies(started):
    lab, unit = started, (ROOT / "systemd" / "sidestep.service").read_text()
    lab.stop_sidestep("r1")
    config = lab.node("r1").path(CONFIG)
    aside = config.rename(config.with_suffix(".aside"))
    capabilities = re.search(r"^CapabilityBoundingSet=(.*)", unit, re.MULTILINE)[1].split()
    bounds = ",".join(["-all", *(f"+{name[4:].lower()}" for name in capabilities)])
    group = re.search(r"^SupplementaryGroups=(.*)", unit, re.MULTILINE)[1]
    with lab.namespace("r1"):
        manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    with manager:
        manager.bind("\0notify")
        manager.settimeout(30)
        confined = "setpriv", f"--bounding-set={bounds}", f"--groups={group}", "--no-new-privs"
        command = "env", "NOTIFY_SOCKET=@notify", *confined, "sidestep", "run"
        lab.node("r1").spawn(*command, log="sidestep")
        assert manager.recv(256) == b"READY=1"
        assert manager.recv(256).startswith(b"WATCHDOG=1")
    aside.rename(config)
    lab.wait_ready(40)
    with Meter(lab, Flow("r1", "r2")) as meter:
        lab.cut("r1", "r2", silent=True)
        wait_state(lab, "r1", "pinned")
        meter.wait_arriving()
    assert meter.results[0].recovered
    lab.stop_sidestep("r1", kill=True)
    lab.run("r1", "setpriv", "--bounding-set=-all,+net_admin", "sidestep", "cleanup")
    assert not ways(lab, "r1", "10.0.0.3/32")


def test_a_repair_does_not_outlive_the_router_behind_it(started):
    """Its prefixes would otherwise hide any route that covers them.

    This test is the last, since a zebra 8.4 that was frozen through a flap may lose routes.
    """
    lab = started
    lab.mend()
    if not lab.sidestep_pids("r1"):
        lab.start_sidestep("r1")
    lab.wait_ready(40)
    assert leaves_by(lab, "172.16.5.1") == "eth1"
    lab.fail_router("r2")
    eventually(lambda: not ways(lab, "r1", "10.0.0.2/32"), "r2 is out of the table")
    eventually(lambda: leaves_by(lab, "172.16.5.1") == "eth2", "the covering route is in use")
