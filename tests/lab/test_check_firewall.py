"""`check`'s advice on firewalls and policy rules, followed to the letter on a real kernel."""

# ruff: noqa: E501

from contextlib import closing

import pytest

from sidestep.core.config import TunnelConfig
from sidestep.core.fib.policy import OwnerPolicy
from sidestep.daemon.check import policy
from sidestep.daemon.kernel.policy import PolicyReader
from tests.lab.policy_support import chain, commands_in, new_namespace, sh, two_links

pytestmark = pytest.mark.lab

COLORS = ["198.18.0.7"]
ZONE = "chain zone { tcp dport 22 accept; drop; }\n"
ESTABLISHED = "ct state established,related accept"


@pytest.fixture
def links():
    with new_namespace():
        yield two_links()


def faults(links, colors=COLORS):
    return [f for f in policy.inspect(links, TunnelConfig(), colors) if f.result != "ok"]


def nft(*arguments, **options):
    return f"nft -f - <<'END'\n{chain(*arguments, **options)}END"


def iptables(command, rules):
    return "\n".join(f"{command} {rule}" for rule in rules.split("|"))


STATEFUL = (
    "-P INPUT DROP|-P FORWARD DROP|-P OUTPUT DROP|-A INPUT -i eth+ -p tcp --dport 22 -j ACCEPT|"
    "-A FORWARD -m conntrack --ctstate ESTABLISHED -j ACCEPT|-A FORWARD -i eth1 -o eth2 -j ACCEPT|"
    '-A FORWARD -i eth2 -o eth1 -j ACCEPT|-A FORWARD -i lan -o eth+ -m comment --comment "it\'s ok" -j ACCEPT'
)
CASES = [
    ("failed", nft("input", f"{ESTABLISHED}|ip protocol 89 accept", "drop")),
    ("warning", nft("input", "ip saddr 10.0.0.0/8 accept", "drop")),
    ("failed", nft("output", "tcp dport 22 accept", "drop")),
    ("warning", nft("forward", "udp dport 47900 ip daddr 10.0.0.0/8 drop|iif eth1 oif eth1 drop")),
    ("failed", nft("forward", f"{ESTABLISHED}|iifname {{ eth1, eth2 }} oifname {{ eth1, eth2 }} counter accept", "drop")),
    ("failed", nft("forward", "iif eth1 oif eth2 accept|iif eth2 oif eth1 accept|iif lan oif { eth1, eth2 } accept", "drop")),
    ("failed", nft("forward", "iifname . oifname { eth1 . eth2, eth2 . eth1 } accept", "drop")),
    ("failed", nft("forward", 'iifname "eth*" tcp dport 80 accept comment "iif 5; $(x) it\'s"', "drop")),
    ("failed", nft("forward", "iifgroup 5 oifgroup 5 accept", "drop")),
    ("failed", nft("forward", "iifname != { eth1, eth2 } drop")),
    ("failed", nft("forward", "iifname @core accept", "drop", "set core { type ifname; elements = { eth1, eth2 }; }")),
    ("failed", nft("input", "iifname vmap { eth1 : jump zone, eth2 : jump zone }", extra=ZONE)),
    ("warning", nft("forward", "oifname . tcp dport { eth1 . 25, eth2 . 25 } drop")),
    ("warning", nft("postrouting", "oifname { eth1, eth2 } ip saddr 10.9.0.0/16 snat ip to 10.0.0.1")),
    ("failed", nft("prerouting", "fib saddr . iif oif missing drop")),
    ("failed", iptables("iptables-nft", STATEFUL)),
    ("failed", iptables("iptables-legacy", STATEFUL)),
    ("failed", "iptables-nft -t raw -A PREROUTING -m rpfilter --invert -j DROP"),
    ("failed", "ip route add default dev lo table 100; ip rule add priority 1000 lookup 100"),
    ("failed", "for i in eth1 eth2; do ip rule add iif $i to 10.9.0.0/16 prohibit; done"),
]  # fmt: skip


@pytest.mark.parametrize(("result", "script"), CASES, ids=range(len(CASES)))
def test_the_fix_leaves_nothing_to_find(links, result, script):
    assert faults(links) == []
    sh(script)
    (fault,) = faults(links)
    assert fault.result == result
    sh(commands_in(fault.fix))
    assert faults(links) == [], fault.fix
    with closing(PolicyReader()) as reader:
        assert reader.read(links, TunnelConfig(), COLORS) == OwnerPolicy()


@pytest.mark.parametrize(
    "script",
    [nft("forward", 'iifname "eth*" accept', "drop"), iptables("ip6tables-legacy", STATEFUL)],
    ids=["nftables", "legacy"],
)
def test_the_fix_for_ipv6_tunnels(links, script):
    sh(script)
    colors = [*COLORS, "fd73:6964:6573::7"]
    (fault,) = faults(links, colors)
    sh(commands_in(fault.fix))
    assert faults(links, colors) == []


def test_masquerading_is_named_and_is_not_extended_to_the_tunnel(links):
    sh(nft("postrouting", "oifname { eth1, eth2 } masquerade"))
    (fault,) = faults(links)
    assert fault.result == "warning"
    assert "inet own base treats what leaves by eth1, eth2 otherwise" in fault.text
    assert "SNAT to a loopback" in fault.fix
    assert not commands_in(fault.fix)
