"""The forwarding model: LANs, longest matches, tunnels and partial deployment."""

from dataclasses import replace
from functools import partial
from itertools import permutations
from random import Random

import pytest

from sidestep.core.errors import InputError
from sidestep.core.model import Area, AreaKey, Database, Link, Node, Prefix, PrefixKind, Protocol
from sidestep.core.plan import Method, Options, Protection, Protects, Repair, Route
from sidestep.core.planner import Planner
from sidestep.core.simulator import Failure, Kind, Outcome, Simulator
from sidestep.core.simulator.results import NOT_DEPLOYED, TUNNEL_CUT
from tests.core.sketch import area, at
from tests.networks import (
    LEVEL_2,
    database_of,
    random_area,
    random_drained,
    random_isis,
    random_ospf,
)

RING = database_of("1-2 2-3 3-4 4-5 5-6 6-1")


def area_of(text, key=LEVEL_2, prefixes=(), lan="", attached=""):
    plain = database_of(text).areas[0]
    nodes = {n: Node(n, attached=n in attached) for n in [*(n.id for n in plain.nodes), *lan]}
    links = [link for r in lan for link in (Link(r, "lan", 1), Link("lan", r, 0))]
    lans = [Node("lan", pseudonode=True)] if lan else []
    return Area.of(key, [*nodes.values(), *lans], [*plain.links, *links], prefixes)


def routes(simulator, *arguments):
    return ["".join(journey.routers) for journey in simulator.paths(*arguments)]


def test_every_equal_cost_branch_is_followed():
    assert routes(Simulator(RING), "1", "4") == ["1234", "1654"]


def test_a_tunnel_follows_its_tree_and_has_no_backup_but_the_forwarder():
    simulator = Simulator(RING, Options((Method.MRT,)), backtracking=False)
    cut = simulator.network.links("1", "2")
    (journey,) = simulator.paths("6", "2", cut)
    assert "".join(journey.routers) == "6165432"
    assert [step.color is not None for step in journey.steps] == [False] + [True] * 5
    assert journey.steps[1].repair.method is Method.MRT
    (journey,) = simulator.paths("1", "2", cut + simulator.network.links("4", "3"))
    assert (journey.routers[-1], journey.outcome) == ("4", Outcome.DROPPED)
    assert journey.reason == TUNNEL_CUT


def test_a_router_without_sidestep_has_only_its_primaries():
    simulator = Simulator(RING, Options(members={RING.areas[0].key: frozenset("23456")}))
    cut = simulator.network.links("1", "2")
    assert simulator.paths("1", "3", cut)[0].reason == NOT_DEPLOYED
    assert routes(simulator, "1", "4", cut) == ["1654"]


@pytest.mark.parametrize(
    ("failures", "route"),
    [
        ([Failure(Kind.PORT, ("s", "lan"))], "sxt"),
        ([Failure(Kind.LAN, ("lan",))], "sxt"),
        ([Failure(Kind.PORT, ("a", "lan"))], "sbt"),
        ([Failure(Kind.ROUTER, ("a",))], "sbt"),
        ([Failure(Kind.ROUTER, ("a",)), Failure(Kind.PORT, ("b", "lan"))], "sxt"),
    ],
    ids=["own port", "whole LAN", "neighbor's port", "neighbor", "all neighbors"],
)
def test_a_lan_repair_is_used_only_while_some_neighbor_there_answers(failures, route):
    database = Database.of([area_of("a-t b-t:2 s-x:5 x-t:5", lan="sab")])

    def plan_of(router):
        plan = Planner().plan(database, router)
        if router != "s":
            return plan
        a, b, x = plan.areas[0].next_hops
        off_lan, on_lan = (Repair(a, Method.LFA, Protects.NODE, (via,)) for via in (x, b))
        destinations = {"t": Route(2, Protection((a,), (off_lan,), (), (on_lan,)))}
        return replace(plan, areas=(replace(plan.areas[0], destinations=destinations),))

    assert routes(Simulator(database, plan_of=plan_of), "s", "t", failures) == [route]


def test_one_of_two_parallel_links_fails_alone():
    simulator = Simulator(database_of("a-b a-b:4"))
    cheap, dear = simulator.network.links("a", "b")
    assert simulator.network.describe(dear) == "link a - b #2"
    assert [journey.cost for journey in simulator.paths("a", "b", [cheap])] == [4]
    assert simulator.paths("a", "b", [cheap, dear])[0].outcome is Outcome.DROPPED


def test_an_address_takes_the_longest_match():
    prefixes = [Prefix("0.0.0.0/0", "a"), Prefix("10.0.0.0/8", "b"), Prefix("10.1.0.0/16", "c")]
    simulator = Simulator(Database.of([area_of("s-a s-b b-c", prefixes=prefixes)]))
    found = [routes(simulator, "s", address) for address in ("8.8.8.8", "10.2.0.1", "10.1.0.1")]
    assert found == [["sa"], ["sb"], ["sbc"]]
    with pytest.raises(InputError, match="no prefix in the database covers 2001:db8::1"):
        simulator.paths("s", "2001:db8::1")


def test_level_1_routers_reach_level_2_by_default_and_the_levels_share_a_wire():
    level_1 = area_of("s-a s-b:3 a-b", AreaKey(Protocol.ISIS, "level-1"), attached="ab")
    level_2 = area_of("a-b a-t b-t", prefixes=[Prefix("10.0.0.0/24", "t")])
    simulator = Simulator(Database.of([level_1, level_2]))
    assert routes(simulator, "s", "10.0.0.1") == ["sat"]
    assert routes(simulator, "s", "10.0.0.1", [simulator.network.router("a")]) == ["sbt"]
    assert len(simulator.network.links("a", "b")) == 1


def test_no_path_is_pieced_together_from_two_topologies():
    prefix = "2001:db8::/64"
    standard = area_of("s-a s-b", prefixes=[Prefix(prefix, "a")])
    ipv6 = area_of("b-c", LEVEL_2._replace(topology="ipv6"), [Prefix(prefix, "c")])
    total = Simulator(Database.of([standard, ipv6])).verify().score.total
    assert total.cases > total.repairable == total.delivered


def test_no_repair_is_owed_by_a_path_that_ospf_would_not_take():
    backbone = area_of("a-b", AreaKey(Protocol.OSPFV2, "0.0.0.0"), [Prefix("10.0.0.0/24", "b")])
    summaries = [Prefix("10.0.0.0/24", r, 1, PrefixKind.INTER) for r in "ab"]
    other = area_of("a-x x-b:5", AreaKey(Protocol.OSPFV2, "0.0.0.1"), summaries)
    result = Simulator(Database.of([backbone, other]), Options((Method.LFA,))).verify()
    assert result.unrepairable[Failure(Kind.LINK, ("a", "b"), 0, backbone.key)] == 2 + 2


@pytest.mark.parametrize(("address", "owed"), [("", 1), ("10.9.0.1", 0)])
def test_an_unused_advertiser_is_a_way_out_unless_it_names_a_forwarding_address(address, owed):
    """The address may be that of the very router that has died."""
    prefixes = [
        Prefix("10.9.0.0/24", "lan"),
        Prefix("0.0.0.0/0", "a", 1, PrefixKind.EXTERNAL_1),
        Prefix("0.0.0.0/0", "b", 1, PrefixKind.EXTERNAL_2, address),
    ]
    area = area_of("a-x", AreaKey(Protocol.OSPFV2, "0.0.0.0"), prefixes, lan="sab")
    result = Simulator(Database.of([area])).verify()
    assert result.passed
    assert result.score.routers.repairable == owed


def test_a_costed_out_link_makes_no_case_repairable():
    area = area_of("a-b b-c a-c:65535", AreaKey(Protocol.OSPFV2, "0.0.0.0"))
    result = Simulator(Database.of([area])).verify()
    assert result.passed
    assert result.score.total.repairable == result.score.total.delivered < result.score.total.cases


def test_an_advertiser_is_no_way_out_when_its_forwarding_address_is_cut_off():
    prefixes = at("g", prefix="10.9.0.0/24"), at("x", 20, "external-2", via="10.9.0.9")
    database = Database.of([area("0.0.0.0", "s-x x-f f-g s-a a-x", *prefixes)])
    result = Simulator(database).verify()
    assert result.passed and result.score.total.repairable


@pytest.mark.parametrize(("prefix", "owed"), [("2001:db8::/64", False), ("192.0.2.0/24", True)])
def test_a_router_with_the_ipv6_topology_is_no_way_round_for_ipv6_in_the_other(prefix, owed):
    """Routers s and t have one topology. Router b would route IPv6 by the second, which lacks t."""
    standard = area_of("s-a:2 a-t:2 s-b:2 b-t:3", prefixes=[Prefix(prefix, "t")])
    ipv6 = area_of("a-b", LEVEL_2._replace(topology="ipv6"), [Prefix("2001:db8::/64", "a")])
    simulator = Simulator(Database.of([standard, ipv6]))
    result, dead = simulator.verify(), simulator.network.router("a")
    assert result.passed
    assert (dead not in result.unrepairable) == owed
    assert (simulator.paths("s", prefix, [dead])[0].outcome is Outcome.DELIVERED) == owed


@pytest.mark.parametrize("build", [random_area, random_drained, random_ospf, random_isis])
@pytest.mark.parametrize("seed", range(3))
def test_journeys_that_spare_plans_are_those_that_read_them_all(build, seed):
    made = build(random := Random(seed))
    database = made if isinstance(made, Database) else Database.of([made])
    sparing = Simulator(database)
    reading = Simulator(database, plan_of=partial(Planner().plan, database))
    for ends in permutations(database.routers(), 2):
        failures = random.sample(sparing.network.failures, random.randint(0, 2))
        assert sparing.paths(*ends, failures) == reading.paths(*ends, failures)


def test_a_packet_round_a_ring_reads_few_plans():
    simulator = Simulator(Database.from_links((str(n), str((n + 1) % 200), 1) for n in range(200)))
    (journey,) = simulator.paths("0", "90", simulator.network.links("80", "81"))
    assert (journey.outcome, len(journey.steps)) == (Outcome.DELIVERED, 80 + 190)
    assert len(simulator.tables) <= 3
