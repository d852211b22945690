"""Small random networks with all that real ones have, for property tests."""

from dataclasses import replace
from random import Random

import networkx as nx
from hypothesis import strategies as st

from sidestep.core.graph import Graph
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
from sidestep.core.spf import UNREACHABLE, costs_from

LEVEL_2 = AreaKey(Protocol.ISIS, "level-2")


def random_links(random, routers, *, name="9"):
    """A connected mesh with parallel links and asymmetric metrics, as (pseudonodes, links)."""
    top = random.choice([1, 3, 10])
    asymmetric = random.random() < 0.5
    pairs = [(routers[i], random.choice(routers[:i])) for i in range(1, len(routers))]
    pairs += [random.sample(routers, 2) for _ in range(random.randint(0, len(routers)))]
    links = []
    for a, b in pairs:
        metric = random.randint(1, top)
        links += [Link(a, b, metric), Link(b, a, random.randint(1, top) if asymmetric else metric)]
    pseudonodes = []
    for number in range(random.choice([0, 1, 1, 2, 3])):
        lan = Node(f"{name}0{number}", pseudonode=True)
        pseudonodes.append(lan)
        for router in random.sample(routers, random.randint(2, min(4, len(routers)))):
            links += [Link(router, lan.id, random.randint(1, top)), Link(lan.id, router, 0)]
    if pseudonodes:
        # Let the LANs stand in for some links, or they would never be the only way.
        for _ in range(random.randint(0, 2)):
            doomed = set(random.choice(pairs))
            left = [link for link in links if {link.source, link.target} != doomed]
            network = nx.Graph([link[:2] for link in left])
            if doomed <= set(network) and nx.is_connected(network):
                links = left
    return pseudonodes, links


def random_area(random, *, most=10, overload=True):
    routers = [str(number) for number in range(1, random.randint(3, most) + 1)]
    random.shuffle(routers)
    pseudonodes, links = random_links(random, routers)
    share = random.choice([0, 0, 0.2]) if overload else 0
    nodes = [Node(router, overloaded=random.random() < share) for router in routers]
    prefixes = [Prefix(f"10.0.0.{router}/32", router, 1) for router in routers]
    for number in range(random.randint(0, 3)):
        for router in random.sample(routers, random.randint(2, 3)):
            prefixes.append(Prefix(f"10.1.{number}.0/24", router, random.randint(0, 12)))
    return Area.of(LEVEL_2, nodes + pseudonodes, links, prefixes)


def random_externals(random):
    """One OSPF area whose prefixes overlap, lie on LANs, or are offered in several ways at once."""
    area = random_area(random, overload=False)
    routers = [node.id for node in area.nodes if not node.pseudonode]
    lans = [node.id for node in area.nodes if node.pseudonode]
    prefixes = [Prefix(f"10.9.{number}.0/24", lan) for number, lan in enumerate(lans)]
    kinds = [PrefixKind.INTRA, PrefixKind.EXTERNAL_1, PrefixKind.EXTERNAL_2]
    for prefix in ("0.0.0.0/0", "192.0.2.0/24", "192.0.2.128/25"):
        for router in random.sample(routers, random.randint(1, 3)):
            prefixes.append(Prefix(prefix, router, random.randint(1, 3), random.choice(kinds)))
    key = AreaKey(Protocol.OSPFV2, "0.0.0.0")
    return Database.of([Area.of(key, area.nodes, area.links, prefixes)])


def random_drained(random):
    """One area in which some links are costed out, in one direction or both, or are one-way."""
    area = random_area(random, overload=False)
    lans = {node.id for node in area.nodes if node.pseudonode}
    links = [
        link._replace(metric=0xFFFFFE)
        if link.source not in lans and random.random() < 0.1
        else link
        for link in area.links
        if random.random() > 0.03
    ]
    return Database.of([Area.of(area.key, area.nodes, links, area.prefixes)])


def _hierarchy(random, key_of):
    """A backbone and two areas, each of which shares one or two border routers with it."""
    backbone = [str(number) for number in range(1, random.randint(4, 6) + 1)]
    spare = random.sample(backbone, 4)
    borders = [spare[: random.randint(1, 2)], spare[2 : random.randint(3, 4)]]
    inner = [[f"{area}{n}" for n in range(random.randint(2, 4))] for area in (1, 2)]
    areas = []
    for number, (own, shared) in enumerate(zip([backbone, *inner], [[], *borders], strict=True)):
        routers = random.sample(own + shared, len(own + shared))
        lans, links = random_links(random, routers, name=f"9{number}")
        prefixes = [Prefix(f"10.{number}.0.{router}/32", router, 1) for router in own]
        prefixes += [Prefix(f"10.{number}.1.0/24", r, 3) for r in random.sample(own, 2)]
        areas.append(Area.of(key_of(number), [*map(Node, routers), *lans], links, prefixes))
    return areas, borders


def _reach(area, router):
    """A router's cost to each node and each prefix of an area."""
    graph = Graph(area)
    costs = dict(zip(graph.ids, costs_from(graph, graph.index[router]), strict=True))
    for prefix, node, metric, *_ in area.prefixes:
        costs[prefix] = min(costs[node] + metric, costs.get(prefix, UNREACHABLE))
    return {name: cost for name, cost in costs.items() if cost < UNREACHABLE}


def random_ospf(random):
    """Three areas with the summaries that their border routers would make, and an external."""
    areas, borders = _hierarchy(random, lambda n: AreaKey(Protocol.OSPFV2, f"0.0.0.{n}"))
    kind = random.choice([PrefixKind.EXTERNAL_1, PrefixKind.EXTERNAL_2])
    external = Prefix(random.choice(["0.0.0.0/0", "192.0.2.0/24"]), "10", 5, kind)
    summaries = [[], [], []]

    def announce(number, border, costs):
        wanted = [name for name in costs if "/" in name or name == external.node]
        summaries[number] += [(border, name, costs[name]) for name in wanted]

    for number, routers in enumerate(borders, 1):
        for border in routers:
            announce(0, border, _reach(areas[number], border))
    for number, routers in enumerate(borders, 1):
        for border in routers:
            costs, own = _reach(areas[0], border), _reach(areas[number], border)
            for other, name, metric in summaries[0]:
                if other in costs and name not in own:
                    costs[name] = min(costs[other] + metric, costs.get(name, UNREACHABLE))
            announce(number, border, costs)
    return Database.of(
        Area.of(
            area.key,
            area.nodes,
            area.links,
            [*area.prefixes, external]
            + [Prefix(name, by, cost, PrefixKind.INTER) for by, name, cost in own if "/" in name],
            [BoundarySummary(*summary) for summary in own if "/" not in summary[1]],
        )
        for area, own in zip(areas, summaries, strict=True)
    )


def random_isis(random):
    """Two level-1 areas that reach the rest by the attached bit, and by a few leaked routes."""
    level_1 = AreaKey(Protocol.ISIS, "level-1")
    (backbone, *areas), borders = _hierarchy(random, lambda n: level_1 if n else LEVEL_2)
    nodes, links, prefixes, copied = [], [], [], []
    for area, routers in zip(areas, borders, strict=True):
        nodes += [node._replace(attached=node.id in routers) for node in area.nodes]
        links += area.links
        prefixes += area.prefixes
        leaked = random.choice([None, *(entry.prefix for entry in backbone.prefixes)])
        for border in routers:
            costs = _reach(area, border)
            copied += [Prefix(name, border, costs[name]) for name in costs if "/" in name]
            if cost := _reach(backbone, border).get(leaked):
                prefixes.append(Prefix(leaked, border, cost, PrefixKind.INTER))
    backbone = replace(backbone, prefixes=tuple(sorted({*backbone.prefixes, *copied})))
    return Database.of([backbone, Area.of(level_1, nodes, links, prefixes)])


def random_members(random, database):
    """A partial deployment."""
    share = random.choice([0.5, 0.7, 0.9])
    chosen = frozenset(router for router in database.routers() if random.random() < share)
    return {area.key: chosen & {node.id for node in area.nodes} for area in database.areas}


def seeded(build, **options):
    """A Hypothesis strategy for what `build` makes of a random generator."""
    return st.integers(0, 2**32).map(lambda seed: build(Random(seed), **options))


def database_of(text):
    """A plain topology from words such as `a-b` and `a-b:5`; the metric is 1 unless given."""
    links = []
    for word in text.split():
        ends, _, metric = word.partition(":")
        links.append((*ends.split("-"), int(metric or 1)))
    return Database.from_links(links)
