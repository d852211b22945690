"""Testbed folders in network namespaces, with their own configs, `exec` lines and start script."""

from dataclasses import replace

import pytest

from sidestep.daemon.tools.containerlab import load
from sidestep.daemon.tools.containerlab.generate import generate
from sidestep.daemon.tools.lab import Flow, Lab, Meter, ring
from tests.benchmarks.containerlab import cut_losses
from tests.daemon.tools.containerlab.existing import triangle
from tests.daemon.tools.netlab.labs import TRIANGLE, netlab
from tests.support import eventually, sidestep

pytestmark = pytest.mark.lab

# The benchmark measures the loss. Without a repair, IS-IS alone loses over 100 ms.
REPAIRED_MS = 25


def test_a_generated_folder_protects_a_cut(tmp_path):
    generate(ring(5), "ring").write(tmp_path)
    network = load(tmp_path)
    # As under containerlab, r1 starts before its links have come.
    container = network.by_name["r1"].container
    hide = 'for n in 1 2; do ip link set eth$n down name later$n; done; exec "$@"'
    late = replace(container, command=("sh", "-c", hide, "sh", *container.command))
    with Lab(network.with_routers("r1", container=late)) as lab:
        eventually(lab.control_socket("r1").exists, "sidestep has started on r1")
        eventually(
            lambda: "router isis" in lab.run("r1", "vtysh", "-c", "show run", check=False).stdout,
            "FRR has started on r1",
        )
        for number in "12":
            lab.run("r1", "ip", "link", "set", f"later{number}", "name", f"eth{number}")
            lab.run("r1", "ip", "link", "set", f"eth{number}", "up")
        lab.wait_ready()

        (before,) = lab.sidestep_pids("r1")[:1]
        lab.stop_sidestep("r1", kill=True)
        eventually(lambda: set(lab.sidestep_pids("r1")) - {before}, "the script has restarted it")
        lab.wait_ready()

        def management_works():
            return "dev eth0" in lab.run("r1", "ip", "route", "show", "default").stdout

        assert management_works()
        (loss,) = cut_losses(lab, Flow("r1", "r2"), "r1", "r2", 1)
        assert loss < REPAIRED_MS
        assert management_works()


def test_an_existing_testbed_with_sidestep_added_protects_its_hosts(tmp_path):
    result = sidestep("containerlab", triangle(tmp_path / "old"), "-o", tmp_path / "new")
    assert result.returncode == 0, result.stderr
    with Lab(load(tmp_path / "new")) as lab:
        lab.wait_ready()
        (loss,) = cut_losses(lab, Flow("left", "right"), "r1", "r2", 1)
        assert loss < REPAIRED_MS
        assert lab.ask("r3")["island"] == 3


def test_a_netlab_topology_with_the_plugin_protects_its_hosts(tmp_path):
    sidestep("netlab", tmp_path)
    result = netlab(tmp_path, f"plugin: [ sidestep ]{TRIANGLE}", "create")
    assert result.returncode == 0, result.stderr
    with Lab(load(tmp_path / "clab.yml")) as lab:
        lab.wait_ready()
        assert lab.ask("r3")["island"] == 3

        # Under netlab's timers the IGP is nearly as quick, so it is kept from helping.
        lab.stall_igp("r1")
        with Meter(lab, Flow("left", "right")) as meter:
            lab.cut("r1", "r2")
            meter.wait_arriving(1000)
        assert meter.results[0].loss_ms < 10 * REPAIRED_MS
