"""What a design costs under real IS-IS forwarding, as FRR does it with the configs made for it.

No router knows the model's exits. Each one decides alone, and splits evenly between equal hops:

- To a router of its own area, it follows level 1, even where level 2 knows a shorter way.
- Otherwise a level-1 router heads for its nearest gateway, by the attached bit.
- A gateway heads over level 2 for the nearest gateway of the sink's area, since they all advertise
  the same aggregate. If the sink is a gateway, it heads for the sink itself, whose loopback is in
  level 2. Either way, level 1 takes over at the first gateway of that area.

So the real cost may lie above the model's, and at times below it: the model holds a router to one
exit for all of its traffic, both ways.
"""

from __future__ import annotations

import numpy as np

from sidestep.core.areas.distances import Floats, Numbers
from sidestep.core.areas.problem import Design, Problem, numbers
from sidestep.core.areas.sets import Routers


def real_cost(problem: Problem, design: Design) -> float:
    return float(np.vdot(real_distances(problem, design), problem.demands))


def real_distances(problem: Problem, design: Design) -> Floats:
    """[source, sink]: the mean cost of the paths between two routers' loopbacks."""
    costs = np.zeros((problem.size, problem.size))
    gateways = numbers(design.gateways)
    backbone = problem.distances_within(gateways)
    interiors = [problem.interior(area) for area in design.areas]
    for area, (routers, distances, _, _) in zip(design.areas, interiors, strict=True):
        costs[np.ix_(routers, routers)] = distances
        entries = np.isin(gateways, routers)
        to_aggregate = backbone[:, entries].min(1)
        _follow(problem, costs, gateways, to_aggregate, area, numbers(area & ~design.gateways))
        for slot in np.flatnonzero(entries):
            _follow(problem, costs, gateways, backbone[:, slot], area, gateways[slot, None])
    for area, (routers, distances, _, _) in zip(design.areas, interiors, strict=True):
        to_gateway = distances[:, np.isin(routers, gateways)].min(1)
        elsewhere = numbers(problem.topology.everyone ^ area)
        _follow(problem, costs, routers, to_gateway, design.gateways, elsewhere)
    return costs


def _follow(
    problem: Problem,
    costs: Floats,
    routers: Numbers,
    distances: Floats,
    known: Routers,
    sinks: Numbers,
) -> None:
    """Fill in costs to the sinks for routers that go down these distances until a known one."""
    left = dict(zip(routers.tolist(), distances.tolist(), strict=True))
    for router in sorted(left, key=left.__getitem__):
        if not known >> router & 1:
            hops = [
                metric + costs[neighbor, sinks]
                for neighbor, metric in problem.topology.arcs[router]
                if left.get(neighbor) == left[router] - metric
            ]
            costs[router, sinks] = sum(hops) / len(hops)
