"""Less usual ways to run an IGP: each is read, and a silent link under it is repaired."""

import json

import pytest

from sidestep.daemon.tools.containerlab import load
from sidestep.daemon.tools.lab import Flow, Lab, Link, Meter, from_links
from sidestep.daemon.tools.lab.software import BIRD_CONFIG
from tests.daemon.tools.containerlab.existing import write_files
from tests.lab.daemon_support import status
from tests.support import eventually, sidestep

pytestmark = pytest.mark.lab

SQUARE = (1, 2), (2, 3), (3, 4), (4, 1)
INTERFACE = {
    "ospf": ("ip ospf 7 area 0", "ip ospf network point-to-point", "ip ospf hello-interval 1"),
    "openfabric": ("ip router openfabric 7", "openfabric hello-interval 1"),
}
PROCESS = {
    "ospf": ("ospf router-id 10.9.9.{}", "timers throttle lsa all 0", "timers lsa min-arrival 0"),
    "openfabric": ("lsp-gen-interval 1", "net 49.0001.0000.0000.000{}.00"),
}
DAEMONS = {"ospf": "ospfd=yes\nospfd_instances=7\n", "openfabric": "fabricd=yes\n"}


def square(folder, igp):
    """Someone's testbed of four routers."""
    nodes, files = {}, {"daemons": DAEMONS[igp]}
    for number in range(1, 5):
        lines = [f"hostname r{number}", f"router {igp} 7"]
        lines += [f" {line.format(number)}" for line in PROCESS[igp]]
        lines += ["interface lo", f" ip address 10.9.9.{number}/32", f" {INTERFACE[igp][0]}"]
        lines += [" openfabric passive"] * (igp == "openfabric")
        for a, b in (link for link in SQUARE if number in link):
            lines += [f"interface eth{1 + (number == b)}", f" ip address 172.16.{a}.{number}/24"]
            lines += [f" {line}" for line in INTERFACE[igp]]
        files[f"r{number}.conf"] = "\n".join([*lines, ""])
        binds = ["daemons:/etc/frr/daemons", f"r{number}.conf:/etc/frr/frr.conf"]
        nodes[f"r{number}"] = {
            "kind": "linux",
            "image": "quay.io/frrouting/frr:10.5.1",
            "binds": binds,
        }
    links = [{"endpoints": [f"r{a}:eth1", f"r{b}:eth2"]} for a, b in SQUARE]
    topology = {"name": "square", "topology": {"nodes": nodes, "links": links}}
    return write_files(folder, files | {"square.clab.yml": json.dumps(topology)})


def check_protected(lab, *flows):
    """The IGP is stalled, so only a repair can deliver."""
    lab.wait_ready(60)
    eventually(
        lambda: status(lab, "r1")["protected"] == status(lab, "r1")["prefixes"] > 3,
        "all is protected",
    )
    assert status(lab, "r1")["problems"] == []
    lab.run("r1", "sidestep", "check")
    with Meter(lab, *flows, rate=200) as meter:
        for name in ("r1", "r2"):
            lab.stall_igp(name)
        lab.cut("r1", "r2", silent=True)
        eventually(lambda: status(lab, "r1")["pinned"], "r1 has pinned")
        meter.wait_arriving(50)


@pytest.mark.parametrize("igp", INTERFACE)
def test_a_testbed_with_a_numbered_ospfd_or_with_openfabric(tmp_path, igp):
    result = sidestep("containerlab", square(tmp_path / "old", igp), "-o", tmp_path / "new")
    assert result.returncode == 0, result.stderr
    with Lab(load(tmp_path / "new")) as lab:
        check_protected(lab, Flow("r1", "r2"), Flow("r2", "r1"))


def test_ospfv3_for_ipv4_beside_ospfv3_for_ipv6():
    """No route of r1's takes its dear link, so it knows only an IPv6 address for r3 there."""
    links = [Link.between("r1", "r2"), Link.between("r2", "r3"), Link.between("r1", "r3", 100)]
    links += [Link.shared("r2", "r4", "r5"), Link.between("r3", "r4"), Link.between("r3", "r5")]
    network = from_links(links, "bird", dead_multiplier=20).dual_stack()
    with Lab(network, sidestep=False) as lab:
        for name in network.by_name:
            config = lab.node(name).path(BIRD_CONFIG)
            config.write_text(config.read_text().replace("ospf v2 ospfv2", "ospf v3 modern"))
            lab.run(name, "birdc", "configure")
        lab.wait_converged(60)  # Until then a route may take the dear link, and show the address.
        lab.start_sidestep()
        lab.wait_ready(60)
        assert set(status(lab, "r1")["router"]) == {"ospfv3", "ospfv3-ipv4"}
        assert "via inet6" in lab.run("r1", "ip", "route", "show", "table", 252).stdout
        assert "OSPFv3 for IPv4" in lab.run("r1", "sidestep", "lsdb", "/run/bird/bird.ctl").stdout
        check_protected(
            lab, *(Flow(*ends, v) for ends in (("r1", "r2"), ("r5", "r1")) for v in (4, 6))
        )
