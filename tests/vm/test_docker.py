"""The Dockerfile, built with no network, and a generated testbed in real containers.

Debian with its own FRR stands in for FRR's image, and this module for containerlab.
"""

import shlex
import shutil
from functools import partial

import pytest

from sidestep.daemon.formats.topology.clab_file import ClabFile
from sidestep.daemon.tools.containerlab.generate import generate
from tests.vm.support import sh, square, wait_protected, wait_repaired

BASE = "stand-in/frr:local"
STATE = "ip -br address; ip rule; vtysh -c 'show ip ospf interface' -c 'show ip ospf neighbor'"


def inside(name, script, check=True):
    return sh(f"docker exec {name} sh -ec {shlex.quote(script)}", check=check)


def pid_of(name):
    return sh("docker inspect --format '{{.State.Pid}}' " + name).stdout.strip()


def deploy(topology):
    """The containers start first, on the management network, and their links come later."""
    for name, node in topology.nodes.items():
        words = ["docker", "run", "--detach", "--privileged", "--name", name, "--hostname", name]
        words += [f"--volume={bind.source}:{bind.target}" for bind in node.binds]
        words += [f"--sysctl={key}={value}" for key, value in node.sysctls.items()]
        sh(shlex.join([*words, node.image]))
    for wire in topology.wires:
        ends = (
            f"{end.interface} mtu {wire.mtu} netns {pid_of(end.node)}" for end in wire.endpoints
        )
        sh("ip link add {} type veth peer {}".format(*ends))
        for end in wire.endpoints:
            inside(end.node, f"ip link set {end.interface} up")


@pytest.fixture(scope="module")
def topology(tmp_path_factory):
    folder = tmp_path_factory.mktemp("square")
    (testbed := generate(square(), "square", BASE)).write(folder, False)
    shutil.copytree("/srv/wheels", folder / "image/wheels")
    sh("systemctl start docker")
    sh(f"""docker import -c 'ENTRYPOINT ["/sbin/tini", "--"]' /srv/frr-image.tar {BASE}""")
    (tag,) = testbed.images
    sh(f"docker build --network none -t {tag} --build-arg FRR_IMAGE={BASE} image", cwd=folder)
    deploy(topology := ClabFile.open(folder))
    yield topology
    sh(f"docker rm --force {' '.join(topology.nodes)}")
    sh("systemctl stop docker.socket docker containerd")


def test_a_cut_is_repaired_and_the_management_route_stays(topology):
    for name in topology.nodes:
        try:
            assert wait_protected(partial(inside, name))["problems"] == []
        except AssertionError as error:
            error.add_note(inside(name, STATE, check=False).stdout)
            error.add_note(sh(f"docker logs --tail 60 {name} 2>&1").stdout)
            raise
    r1 = partial(inside, "r1")
    for name in ("r1", "r2"):
        inside(name, "kill -STOP $(cat /run/frr/watchfrr.pid /run/frr/ospfd.pid)")
    r1("ip link set eth1 down")
    wait_repaired(r1, "10.0.0.1", "10.0.0.2")
    assert "dev eth0" in r1("ip route get 192.0.2.1").stdout


def test_a_container_that_is_stopped_ends_cleanly(topology):
    sh("docker stop --time 120 r3")
    assert sh("docker inspect -f '{{.State.ExitCode}}' r3").stdout.strip() == "0"
