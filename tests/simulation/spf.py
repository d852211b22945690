"""OSPF's routing table (RFC 2328 16.1 and 16.2), written apart from sidestep's own."""

from heapq import heappop, heappush
from typing import NamedTuple

from sidestep.core.model import PrefixKind


class Lsa(NamedTuple):
    """All that one router says in one area, with the LANs that it is designated for."""

    nodes: tuple
    links: tuple
    prefixes: tuple


class Route(NamedTuple):
    inter_area: bool
    cost: int
    area: int
    hops: frozenset
    """Each is the router's own address on a link, and the neighbor's ID. Empty if attached."""


def routing_table(router, lsas_by_area):
    trees = {area: _tree(router, lsas) for area, lsas in lsas_by_area.items()}
    on_backbone = len(trees.get(0, ())) > 1
    table, own = {}, set()
    for area, lsas in lsas_by_area.items():
        for prefix, node, metric, kind, _ in (entry for lsa in lsas for entry in lsa.prefixes):
            inter_area = kind is PrefixKind.INTER
            ignored = inter_area and (node == router or (area and on_backbone))
            if ignored or node not in trees[area]:
                continue
            cost, hops = trees[area][node]
            route, best = Route(inter_area, cost + metric, area, hops), table.get(prefix)
            if node == router or any(not neighbor for _, neighbor in hops):
                own.add(prefix)
            if best is None or route[:2] < best[:2]:
                table[prefix] = route
            elif route[:2] == best[:2]:
                table[prefix] = best._replace(hops=best.hops | hops)
    return table | {prefix: table[prefix]._replace(hops=frozenset()) for prefix in own}


def _tree(router, lsas):
    """The cost of each node that is reached, and the first hops to it."""
    links = {}
    for lsa in lsas:
        for link in lsa.links:
            links.setdefault(link.source, []).append(link)
    ends = {link[:2] for own in links.values() for link in own}
    tree, done = {router: (0, frozenset())}, set()
    waiting = [(0, True, router)]
    while waiting:
        cost, _, node = heappop(waiting)
        if node in done:
            continue
        done.add(node)
        for _, target, metric, address, *_ in links.get(node, ()):
            if (target, node) not in ends or target in done:
                continue
            is_router = not target.startswith("lan:")
            hops = tree[node][1]
            if node == router:
                hops = frozenset({(address, target * is_router)})
            elif node.startswith("lan:"):
                hops = frozenset((own, neighbor or target) for own, neighbor in hops)
            if target not in tree or cost + metric < tree[target][0]:
                tree[target] = cost + metric, hops
                heappush(waiting, (cost + metric, is_router, target))
            elif cost + metric == tree[target][0]:
                tree[target] = cost + metric, tree[target][1] | hops
    return tree
