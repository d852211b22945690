"""Named proxy-nodes (RFC 7811 5.9): blue and red paths to what hangs off the island.

A multihomed prefix, or a router outside the island, is attached to the two island routers that
reach it most cheaply without coming back in. Blue leads to the one with the lower ID, X, and red to
the other, Y. To keep the two paths apart, each may follow either tree towards its router.
"""

from __future__ import annotations

from collections.abc import Iterable
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from sidestep.core.mrt.alternates import BLUE, EITHER, NEITHER, RED, Colors, avoiding_node
from sidestep.core.mrt.gadag import Gadag
from sidestep.core.mrt.trees import Order, Trees, View
from sidestep.core.plan import Color


class Attachment(NamedTuple):
    cost: int
    router: int
    neighbor: int | None = None
    """The loop-free island neighbor that it hands traffic to, unless it is an advertiser."""


def attachments(gadag: Gadag, advertisers: Iterable[tuple[int, int]]) -> list[Attachment]:
    """The one or two attachment routers, by ID, of what some nodes advertise at some metrics.

    One search backwards from the advertisers marks the nodes that have a shortest path through
    the island, which is what Figure 27 finds with one search from each island neighbor.
    """
    graph = gadag.island.graph
    best: dict[int, Attachment] = {}

    def inside(node: int) -> bool:
        return node in gadag and not graph.pseudonode[node]

    def offer(found: Attachment) -> None:
        if found.router not in best or found.cost < best[found.router].cost:
            best[found.router] = found

    # Of equal entries, one whose path hits the island comes first, and so marks the node.
    heap = [(metric, graph.pseudonode[n], not inside(n), n, True) for n, metric in advertisers]
    heapify(heap)
    for metric, _, _, node, _ in sorted(heap):
        for router, port in graph.predecessors[node] if graph.pseudonode[node] else [(node, 0)]:
            if inside(router):
                offer(Attachment(metric + port, router))
    clear_entries, settled = sum(entry[2] for entry in heap), set()
    while clear_entries:
        cost, _, clear, node, advertises = heappop(heap)
        clear_entries -= clear
        if node in settled:
            continue
        settled.add(node)
        if not (advertises or graph.transit[node]):
            continue
        if clear and not graph.pseudonode[node]:
            for router, metric in graph.routers_before(node):
                if inside(router):
                    offer(Attachment(cost + metric, router, node))
        for before, metric in graph.predecessors[node]:
            if before not in settled:
                stays_clear = clear and not inside(before)
                clear_entries += stays_clear
                heappush(
                    heap, (cost + metric, graph.pseudonode[before], stays_clear, before, False)
                )
    cheapest = sorted(best.values(), key=lambda found: found[:2])[:2]
    return sorted(cheapest, key=lambda found: found.router)


_STRAIGHT = Color.BLUE, Color.RED
_CROSSED = Color.RED, Color.BLUE
_ALL_BLUE = Color.BLUE, Color.BLUE
_ALL_RED = Color.RED, Color.RED

# Figure 28: the trees to follow to X and to Y, by where their order proxies stand. BOTH here is the
# computing node's local root. In all the other cases the one earlier in the total order takes blue.
_TREES = {
    (Order.BOTH, Order.BOTH): _STRAIGHT,
    (Order.BOTH, Order.LOWER): _STRAIGHT,
    (Order.BOTH, Order.HIGHER): _CROSSED,
    (Order.BOTH, Order.UNORDERED): _ALL_RED,
    (Order.LOWER, Order.BOTH): _CROSSED,
    (Order.LOWER, Order.HIGHER): _CROSSED,
    (Order.LOWER, Order.UNORDERED): _ALL_RED,
    (Order.HIGHER, Order.BOTH): _STRAIGHT,
    (Order.HIGHER, Order.LOWER): _STRAIGHT,
    (Order.HIGHER, Order.UNORDERED): _ALL_BLUE,
    (Order.UNORDERED, Order.BOTH): _ALL_RED,
    (Order.UNORDERED, Order.LOWER): _ALL_RED,
    (Order.UNORDERED, Order.HIGHER): _ALL_BLUE,
}


def trees_to_follow(view: View, x: int, y: int) -> tuple[Color, Color]:
    """The tree that a proxy-node's blue path takes to X, and the one its red path takes to Y."""
    if x == y:
        return _STRAIGHT
    gadag, source = view.gadag, view.source
    a, b = view.order_proxy[x], view.order_proxy[y]
    root = gadag.local_root[source]
    first, second = view.relation[a], view.relation[b]
    # The computing node is both higher and lower than itself; the figure's first match decides.
    if a == source:
        first = Order.LOWER
    if b == source:
        second = Order.HIGHER if first in (Order.HIGHER, Order.LOWER) else Order.LOWER
    if source in (gadag.local_root[a], gadag.local_root[b]):
        if root in (a, b):
            return _STRAIGHT if a == root else _CROSSED
    elif (first, second) in _TREES:
        return _TREES[first, second]
    return _STRAIGHT if gadag.order[a] < gadag.order[b] else _CROSSED


def proxy_hops(trees: Trees, x: int, y: int) -> tuple[int, int]:
    """The blue and the red next hops, as masks. A router has none towards itself."""
    view, found = trees.view, []
    for side, goal in enumerate((x, y)):
        color, mask = trees_to_follow(view, x, y)[side], 0
        for node in view.next_nodes(goal, color):
            onward = [node]
            if trees.gadag.island.graph.pseudonode[node]:
                lan = trees.view_from(node)
                onward = lan.next_nodes(goal, trees_to_follow(lan, x, y)[side])
            for neighbor in onward:
                mask |= trees.adjacencies.get((node, neighbor), 0)
        found.append(mask)
    return found[0], found[1]


def proxy_alternates(trees: Trees, x: int, y: int, failed: int) -> Colors:
    """Figure 29: the colors of a proxy-node that avoid a failed node."""
    view, gadag = trees.view, trees.gadag
    if x == y:
        return avoiding_node(trees, x, failed)
    if failed not in gadag:
        return EITHER
    if view.source in (x, y):
        return BLUE if view.source == x else RED
    a, b = view.order_proxy[x], view.order_proxy[y]
    if failed in (a, b):
        return NEITHER if a == b else RED if failed == a else BLUE
    if not gadag.in_common_block(a, b):
        return RED if gadag.in_common_block(failed, a) else BLUE
    # With one side unordered, its path may stray from its tree. Take the other unless it is hit.
    for near, far, safe, other in (a, b, BLUE, RED), (b, a, RED, BLUE):
        side = view.relation[near]
        if view.relation[far] is Order.UNORDERED and side in (Order.HIGHER, Order.LOWER):
            before = (gadag.order[failed] < gadag.order[near]) == (side is Order.HIGHER)
            return other if view.relation[failed] is side and before else safe
    to_x, to_y = trees_to_follow(view, x, y)
    return BLUE * (to_x in avoiding_node(trees, x, failed)) + RED * (
        to_y in avoiding_node(trees, y, failed)
    )
