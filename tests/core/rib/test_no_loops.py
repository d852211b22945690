"""OSPF networks in which border routers disagree with their neighbors: no repair may loop."""

from dataclasses import replace
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.core.model import (
    Area,
    AreaKey,
    BoundarySummary,
    Database,
    Node,
    Prefix,
    PrefixKind,
    Protocol,
)
from sidestep.core.planner import Planner
from sidestep.core.simulator import Simulator
from tests.networks import random_links

EXTERNAL = PrefixKind.EXTERNAL_1, PrefixKind.EXTERNAL_2


def tangled_ospf(random):
    """Border routers in up to three areas, with anycast and externals from anywhere."""
    backbone = [str(number) for number in range(1, 6)]
    groups = [backbone] + [
        random.sample(backbone, random.randint(2, 3)) + [f"{n}{k}" for k in range(4)]
        for n in (1, 2)
    ]
    everyone = sorted({router for group in groups for router in group})
    externals = []
    for number in range(3):
        kind = random.choice(EXTERNAL)
        for router in random.sample(everyone, random.randint(1, 3)):
            externals.append(Prefix(f"192.0.{number}.0/24", router, random.randint(1, 2), kind))
    areas = []
    for number, routers in enumerate(groups):
        key = AreaKey(Protocol.OSPFV2, f"0.0.0.{number}")
        lans, links = random_links(random, random.sample(routers, len(routers)), name=f"9{number}")
        prefixes = [Prefix(f"10.{number}.0.{router}/32", router, 1) for router in routers]
        prefixes += [Prefix(f"10.{number}.{lan.id[-1]}.128/25", lan.id) for lan in lans]
        for anycast in random.sample(range(4), 3):
            prefixes.append(
                Prefix(f"10.9.{anycast}.0/24", random.choice(routers), random.randint(0, 9))
            )
        areas.append(Area.of(key, [*map(Node, routers), *lans], links, prefixes + externals))
    database = Database.of(areas)
    for _ in range(2):  # into the backbone, and from there into the other areas
        database = with_summaries(areas, database, {entry.node for entry in externals})
    return database


def with_summaries(areas, database, boundary_routers):
    """Each border router announces its routes into the areas that they do not lead through."""
    prefixes = {area.key: [] for area in areas}
    boundaries = {area.key: [] for area in areas}
    marks = {router: f"172.16.0.{router}/32" for router in boundary_routers}
    probed = Database.of(
        replace(
            area,
            prefixes=(
                *(entry for entry in area.prefixes if entry.kind not in EXTERNAL),
                *(Prefix(marks[node.id], node.id) for node in area.nodes if node.id in marks),
                *(
                    Prefix(marks[to], by, cost, PrefixKind.INTER)
                    for by, to, cost in area.boundaries
                ),
            ),
        )
        for area in database.areas
    )
    planner = Planner()
    for border in (node.id for node in areas[0].nodes if not node.pseudonode):
        plan = planner.plan(probed, border, methods=())
        routes = {
            prefix: (cost, {hop.area for hop in protection.primary})
            for prefix, (cost, protection) in plan.routes.items()
        }
        for area in probed.areas:
            lans = {link.target: link.metric for link in area.links if link.source == border}
            for prefix, node, metric, kind, _ in area.prefixes:
                if kind is PrefixKind.INTRA and (
                    node == border or ("/25" in prefix and node in lans)
                ):
                    routes[prefix] = metric + lans.get(node, 0), {area.key}
        for area in plan.areas if len(plan.areas) > 1 else ():
            for prefix, (cost, through) in routes.items():
                if area.key in through:
                    continue
                if prefix in marks.values():
                    boundaries[area.key].append(BoundarySummary(border, prefix[9:-3], cost))
                else:
                    prefixes[area.key].append(Prefix(prefix, border, cost, PrefixKind.INTER))
    return Database.of(
        Area.of(a.key, a.nodes, a.links, [*a.prefixes, *prefixes[a.key]], boundaries[a.key])
        for a in areas
    )


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_nothing_loops(seed):
    total = Simulator(tangled_ospf(Random(seed))).verify().score.total
    assert total.cases
    assert total.looped == total.looped_unrepairable == 0
