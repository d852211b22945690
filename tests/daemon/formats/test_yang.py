import json

import pytest

from sidestep.core.errors import InputError
from sidestep.core.model import BoundarySummary, Link, Node, Prefix, PrefixKind
from sidestep.core.planner import Planner
from sidestep.daemon import formats
from tests.daemon.formats import samples
from tests.support import shared

ONE, TWO = "0000.0000.0001", "0000.0000.0002"


def test_isis():
    (area,) = formats.loads(samples.YANG_ISIS).areas
    assert area.nodes == (Node(ONE, "r1"), Node(TWO, "r2", overloaded=True))
    assert area.links == (Link(ONE, TWO, 10), Link(TWO, ONE, 10))
    assert area.prefixes == (Prefix("10.0.0.1/32", ONE, 3), Prefix("10.0.0.2/32", TWO, 3))


def test_ospf_in_both_versions():
    v2, v3 = formats.loads(samples.YANG_OSPFV2, samples.YANG_OSPFV3).areas
    assert Link("10.0.0.2", "lan:10.1.0.1", 10, "10.1.0.2") in v2.links
    assert v2.prefixes == (
        Prefix("10.1.0.0/24", "lan:10.1.0.1"),
        Prefix("10.2.0.0/24", "10.0.0.2", 7, PrefixKind.INTER),
        Prefix("10.9.0.0/24", "10.0.0.9", 20, PrefixKind.EXTERNAL_2),
    )
    assert Link("10.0.0.2", "lan:10.0.0.1:1", 10, interface_id=2) in v3.links
    assert v3.prefixes == (
        Prefix("2001:db8:1::/64", "lan:10.0.0.1:1"),
        Prefix("2001:db8:2::/64", "10.0.0.2", 7, PrefixKind.INTER),
        Prefix("::/0", "10.0.0.9", 20, PrefixKind.EXTERNAL_1),
    )
    assert v2.boundaries == v3.boundaries == (BoundarySummary("10.0.0.2", "10.0.0.9", 5),)


@pytest.mark.parametrize("name", ["ietf-isis:isis", "ietf-ospf:ospf"])
def test_a_config_is_no_database(name):
    with pytest.raises(InputError, match="save the state, not the config"):
        formats.loads(json.dumps({name: {"enabled": True}}))


def holo_routes(path):
    """holo's own routes that have a next hop: the cost, and the neighbors that they lead to."""
    protocols = json.loads(path.read_text())["ietf-routing:routing"]["control-plane-protocols"]
    (entry,) = protocols["control-plane-protocol"]
    instance = entry.get("ietf-isis:isis") or entry["ietf-ospf:ospf"]
    owners = {}
    for holder in instance.get("areas", {}).get("area", [instance]):
        for interface in holder["interfaces"]["interface"]:
            for each in interface.get("neighbors", {}).get("neighbor", []):
                owners[each["address"]] = each["neighbor-router-id"]
            for each in interface.get("adjacencies", {}).get("adjacency", []):
                for key in "holo-isis:ipv4-addresses", "holo-isis:ipv6-addresses":
                    owners |= dict.fromkeys(each.get(key, []), each["neighbor-sysid"])
    routes = {}
    for route in instance["local-rib"]["route"]:
        hops = [hop.get("next-hop") for hop in route.get("next-hops", {}).get("next-hop", [])]
        if hops and all(hops):
            routes[route["prefix"]] = route["metric"], sorted(owners[hop] for hop in hops)
    return routes


@pytest.mark.parametrize(
    "name",
    [
        "isis-topo1-2-rt2",
        "isis-topo2-1-rt1",
        "isis-topo2-4-rt3",
        "ospfv2-topo1-2-rt4",
        "ospfv3-topo1-2-rt2",
    ],
)
def test_routes_equal_holos(name):
    path = shared(f"holo/{name}.json")
    snapshot = formats.read([path]).snapshot
    router = next(iter(snapshot.router.values()), f"0000.0000.000{name[-1]}")
    plan = Planner().plan(snapshot.database, router)
    routes = {
        prefix: (route.cost, sorted(hop.neighbor for hop in route.protection.primary))
        for prefix, route in plan.routes.items()
    }
    assert routes == holo_routes(path)
