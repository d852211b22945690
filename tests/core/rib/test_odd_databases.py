"""A database in mid-change, or from a faulty router, still gives a well-formed plan."""

import json
from random import Random

from hypothesis import example, given

from sidestep.core.model import (
    Area,
    AreaKey,
    BoundarySummary,
    Database,
    Link,
    Node,
    Prefix,
    PrefixKind,
    Protocol,
)
from sidestep.core.plan import CONFIGURABLE_METHODS, Options
from sidestep.core.planner import Planner
from sidestep.daemon.cli.compute.as_json import router_json
from tests.networks import random_members, seeded

KEYS = [
    *(AreaKey(Protocol.OSPFV2, f"0.0.0.{number}") for number in range(3)),
    AreaKey(Protocol.ISIS, "level-1"),
    AreaKey(Protocol.ISIS, "level-2"),
    AreaKey(Protocol.ISIS, "level-2", "ipv6"),
]
METRICS = [1] * 12 + [0, 0, 2, 2, 3, 0xFFFF, 0xFFFFFE, 0xFFFFFF]
PREFIXES = ["0.0.0.0/0", "::/0", "10.0.0.0/8", "10.0.0.0/24", "10.0.0.1/32", "fd00::/8"]
ADDRESSES = ["", "", "10.0.0.1", "10.0.0.2", "fd00::1"]


def odd_area(random, key):
    pick, names = random.choice, [*"123456", "L1", "L2"]
    nodes = [
        Node(name, "", name[0] == "L", random.random() < 0.1, random.random() < 0.3)
        for name in random.sample(names, 7)
    ]
    links = []
    for _ in range(random.randint(3, 16)):
        a, b = pick(names), pick(names)
        virtual = key == KEYS[0] and random.random() < 0.1
        ends = [(a, b), (b, a)][: pick([1] + [2] * 9)]
        links += [Link(*pair, pick(METRICS), pick(ADDRESSES), virtual=virtual) for pair in ends]
    prefixes = [
        Prefix(pick(PREFIXES), pick(names), pick(METRICS), pick([*PrefixKind]), pick(ADDRESSES))
        for _ in range(8)
    ]
    summaries = [BoundarySummary(pick(names), pick(names), pick(METRICS)) for _ in range(3)]
    return Area.of(key, nodes, links, prefixes, summaries)


def odd_case(random: Random):
    database = Database.of(
        odd_area(random, key) for key in random.sample(KEYS, random.randint(1, 3))
    )
    methods = tuple(random.sample(CONFIGURABLE_METHODS, random.randint(1, 5)))
    return database, Options(
        methods, members=random.choice([None, random_members(random, database)])
    )


@given(seeded(odd_case))
@example(odd_case(Random(12)))  # a LAN that leads to no router
@example(odd_case(Random(132)))  # a LAN that advertises an external
def test_every_primary_has_one_repair_or_one_reason(case):
    database, options = case
    planner = Planner(options)
    for router in database.routers():
        plan = planner.plan(database, router)
        adjacencies = {hop for area in plan.areas for hop in area.next_hops}
        areas = {area.key: area for area in plan.areas}
        routes = [route for area in plan.areas for route in area.destinations.values()]
        for _, protection in [*routes, *plan.routes.values()]:
            covered = [each.failed for each in protection.repairs + protection.gaps]
            assert protection.primary
            assert sorted(covered) == sorted(protection.primary)
            for repair in protection.repairs + protection.lan_repairs + protection.link_repairs:
                assert repair.via
                assert set(repair.via) <= adjacencies - {repair.failed}
                if repair.endpoint:
                    area = areas[repair.via[0].area]
                    assert repair.via == area.towards(repair.endpoint, repair.color)
        assert json.dumps(router_json(planner, database, router))
