"""Kinds of link that only a distribution's kernel has: a ring with one of each."""

import json

import pytest

from sidestep.daemon.tools.lab import Lab
from tests.support import eventually
from tests.vm.support import on, sh, square, wait_protected, wait_repaired

KINDS = {
    "vlan": "ip link add {name} link {lower} type vlan id 7",
    "bond": """ip link add {name} type bond mode active-backup miimon 100
        ip link set {lower} down
        ip link set {lower} master {name}""",
    "gre": """ip address add {near}/24 dev {lower}
        ip link add {name} type gre local {near} remote {far} ttl 64""",
    "wireguard": """ip address add {near}/24 dev {lower}
        ip link add {name} type wireguard
        echo {key} | wg set {name} listen-port 51820 private-key /dev/stdin \
            peer $(echo {far_key} | wg pubkey) endpoint {far}:51820 allowed-ips 0.0.0.0/0
        ip link set {name} multicast on""",
}


def rebuild(lab, number, link, commands):
    """The lab's cable becomes the lower device."""
    keys = [sh("wg genkey").stdout.strip() for _ in link.ports]
    for side, port in enumerate(link.ports):
        name, lower = port.interface, f"lower{number}"
        ends = {"near": f"192.168.{number}.{1 + side}", "far": f"192.168.{number}.{2 - side}"}
        ends |= {"key": keys[side], "far_key": keys[1 - side]}
        on(lab, port.node)(
            f"""ip address flush dev {name}
            ip link set {name} down
            ip link set {name} name {lower}
            ip link set {lower} up
            {commands.format(name=name, lower=lower, **ends)}
            ip address add {port.ipv4} dev {name}
            ip link set {name} up"""
        )


@pytest.fixture(scope="module")
def started():
    with Lab(square(), sidestep=False) as lab:
        for name in lab.network.by_name:
            lab.stop_igp(name)
        for number, (link, commands) in enumerate(
            zip(lab.network.links, KINDS.values(), strict=True)
        ):
            rebuild(lab, number, link, commands)
        lab.start_igp()
        lab.start_sidestep()
        yield lab


@pytest.fixture
def lab(started):
    for name in started.network.by_name:
        assert wait_protected(on(started, name))["problems"] == []
    return started


def silence_and_repair(lab, number):
    near, far = (lab.network.by_name[name] for name in lab.network.links[number].nodes)
    run = on(lab, near.name)
    run(f"tc qdisc add dev lower{number} root netem loss 100%")
    try:
        wait_repaired(run, near.ipv4, far.ipv4)
        eventually(
            lambda: not run(f"ping -c 1 -W 5 -s 1300 -I {near.ipv4} {far.ipv4}", False).returncode,
            "a large packet gets through",
            60,
        )
    finally:
        run(f"tc qdisc del dev lower{number} root")


@pytest.mark.parametrize("kind", KINDS)
def test_a_silent_link_is_repaired_over_the_other_three(lab, kind):
    silence_and_repair(lab, list(KINDS).index(kind))


def test_50_ms_of_delay_is_no_failure_and_carries_a_repair(lab):
    before = len(lab.ask("r3", "events")["failures"])
    for name in lab.network.links[2].nodes:
        on(lab, name)("tc qdisc add dev lower2 root netem delay 50ms")
    silence_and_repair(lab, 0)
    assert len(lab.ask("r3", "events")["failures"]) == before


def test_an_igp_inside_a_vrf_is_refused(lab):
    lab.stop_sidestep("r1")
    on(lab, "r1")("ip link add blue up type vrf table 10; ip link set eth1 master blue")
    lab.vtysh(
        "r1", "configure", "no router ospf", "router ospf vrf blue", "ospf router-id 10.0.0.1"
    )
    result = on(lab, "r1")("sidestep check --json", False)
    faults = [
        each["text"] for each in json.loads(result.stdout)["checks"] if each["result"] == "failed"
    ]
    assert result.returncode == 1
    assert any("`router ospf vrf blue`" in text and "default VRF alone" in text for text in faults)
