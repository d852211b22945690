"""From a database to the trees and the ways that are offered."""

from ipaddress import ip_interface

from sidestep.core.control.own_colors import OwnColors
from sidestep.core.decision import Change, DecisionProcess
from sidestep.core.fib.classes import Classes
from sidestep.core.fib.interfaces import Address, Interface
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.offers import Way
from sidestep.core.fib.policy import Obstacle, OperatorPolicy
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import THROW, UNREACHABLE, Hop
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, PrefixKind, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.config import parse_config
from sidestep.daemon.service import wording

OSPF = Protocol.OSPFV2
RING = [("1", "2"), ("2", "3"), ("3", "4"), ("4", "5"), ("5", "1")]
EAST, WEST = Hop(11, "10.1.2.2"), Hop(12, "10.1.5.5")
ADJACENCIES = Adjacency(OSPF, "2", "east", EAST.gateway), Adjacency(OSPF, "5", "west", WEST.gateway)
INTERFACES = {
    "lo": Interface(
        1, "lo", loopback=True, addresses=[Address("10.0.0.1", ip_interface("10.0.0.1"))]
    ),
    "east": Interface(11, "east"),
    "west": Interface(12, "west"),
    "east2": Interface(13, "east2"),
    "sidestep0": Interface(20, "sidestep0", own=True),
}


def colors(node, offset=None, kind=PrefixKind.INTRA):
    return [Prefix(f"198.{half}.0.{offset or node}/32", node, 0, kind) for half in (18, 19)]


def study(prefixes=(), config="", links=RING, adjacencies=ADJACENCIES, me="1", members="12345"):
    directed = [
        Link(*ends, *(link[2:] or [10])) for link in links for ends in (link[:2], link[1::-1])
    ]
    own = [Prefix(f"10.0.0.{node}/32", node) for node in "12345"]
    own += [entry for node in members for entry in colors(node)]
    area = Area.of(AreaKey(OSPF, "0.0.0.0"), map(Node, "12345"), directed, [*own, *prefixes])
    return DecisionProcess(parse_config(config)).study(
        [Snapshot(Database((area,)), {OSPF: me}, adjacencies)]
    )


def want(prefixes=(), config="", interfaces=INTERFACES, policy=OperatorPolicy(), **network):  # noqa: B008
    decision = study(prefixes, config, **network)
    resolver = NextHopResolver(decision, interfaces)
    return ResolvedPlan(Classes(decision), resolver, interfaces, parse_config(config), (), policy)


def test_a_real_prefix_in_the_color_range_is_never_swallowed():
    assert want([Prefix("198.18.7.0/24", "3")]).trees == {}
    assert want([Prefix("198.18.7.7/32", "3")]).trees["198.18.7.7/32"] == THROW


def test_changes_are_told_apart():
    base = study()
    cut = study(links=RING[1:]).difference_from(base)
    assert wording.change(cut, {}) == "link 1 - 2 and 1 more went or changed"
    assert study(members="1234").difference_from(base).change is Change.LOSS
    assert study(links=[*RING, RING[0]]).difference_from(base).change is Change.GAIN
    assert study([Prefix("10.9.0.0/16", "3")]).difference_from(base).change is Change.PREFIXES


def test_parallel_links_are_told_apart_by_metric_and_a_failed_one_is_remembered():
    both = ADJACENCIES[0]._replace(metric=50), Adjacency(OSPF, "2", "east2", "10.2.2.2", metric=10)
    links = [("1", "2", 10), ("1", "2", 50)]
    resolver = NextHopResolver(study(links=links, adjacencies=both), INTERFACES)
    assert {hop.link.metric: wire.ifindex for hop, wire in resolver.hops.items()} == {
        10: 13,
        50: 11,
    }
    failed = [hop for hop in resolver.hops.values() if hop.ifindex == 13]
    unaware, aware = (study(links=kept, adjacencies=both[:1]) for kept in (links, links[1:]))
    assert NextHopResolver(unaware, INTERFACES, failed).hops == resolver.hops
    assert NextHopResolver(aware, INTERFACES, failed).links == {EAST.ifindex}


def test_in_a_clash_the_lowest_id_keeps_its_address():
    held = [Address("198.18.0.9", ip_interface("198.18.0.9"))]
    interfaces = {"sidestep0": Interface(20, "sidestep0", own=True, addresses=held)}

    def keeps(me, others):
        own = OwnColors()
        own.update(study(colors(me, 9) + others, me=me, members=""), interfaces, parse_config(""))
        assert len(own.addresses) == 3
        return "198.18.0.9" in own.addresses

    assert keeps("2", colors("3", 9))
    assert not keeps("3", colors("2", 9))


def test_a_summary_moves_a_pair_once_and_an_adopted_one_never():
    def echoed(own):
        """Its addresses, with a summary of each."""
        kinds = ("1", PrefixKind.INTRA), ("3", PrefixKind.INTER)
        claims = [Prefix(f"{a}/32", node, 0, kind) for a in own.addresses for node, kind in kinds]
        return study(claims, members="")

    own, config, seen = OwnColors(), parse_config(""), []
    for _ in range(4):
        own.update(echoed(own), INTERFACES, config)
        seen.append(own.addresses)
    assert seen[0] != seen[1] == seen[2] == seen[3]
    held = [Address(address, ip_interface(address)) for address in own.addresses]
    successor = OwnColors()
    successor.update(echoed(own), {"sidestep0": Interface(20, "sidestep0", addresses=held)}, config)
    assert successor.addresses == own.addresses


def planned(plan, prefix):
    return plan.planned(plan.classes.keys[prefix])


def ways(plan, prefix, hop=EAST):
    return planned(plan, prefix).offer.ways_round(hop)


def test_a_neighbors_prefix_is_tunneled_the_other_way_round():
    plan = want(config="[tunnel]\ndscp = 46")
    [way], offer = ways(plan, "10.0.0.2/32"), planned(plan, "10.0.0.2/32").offer
    assert (way.tunnel.source, way.tunnel.dscp, offer.source) == ("10.0.0.1", 46, "10.0.0.1")
    assert (way.whole, offer.expects((EAST,)), offer.expects((WEST,))) == (True, True, False)
    assert plan.trees[f"{way.tunnel.destination}/32"].hops == way.hops == (WEST,)
    assert plan.trees["0.0.0.0/0"] == UNREACHABLE


def test_exclusions():
    by_prefix = want(config='[repair]\nexclude_prefixes = ["10.0.0.2/31"]')
    assert list(map(by_prefix.is_excluded, ("10.0.0.3/32", "10.0.0.4/32"))) == [True, False]
    by_interface = want(config='[repair]\nexclude_interfaces = ["west"]')
    for prefix, hop in (("10.0.0.2/32", EAST), ("10.0.0.4/32", WEST)):
        assert ways(by_interface, prefix, hop) == ()
        assert not any(WEST in way.hops for way in planned(by_interface, prefix).offer.tunnels)
        assert "excluded" in wording.reason(planned(by_interface, prefix).unprotected)


def test_a_router_that_has_just_begun_to_filter_gives_up_the_repairs_that_it_had():
    filtering = want(policy=OperatorPolicy(Obstacle.FILTERS, "nat"))
    for prefix in ("10.0.0.2/32", "10.0.0.3/32"):
        assert ways(want(), prefix)
        assert planned(filtering, prefix).unprotected == (Reason.OWNER_POLICY, "nat")
        assert ways(filtering, prefix) == planned(filtering, prefix).offer.tunnels == ()


def test_with_no_loopback_a_tunnel_takes_the_address_of_the_link_that_it_leaves_by():
    interfaces = {name: interface for name, interface in INTERFACES.items() if name != "lo"}
    for index, name, address in ((11, "east", "10.1.2.1"), (12, "west", "10.1.5.1")):
        own = Address(address, ip_interface(f"{address}/24"))
        interfaces[name] = Interface(index, name, addresses=[own])
    assert ways(want(interfaces=interfaces), "10.0.0.2/32")[0].tunnel.source == "10.1.5.1"


def test_each_next_hop_of_a_plain_repair_is_a_way_by_itself():
    third = Hop(13, "10.1.4.4")
    links = [("1", n) for n in "245"] + [(n, "3") for n in "245"]
    plan = want(links=links, adjacencies=(*ADJACENCIES, Adjacency(OSPF, "4", "east2", "10.1.4.4")))
    assert ways(plan, "10.0.0.3/32")[:2] == (Way((WEST,)), Way((third,)))


def test_routers_that_are_repaired_alike_are_each_their_own_class_and_witness():
    links = [("1", "2"), ("1", "5"), ("2", "3"), ("2", "4"), ("5", "3", 15), ("5", "4", 15)]
    plan = want([Prefix("172.16.4.0/24", "4")], links=links)
    routes, prefixes = plan.decision.routes, ("10.0.0.3/32", "10.0.0.4/32", "172.16.4.0/24")
    assert routes["10.0.0.3/32"].protection is routes["10.0.0.4/32"].protection
    assert len(set(map(plan.classes.keys.get, prefixes))) == 2
    witnesses = [planned(plan, prefix).offer.witness.destination for prefix in prefixes]
    assert witnesses == ["10.0.0.3", "10.0.0.4", "10.0.0.4"]
