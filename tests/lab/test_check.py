"""`sidestep check` and the sources beside real IGPs, set up as people do."""

import json
import time
from dataclasses import replace

import pytest

from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab import Flow, Lab, Meter, configs, ring
from sidestep.daemon.tools.lab.spec import Link, Sidestep
from sidestep.daemon.tools.lab.topologies import from_links
from tests.lab.daemon_support import CONFIG, QUICK_HOLD, ip, status, wait_state
from tests.lab.policy_support import commands_in
from tests.support import eventually

pytestmark = pytest.mark.lab

BOTH_OSPFS = (Protocol.OSPFV2, Protocol.OSPFV3)


def check(lab, router="r1"):
    """The exit status, and all that is not `ok`."""
    result = lab.run(router, "sidestep", "check", "--json", check=False)
    findings = json.loads(result.stdout)["checks"]
    return result.returncode, [f for f in findings if f["result"] != "ok"]


def finding(lab, name, router="r1"):
    return next((f for f in check(lab, router)[1] if f["check"] == name), None)


def follow(lab, router, fix):
    lab.run(router, "sh", "-ec", commands_in(fix))


def start_frr_daemon(lab, *words):
    lab.run(
        "r1",
        "sh",
        "-c",
        f"ulimit -S -n 1024; /usr/lib/frr/{' '.join(words)} -d -P 0 >/dev/null 2>&1",
    )


def quick(network):
    return network.with_routers(sidestep=Sidestep(extra=QUICK_HOLD))


def test_a_border_router_with_numbers_for_areas(monkeypatch):
    """r1 joins the backbone to area 70000, and r2 joins it to area 2."""
    backbone = [Link.between(*pair) for pair in (("r1", "r2"), ("r2", "r3"), ("r3", "r1"))]
    outer = [replace(Link.between("r1", "r4"), area="0.1.17.112")]
    outer += [replace(Link.between("r2", "r5"), area="0.0.0.2")]
    network = quick(from_links([*backbone, *outer], "ospf", protocols=BOTH_OSPFS))
    dotted = configs.frr_config

    def numbered(*arguments, **options):
        text = dotted(*arguments, **options)
        return text.replace("area 0.0.0.0", "area 0").replace("0.1.17.112", "70000")

    monkeypatch.setattr(configs, "frr_config", numbered)
    with Lab(network, sidestep=False) as lab:
        # Not `wait_converged`: here ospf6d 8.4, on its own, gives r4 no route to r1's loopback.
        for family, address in (("-4", "10.0.0.5"), ("-6", "fd00::5")):
            words = family, "route", "show", address
            eventually(lambda words=words: ip(lab, "r1", *words), f"r1 has a route to {address}")
        assert "(Area 70000)" in lab.vtysh("r1", "show ipv6 ospf6 database")
        areas = json.loads(lab.run("r1", "sidestep", "lsdb", "/run/frr", "--json").stdout)["areas"]
        assert {(area["protocol"], area["area"]) for area in areas} == {
            (protocol, area) for protocol in BOTH_OSPFS for area in ("0.0.0.0", "0.1.17.112")
        }
        code, faults = check(lab)
        assert (code, {f["check"] for f in faults} - {"repairs"}) == (0, {"mtu"})
        assert "MTU of 1556" in finding(lab, "mtu")["text"]

        lab.start_sidestep()
        for router in ("r1", "r2"):
            wait_state(lab, router, "ready")
        assert ip(lab, "r1", "-d", "link", "show", "sidestep1")[0]["linkinfo"]["info_kind"] == "ifb"
        # udev gives each new device a MAC address, which would cost a bridge its carrier.
        lab.run("r1", "ip", "link", "set", "sidestep1", "address", "02:00:00:00:00:02", check=False)
        assert "LOWER_UP" in ip(lab, "r1", "link", "show", "sidestep1")[0]["flags"]
        eventually(lambda: check(lab)[0] == 0, "check passes")

        lab.stop_sidestep("r1", kill=True)
        lab.run("r1", "sysctl", "net.ipv4.conf.sidestep0.rp_filter=1")
        strict = finding(lab, "settings")
        assert strict["result"] == "failed" and "rp_filter on sidestep0" in strict["text"]
        follow(lab, "r1", strict["fix"])
        follow(lab, "r1", finding(lab, "mtu")["fix"])
        assert not {f["check"] for f in check(lab)[1]} & {"settings", "mtu"}


STATEFUL = """table inet office {
    chain input {
        type filter hook input priority 0; policy drop
        ct state established,related accept
        iif lo accept
        iifname { eth1, eth2 } ip protocol 89 accept
        iifname { eth1, eth2, sidestep0 } ip saddr 10.0.0.0/24 accept
    }
    chain forward {
        type filter hook forward priority 0; policy drop
        ct state established,related accept
        iifname { eth1, eth2, sidestep0 } ip daddr 10.0.0.0/24 accept
    }
    chain output {
        type filter hook output priority 0; policy drop
        ct state established,related accept
        oif lo accept
        oifname { eth1, eth2 } ip protocol 89 accept
        oifname { eth1, eth2, sidestep0 } ip daddr 10.0.0.0/24 accept
    }
}"""


def test_after_the_advice_new_flows_get_through_a_stateful_firewall_on_every_router():
    with Lab(quick(ring(5, "ospf")), sidestep=False) as lab:
        lab.wait_converged()
        for router in lab.network.by_name:
            lab.run(router, "nft", "-f", "-", input=STATEFUL)
            fault = finding(lab, "firewall", router)
            assert fault["result"] == "failed"
            follow(lab, router, fault["fix"])
            consent = fault["fix"].splitlines()[1:3]
            config = lab.node(router).path(CONFIG).read_text()
            lab.node(router).write(CONFIG, "\n".join([config, *consent]))
        lab.start_sidestep()
        lab.wait_ready(60)
        assert check(lab) == (0, [])
        lab.run("r1", "sysctl", "net.ipv4.nexthop_compat_mode=0")
        assert "nexthop_compat_mode=1" in finding(lab, "kernel")["fix"]
        eventually(lambda: "compat_mode" in str(status(lab, "r1")["problems"]), "status says so")
        follow(lab, "r1", finding(lab, "kernel")["fix"])
        assert {tunnel["proof"] for tunnel in status(lab, "r1")["tunnels"]} == {"proved"}

        # It depends on the source address, so only a proof can tell that it drops tunnels.
        hidden = "ip saddr 10.0.0.1 udp dport 4790 drop"
        block = (
            f"table inet hidden {{ chain c {{ type filter hook forward priority 9; {hidden}; }}; }}"
        )
        lab.run("r4", "nft", block)
        fault = eventually(lambda: finding(lab, "tunnels"), "a proof has failed", timeout=60)
        assert fault["result"] == "failed" and " tunnel to r" in fault["text"].replace(
            "10.0.0.", "r"
        )
        lab.run("r4", "nft", "delete table inet hidden")
        eventually(lambda: check(lab) == (0, []), "it is proved again", timeout=60)
        # With the IGP stopped, only a repair can bring the flows back.
        flows = [Flow("r1", "r2", new_flows=True), Flow("r5", "r2", new_flows=True)]
        with Meter(lab, *flows) as meter:
            lab.stall_igp("r1")
            lab.cut("r1", "r2", silent=True)
            eventually(lambda: status(lab, "r1")["pinned"], "r1 has pinned the link")
            meter.wait_arriving(200)
        assert all(result.recovered and result.loss_ms < 1000 for result in meter.results)


@pytest.mark.parametrize("multi_topology", [False, True])
def test_ipv6_only_isis_needs_no_ipv4_line_and_its_timer_is_seen(multi_topology):
    network = quick(ring(3, "isis", families=(6,), multi_topology=multi_topology))
    with Lab(network, sidestep=False) as lab:
        lab.wait_converged()
        assert "lsp-timers gen-interval 1" in lab.vtysh("r1", "show running-config")
        assert finding(lab, "isis") is None
        lab.vtysh("r1", "configure", "no interface sidestep0")
        fix = finding(lab, "isis")["fix"].splitlines()[1:]
        assert fix == ["interface sidestep0", " ipv6 router isis 1", " isis passive", "exit"]
        lab.vtysh("r1", "configure", *fix)
        lab.start_sidestep()
        wait_state(lab, "r1", "ready")
        assert (found := check(lab))[0] == 0, found  # While the others are still joining.
        lab.vtysh("r1", "configure", "router isis 1", "lsp-gen-interval level-2 5")
        assert "lsp-gen-interval" in finding(lab, "isis")["text"]


def test_a_numbered_ospfd_is_read_and_what_is_not_read_is_named():
    with Lab(quick(ring(3, "ospf")), sidestep=False) as lab:
        config = lab.node("r1").path("/etc/frr/frr.conf").read_text()
        lab.stop_igp("r1")
        for daemon in ("zebra", "ripd"):
            start_frr_daemon(lab, daemon)
        assert "Turn one on" in finding(lab, "source")["text"]
        lab.vtysh("r1", "configure", "router rip")
        assert finding(lab, "source")["text"].startswith("ripd runs `router rip`")

        start_frr_daemon(lab, "ospfd", "-n", "1")
        numbered = config.replace("router ospf", "router ospf 1").replace(
            "ospf area", "ospf 1 area"
        )
        lab.node("r1").write("/run/numbered.conf", numbered.partition("interface sidestep0")[0])
        lab.run("r1", "vtysh", "-f", "/run/numbered.conf")
        lab.wait_converged()
        fix = finding(lab, "ospfv2")["fix"].splitlines()[1:]
        assert " ip ospf 1 area 0.0.0.0" in fix
        lab.vtysh("r1", "configure", *fix)
        lab.start_sidestep()
        eventually(lambda: status(lab, "r1").get("island") == 3, "r1 is in the island")
        wait_state(lab, "r1", "ready")
        assert status(lab, "r1")["protected"] == status(lab, "r1")["prefixes"] > 0

        start_frr_daemon(lab, "ospfd", "-n", "2")
        start_frr_daemon(lab, "ospf6d")
        lab.vtysh("r1", "configure", "router ospf 2", "ospf router-id 10.9.9.9", "area 1 stub")
        lab.vtysh("r1", "configure", "router ospf6 vrf blue")
        faults = check(lab)[1]
        assert [f["text"].partition(",")[0] for f in faults if f["check"] == "source"] == [
            "ospf6d runs `router ospf6 vrf blue`",
            "ospfd-2 runs a second OSPFv2 instance",
            "ripd runs `router rip`",
        ]


def test_bird_learns_no_route_of_sidesteps_and_its_other_instances_are_named():
    links = [Link.between(*pair) for pair in (("r1", "r2"), ("r2", "r3"), ("r3", "r1"))]
    links += [replace(Link.between("r1", "r4"), area="0.0.0.1")]
    with Lab(quick(from_links(links, "bird")), sidestep=False) as lab:
        path = lab.node("r1").path("/etc/bird/bird.conf")

        def change(old, new):
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new))
            assert "Reconfigur" in lab.run("r1", "birdc", "configure").stdout

        change("area 0.0.0.0", "area 0")
        change("merge paths;", "merge paths; learn; scan time 1;")
        lab.wait_converged()
        lab.start_sidestep()
        lab.wait_ready(60)
        time.sleep(1.5)  # BIRD has scanned the kernel's routes by then.
        learned = lab.run("r1", "birdc", "show route where source = RTS_INHERIT").stdout
        assert learned.splitlines()[1:] == []

        change(
            "protocol device {}",
            """protocol device {}
            ipv4 table spare;
            protocol ospf v3 modern { ipv4 { table spare; }; area 0 { interface "eth1"; }; }
            protocol ospf v2 second { ipv4 { table spare; };
                area 9 { stubnet 10.9.0.0/24; }; }""",
        )

        def unread():
            texts = [f["text"] for f in check(lab)[1] if f["check"] == "source"]
            return len(texts) == 2 and texts

        first, second = eventually(unread, "both have started")
        assert first.startswith("BIRD's modern is a second OSPF for IPv4")
        assert second.startswith("BIRD's second is a second OSPFv2")


def test_the_ospf_lines_outlive_a_config_that_is_saved_before_the_daemon_has_run():
    with Lab(quick(ring(3, "ospf")), sidestep=False) as lab:
        lab.vtysh("r1", "write memory")
        lab.stop_igp("r1")
        lab.start_igp("r1")
        lab.start_sidestep()
        lab.wait_ready(60)
        assert status(lab, "r2")["island"] == 3
        # The first release asked for this type.
        lab.vtysh("r1", "configure", "interface sidestep0", "ip ospf network broadcast")
        lab.stop_sidestep("r1")
        eventually(lambda: finding(lab, "ospfv2") is None, "check takes either type")
