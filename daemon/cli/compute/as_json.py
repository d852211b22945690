"""The JSON of `sidestep compute`. Nodes are their IDs, and next hops are real routers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from sidestep.core.model import Database
from sidestep.core.plan import AreaPlan, Method, NextHop, Repair, Route
from sidestep.core.planner import Planner
from sidestep.core.repair.area import RouterInArea
from sidestep.core.repair.explain import explain_trees
from sidestep.core.repair.limits import IS_DESTINATION

Json = dict[str, object]


def router_json(planner: Planner, database: Database, router: str) -> Json:
    """A border router has one entry in `destinations` for each area that a node is in."""
    plan = planner.plan(database, router)
    hops = _Hops(plan.areas)
    roots = [area.gadag_root for area in plan.areas if area.gadag_root]
    return {
        "router": router,
        "gadag_root": roots[0] if roots else None,
        "areas": [
            {**_area(area), "gadag_root": area.gadag_root, "island": len(area.island)}
            for area in plan.areas
        ],
        "destinations": [
            {"node": node, **_area(area), **hops.route(route), **_explanation(tables, node, route)}
            for area, tables in zip(plan.areas, planner.areas(database, router), strict=True)
            for node, route in area.destinations.items()
        ],
        "routes": [
            {"prefix": prefix, **hops.route(route)} for prefix, route in plan.routes.items()
        ],
    }


def _area(area: AreaPlan) -> Json:
    topology = {"topology": area.key.topology} if area.key.topology else {}
    return {"protocol": area.key.protocol, "area": area.key.area, **topology}


def _neighbors(hops: Iterable[NextHop]) -> list[str]:
    return list(dict.fromkeys(hop.neighbor for hop in hops))


def link_numbers(areas: Sequence[AreaPlan]) -> dict[NextHop, int]:
    """0, 1, ... for the adjacencies to each neighbor that has several in one area."""
    numbers = {}
    for area in areas:
        by_neighbor: dict[str, list[NextHop]] = {}
        for hop in area.next_hops:
            by_neighbor.setdefault(hop.neighbor, []).append(hop)
        for hops in by_neighbor.values():
            if len(hops) > 1:
                numbers.update({hop: number for number, hop in enumerate(hops)})
    return numbers


class _Hops:
    def __init__(self, areas: Sequence[AreaPlan]) -> None:
        self._links = link_numbers(areas)
        self._several_areas = len(areas) > 1

    def route(self, route: Route) -> Json:
        protection = route.protection
        found: Json = {
            "cost": route.cost,
            "primary": _neighbors(protection.primary),
            "repairs": [self._repair(repair) for repair in protection.repairs],
        }
        if protection.lan_repairs:
            found["lan_repairs"] = [self._repair(repair) for repair in protection.lan_repairs]
        if protection.link_repairs:
            found["link_repairs"] = [self._repair(repair) for repair in protection.link_repairs]
        if protection.gaps:
            found["unprotected"] = [
                {**self._failed(gap.failed), "reason": gap.reason} for gap in protection.gaps
            ]
        return found

    def _failed(self, hop: NextHop) -> Json:
        found: Json = {"failed": hop.neighbor}
        if hop in self._links:
            found["link"] = self._links[hop]
        if hop.on_lan:
            found["lan"] = hop.link.target
        if self._several_areas:
            found["area"] = hop.area.area
        return found

    def _repair(self, repair: Repair) -> Json:
        found = self._failed(repair.failed)
        found |= {"method": repair.method, "protects": repair.protects}
        found["via"] = _neighbors(repair.via)
        tunnel = {"color": repair.color, "endpoint": repair.endpoint, "link_to": repair.link_to}
        found |= {key: value for key, value in tunnel.items() if value}
        if repair.limit not in ("", IS_DESTINATION):
            found["reason"] = repair.limit
        return found


def _explanation(tables: RouterInArea, node_id: str, route: Route) -> Json:
    graph = tables.spf.graph
    node = graph.index[node_id]
    trees = explain_trees(tables.spf, tables.trees, tables.spf.target(node))
    chosen = {r.failed: r.color for r in route.protection.repairs if r.endpoint == node_id}
    found: Json = {
        "blue": _neighbors(trees.blue),
        "red": _neighbors(trees.red),
        "mrt_alternate": {
            hop.neighbor: chosen[hop] if chosen.get(hop) in names else names[0]
            for hop, names in trees.alternates.items()
        },
    }
    for method in Method.DT, Method.MDT:
        found[method.value] = [
            {"via": graph.ids[via], "cost": cost, "downstream": downstream}
            for via, cost, downstream in tables.neighbors.transverse(method).candidates(node)
        ]
    found["maxflow"] = [
        {"via": graph.ids[via], "flow": flow, "distance": distance, "score": score}
        for via, flow, distance, score in tables.neighbors.maxflow.ranking(node)
    ]
    return found
