"""The owner's policy as `nft`, `iptables` and `ip` really store it, and `check`'s advice on it."""

# ruff: noqa: E501

import asyncio
import socket
import threading
from contextlib import closing

import pytest

from sidestep.core.config import Config, TunnelConfig
from sidestep.core.fib.layout import PROBE_MAGIC, PROBE_PORT
from sidestep.core.fib.policy import Obstacle, OperatorPolicy
from sidestep.core.routed import Routed
from sidestep.daemon.check import machine
from sidestep.daemon.check.policy import inspect
from sidestep.daemon.kernel import nexthops, sysctl
from sidestep.daemon.kernel.policy import firewall, main_table
from sidestep.daemon.kernel.policy.reader import PolicyReader
from sidestep.daemon.kernel.policy.ruleset_watch import RulesetWatch
from sidestep.daemon.kernel.tunnel_filter import TunnelFilter
from tests.lab.policy_support import (
    commands_in,
    interfaces,
    iptables,
    new_namespace,
    nft,
    sh,
    two_links,
)
from tests.support import eventually

pytestmark = pytest.mark.lab

TUNNEL = TunnelConfig()
CONSENTING = Config(tunnel=TunnelConfig(cross_filters=True))
COLORS = ("198.18.0.7",)
OTHERS = frozenset({"10.9.0.0/16", "fd09::/32"})
ROUTED = Routed(OTHERS, OTHERS | {"10.9.7.0/24"})
FILTERS, DROPS, SHADOWED = Obstacle.FILTERS, Obstacle.DROPS_TUNNEL, Obstacle.TREES_SHADOWED


@pytest.fixture
def links():
    with new_namespace():
        sh("sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0")
        yield two_links()


@pytest.fixture
def read(links):
    with closing(PolicyReader()) as reader:
        yield lambda config=Config(), routed=ROUTED: reader.read(links, config, COLORS, routed)  # noqa: B008


ESTABLISHED = "ct state established,related accept"
OPEN = (
    f"{ESTABLISHED}|iif lo accept|iifname {{ eth1, eth2 }} udp dport {{ 4790, 47900-47903 }} accept"
)
ZONE = "chain zone { tcp dport 22 accept; drop; }"
CORE = "set core { type ifname; elements = { eth1, eth2 }; }"
IPV6 = "sysctl -w net.ipv6.conf.all.forwarding=1; "
DOCKER_DNS = """-t nat -N DOCKER_OUTPUT|-t nat -N DOCKER_POSTROUTING
-t nat -A OUTPUT -d 127.0.0.11/32 -j DOCKER_OUTPUT
-t nat -A POSTROUTING -d 127.0.0.11/32 -j DOCKER_POSTROUTING
-t nat -A DOCKER_OUTPUT -d 127.0.0.11/32 -p udp --dport 53 -j DNAT --to-destination 127.0.0.11:40000
-t nat -A DOCKER_POSTROUTING -s 127.0.0.11/32 -p udp --sport 40000 -j SNAT --to-source :53"""
STATEFUL = "-P INPUT DROP|-A INPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT"
IPTABLES = [
    (DOCKER_DNS, None, None),
    (DOCKER_DNS + "|-t nat -A POSTROUTING -o wan -j MASQUERADE", FILTERS, None),
    ("-A FORWARD -o eth1 -j LOG|-A FORWARD -i eth+ -m comment --comment '-j DROP'|-A FORWARD -j ACCEPT", None, None),
    ("-N ZONE|-A ZONE -p tcp -j REJECT|-A FORWARD -j ZONE", FILTERS, None),
    ("-N UNUSED|-A UNUSED -j DROP", None, None),
    ("-P FORWARD DROP", FILTERS, DROPS),
    ("-t raw -A PREROUTING -m rpfilter --invert -j DROP", FILTERS, None),
    ("-t mangle -A FORWARD -j MARK --set-mark 1", FILTERS, None),
    (STATEFUL, DROPS, DROPS),
    (STATEFUL + "|-A INPUT -i eth+ -p udp -m multiport --dports 4790,47900:47903 -j ACCEPT", None, None),
    ("-A INPUT -i eth1 -p tcp --dport 23 -j DROP", FILTERS, None),
    ("-A INPUT ! -i lan -p tcp --dport 23 -j DROP", None, None),
    ("-N ZONE|-A ZONE -p udp -j RETURN|-A INPUT -g ZONE|-A INPUT -j DROP", None, None),
    ("-N ZONE|-A ZONE -p udp -j RETURN|-A INPUT -j ZONE|-A INPUT -j DROP", DROPS, DROPS),
]  # fmt: skip
SETUPS = [
    *((iptables(tool, rules), *rest) for tool in ("iptables-nft", "iptables-legacy") for rules, *rest in IPTABLES),
    # The forwarding path
    (nft("forward", "oifname eth1 counter log|ct state new counter|meta nftrace set 1|oif eth2 accept"), None, None),
    (nft("forward", "ct state invalid drop"), FILTERS, None),
    (nft("forward", "oifname . tcp dport { eth1 . 25, wan . 80 } reject"), FILTERS, None),
    (nft("forward", "oifname vmap { eth2 : jump zone }", extra=ZONE), FILTERS, DROPS),
    (nft("forward", ESTABLISHED, "drop"), FILTERS, DROPS),
    (nft("forward", "ip daddr != 127.0.0.11 tcp dport 23 drop"), FILTERS, None),
    (nft("forward", "udp dport 47900 drop|ip daddr 224.0.0.0/4 drop"), None, None),
    (nft("forward", "tcp dport 47900 drop"), FILTERS, None),
    (nft("prerouting", "fib saddr . iif oif missing drop"), FILTERS, None),
    (nft("prerouting", "udp dport 53 notrack"), FILTERS, None),
    (nft("postrouting", "oifgroup 5 masquerade"), FILTERS, None),
    (nft("egress device eth1", "tcp dport 25 drop", family="netdev"), FILTERS, None),
    (nft("forward", "drop", family="ip6"), None, None),
    (IPV6 + nft("forward", "drop", family="ip6"), FILTERS, None),
    (IPV6 + "ip6tables-legacy -A FORWARD -p tcp -j DROP", FILTERS, None),
    # The router's own traffic
    (nft("input", f"{OPEN}|iif eth1 ip protocol 89 accept|iif lan accept|tcp dport 22 accept", "drop"), None, None),
    (nft("input", f"{OPEN}|iif eth1 icmpv6 type {{ nd-neighbor-solicit, nd-neighbor-advert }} accept", "drop"), None, None),
    (nft("input", f"{OPEN}|iif eth1 tcp dport 179 accept|iif eth2 tcp dport 179 accept", "drop"), None, None),
    (nft("input", f"{OPEN}|iif eth1 tcp dport 179 accept", "drop"), FILTERS, None),
    (nft("input", "iifname { eth1, eth2 } tcp dport 23 drop"), FILTERS, None),
    (nft("input", "iifname { eth1, eth2, sidestep0 } tcp dport 23 drop"), None, None),
    (nft("input", "iifgroup 5 tcp dport 23 drop"), FILTERS, None),
    (nft("input", "iifname @core tcp dport 23 drop", extra=CORE), FILTERS, None),
    (nft("input", "iif eth1 counter|iif eth2 accept"), None, None),
    (nft("output", "oifname eth1 tcp dport 25 drop"), FILTERS, None),
    (nft("input", f"{ESTABLISHED}|ip protocol 89 accept", "drop"), DROPS, DROPS),
    (nft("input", "ct state vmap { established : accept, new : jump zone }", extra=ZONE), DROPS, DROPS),
    (nft("input", "ip saddr 10.0.0.0/8 accept", "drop"), None, None),
    # Policy rules
    ("ip rule add priority 1000 from 10.8.0.0/16 prohibit", FILTERS, None),
    ("ip rule add priority 1000 not iif lo fwmark 1 lookup 100", FILTERS, None),
    ("ip rule add priority 1000 iif lo lookup 100; ip rule add priority 40000 blackhole", None, None),
    ("ip rule add priority 1000 lookup 100", FILTERS, SHADOWED),
    ("ip rule add priority 32765 lookup 100", FILTERS, None),
    # Routes
    ("ip route add blackhole 10.9.0.0/16", FILTERS, None),
    ("ip route add unreachable 10.9.1.1", FILTERS, None),
    ("ip route add 10.9.1.0/24 via 10.1.0.2", FILTERS, None),
    (IPV6 + "ip route add blackhole fd09::1", FILTERS, None),
    ("ip route add 10.8.0.0/16 via 10.1.0.2 proto bgp; ip route add blackhole 10.8.0.5", FILTERS, None),
    ("ip route add 10.9.1.0/24 via 10.1.0.2 proto bgp", None, None),
    ("ip route add blackhole 10.9.7.0/24; ip route add blackhole 10.0.0.0/8", None, None),
    ("ip route add default via 10.1.0.2; ip route add blackhole 10.8.0.0/24", None, None),
    # Reverse-path filters
    ("sysctl -w net.ipv4.conf.eth2.rp_filter=1", FILTERS, None),
    ("sysctl -w net.ipv4.conf.all.rp_filter=1", FILTERS, None),
    ("sysctl -w net.ipv4.conf.all.rp_filter=2 net.ipv4.conf.eth2.rp_filter=1", None, None),
    ("sysctl -w net.ipv4.conf.lan.rp_filter=1", None, None),
]  # fmt: skip


@pytest.mark.parametrize(("script", "obstacle", "with_consent"), SETUPS, ids=range(len(SETUPS)))
def test_the_verdict_and_the_advice(links, read, script, obstacle, with_consent):
    def faults(config):
        return [found for found in inspect(links, config, COLORS, ROUTED) if found.result != "ok"]

    assert read() == OperatorPolicy()
    sh(script)
    policy = read()
    assert (policy.obstacle, read(CONSENTING).obstacle) == (obstacle, with_consent)
    if policy.filters:
        fault = faults(Config())[0]
        assert policy.obstacle_place in fault.text and "cross_filters = true" in fault.fix
    if with_consent:
        (fault,) = faults(CONSENTING)
        assert fault.result == "failed"
        sh(commands_in(fault.fix))
        assert read(CONSENTING) == OperatorPolicy()
        assert read().obstacle is (FILTERS if policy.filters else None)
        assert not any(commands_in(fault.fix) for fault in faults(CONSENTING))


def test_check_tries_a_resilient_group(links, monkeypatch):
    assert "resilient" in asyncio.run(machine.features(Config()))[0].text
    # A kernel that is too old does not know the group's type, as this one does not know the next.
    monkeypatch.setattr(nexthops, "_RESILIENT", 2)
    assert "Linux 5.13" in asyncio.run(machine.features(Config()))[0].text


def test_check_names_the_ports_between_neighbors(links):
    sh(nft("input", f"{ESTABLISHED}|udp dport 4790 accept", "drop"))
    (fault,) = inspect(links, Config(), COLORS, ROUTED)
    assert all(port in fault.text and port in fault.fix for port in ("47902", "47903"))


@pytest.mark.parametrize("tool", ["iptables-nft", "iptables-legacy"])
def test_with_no_tools_only_dockers_rules_are_known_to_be_harmless(read, tool, monkeypatch):
    monkeypatch.setattr(firewall.shutil, "which", lambda *_, **__: "/absent")
    with closing(TunnelFilter()) as guard:
        guard.ensure(TUNNEL.port, TUNNEL.ranges, frozenset())
    sh(iptables(tool, DOCKER_DNS))
    assert read() == OperatorPolicy()
    for change, undo in (
        ("-A FORWARD ! -d 127.0.0.11 -j DROP", "-F"),
        ("-P FORWARD DROP", "-P FORWARD ACCEPT"),
    ):
        sh(f"{tool} {change}")
        assert read().filters and "cannot be read without" in read().obstacle_place
        sh(f"{tool} {undo}")
        assert read() == OperatorPolicy()


def test_a_route_counts_only_while_the_igp_would_forward_its_traffic(read):
    sh("ip route add 10.9.1.0/24 via 10.1.0.2")
    assert read().obstacle_place == "the static route for 10.9.1.0/24"
    assert read(routed=Routed()) == OperatorPolicy()
    sh("ip link set eth1 down")
    assert read() == OperatorPolicy()
    assert read(routed=ROUTED._replace(static=OTHERS)).filters
    sh("ip address add 10.9.2.1/24 dev wan; ip link set wan up")
    assert read(routed=ROUTED._replace(static=frozenset({"10.9.2.0/24"}))) == OperatorPolicy()


def test_a_strict_filter_is_loosened_only_while_its_owner_consents(links, tmp_path, monkeypatch):
    monkeypatch.setattr(sysctl, "STATE_FOLDER", tmp_path)
    sh("sysctl -w net.ipv4.conf.eth1.rp_filter=1")
    for loosen, value in ((False, "1"), (True, "2"), (False, "1")):
        sysctl.Sysctls().prepare(["eth1"], loosen=loosen)
        assert sysctl.setting(4, "eth1", "rp_filter") == value


def test_nothing_is_read_again_while_only_learned_routes_change(read, monkeypatch):
    sh(nft("postrouting", "oif eth1 masquerade"))
    policy = read()
    for module, name in ((firewall, "read_firewalls"), (main_table, "read_routes")):
        monkeypatch.setattr(module, name, lambda: pytest.fail("it was read again"))
    sh("ip route add 10.7.0.0/16 dev eth1 proto bgp; ip route add 10.6.0.0/16 dev eth1 proto ospf")
    assert read() == policy


def test_the_filter_drops_probes_and_no_other_packet_to_their_port(read):
    with closing(TunnelFilter()) as guard, socket.socket(type=socket.SOCK_DGRAM) as program:
        guard.ensure(TUNNEL.port, TUNNEL.ranges, frozenset())
        program.bind(("127.0.0.1", PROBE_PORT))
        program.settimeout(5)
        for payload in (PROBE_MAGIC + b"1234", b"hi", b"sidestreet"):
            program.sendto(payload, program.getsockname())
        assert [program.recv(99), program.recv(99)] == [b"hi", b"sidestreet"]
    assert read() == OperatorPolicy()


def test_a_new_ruleset_is_announced_and_the_daemon_does_not_wait_for_its_verdict(
    links, monkeypatch
):
    async def load_a_ruleset():
        news = asyncio.Event()
        with closing(RulesetWatch(news.set)):
            sh(nft("postrouting", "oif eth1 masquerade"))
            await asyncio.wait_for(news.wait(), 30)

    may_finish, judged, really = threading.Event(), threading.Event(), firewall.read_firewalls
    with closing(PolicyReader(0, on_change=judged.set)) as reader:

        def read():
            return reader.read(links, Config(), COLORS, ROUTED)

        assert read() == OperatorPolicy()
        monkeypatch.setattr(firewall, "read_firewalls", lambda: may_finish.wait(30) and really())
        asyncio.run(load_a_ruleset())
        assert read() == read() == OperatorPolicy() and not judged.is_set()
        may_finish.set()
        eventually(lambda: read().filters and judged.is_set(), "it is announced")


def test_odd_addresses_and_names_are_no_crash(read):
    sh(
        "ip address add 10.7.0.1 peer 0.0.0.0 dev lan; ip address add 10.7.0.2 peer 0.0.0.0/0 dev lan"
    )
    sh("ip link add \"$(printf 'caf\\351')\" type ifb")
    found = interfaces()
    assert [str(own.reaches) for own in found["lan"].addresses] == ["10.7.0.1/32", "10.7.0.2/32"]
    assert found["lan"].address_facing("10.1.0.2") == ""
    assert "caf\udce9" in sorted(found)
    assert read() == OperatorPolicy()


def test_a_router_that_forwards_to_its_links_but_not_into_the_tunnel_stays_out(links, read):
    sh(nft("forward", "oifname { eth1, eth2, sidestep-tun } accept", "drop"))
    assert read(CONSENTING).obstacle is DROPS
    (fault,) = (f for f in inspect(links, CONSENTING, COLORS, ROUTED) if f.result != "ok")
    assert fault.result == "failed" and "should name sidestep0 too" in fault.fix
