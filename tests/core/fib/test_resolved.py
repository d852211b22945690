"""From a database and the kernel's routes to wanted routes, with no kernel."""

from ipaddress import ip_interface, ip_network

from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.control.own_colors import OwnColors
from sidestep.core.decision import Change, DecisionProcess
from sidestep.core.fib.desired import DesiredFib
from sidestep.core.fib.failures import ActiveFailures, FailureScope, scopes_of
from sidestep.core.fib.interfaces import Address, Interface
from sidestep.core.fib.layout import MAIN_TABLE, TREES_TABLE, port_table
from sidestep.core.fib.next_hops import NextHopResolver
from sidestep.core.fib.policy import OwnerPolicy
from sidestep.core.fib.reasons import Reason
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.fib.routes import THROW, UNREACHABLE, Hop, KernelRoute, Kind, Target
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, PrefixKind, Protocol
from sidestep.core.snapshot import Adjacency, Snapshot
from sidestep.daemon.config import parse_config
from sidestep.daemon.service import wording

OSPF = Protocol.OSPFV2
RING = [("1", "2"), ("2", "3"), ("3", "4"), ("4", "5"), ("5", "1")]
EAST, WEST = Hop(11, "10.1.2.2"), Hop(12, "10.1.5.5")
EAST_TABLE, WEST_TABLE = port_table(11), port_table(12)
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


def want(prefixes=(), config="", interfaces=INTERFACES, policy=OwnerPolicy()):  # noqa: B008
    decision = study(prefixes, config)
    resolver = NextHopResolver(decision, interfaces)
    return ResolvedPlan(decision, resolver, interfaces, parse_config(config), (), policy)


def igp(prefix, hop, protocol=188, metric=20):
    return (KernelRoute(MAIN_TABLE, prefix, metric, protocol, Target(Kind.UNICAST, (hop,))),)


def verdict(plan, prefix, routes, installed=None, tables=frozenset(), **failures):
    """The links of `tables` are dead."""
    down = {table: tuple(plan.resolver.behind([table])) for table in tables}
    desired = DesiredFib(plan, ActiveFailures(tables, down, tables, **failures))
    return desired.verdict(prefix, routes, installed or {})


def entries(*arguments, **options):
    return verdict(*arguments, **options).entries


def test_a_neighbors_prefix_is_tunneled_the_other_way_round():
    wanted = want(config="[tunnel]\ndscp = 46")
    result = entries(wanted, "10.0.0.2/32", igp("10.0.0.2/32", EAST))
    assert result.keys() == {MAIN_TABLE, EAST_TABLE}
    tunnel = result[MAIN_TABLE].tunnel
    assert (tunnel.source, tunnel.dscp, result[MAIN_TABLE].source) == ("10.0.0.1", 46, "10.0.0.1")
    assert wanted.trees[f"{tunnel.destination}/32"].hops == (WEST,)
    assert entries(wanted, "0.0.0.0/0", ()) == {TREES_TABLE: UNREACHABLE}


def test_nothing_is_installed_without_an_agreeing_route_of_the_igp():
    wanted, prefix = want(), "10.0.0.2/32"
    static = igp(prefix, EAST, protocol=4, metric=0) + igp(prefix, EAST)
    for routes, reason in (
        ((), Reason.NO_ROUTE),
        (igp(prefix, WEST), Reason.OTHER_PRIMARY),
        (static, Reason.OTHER_WINS),
    ):
        assert entries(wanted, prefix, routes) == {}
        assert verdict(wanted, prefix, routes).unprotected.reason is reason


def test_a_local_failure_keeps_the_repair_until_the_prefix_is_known_to_be_lost():
    wanted, prefix = want(), "10.0.0.2/32"
    armed = entries(wanted, prefix, igp(prefix, EAST))
    failed = frozenset({EAST_TABLE})
    assert entries(wanted, prefix, (), armed, tables=failed, latest=study(links=RING[1:])) == armed
    assert entries(wanted, prefix, (), armed, tables=failed, latest=study(links=RING[2:])) == {}
    assert entries(wanted, prefix, (), armed, tables=frozenset({WEST_TABLE})) == {}


def test_after_a_second_failure_the_igps_new_route_beats_the_repair():
    wanted, failed = want(), frozenset({EAST_TABLE})

    def scope(links):
        return max(scopes_of(failed, wanted.decision, wanted.resolver, study(links=links)).values())

    assert scope(RING[1:]) is FailureScope.LINK
    assert scope(RING[2:]) is FailureScope.ROUTER
    assert scope([RING[1], *RING[3:]]) is FailureScope.WIDER

    def keeps(prefix, hop, scope):
        armed = entries(wanted, prefix, igp(prefix, EAST))
        return entries(wanted, prefix, igp(prefix, hop), armed, tables=failed, scope=scope) == armed

    link_only, round_the_router = "10.0.0.2/32", "10.0.0.3/32"
    assert [keeps(link_only, WEST, scope) for scope in FailureScope] == [True, False, False]
    assert [keeps(round_the_router, WEST, scope) for scope in FailureScope] == [True, True, False]
    assert keeps(link_only, EAST, FailureScope.WIDER)


def test_exclusions():
    by_prefix = want(config='[repair]\nexclude_prefixes = ["10.0.0.2/31"]')
    assert entries(by_prefix, "10.0.0.3/32", igp("10.0.0.3/32", EAST)) == {}
    assert entries(by_prefix, "10.0.0.4/32", igp("10.0.0.4/32", WEST)) != {}
    by_interface = want(config='[repair]\nexclude_interfaces = ["west"]')
    for prefix, hop in (("10.0.0.2/32", EAST), ("10.0.0.4/32", WEST)):
        assert entries(by_interface, prefix, igp(prefix, hop)) == {}
        assert "excluded" in wording.reason(
            verdict(by_interface, prefix, igp(prefix, hop)).unprotected
        )


NETWORK = st.builds(
    lambda bits, length: str(ip_network((172 << 24 | bits << 20, length), strict=False)),
    st.integers(0, 15),
    st.sampled_from([0, 8, 9, 10, 11, 12]),
)


@given(st.dictionaries(NETWORK, st.sampled_from(["2", "5", "static", "beaten", "withdrawn"])))
def test_a_pin_takes_exactly_the_traffic_of_the_routes_that_it_repairs(owners):
    advertisers = {"2": "2", "5": "5", "beaten": "2", "withdrawn": "2"}
    wanted = want([Prefix(p, advertisers[o]) for p, o in owners.items() if o in advertisers])
    main = {
        prefix: igp(prefix, WEST, protocol=4, metric=0) * (owner in ("static", "beaten"))
        + igp(prefix, WEST if owner == "5" else EAST) * (owner in ("2", "5", "beaten"))
        for prefix, owner in owners.items()
    }
    table = {p: t for p in owners if (t := entries(wanted, p, main[p]).get(EAST_TABLE))}
    for address in (ip_network((172 << 24 | bits << 20, 32)) for bits in range(16)):

        def longest(prefixes, address=address):
            matching = [prefix for prefix in prefixes if address.subnet_of(ip_network(prefix))]
            return max(matching, key=lambda prefix: ip_network(prefix).prefixlen, default=None)

        pinned = table.get(longest(table), THROW) != THROW
        assert pinned == (owners.get(longest(p for p in main if main[p])) == "2")


def test_a_real_prefix_in_the_color_range_is_never_swallowed():
    assert want([Prefix("198.18.7.0/24", "3")]).trees == {}
    assert want([Prefix("198.18.7.7/32", "3")]).trees["198.18.7.7/32"] == THROW
    static = igp("198.18.7.0/24", EAST, protocol=4)
    assert entries(want(), "198.18.7.0/24", static) == {TREES_TABLE: THROW}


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
    failed = resolver.behind([port_table(13)])
    unaware, aware = (study(links=kept, adjacencies=both[:1]) for kept in (links, links[1:]))
    assert NextHopResolver(unaware, INTERFACES, failed).hops == resolver.hops
    assert NextHopResolver(aware, INTERFACES, failed).tables.keys() == {EAST_TABLE}


def test_in_a_clash_the_lowest_id_keeps_its_address():
    held = [Address("198.18.0.9", ip_interface("198.18.0.9"))]
    interfaces = {"sidestep0": Interface(20, "sidestep0", own=True, addresses=held)}

    def keeps(me, others):
        own = OwnColors()
        own.update(study(colors(me, 9) + others, me=me, members=""), interfaces, parse_config(""))
        assert len(own.addresses) == 2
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


def test_a_failing_tunnel_leaves_the_kernel_and_comes_back_once_it_works():
    prefix, routes, failed = "10.0.0.2/32", igp("10.0.0.2/32", EAST), frozenset({EAST_TABLE})
    armed = entries(want(), prefix, routes)
    failing = frozenset({armed[MAIN_TABLE].tunnel.destination})
    result = verdict(want(), prefix, routes, failing=failing)
    assert (result.entries, result.withheld) == ({EAST_TABLE: THROW}, armed)
    assert result.unprotected.reason is Reason.TUNNEL_FAILS
    assert entries(want(), prefix, (), result.entries | result.withheld, failed) == armed


def test_a_repair_in_doubt_gives_way_to_the_live_half_of_an_equal_cost_route():
    plan, prefix, failed = want(), "10.0.0.2/32", frozenset({EAST_TABLE})
    armed = entries(plan, prefix, igp(prefix, EAST))
    both = (igp(prefix, EAST)[0]._replace(target=Target(Kind.UNICAST, (EAST, WEST))),)
    pinned = entries(plan, prefix, both, armed, failed, scope=FailureScope.WIDER)
    assert pinned[EAST_TABLE] == Target(Kind.UNICAST, (WEST,))


def test_a_silent_witness_counts_only_once_the_igp_has_a_way_round():
    plan, prefix, failed = want(), "10.0.0.3/32", frozenset({EAST_TABLE})
    assert [p.destination for p in plan.paths[EAST_TABLE] if not p.tunnel] == ["10.0.0.3"]
    armed, failing = entries(plan, prefix, igp(prefix, EAST)), frozenset({"10.0.0.3"})
    assert entries(plan, prefix, igp(prefix, EAST), armed, failed, failing=failing) == armed
    assert (
        entries(plan, prefix, igp(prefix, WEST), armed, failed, failing=failing)[EAST_TABLE]
        == THROW
    )


def test_a_repair_over_a_dead_link_is_no_repair():
    plan, prefix = want(), "10.0.0.3/32"
    armed = entries(plan, prefix, igp(prefix, EAST))
    both = frozenset({EAST_TABLE, WEST_TABLE})
    assert entries(plan, prefix, igp(prefix, EAST), armed, both)[EAST_TABLE] == THROW


def test_no_tunnel_gets_round_the_owners_nat():
    prefix, routes = "10.0.0.2/32", igp("10.0.0.2/32", EAST)
    both = want(policy=OwnerPolicy(unlike_tunnel=frozenset({"east", "west"}), unlike_place="nat"))
    assert verdict(both, prefix, routes)[:2] == ({}, (Reason.OWNER_POLICY, "nat"))
    assert entries(both, "10.0.0.3/32", igp("10.0.0.3/32", EAST))
    assert entries(want(policy=OwnerPolicy(unlike_tunnel=frozenset({"east"}))), prefix, routes)


def test_with_no_loopback_a_tunnel_takes_the_address_of_the_link_that_it_leaves_by():
    interfaces = {name: interface for name, interface in INTERFACES.items() if name != "lo"}
    for index, name, address in ((11, "east", "10.1.2.1"), (12, "west", "10.1.5.1")):
        own = Address(address, ip_interface(f"{address}/24"))
        interfaces[name] = Interface(index, name, addresses=[own])
    standby = entries(want(interfaces=interfaces), "10.0.0.2/32", igp("10.0.0.2/32", EAST))[
        MAIN_TABLE
    ]
    assert (standby.tunnel.source, standby.source) == ("10.1.5.1", "10.1.5.1")


def test_a_repair_by_several_hops_keeps_to_those_that_the_igp_still_uses():
    third = Hop(13, "10.1.4.4")
    links = [("1", n) for n in "245"] + [(n, "3") for n in "245"]
    adjacencies = *ADJACENCIES, Adjacency(OSPF, "4", "east2", third.gateway)
    decision = study(links=links, adjacencies=adjacencies)
    plan = ResolvedPlan(
        decision, NextHopResolver(decision, INTERFACES), INTERFACES, parse_config(""), ()
    )

    def route(*hops):
        return (KernelRoute(MAIN_TABLE, "10.0.0.3/32", 20, 188, Target(Kind.UNICAST, hops)),)

    armed = entries(plan, "10.0.0.3/32", route(EAST, WEST, third))
    assert armed[EAST_TABLE].hops == (WEST, third)
    pinned = entries(plan, "10.0.0.3/32", route(third), armed, frozenset({EAST_TABLE}))
    assert pinned[EAST_TABLE].hops == (third,)


def test_routers_that_are_repaired_alike_are_each_their_own_witness():
    links = [("1", "2"), ("1", "5"), ("2", "3"), ("2", "4"), ("5", "3", 15), ("5", "4", 15)]
    decision = study([Prefix("172.16.4.0/24", "4")], links=links)
    assert decision.routes["10.0.0.3/32"].protection is decision.routes["10.0.0.4/32"].protection
    plan = ResolvedPlan(
        decision, NextHopResolver(decision, INTERFACES), INTERFACES, parse_config(""), ()
    )
    assert {"10.0.0.3", "10.0.0.4"} <= {path.destination for path in plan.paths[EAST_TABLE]}

    def gives_way(prefix):
        armed, failed = entries(plan, prefix, igp(prefix, EAST)), frozenset({EAST_TABLE})
        result = entries(plan, prefix, igp(prefix, WEST), armed, failed, failing={"10.0.0.4"})
        return result[EAST_TABLE] == THROW

    assert [gives_way(p) for p in ("10.0.0.3/32", "10.0.0.4/32", "172.16.4.0/24")] == [0, 1, 1]
