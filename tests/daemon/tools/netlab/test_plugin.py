"""The plugin, under the real `netlab`."""

import json
from pathlib import Path

import pytest

from sidestep.core.model import Protocol
from sidestep.daemon import advertise
from sidestep.daemon.tools.containerlab import image
from tests.daemon.tools.containerlab.checks import check_frr_configs, read_topology
from tests.daemon.tools.netlab.labs import TRIANGLE, home, netlab
from tests.support import sidestep

PLUGIN = "plugin: [ sidestep ]\n"
OWN_IMAGE = "registry.example/frr:10.3"
MIXED = f"""{PLUGIN}
provider: clab
defaults.device: frr
module: [ ospf, isis ]
addressing: {{ loopback.ipv6: "2001:db8::/48", p2p.ipv6: "2001:db8:1::/48" }}
nodes:
  border: {{ module: [ ospf ] }}
  both: {{ clab.image: "{OWN_IMAGE}" }}
  without: {{ sidestep: false }}
  other: {{ device: eos, module: [ ospf ] }}
  pc: {{ device: linux }}
links:
- {{ border: , both: , ospf.area: 10 }}
- {{ border: , without: , ospf.area: 2 }}
- both-other
- both-without
- pc-both
"""


@pytest.fixture
def folder(tmp_path):
    result = sidestep("netlab", "--json", env=home(tmp_path))
    assert json.loads(result.stdout) == {"plugin": str(tmp_path / ".netlab/sidestep")}
    return tmp_path


def advertised(folder, node):
    script = (folder / "node_files" / node / "sidestep").read_text()
    return script.split("<<'CONFIG'\n")[1].split("do write")[0].splitlines()


def test_each_frr_router_gets_the_image_and_the_lines_for_its_igps(folder):
    result = netlab(folder, MIXED, "create")
    assert result.returncode == 0, result.stderr
    assert "other gets no sidestep" in result.stderr + result.stdout
    images = {name: node["image"] for name, node in read_topology(folder)["nodes"].items()}
    assert [name for name in images if images[name].startswith(image.PREFIX)] == ["border", "both"]
    assert images["border"] == image.image_name(images["without"])
    assert images["both"] == image.image_name(OWN_IMAGE)

    def ospf(*areas):
        versions = Protocol.OSPFV2, Protocol.OSPFV3
        return [line for each in versions for line in advertise.frr_ospf_lines(each, areas)]

    assert advertised(folder, "border") == ospf("0.0.0.0", "0.0.0.2", "0.0.0.10")
    isis = advertise.frr_isis_lines("Gandalf", (4, 6))
    assert advertised(folder, "both") == isis + ospf("0.0.0.0", "0.0.0.10")
    (folder / "lines").write_text("\n".join(advertised(folder, "both")))
    check_frr_configs([folder / "lines"])


def test_netlab_up_builds_the_image_before_it_starts_the_lab(folder):
    no_modules = "defaults.devices.frr.clab.kmods.initial: []\n"  # Not every kernel can load any.
    printed = netlab(
        folder, PLUGIN + no_modules + TRIANGLE, "up", "--dry-run", "--no-config"
    ).stdout
    context = folder / ".netlab/sidestep/image"
    assert printed.index(str(context)) < printed.index("containerlab deploy"), printed
    assert "FRR_IMAGE=quay.io/frrouting/frr:" in printed
    assert {"Dockerfile", "pyproject.toml", "core"} <= {path.name for path in context.iterdir()}


def test_a_lab_with_nothing_to_protect_is_refused(folder):
    result = netlab(folder, PLUGIN + "provider: clab\ndefaults.device: frr\nnodes: [ r ]", "create")
    assert result.returncode
    assert "module isis or ospf" in " ".join(result.stderr.split())


def test_only_an_earlier_plugin_is_replaced(folder):
    stale = Path(folder, ".netlab/sidestep/image/stale.py")
    stale.touch()
    assert sidestep("netlab", env=home(folder)).returncode == 0
    assert not stale.exists()
    (folder / "sidestep/image").mkdir(parents=True)
    result = sidestep("netlab", folder)
    assert (result.returncode, "not sidestep's plugin" in result.stderr) == (2, True)
