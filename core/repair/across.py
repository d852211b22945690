"""Equal-cost routes in several areas of a border router, which repair one another."""

from __future__ import annotations

from collections.abc import Sequence

from sidestep.core.graph import Graph
from sidestep.core.plan import Method, NextHop, Protection, Protects, Repair
from sidestep.core.repair.limits import OTHER_AREA


def merge_areas(parts: Sequence[tuple[Graph, Protection]]) -> Protection:
    """One protection for all the primaries. Another area's avoid a neighbor that is not in it."""
    primary: list[NextHop] = []
    repairs: list[Repair] = []
    lan_repairs: list[Repair] = []
    for graph, protection in parts:
        others = [part for part in parts if part[0] is not graph]
        own = {repair.failed: repair for repair in protection.repairs}
        for hop in protection.primary:
            clear = [h for g, other in others if hop.neighbor not in g.index for h in other.primary]
            repair = own.get(hop)
            if clear and not (repair and repair.method is Method.ECMP and not repair.limit):
                repair = Repair(hop, Method.ECMP, Protects.NODE, tuple(clear))
            else:
                lan_repairs += [better for better in protection.lan_repairs if better.failed == hop]
            if repair is None:
                via = tuple(h for _, other in others for h in other.primary)
                repair = Repair(hop, Method.ECMP, Protects.LINK, via, limit=OTHER_AREA)
            primary.append(hop)
            repairs.append(repair)
    return Protection(tuple(primary), tuple(repairs), lan_repairs=tuple(lan_repairs))
