"""`sidestep containerlab` on a netlab topology, and on the `clab.yml` that netlab makes of it."""

import json

import pytest

from sidestep.core.errors import SetupError
from sidestep.core.model import Protocol
from sidestep.daemon import formats
from sidestep.daemon.tools.containerlab import load
from sidestep.daemon.tools.containerlab.netlab import write_files
from tests.daemon.tools.containerlab.checks import check_frr_configs, read_topology
from tests.daemon.tools.netlab.labs import TRIANGLE, home, netlab
from tests.support import sidestep


def convert(folder, source, *flags):
    return sidestep("containerlab", source, "-o", folder / "out", *flags, env=home(folder))


def check_kept(folder):
    network = load(folder)
    assert network.protocols == (Protocol.OSPFV2,)
    assert [(r.name, r.ipv4, bool(r.sidestep)) for r in network.routers] == [
        (f"r{number}", f"10.0.0.{number}", True) for number in (1, 2, 3)
    ]
    assert network.attachments["left"][0][1].ipv4 == "172.16.0.4/24"
    assert [host.name for host in network.hosts] == ["left", "right"]
    assert {port.metric for port in network.links[2].ports} == {7}
    nodes = read_topology(folder)["nodes"]
    binds = [bind.split(":")[0] for node in nodes.values() for bind in node["binds"]]
    assert all((folder / bind).is_file() and not bind.startswith("/") for bind in binds)
    assert nodes["left"]["exec"][0].endswith("/initial /etc/config/routing")


def test_a_topology_keeps_its_igp_addresses_and_hosts(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/topology.yml").write_text(
        TRIANGLE.replace("frr", "eos").replace("clab", "libvirt")
    )
    result = convert(tmp_path, tmp_path / "lab")
    assert "sidestep on 3 routers" in result.stdout, result.stderr
    assert [path.name for path in (tmp_path / "lab").iterdir()] == ["topology.yml"]
    check_kept(tmp_path / "out")
    script = tmp_path / "out/node_files/r1/ospf"
    assert script.read_text().index("sidestep0") < script.read_text().index("do write")
    script.write_text(script.read_text().replace("do write", ""))
    check_frr_configs([script])


def test_netlabs_own_file_is_read_and_extended_with_the_plugin_in_it(tmp_path):
    sidestep("netlab", tmp_path)
    assert netlab(tmp_path, f"plugin: [ sidestep ]{TRIANGLE}", "create").returncode == 0
    (area,) = formats.load([tmp_path / "clab.yml"]).areas
    assert sorted(link.metric for link in area.links) == [7, 7, 10, 10, 10, 10]
    (build,) = json.loads(convert(tmp_path, tmp_path / "clab.yml", "--json").stdout)["build"]
    assert "FRR_IMAGE=quay.io/frrouting/frr:" in build
    check_kept(tmp_path / "out")
    assert "sidestep0" not in (tmp_path / "out/node_files/r1/ospf").read_text()


def test_a_node_that_only_netlab_can_configure_is_named(tmp_path):
    (tmp_path / "topology.yml").write_text(
        TRIANGLE.replace("r3: , left", "r3: { device: eos }, left")
    )
    result = convert(tmp_path, tmp_path / "topology.yml")
    assert "only `netlab up` can configure r3" in result.stdout, result.stderr


def test_what_cannot_be_kept_is_said(tmp_path, monkeypatch):
    source = tmp_path / "topology.yml"
    source.write_text(TRIANGLE)
    assert (
        "hosts, addresses and modules are left out"
        in convert(tmp_path, source, "--igp", "isis").stdout
    )
    source.write_text(TRIANGLE.replace("r2-r3", "r2-r9"))
    result = convert(tmp_path, source, "--force")
    assert (result.returncode, "r9" in result.stderr) == (2, True), result.stderr
    monkeypatch.setattr("sidestep.daemon.tools.containerlab.netlab.find_netlab", lambda: None)
    with pytest.raises(SetupError, match="install networklab"):
        write_files(source, tmp_path)
