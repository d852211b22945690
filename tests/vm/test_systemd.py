"""The manual's steps, with Debian's frr.service, udev and networkd. The tests run in order.

The machine itself is r1, and its neighbors are in a lab.
"""

import json
import re
from pathlib import Path

import pytest

from sidestep.daemon.tools.lab import Lab, Software, configs
from tests.support import ROOT, eventually
from tests.vm.support import PATIENCE, SLOW, sh, square, status_of, wait_protected, wait_repaired

RELEASE = Path("/srv/release")
CONFIG = Path("/etc/sidestep/sidestep.toml")
EVERYTHING = "ip route show table all; ip nexthop; ip rule; ip -br link; nft list ruleset"


def steps(page, heading, clone=ROOT):
    """The commands that a section of the manual gives."""
    section = (
        (clone / "docs" / page).read_text().partition(f"## {heading}")[2].partition("\n## ")[0]
    )
    blocks = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)
    assert blocks
    return blocks


def start(clone):
    CONFIG.parent.mkdir()
    CONFIG.write_text(SLOW)
    sh(steps("router-setup.md", "4. Leave it running", clone)[0], cwd=clone)


def advertise():
    lines = configs.frr_config(square(), "r1").partition("interface sidestep0")[1:]
    Path("/run/lines.conf").write_text("".join(lines))
    sh("vtysh -f /run/lines.conf")


def remove():
    output = "".join(sh(block).stdout for block in steps("upgrading.md", "Removing"))
    assert "Nothing of sidestep's is in the kernel" in output
    assert not re.search("sidestep|proto 115", sh(f"{EVERYTHING}; vtysh -c 'show run'").stdout)
    files = sh("find /etc /opt /usr/local /var/log /run -maxdepth 4 -name '*sidestep*' -prune")
    assert set(files.stdout.split()) == {"/etc/sidestep-test-vm", "/run/sidestep-lab"}


def daemon_pid():
    return sh("systemctl show --value -p MainPID sidestep").stdout.strip()


def check_repair():
    sh("tc qdisc add dev eth1 root netem loss 100%")
    try:
        wait_repaired(sh, "10.0.0.1", "10.0.0.2")
    finally:
        sh("tc qdisc del dev eth1 root")
    wait_protected(sh)


def findings(name):
    checks = json.loads(sh("sidestep check --json", check=False).stdout)["checks"]
    return [finding for finding in checks if finding["check"] == name]


@pytest.fixture(scope="module")
def lab():
    network = square()
    with Lab(network.with_routers("r1", software=Software.NONE, sidestep=None)) as lab:
        for _, port in network.attachments["r1"]:
            lab.run("r1", "ip", "link", "set", port.interface, "netns", 1)
            sh(f"ip link set {port.interface} up")
        config = configs.frr_config(network, "r1").partition("interface sidestep0")[0]
        Path("/etc/frr/frr.conf").write_text(config)
        sh("sed -i s/^ospfd=no/ospfd=yes/ /etc/frr/daemons; systemctl start frr")
        yield lab
        sh("systemctl stop frr")


def test_install_and_start(lab):
    sh(steps("router-setup.md", "1. Install")[0], cwd=ROOT)
    start(ROOT)
    assert findings("ospfv2")[0]["result"] == "failed"
    advertise()
    now = wait_protected(sh)
    assert (now["real_time"], now["backtracking"]["on"], now["problems"]) == (True, True, [])
    sh("sidestep check")
    check_repair()


def test_a_rejected_config_fails_the_reload_and_the_journal_says_why(lab):
    pid = daemon_pid()
    CONFIG.write_text(SLOW + "multipler = 4\n")
    assert sh("systemctl reload sidestep", check=False).returncode
    errors = "journalctl --unit sidestep --priority err --output cat"
    eventually(lambda: "multipler" in sh(errors).stdout, "the journal has an error", 60)
    assert not re.search(
        r"^[{<]", sh("journalctl --unit sidestep --output cat").stdout, re.MULTILINE
    )
    CONFIG.write_text(SLOW)
    sh("systemctl reload sidestep")
    assert (wait_protected(sh)["problems"], daemon_pid()) == ([], pid)


def test_a_killed_daemon_is_restarted_and_adopts_its_routes(lab):
    pid, device = daemon_pid(), sh("cat /sys/class/net/sidestep0/ifindex").stdout
    sh("systemctl kill --kill-whom main --signal KILL sidestep")
    eventually(lambda: daemon_pid() not in ("0", pid), "systemd has restarted it", 60)
    # systemd ends the detector too, so each prefix is filed anew. The trees stay as they are.
    now = wait_protected(sh)
    assert now["route_writes"] <= 1 + now["prefixes"]
    assert sh("cat /sys/class/net/sidestep0/ifindex").stdout == device


def test_check_warns_of_networkd_and_its_lines_stop_that(lab):
    (warning,) = findings("networkd")
    assert warning["result"] == "warning"
    rules = sh("ip rule").stdout
    sh("systemctl restart systemd-networkd")
    wait_protected(sh)
    eventually(lambda: sh("ip rule").stdout == rules, "the rules are there", 60)
    sh(warning["fix"])
    assert findings("networkd")[0]["result"] == "ok"
    sh("rm /etc/systemd/networkd.conf.d/sidestep.conf; systemctl restart systemd-networkd")


def test_a_management_vrf_beside_the_igp(lab):
    sh(
        """ip link add mgmt up type vrf table 10
        ip link add oob up master mgmt type dummy
        ip address add 192.0.2.2/24 dev oob
        ip route add default via 192.0.2.1 vrf mgmt"""
    )
    assert wait_protected(sh)["problems"] == []
    sh("tc qdisc add dev eth1 root netem loss 100%")
    wait_repaired(sh, "10.0.0.1", "10.0.0.2")
    assert "dev oob" in sh("ip route get 10.0.0.2 vrf mgmt").stdout
    sh("tc qdisc del dev eth1 root")


def test_labeled_routes_are_counted(lab):
    sh(
        """modprobe -a mpls_router mpls_iptunnel
        sysctl net.mpls.platform_labels=100
        ip -M route add 50 as 60 via inet 10.64.1.2
        ip route add 198.51.100.0/24 encap mpls 70 via 10.64.1.2 proto bgp"""
    )
    eventually(lambda: status_of(sh)["labeled_routes"] == 2, "both are counted", 60)
    assert "2 routes push or switch MPLS labels" in sh("sidestep show").stdout
    sh("ip -M route del 50; ip route del 198.51.100.0/24")


def test_a_stop_leaves_nothing_in_the_kernel(lab):
    sh("systemctl stop sidestep")
    assert not re.search("sidestep|proto 115", sh(EVERYTHING).stdout)
    assert sh("systemctl show --value -p Result sidestep").stdout.strip() == "success"


def test_removing(lab):
    remove()
    eventually(lambda: lab.ask("r2")["island"] == 3, "r1 has left the island", PATIENCE)


def test_upgrading_from_the_first_release(lab):
    advertise()
    sh(f"mv {RELEASE}/installed /opt/sidestep; ln -s /opt/sidestep/bin/sidestep /usr/local/bin")
    start(RELEASE)
    assert "recursive" not in wait_protected(sh)
    sh(steps("upgrading.md", "Upgrading")[0], cwd=ROOT)
    assert wait_protected(sh)["backtracking"]["on"]
    check_repair()
    remove()
