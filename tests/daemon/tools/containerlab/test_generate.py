import json
import shutil
import subprocess
import sys
import tomllib
import zipfile
from dataclasses import replace

import pytest
from packaging.requirements import Requirement

from sidestep.core.model import Area, AreaKey, Database, Node, Protocol
from sidestep.core.model import Link as Advertised
from sidestep.daemon.tools.containerlab import image, load
from sidestep.daemon.tools.containerlab.generate import generate
from sidestep.daemon.tools.lab import topologies
from sidestep.daemon.tools.lab.spec import Link
from tests.daemon.tools.containerlab.checks import check_frr_configs, check_schema, read_topology
from tests.daemon.tools.containerlab.existing import read_files
from tests.daemon.tools.containerlab.ready import CONTAINER, TESTBEDS, ospf_areas, ready_testbeds
from tests.support import ROOT, shared, sidestep


def written(network, folder):
    generate(network, "test", with_image=False).write(folder)
    return folder


def with_lan():
    links = [("r1", "r2", 5, 7), Link.shared("r1", "r2", "lan1"), ("r2", "lan1")]
    return topologies.from_links(links, families=(4, 6))


@pytest.fixture
def csv(tmp_path):
    path = tmp_path / "triangle.csv"
    path.write_text("a,b,1\nb,c,2\nc,a,3\n")
    return path


@pytest.mark.parametrize("name", ["ring", "abilene", "areas"])
def test_ready_testbeds_are_current_and_valid(name, tmp_path):
    ready_testbeds()[name].write(tmp_path)
    stale = "run: python -m tests.daemon.tools.containerlab.ready"
    bundled = {k: v for k, v in read_files(TESTBEDS / name).items() if not k.startswith("clab-")}
    assert bundled == read_files(tmp_path), stale
    assert len(read_topology(tmp_path)["nodes"]) >= 6
    check_frr_configs(list(tmp_path.rglob("frr.conf")))
    check_schema(tmp_path)


def test_the_container_files_are_those_in_the_package():
    for name in ("Dockerfile", "start.sh"):
        assert (CONTAINER / name).samefile(image.DATA / name)
    assert not (CONTAINER / "Dockerfile").is_symlink(), "BuildKit does not follow such a link"


@pytest.mark.parametrize(
    "flags", [["--igp", "ospf3"], ["--igp", "ospf", "--dual-stack"], ["--dual-stack"]]
)
def test_each_igp_gives_valid_files(csv, tmp_path, flags):
    folder = tmp_path / "lab"
    result = sidestep("containerlab", csv, "-o", folder, "--json", *flags)
    assert json.loads(result.stdout)["routers"] == ["a", "b", "c"]
    assert len(read_topology(folder)["links"]) == 3
    check_frr_configs(list(folder.glob("routers/*/frr.conf")))
    assert load(folder).versions == ((4, 6) if "--dual-stack" in flags else (6,))
    check_schema(folder)


@pytest.mark.parametrize(
    "name",
    ["holo/isis-topo1-2-rt2.json", "holo/ospfv2-topo1-2-rt4.json", "bird/mesh_2023-03-29.txt"],
)
def test_real_databases_give_valid_files(name, tmp_path):
    result = sidestep("containerlab", shared(name), "-o", tmp_path, "--no-image")
    assert result.returncode == 0, result.stderr
    assert read_topology(tmp_path)["links"]
    check_frr_configs(sorted(tmp_path.rglob("frr.conf"))[:4])
    check_schema(tmp_path)


def test_a_lan_gets_a_switch(tmp_path):
    nodes = read_topology(written(with_lan(), tmp_path))["nodes"]
    assert nodes["lan1"]["group"] == "routers"
    assert nodes["lan2"]["exec"][-1] == "ip link set eth3 master br0"
    check_schema(tmp_path)


@pytest.mark.parametrize("make", [with_lan, ospf_areas])
def test_loading_gives_back_the_network(make, tmp_path):
    network = make()
    loaded = load(written(network, tmp_path))

    def cables(links):
        return {
            (x.area, *((p.node, p.interface, p.ipv4, p.metric) for p in x.ports)) for x in links
        }

    def routers(of):
        return [(r.name, r.ipv4, r.sidestep, of.areas_of(r.name)) for r in of.routers]

    assert cables(loaded.links) == cables(network.links)
    assert routers(loaded) == routers(network)
    assert (loaded.protocols, loaded.versions) == (network.protocols, network.versions)


def test_a_node_with_frrs_own_command_runs_no_sidestep(tmp_path):
    file = written(topologies.ring(3), tmp_path) / "test.clab.yml"
    file.write_text(
        file.read_text().replace("    r2:\n", f"    r2:\n      cmd: {image.FRR_START}\n")
    )
    loaded = load(tmp_path)
    assert [bool(router.sidestep) for router in loaded.routers] == [True, False, True]
    assert loaded.by_name["r2"].container.command == (image.FRR_START,)


def test_names_stay_text(tmp_path):
    names = ["no", "{{ .x }}", "$(id) ${HOME}", "../../up", "a\nrouter bgp 1", "1e3", "NO", "東京"]
    nodes = [Node(str(number), name) for number, name in enumerate(names)]
    links = [Advertised(a.id, b.id, 1) for a in nodes for b in nodes if a != b]
    database = Database((Area.of(AreaKey(Protocol.TOPOLOGY, "0"), nodes, links),))
    folder = written(topologies.from_database(database), tmp_path / "lab")
    made = read_topology(folder)["nodes"]
    assert len(made) == len(names)
    assert sorted(made) == sorted(path.name for path in (folder / "routers").iterdir())
    assert not set("${") & set((folder / "test.clab.yml").read_text())
    configs = list(folder.rglob("frr.conf"))
    assert not any("\nrouter bgp" in path.read_text() for path in configs)
    check_frr_configs(configs)
    check_schema(folder)


def test_a_folder_is_overwritten_only_when_asked(csv, tmp_path):
    folder = tmp_path / "lab"
    written(topologies.ring(4), folder)
    (folder / "notes.txt").write_text("mine")
    before = read_files(folder)
    refused = sidestep("containerlab", csv, "-o", folder)
    assert (refused.returncode, "--force" in refused.stderr) == (2, True)
    assert read_files(folder) == before
    assert sidestep("containerlab", csv, "-o", folder, "--force").returncode == 0
    assert sorted(path.name for path in (folder / "routers").iterdir()) == ["a", "b", "c"]
    assert (folder / "notes.txt").read_text() == "mine"


def test_routers_that_need_the_igps_default_give_up_the_management_one(tmp_path):
    levels = topologies.ring(3).with_routers("r1", level="level-1")
    stubs = replace(ospf_areas(), stub_areas=("0.0.0.1",))
    for name, network, expected in [("a", levels, ["r1"]), ("b", stubs, ["west1", "west2"])]:
        nodes = read_topology(written(network, tmp_path / name))["nodes"]
        assert {node: s["exec"] for node, s in nodes.items() if "exec" in s} == {
            node: ["ip -4 route del default dev eth0"] for node in expected
        }
    check_schema(tmp_path / "a", tmp_path / "b")


def test_a_small_mtu_carries_over(tmp_path):
    network = topologies.from_links([replace(Link.between("a", "b"), mtu=1400), ("b", "c")])
    assert [link.mtu for link in load(written(network, tmp_path)).links] == [1400, 9500]


def test_the_image_source_builds_a_whole_sidestep(tmp_path):
    """The Dockerfile's COPY lines, and then pip's build, as far as they go without an engine."""
    generate(topologies.ring(3), "lab").write(tmp_path / "lab")
    context, source = tmp_path / "lab" / "image", tmp_path / "source"
    source.mkdir()
    for line in (context / "Dockerfile").read_text().splitlines():
        for name in line.split()[1:-1] if line.startswith("COPY") and "wheels" not in line else ():
            assert (ROOT / name).exists()
            copy = shutil.copytree if (context / name).is_dir() else shutil.copy
            copy(context / name, source / name)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = source.glob("dist/*.whl")
    packed = set(zipfile.ZipFile(wheel).namelist())
    for path in read_files(context):
        assert f"sidestep/{path}" in packed or not path.startswith(("core/", "daemon/"))
    assert "sidestep/daemon/tools/containerlab/data/start.sh" in packed

    def project(folder):
        table = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        return table["version"], table["scripts"], set(map(Requirement, table["dependencies"]))

    assert project(context) == project(ROOT)
