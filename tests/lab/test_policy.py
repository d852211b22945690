"""The owner's policy, as `nft`, `iptables` and `ip rule` really store it."""

# ruff: noqa: E501

import asyncio
import socket
import threading
from contextlib import closing

import pytest

from sidestep.core.config import TunnelConfig
from sidestep.core.fib.layout import PROBE_MAGIC, PROBE_PORT
from sidestep.core.fib.policy import Obstacle, OwnerPolicy
from sidestep.daemon.kernel import policy as policy_module
from sidestep.daemon.kernel.policy import PolicyReader
from sidestep.daemon.kernel.ruleset_watch import RulesetWatch
from sidestep.daemon.kernel.tunnel_filter import TunnelFilter
from tests.lab.policy_support import chain, interfaces, new_namespace, sh, two_links
from tests.support import eventually

pytestmark = pytest.mark.lab

TUNNEL = TunnelConfig()
COLOR = "198.18.0.7"
DROPS, ARRIVALS, SHADOWED = Obstacle.DROPS_TUNNEL, Obstacle.ARRIVALS_DIFFER, Obstacle.TREES_SHADOWED
BOTH = "eth1 eth2"
OPEN = "udp dport 4790 accept"


@pytest.fixture
def read():
    with new_namespace():
        links = two_links()
        with closing(PolicyReader()) as reader:
            yield lambda colors=(COLOR,): reader.read(links, TUNNEL, colors)


def summary(policy):
    return policy.obstacle, " ".join(sorted(policy.unlike_tunnel))


ALL = "{ eth1, eth2, sidestep0 }"
ZONE = "chain zone { tcp dport 22 accept; drop; }\n"
NFTABLES = [
    (chain("postrouting", "oifname { eth1, eth2 } masquerade"), None, BOTH),
    (chain("postrouting", f"oifname {ALL} masquerade"), None, ""),
    (chain("postrouting", "oifname wan masquerade"), None, ""),
    (chain("postrouting", "oif eth2 snat ip to 10.2.0.1"), None, "eth2"),
    (chain("postrouting", 'oifname "eth*" masquerade'), None, BOTH),
    (chain("postrouting", "oifgroup 5 masquerade"), None, BOTH),
    (chain("postrouting", "oifgroup 1-9 masquerade"), None, BOTH),
    (chain("postrouting", "oifgroup { 1-9, 100-120 } masquerade"), None, ""),
    (chain("postrouting", "oifname != sidestep0 masquerade"), None, BOTH),
    (chain("postrouting", "snat ip to oifname map { eth1 : 10.1.0.1 }"), None, "eth1"),
    (chain("postrouting", "oifname eth1 masquerade", family="ip6"), None, ""),
    (chain("forward", "oifname eth1 ip daddr 10.9.0.0/16 drop"), None, "eth1"),
    (chain("forward", "oifname eth1 counter log|iifname eth1 counter|oif eth2 accept"), None, ""),
    (chain("forward", "oifname . tcp dport { eth1 . 25, wan . 80 } reject"), None, "eth1"),
    (chain("forward", "oifname . tcp dport { eth1 . 20-25, sidestep0 . 20-25 } drop"), None, "eth2"),
    (chain("forward", "oifname eth1 meta mark set 1"), None, "eth1"),
    (chain("forward", f"{OPEN}|oifname vmap {{ eth2 : jump zone }}", extra=ZONE), None, "eth2"),
    (
        chain("forward", f"{OPEN}|oifname vmap {{ eth1 : accept, * : goto zone }}", extra=ZONE),
        None,
        "eth1",
    ),
    (
        chain("forward", "oifname @up tcp dport 25 drop", extra="set up { type ifname; "
              'flags interval; elements = { "eth*", "side*" }; }'),
        None,
        "",
    ),
    (chain("output", "oifname eth1 tcp dport 25 drop"), None, "eth1"),
    (chain("output", "oifname eth1 ip protocol 89 accept|oif eth2 udp dport 3784 accept", "drop"), None, ""),
    (chain("egress device eth1", "tcp dport 25 drop", family="netdev"), None, "eth1"),
    (chain("forward", "oifname { eth1, eth2 } accept", "drop"), None, BOTH),
    (chain("forward", f"ct state established accept|iifname {ALL} oifname {ALL} accept", "drop"), None, ""),
    (chain("forward", f"{OPEN}|ct state established accept|iifname {{ eth1, eth2 }} accept", "drop"), ARRIVALS, ""),
    (chain("forward", "iif eth1 oif eth2 accept|iif eth2 oif eth1 accept", "drop"), ARRIVALS, BOTH),
    (
        chain("forward", "iif { eth1, sidestep0 } oif { eth2, sidestep0 } accept|"
              "iif { eth2, sidestep0 } oif { eth1, sidestep0 } accept", "drop"),
        None,
        "",
    ),
    (chain("forward", "iifname { eth1, eth2 } tcp dport 23 drop"), ARRIVALS, ""),
    (chain("forward", "iifname eth1 tcp dport 23 drop"), None, ""),
    (chain("prerouting", "fib saddr . iif oif missing drop"), ARRIVALS, ""),
    (chain("prerouting", "iifname != sidestep0 fib saddr . iif oif missing drop"), None, ""),
    (chain("prerouting", "fib saddr oif missing drop"), None, ""),
    (chain("input", "ct state established,related accept|ip protocol 89 accept", "drop"), DROPS, ""),
    (chain("input", "iif lo accept|tcp dport 22 accept|udp dport { 53, 123 } accept|reject"), DROPS, ""),
    (chain("input", "ct state vmap { established : accept, new : jump zone }", extra=ZONE), DROPS, ""),
    (chain("input", "udp dport 4000-5000 drop"), DROPS, ""),
    (chain("input", "ip daddr 198.18.0.0/15 drop"), DROPS, ""),
    (chain("input", f"iifname eth1 {OPEN}", "drop"), DROPS, ""),
    (chain("input", "ip saddr 10.0.0.0/8 accept", "drop"), None, ""),
    (chain("input", "limit rate 5/second accept", "drop"), None, ""),
    (chain("input", "udp dport 4790 drop", family="ip6"), None, ""),
    (chain("input", "udp dport 4790 drop", extra="flags dormant;"), None, ""),
    (
        chain("input", f"iifname {{ eth1, eth2 }} {OPEN}|iif eth1 ip protocol 89 accept|"
              "iif { eth1, eth2 } udp sport 49152 udp dport 3784 accept|"
              "iif { eth1, eth2 } ip daddr 224.0.0.0/24 accept", "drop"),
        None,
        "",
    ),
    (chain("forward", "ct state established accept|iifname lan accept", "drop"), DROPS, ""),
    (
        chain("input", "ct state untracked accept", "drop", "chain raw { "
              "type filter hook prerouting priority -300; udp dport 4790 notrack; }"),
        None,
        "",
    ),
]  # fmt: skip


@pytest.mark.parametrize(("ruleset", "obstacle", "unlike"), NFTABLES, ids=range(len(NFTABLES)))
def test_nftables(read, ruleset, obstacle, unlike):
    assert read() == OwnerPolicy()
    sh("nft -f -", ruleset)
    policy = read()
    assert summary(policy) == (obstacle, unlike)
    assert policy.obstacle_place.endswith("own base") == bool(obstacle)
    assert policy.unlike_place.endswith("own base") == bool(unlike)
    sh("nft flush ruleset")
    assert read() == OwnerPolicy()


DOCKER = """-t nat -N DOCKER
-t nat -A PREROUTING -m addrtype --dst-type LOCAL -j DOCKER
-t nat -A OUTPUT ! -d 127.0.0.0/8 -m addrtype --dst-type LOCAL -j DOCKER
-t nat -A POSTROUTING -s 172.17.0.0/16 ! -o lan -j MASQUERADE
-t nat -A DOCKER -i lan -j RETURN
-t nat -A DOCKER ! -i lan -p tcp --dport 8080 -j DNAT --to-destination 172.17.0.2:80
-N DOCKER|-N DOCKER-USER|-N STAGE-1|-N STAGE-2
-A FORWARD -j DOCKER-USER|-A FORWARD -j STAGE-1
-A FORWARD -o lan -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A FORWARD -o lan -j DOCKER|-A FORWARD -i lan ! -o lan -j ACCEPT|-A FORWARD -i lan -o lan -j ACCEPT
-A DOCKER -d 172.17.0.2 ! -i lan -o lan -p tcp --dport 80 -j ACCEPT
-A STAGE-1 -i lan ! -o lan -j STAGE-2|-A STAGE-1 -j RETURN
-A STAGE-2 -o lan -j DROP|-A STAGE-2 -j RETURN|-A DOCKER-USER -j RETURN"""
STATEFUL = "-P INPUT DROP|-A INPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT"
IPTABLES = [
    (DOCKER, None, ""),
    (DOCKER + "|-P FORWARD DROP", DROPS, ""),
    ("-t nat -A POSTROUTING -o eth+ -j MASQUERADE", None, BOTH),
    ("-t nat -A POSTROUTING -o eth1 -j SNAT --to-source 10.1.0.1", None, "eth1"),
    ("-A FORWARD -m devgroup --dst-group 5 -p tcp -j REJECT", None, BOTH),
    ("-A FORWARD -o eth1 -j LOG|-A FORWARD -i eth+ -m comment --comment hello", None, ""),
    ("-t raw -A PREROUTING -m rpfilter --invert -j DROP", ARRIVALS, ""),
    (STATEFUL, DROPS, ""),
    (STATEFUL + "|-A INPUT -p udp -m multiport --dports 53,4000:4700 -j ACCEPT", DROPS, ""),
    (STATEFUL + "|-A INPUT -i eth+ -p udp -m multiport --dports 4790,47900 -j ACCEPT", None, ""),
    (STATEFUL + "|-A INPUT -i eth+ -p udp -m multiport --dports 53,4700:4800 -j ACCEPT", ARRIVALS, ""),
    (STATEFUL + "|-A INPUT -i eth+ -p udp --dport 4790 -m state --state NEW -j ACCEPT", None, ""),
    ("-A INPUT -p udp ! --dport 53 -m comment --comment no -j REJECT", DROPS, ""),
    ("-N ZONE|-A ZONE -p udp -j RETURN|-A INPUT -g ZONE|-A INPUT -j DROP", None, ""),
    ("-N ZONE|-A ZONE -p udp -j RETURN|-A INPUT -j ZONE|-A INPUT -j DROP", DROPS, ""),
    ("-A INPUT -p udp -d 198.18.0.0/15 -j DROP", DROPS, ""),
    ("-A INPUT -p udp ! -d 198.18.0.0/15 -j DROP", None, ""),
]  # fmt: skip


@pytest.mark.parametrize("command", ["iptables-nft", "iptables-legacy"])
@pytest.mark.parametrize(("rules", "obstacle", "unlike"), IPTABLES, ids=range(len(IPTABLES)))
def test_iptables(read, command, rules, obstacle, unlike):
    assert read() == OwnerPolicy()
    sh("\n".join(f"{command} {line}" for line in rules.replace("|", "\n").splitlines()))
    assert summary(read()) == (obstacle, unlike)


def test_ipv6_counts_once_it_is_forwarded_and_neighbor_discovery_never_does(read):
    discovery = "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert }"
    rules = f"iifname eth* {discovery} accept|iifname eth* ip6 saddr fe80::/10 accept"
    sh("nft -f -", chain("input", rules.replace("eth*", '"eth*"'), "drop", family="ip6"))
    sh("sysctl -w net.ipv6.conf.all.forwarding=1")
    assert read() == OwnerPolicy()
    sh("ip6tables-nft -A FORWARD -o eth2 -p tcp -j DROP")
    assert summary(read()) == (None, "eth2")
    assert read(["fd73:6964:6573::7"]).obstacle is DROPS


def test_a_change_of_group_or_of_a_set_is_noticed_and_the_tunnel_need_not_exist(read):
    sh("ip link delete sidestep0")
    groups = "set up { type devgroup; elements = { 5 }; }"
    sh("nft -f -", chain("postrouting", "oifgroup @up masquerade", extra=groups))
    assert summary(read()) == (None, BOTH)
    sh("ip link set eth1 group 0")
    assert summary(read()) == (None, "eth2")
    sh("nft add element inet own up { 0, 115 }")
    assert read() == OwnerPolicy()


ROUTED = f"ip route add {COLOR} dev lo table 100"
RULES = [
    (f"{ROUTED}; ip rule add priority 1000 lookup 100", SHADOWED),
    (f"{ROUTED}; ip rule add priority 32765 lookup 100", None),
    (f"{ROUTED}; ip rule add priority 1000 from 10.9.0.0/16 lookup 100", None),
    (f"{ROUTED}; ip rule add priority 1000 fwmark 1 lookup 100", None),
    (f"{ROUTED}; ip rule add priority 1000 not fwmark 1 lookup 100", SHADOWED),
    (f"{ROUTED}; ip rule add priority 1000 iif lan lookup 100", None),
    (f"{ROUTED}; ip rule add priority 1000 iif eth1 lookup 100", SHADOWED),
    (f"{ROUTED}; ip rule add priority 1000 ipproto tcp lookup 100", None),
    (
        f"{ROUTED}; ip rule add priority 1000 lookup 100; ip rule add priority 1001 nop;"
        "ip rule add priority 999 to 198.18.0.0/15 goto 1001",
        None,
    ),
    ("ip rule add priority 1000 lookup 100", None),
    ("ip route add 10.9.0.0/16 dev lo table 100; ip rule add priority 1000 lookup 100", None),
    ("ip route add unreachable default table 100; ip rule add priority 1000 lookup 100", SHADOWED),
    (
        "ip route add default dev lo table 100; ip route add throw 198.18.0.0/15 table 100;"
        "ip rule add priority 1000 lookup 100",
        None,
    ),
    ("ip rule add priority 1000 lookup main suppress_prefixlength 0", SHADOWED),
    ("ip rule add priority 1000 to 198.0.0.0/8 prohibit", SHADOWED),
    ("ip rule add priority 1000 to 10.0.0.0/8 prohibit", None),
    ("for i in eth1 eth2; do ip rule add priority 1000 iif $i to 10.9.0.0/16 prohibit; done", ARRIVALS),
    ("for i in eth1 eth2 sidestep0; do ip rule add iif $i to 10.9.0.0/16 prohibit; done", None),
]  # fmt: skip


@pytest.mark.parametrize(("commands", "obstacle"), RULES, ids=range(len(RULES)))
def test_policy_rules_with_the_trees_and_without(read, commands, obstacle):
    assert read() == OwnerPolicy()
    sh(commands)
    policy = read()
    assert (policy.obstacle, policy.obstacle_place) == (obstacle, "ip rule 1000" * bool(obstacle))
    sh(
        f"ip route add {COLOR} dev lo table 4790000 proto 115;"
        "ip rule add priority 32760 to 198.18.0.0/15 lookup 4790000 proto 115"
    )
    assert read() == policy


def test_a_shadow_outlasts_the_colors_that_showed_it_but_not_its_rule(read, monkeypatch):
    monkeypatch.setattr(policy_module, "_SHADOW_LINGERS_SECONDS", 0)
    sh(f"{ROUTED}; ip rule add priority 1000 lookup 100")
    assert read().obstacle is SHADOWED
    sh("ip route flush table 100")
    assert read([]).obstacle is SHADOWED
    assert read().obstacle is None
    sh(ROUTED)
    assert read().obstacle is SHADOWED
    sh("ip rule delete priority 1000")
    assert read([]).obstacle is None


def test_nothing_is_read_again_while_nothing_changes(read, monkeypatch):
    sh("nft -f -", chain("postrouting", "oif eth1 masquerade"))
    policy = read()
    for name in ("read_tables", "read_rules", "read_devices", "routes_over", "judge"):
        monkeypatch.setattr(policy_module, name, lambda *_: pytest.fail("it was read again"))
    assert read() == policy


def test_the_daemon_does_not_wait_for_a_slow_verdict(monkeypatch):
    may_finish, read_tables = threading.Event(), policy_module.read_tables
    with new_namespace(), closing(PolicyReader(wait_seconds=0)) as reader:
        links = two_links()
        sh("nft -f -", chain("postrouting", "oif eth1 masquerade"))
        first = reader.read(links, TUNNEL, [])
        assert first.unlike_tunnel == {"eth1"}
        monkeypatch.setattr(
            policy_module, "read_tables", lambda: may_finish.wait(30) and read_tables()
        )
        sh("nft flush ruleset")
        assert reader.read(links, TUNNEL, []) == reader.read(links, TUNNEL, []) == first
        may_finish.set()
        eventually(lambda: reader.read(links, TUNNEL, []) == OwnerPolicy(), "the verdict is in")


def test_a_large_set_is_judged_and_a_huge_ruleset_is_left_to_the_igp(read):
    addresses = [f"10.9.{n // 256}.{n % 256}" for n in range(10_001)]
    blocked = f"set bad {{ type ipv4_addr; elements = {{ {', '.join(addresses)} }}; }}"
    sh("nft -f -", chain("forward", "oif eth1 ip daddr @bad drop", extra=blocked))
    assert summary(read()) == (None, "eth1")
    sh("nft -f -", chain("forward", "|".join(f"ip saddr {a} drop" for a in addresses)))
    eventually(lambda: "too large" in read().obstacle_place, "the size is named")
    assert summary(read()) == (ARRIVALS, BOTH)


def test_the_filter_drops_probes_and_no_other_packet_to_their_port(read):
    with closing(TunnelFilter()) as guard, socket.socket(type=socket.SOCK_DGRAM) as program:
        guard.ensure(TUNNEL.port, TUNNEL.ranges, frozenset())
        program.bind(("127.0.0.1", PROBE_PORT))
        program.settimeout(5)
        for payload in (PROBE_MAGIC + b"1234", b"hi", b"sidestreet"):
            program.sendto(payload, program.getsockname())
        assert [program.recv(99), program.recv(99)] == [b"hi", b"sidestreet"]
        assert guard.intact()
    assert read() == OwnerPolicy()


def test_odd_addresses_and_names_are_no_crash(read):
    sh(
        "ip address add 10.7.0.1 peer 0.0.0.0 dev lan; ip address add 10.7.0.2 peer 0.0.0.0/0 dev lan"
    )
    sh("ip link add \"$(printf 'caf\\351')\" type ifb")
    found = interfaces()
    assert [str(own.reaches) for own in found["lan"].addresses] == ["10.7.0.1/32", "10.7.0.2/32"]
    assert found["lan"].address_facing("10.1.0.2") == ""
    assert "caf\udce9" in sorted(found)
    assert read() == OwnerPolicy()


def test_a_reader_that_waits_for_its_verdict_takes_no_rest(read, monkeypatch):
    monkeypatch.setattr(policy_module, "_QUICK_SECONDS", 0)
    monkeypatch.setattr(policy_module, "_REST_FACTOR", 1e6)
    assert read() == OwnerPolicy()
    sh("nft -f -", chain("postrouting", "oif eth2 masquerade"))
    assert summary(read()) == (None, "eth2")


def test_a_new_ruleset_and_a_late_verdict_are_announced():
    async def load_a_ruleset():
        news = asyncio.Event()
        with closing(RulesetWatch(news.set)):
            sh("nft -f -", chain("postrouting", "oif eth1 masquerade"))
            await asyncio.wait_for(news.wait(), 30)

    judged = threading.Event()
    with new_namespace(), closing(PolicyReader(0, on_change=judged.set)) as reader:
        links = two_links()
        assert reader.read(links, TUNNEL, []) == OwnerPolicy()
        assert not judged.is_set()
        asyncio.run(load_a_ruleset())
        eventually(lambda: reader.read(links, TUNNEL, []) and judged.is_set(), "it is announced")
        assert reader.read(links, TUNNEL, []).unlike_tunnel == {"eth1"}
