"""Which color gets to a destination without passing a failed node (RFC 7811 5.8).

No path need be followed to know that. Blue climbs the GADAG's order and red descends it, so it is
enough to know where the destination and the failed node stand in that order.
"""

from __future__ import annotations

from sidestep.core.mrt.lowpoint import NONE
from sidestep.core.mrt.trees import Order, Trees, View
from sidestep.core.plan import Color

Colors = tuple[Color, ...]
BLUE: Colors = (Color.BLUE,)
RED: Colors = (Color.RED,)
EITHER: Colors = (Color.BLUE, Color.RED)
NEITHER: Colors = ()

# Figure 25, by the destination's relation to the computing node and then the failed node's. Each
# entry has the answer for a failed node before the destination in the total order, and after it.
_BY_ORDER = RED, BLUE
_SAFE_COLORS: dict[tuple[Order, Order], tuple[Colors, Colors]] = {
    (Order.BOTH, Order.BOTH): _BY_ORDER,
    (Order.BOTH, Order.HIGHER): (RED, RED),
    (Order.BOTH, Order.LOWER): (BLUE, BLUE),
    (Order.BOTH, Order.UNORDERED): (EITHER, EITHER),
    (Order.HIGHER, Order.BOTH): (BLUE, BLUE),
    (Order.HIGHER, Order.HIGHER): _BY_ORDER,
    (Order.HIGHER, Order.LOWER): (BLUE, BLUE),
    (Order.HIGHER, Order.UNORDERED): (EITHER, EITHER),
    (Order.LOWER, Order.BOTH): (RED, RED),
    (Order.LOWER, Order.HIGHER): (RED, RED),
    (Order.LOWER, Order.LOWER): _BY_ORDER,
    (Order.LOWER, Order.UNORDERED): (EITHER, EITHER),
    (Order.UNORDERED, Order.BOTH): (RED, RED),
    (Order.UNORDERED, Order.HIGHER): (BLUE, BLUE),
    (Order.UNORDERED, Order.LOWER): (RED, RED),
    (Order.UNORDERED, Order.UNORDERED): _BY_ORDER,
}


def select_alternates(view: View, destination: int, failed: int) -> Colors:
    """Figure 24, for a failed node in a block of the view's source. NEITHER: all paths pass it."""
    gadag, proxy = view.gadag, view.order_proxy[destination]
    if proxy == failed:
        return NEITHER
    case = view.relation[proxy], view.relation[failed]
    if case == (Order.UNORDERED, Order.BOTH) and gadag.points(view.source, failed):
        return EITHER if gadag.points(failed, view.source) else BLUE
    return _SAFE_COLORS[case][gadag.order[failed] > gadag.order[proxy]]


def avoiding_node(trees: Trees, destination: int, failed: int) -> Colors:
    """The colors that are sure to avoid a node, which need not be a neighbor in the GADAG.

    A router behind a LAN or a costed-out link may lie in another block. The node where the trees
    enter that block then has the answer.
    """
    view, gadag = trees.view, trees.gadag
    if failed not in gadag:
        return EITHER
    if view.order_proxy[failed] != failed:
        entry = view.source
        while entry != NONE and not gadag.in_common_block(entry, failed):
            entry = gadag.local_root[entry]
        if entry == NONE:
            entry = gadag.local_root[failed]
        if destination == entry:
            return EITHER
        view = trees.view_from(entry)
    if not gadag.in_common_block(view.order_proxy[destination], failed):
        return EITHER
    return select_alternates(view, destination, failed)


def avoiding_link(view: View, destination: int, neighbor: int) -> Colors:
    """The colors that do not leave the view's source straight for that neighbor."""
    return tuple(color for color in EITHER if not view.starts_with(destination, color, neighbor))
