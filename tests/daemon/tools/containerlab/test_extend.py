import shutil

import pytest

from sidestep.core.errors import InputError
from sidestep.daemon.formats.topology.clab_file import ClabFile
from sidestep.daemon.tools.containerlab import image, is_testbed, load
from sidestep.daemon.tools.containerlab.extend import extend
from tests.daemon.tools.containerlab.checks import check_frr_configs, check_schema, read_topology
from tests.daemon.tools.containerlab.existing import read_files, triangle, write_files
from tests.support import shared, sidestep

ISIS = """\
interface eth1
 ip address 10.0.0.1/24
 ip router isis core
 ipv6 router isis core
exit
router isis core
 net 49.0001.0000.0000.0001.00
exit
end
"""
BORDER = """\
interface eth1
 ip address 10.0.1.1/24
interface eth3
 ip address 10.9.0.1/24
router ospf vrf blue
 network 10.9.0.0/24 area 9
router ospf
 network 10.0.0.0/16 area 0
 network 10.0.2.0/24 area 0.0.0.2
"""
ONE_NODE = """\
name: one
topology:
  nodes:
    r1:
      kind: linux
      image: quay.io/frrouting/frr:10.2.1
      binds: ["frr.conf:/etc/frr/frr.conf"]
"""


def extended(tmp_path, topology, files):
    write_files(tmp_path / "old", {"one.clab.yml": topology, **files})
    testbed = extend(ClabFile.open(tmp_path / "old"), "", with_image=False)
    testbed.write(tmp_path / "new")
    return testbed, ClabFile.open(tmp_path / "new")


def frr_text(topology, node="r1", name="frr.conf"):
    return topology.nodes[node].file(f"/etc/frr/{name}").read_text()


def test_the_copy_has_sidestep_and_the_original_is_untouched(tmp_path):
    old, new = triangle(tmp_path / "old"), tmp_path / "new"
    before = read_files(old)
    result = sidestep("containerlab", old / "triangle.clab.yml", "-o", new)
    assert "sidestep on 3 routers" in result.stdout, result.stderr
    assert read_files(old) == before
    nodes = read_topology(new)["nodes"]
    assert nodes["r1"]["image"] == "sidestep-frr:10.5.1"
    assert nodes["left"] == read_topology(old)["nodes"]["left"]
    assert "# three routers, each with a host" in (new / "triangle.clab.yml").read_text()
    check_frr_configs(list(new.glob("r?/frr.conf")))
    config = (new / "r1/frr.conf").read_text()
    assert " network 198.18.0.0/15 area 0.0.0.0\n" in config
    assert "ip ospf area" not in config
    network = load(new)
    assert [(r.ipv4, bool(r.sidestep)) for r in network.routers[:1]] == [("172.16.1.1", True)]
    assert not any(router.sidestep for router in load(old).routers)
    assert (str(new / "start.sh"), image.START) in network.routers[0].container.files
    check_schema(new)


def test_containerlabs_own_example(tmp_path):
    old = triangle(tmp_path / "old")
    (old / "triangle.clab.yml").unlink()
    shutil.copy(shared("containerlab/frr01.clab.yml"), old)
    for number in "123":
        (old / f"r{number}").rename(old / f"router{number}")
    assert sidestep("containerlab", old, "-o", tmp_path / "new").returncode == 0
    nodes = read_topology(tmp_path / "new")["nodes"]
    assert [name for name in nodes if "image" in nodes[name]] == ["router1", "router2", "router3"]
    assert [host.name for host in load(tmp_path / "new").hosts] == ["PC1", "PC2", "PC3"]
    check_schema(tmp_path / "new")


@pytest.mark.parametrize("force", [[], ["--force"]])
def test_the_original_is_never_the_target(tmp_path, force):
    before = read_files(triangle(tmp_path))
    assert sidestep("containerlab", tmp_path, "-o", tmp_path, *force).returncode == 2
    assert read_files(tmp_path) == before


def test_inheritance(tmp_path, monkeypatch):
    monkeypatch.delenv("FRR", raising=False)
    topology = """\
name: one
topology:
  defaults: {kind: linux, image: "frrouting/frr:v7.5.1", exec: [first], env: {A: 1, B: 1}}
  kinds:
    linux:
      image: quay.io/frrouting/frr:${FRR:=10.1.0}
      binds: ["__clabNodeName__:/etc/frr"]
  groups:
    edge: {image: "example.net/frr:1", cmd: my-start -x, exec: [second], env: {B: 2}}
  nodes:
    r1:
    r2: &edge
      group: edge
      exec: [third]
      binds: ["shared.conf:/etc/frr/frr.conf:ro"]
    r3: *edge
    r4: {kind: nokia_srlinux}
"""
    files = {"r1/frr.conf": ISIS, "r2/daemons": "", "r3/daemons": "", "shared.conf": ISIS}
    testbed, new = extended(tmp_path, topology, files)
    assert testbed.routers == ["r1", "r2", "r3"]
    assert testbed.images == {
        "sidestep-frr:10.1.0": "quay.io/frrouting/frr:10.1.0",
        "sidestep-frr:example.net-frr-1": "example.net/frr:1",
    }
    for name in testbed.routers:
        assert frr_text(new, name).endswith(
            "interface sidestep0\n ip router isis core\n ipv6 router isis core\n isis passive\n"
            "exit\n!\nend\n"
        )
        assert new.nodes[name].file(image.CONFIG).parent.name == name
    assert new.nodes["r3"].command == f"bash {image.START} my-start -x"
    assert new.nodes["r3"].setup == (("first",), ("second",), ("third",))
    assert new.nodes["r3"].environment == {"A": "1", "B": "2"}
    assert read_topology(tmp_path / "new")["nodes"]["r3"]["binds"] == [
        "sidestep/r3/sidestep.toml:/etc/sidestep/sidestep.toml",
        "sidestep/r3/frr.conf:/etc/frr/frr.conf",
    ]
    check_schema(tmp_path / "new")


def test_links_inside_a_bound_folder_are_followed(tmp_path):
    write_files(tmp_path / "old", {"common/daemons": "isisd=yes", "r1/frr.conf": ISIS})
    (tmp_path / "old/r1/daemons").symlink_to("../common/daemons")
    (tmp_path / "old/r1/gone").symlink_to("nowhere")
    node = "r1: {kind: linux, image: quay.io/frrouting/frr:10.1.0, binds: ['r1:/etc/frr']}"
    _, new = extended(tmp_path, f"name: one\ntopology:\n  nodes:\n    {node}\n", {})
    assert frr_text(new, name="daemons") == "isisd=yes"


def test_files_outside_the_folder_stay_where_they_are(tmp_path):
    write_files(tmp_path, {"common/frr.conf": ISIS, "common/daemons": "isisd=yes"})
    binds = '"../common/frr.conf:/etc/frr/frr.conf", "../common/daemons:/etc/frr/daemons"'
    _, new = extended(tmp_path, ONE_NODE.replace('"frr.conf:/etc/frr/frr.conf"', binds), {})
    assert (tmp_path / "common/frr.conf").read_text() == ISIS
    assert "sidestep0" in frr_text(new)
    assert f"{tmp_path}/common/daemons:/etc/frr/daemons" in new.path.read_text()


def test_a_linked_config_is_not_changed_through_its_link(tmp_path):
    write_files(tmp_path, {"real.conf": ISIS, "old/etc/daemons": ""})
    (tmp_path / "old/etc/frr.conf").symlink_to(tmp_path / "real.conf")
    _, new = extended(tmp_path, ONE_NODE.replace("frr.conf:/etc/frr/frr.conf", "etc:/etc/frr"), {})
    assert (tmp_path / "real.conf").read_text() == ISIS
    assert "sidestep0" in frr_text(new)


def test_one_file_for_each_daemon(tmp_path):
    topology = ONE_NODE.replace("frr.conf:/etc/frr/frr.conf", "etc:/etc/frr")
    ospf6 = "router ospf6\n!\ninterface eth1\n ipv6 ospf6 area 3\n"
    _, new = extended(tmp_path, topology, {"etc/zebra.conf": "", "etc/ospf6d.conf": ospf6})
    assert "sidestep0\n ipv6 ospf6 area 0.0.0.3\n" in frr_text(new, name="ospf6d.conf")


def test_a_border_routers_network_statements_become_interface_settings(tmp_path):
    topology = ONE_NODE + "      exec: [ip addr add 10.0.2.1/24 dev eth2]\n"
    _, new = extended(tmp_path, topology, {"frr.conf": BORDER})
    text = frr_text(new)
    assert [line for line in text.split("\n") if line.startswith(" network")] == [
        " network 10.9.0.0/24 area 9"
    ]
    for name, area in [("eth1", 0), ("eth2", 2), ("sidestep0", 0), ("sidestep1", 2)]:
        assert f"interface {name}\n ip ospf area 0.0.0.{area}\n" in text
    check_frr_configs([new.nodes["r1"].file("/etc/frr/frr.conf")])


@pytest.mark.parametrize(
    ("topology", "config", "message"),
    [
        (ONE_NODE, BORDER, r"node r1: cannot tell which interface 'network 10.0.2.0/24"),
        (ONE_NODE, "router bgp 1\n", "no FRR node .* neither IS-IS nor OSPF"),
        (ONE_NODE, "router ospf\n", "OSPF has no interface"),
        (ONE_NODE, "router ospf\n network 10.0.0.0/33 area 0", r"frr.conf, line 2: "),
        (ONE_NODE.replace("10.2.1", "8.4.1"), ISIS, "no Python 3.11.*--frr-image"),
        (ONE_NODE.replace('"frr', '"gone'), ISIS, "gone.conf, which does not exist"),
        (ONE_NODE.replace(":/etc", ":etc"), ISIS, "not of the form"),
        (ONE_NODE.replace("r1:", "../r1:"), ISIS, "allows only letters"),
        (ONE_NODE + "    {{ range .x }}", ISIS, "line 8: this is a template"),
        (ONE_NODE + "  links: [", ISIS, "line 8: not valid YAML"),
        (ONE_NODE + "  links: [{endpoints: [r1]}]", ISIS, "link 1: expected two endpoints"),
        (ONE_NODE + "      exec: ip a", ISIS, "node r1: 'exec' should be a list"),
        ("topology: 3", ISIS, "'topology' should be a mapping"),
        ("topology: " + "[" * 5000, ISIS, "not valid YAML"),
    ],
    ids=range(14),
)
def test_bad_testbeds_are_explained(tmp_path, topology, config, message):
    with pytest.raises(InputError, match=message):
        extended(tmp_path, topology, {"frr.conf": config})
    assert not (tmp_path / "new").exists()


def test_sidestep_is_not_added_twice(tmp_path):
    _, new = extended(tmp_path, ONE_NODE, {"frr.conf": ISIS})
    with pytest.raises(InputError, match="already has sidestep"):
        extend(new, "")


def test_a_lab_takes_nothing_that_would_touch_the_machine(tmp_path):
    sysctls = "      sysctls: {kernel.panic: 1, net.ipv4.ip_forward: 1, net./../x: 1}\n"
    write_files(tmp_path, {"one.clab.yml": ONE_NODE + sysctls, "frr.conf": ISIS})
    (command,) = load(tmp_path).routers[0].container.setup
    assert command[-2:] == ("/proc/sys/net/ipv4/ip_forward", "1")
    write_files(tmp_path, {"one.clab.yml": ONE_NODE + "  links: [endpoints: [r1:e1, host:e1]]"})
    with pytest.raises(InputError, match=r"link 1 \(r1 and host\)"):
        load(tmp_path)


def test_a_testbed_is_known_by_its_content(tmp_path):
    write_files(tmp_path, {"lab.txt": ONE_NODE, "links.csv": "topology,b,1\n"})
    assert is_testbed(tmp_path / "lab.txt")
    assert not any(map(is_testbed, [tmp_path, tmp_path / "links.csv", "-"]))
