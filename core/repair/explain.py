"""What each algorithm makes of a destination before one repair is chosen, for people to read."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from sidestep.core.graph import Graph, NodeNumber
from sidestep.core.model import Area
from sidestep.core.mrt.alternates import EITHER, select_alternates
from sidestep.core.mrt.proxy import attachments, proxy_alternates, proxy_hops
from sidestep.core.mrt.trees import Trees
from sidestep.core.plan import Color, NextHop, Protects, Repair
from sidestep.core.rib.local_spf import HopSet, LocalSpf, Target, only_hop
from sidestep.core.spf import UNREACHABLE, bits, costs_from

PARALLEL, NO_ALTERNATE = "parallel", "none"


class TreeExplanation(NamedTuple):
    blue: tuple[NextHop, ...]
    red: tuple[NextHop, ...]
    alternates: dict[NextHop, tuple[str, ...]]
    """RFC 7811 5.8 for each primary: the colors that will do, or else `parallel` or `none`."""


def explain_trees(spf: LocalSpf, trees: Trees | None, target: Target) -> TreeExplanation:
    """The trees towards a router of the island, or else towards the target's named proxy-node."""
    exits = [(node, extra - spf.cost[node]) for node, extra in target.exits]
    found = attachments(trees.gadag, exits) if trees else []
    if not trees or not found:
        return TreeExplanation((), (), dict.fromkeys(spf.expand(target.primary), (NO_ALTERNATE,)))
    x, y = found[0], found[-1]
    masks = dict(zip(EITHER, map(HopSet, proxy_hops(trees, x.router, y.router)), strict=True))
    for color, attachment in zip(EITHER, (x, y), strict=True):
        if attachment.router == spf.source and attachment.neighbor is not None:
            masks[color] = spf.cheapest(spf.hops_to[NodeNumber(attachment.neighbor)])
    alternates = {
        spf.next_hops[bit]: _alternates(spf, trees, x.router, y.router, masks, bit)
        for bit in bits(target.primary)
    }
    blue, red = map(spf.expand, masks.values())
    return TreeExplanation(blue, red, alternates)


def path_of(area: Area, repair: Repair, prefix: str) -> tuple[list[str], int] | None:
    """The routers on one branch of a repair, up to one that has the prefix, and the cost.

    None for a tunnel on a tree, whose way the other routers choose.
    """
    avoided = repair.failed.neighbor if repair.protects is Protects.NODE else None
    nodes = (node._replace(overloaded=True) if node.id == avoided else node for node in area.nodes)
    graph, first = Graph(replace(area, nodes=tuple(nodes))), repair.via[0]
    owners = {
        graph.index[e.node]: e.metric
        for e in area.prefixes
        if e.prefix == prefix and e.node in graph.index
    }
    if repair.color or not owners:
        return None
    path: list[int] = [graph.index[first.link.source], graph.index[first.neighbor]]
    total = graph.hop_cost(first)
    stops = [{graph.index[repair.endpoint]: 0}] if repair.endpoint else []
    for goals in (*stops, owners):
        if goals is owners and repair.link_to:
            beyond = graph.index[repair.link_to]
            total += min(
                cost for router, cost in graph.routers_before(beyond) if router == path[-1]
            )
            path.append(beyond)
        start, cost = path[-1], costs_from(graph, path[-1])
        back: list[int] = [min(goals, key=lambda goal: cost[goal] + goals[goal])]
        if cost[back[0]] >= UNREACHABLE:
            return None
        for node in back:
            earlier = (
                n for n, metric in graph.predecessors[node] if cost[n] + metric == cost[node]
            )
            usable = (n for n in earlier if (graph.transit[n] or n == start) and n not in back)
            back += islice(usable, node != start)
        path, total = path + back[-2::-1], total + cost[back[0]]
    return [graph.ids[node] for node in path if not graph.pseudonode[node]], total


def _alternates(
    spf: LocalSpf, trees: Trees, x: int, y: int, masks: dict[Color, HopSet], bit: int
) -> tuple[str, ...]:
    """On a LAN, the pseudonode is what fails (RFC 7811 7.2)."""
    neighbor, failed = (
        spf.neighbors[bit],
        spf.graph.index[spf.next_hops[bit].link.target],
    )
    clear = tuple(c for c, mask in masks.items() if mask and not mask & spf.hops_to[failed])
    if x == y != spf.source and failed in trees.view.bit:
        safe = select_alternates(trees.view, x, failed)
    else:
        safe = proxy_alternates(trees, x, y, failed)
    if colors := tuple(color for color in safe if color in clear) or clear:
        return colors
    spare = spf.hops_to[neighbor] & spf.usable & ~only_hop(bit)
    return (PARALLEL if spare else NO_ALTERNATE,)
