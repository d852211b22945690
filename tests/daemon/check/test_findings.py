"""The findings that follow from text alone."""

import pytest

from sidestep.daemon.check import status
from sidestep.daemon.check.exports import bird_exports, frr_exports

FILTERED = "router ospf\n redistribute kernel route-map out\nexit\n"
MATCHING = "route-map out {} 10\n match ip address prefix-list mine\nexit\n"
ANY = "route-map out permit 20\n set metric 5\nexit\n"


@pytest.mark.parametrize(
    ("daemon", "config", "expected"),
    [
        ("isisd", "router isis 1\n redistribute ipv6 kernel level-2\n", ["failed"]),
        ("bgpd", "router bgp 1\n address-family ipv4 unicast\n  redistribute kernel\n", ["failed"]),
        ("ospfd", FILTERED + MATCHING.format("permit"), []),
        ("ospfd", FILTERED + MATCHING.format("permit") + ANY, ["failed"]),
        ("ospfd", FILTERED + MATCHING.format("deny") + ANY, []),
        ("ospfd", "router ospf\n redistribute connected\n", []),
        ("ospfd", "router ospf\n default-information originate metric 5\n", ["warning"]),
        ("ospfd", "router ospf\n default-information originate always\n", []),
        ("ospf6d", "router ospf6\n default-information originate\n", []),
    ],
)
def test_frr_exports(daemon, config, expected):
    assert [finding.result for finding in frr_exports(daemon, config, ["0.0.0.0/0"])] == expected


@pytest.mark.parametrize(
    ("learn", "imports", "exports", "learned", "expected"),
    [
        ("learn", "ACCEPT", "ACCEPT", None, ["failed"]),
        ("learn", "ACCEPT", "mine", None, ["warning"]),
        ("learn", "ACCEPT", "REJECT", None, []),
        ("learn off", "ACCEPT", "ACCEPT", None, []),
        ("learn", "REJECT", "ACCEPT", None, []),
        ("learn", "mine", "ACCEPT", [], []),
        ("", "ACCEPT", "ACCEPT", ["kernel1"], ["failed"]),
    ],
)
def test_bird_exports(learn, imports, exports, learned, expected):
    channel = "  Channel ipv4\n    Table:  master4\n    Preference:  10\n"
    channel += "    Input filter:   {}\n    Output filter:  {}\n"
    protocols = f"kernel1 Kernel master4 up\n{channel.format(imports, 'ACCEPT')}"
    protocols += f"core OSPF master4 up\n{channel.format('ACCEPT', exports)}"
    findings = bird_exports(protocols, f"protocol kernel {{ {learn}; }}", learned)
    assert [finding.result for finding in findings] == expected


def test_each_failed_tunnel_is_named_with_where_and_other_problems_once():
    tunnel = {"endpoint": "r2", "via": "r5", "address": "198.18.0.2", "last_seen": ""}
    tunnels = [
        tunnel | {"color": "blue", "proof": "failed", "last_seen": "r4"},
        tunnel | {"color": "red", "proof": "failed"},
        tunnel | {"color": "red", "proof": "proved", "endpoint": "r3"},
    ]
    problems = ["the blue tunnel to r2 fails: ...", "said before", "no probe has come back"]
    first, second, other = status.inspect(
        {"tunnels": tunnels, "problems": problems}, ["said before"]
    )
    assert (first.result, second.result) == ("failed", "failed")
    assert "blue tunnel to r2" in first.text and "last seen at r4" in first.text
    assert "red tunnel to r2" in second.text and "leave by r5" in second.text
    assert (other.result, other.text) == ("warning", "no probe has come back")
    assert list(status.inspect({"state": "ready"}, [])) == []
