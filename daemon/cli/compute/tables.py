"""The tables of `sidestep compute`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import click

from sidestep.core.model import Database
from sidestep.core.plan import AreaPlan, Method, NextHop, Plan, Protects, Repair, Route
from sidestep.core.planner import Planner
from sidestep.core.prefixes import prefix_bits
from sidestep.core.repair.area import RouterInArea
from sidestep.core.repair.explain import explain_trees
from sidestep.core.repair.limits import IS_DESTINATION
from sidestep.daemon.cli import printable
from sidestep.daemon.cli.common.output import print_table
from sidestep.daemon.cli.compute.as_json import link_numbers
from sidestep.daemon.formats.text import counted

_ROUTE_HEADERS = "Cost>", "Primary", "Repair", "Via", "Protects"


class PlanPrinter:
    def __init__(self, planner: Planner, database: Database) -> None:
        self._planner = planner
        self._database = database
        routers = database.routers().values()
        uses = Counter(node.label for node in routers)
        self._labels = {
            node.id: node.label if uses[node.label] == 1 else node.id for node in routers
        }
        self._links: dict[NextHop, int] = {}

    def summary(self, routers: Iterable[str]) -> None:
        rows, totals = [], Counter[str]()
        columns = (
            "routes",
            "protected",
            Method.ECMP,
            Method.PARALLEL,
            *self._planner.options.methods,
        )
        for router in routers:
            counts = self._count(self._planner.plan(self._database, router))
            rows.append([self._labels[router], *(counts[column] for column in columns)])
            totals += counts
        headers = ["Router", "Routes>", "Protected>", *(f"{method}>" for method in columns[2:])]
        print_table(headers, rows, "Routes, and their repairs by method")
        click.echo(f"\n{_verdict(totals)}")

    def router(self, router: str, *, trees: bool, candidates: bool) -> None:
        plan = self._planner.plan(self._database, router)
        self._links = link_numbers(plan.areas)
        label = self._labels[router]
        name = label if label == router else f"{label} ({router})"
        click.secho(printable(f"Router {name}: {_verdict(self._count(plan))}"), bold=True)
        for area, tables in zip(
            plan.areas, self._planner.areas(self._database, router), strict=True
        ):
            click.echo(printable(f"\n{self._headline(area)}"))
            routes = {self._labels[node]: route for node, route in area.destinations.items()}
            print_table(("To router", *_ROUTE_HEADERS), self._route_rows(routes))
            if trees:
                click.echo()
                print_table(
                    ("To router", "Blue", "Red", "Alternate"), self._tree_rows(area, tables)
                )
            if candidates:
                click.echo()
                headers = "To router", "Neighbor", "DT cost>", "mDT cost>", "Downstream"
                rows = self._candidate_rows(area, tables)
                print_table((*headers, "Flow>", "Hops>", "Score>"), rows)
        if plan.routes:
            click.echo()
            routes = {p: plan.routes[p] for p in sorted(plan.routes, key=prefix_bits)}
            print_table(("To prefix", *_ROUTE_HEADERS), self._route_rows(routes))

    def _count(self, plan: Plan) -> Counter[str]:
        """Counts the routes to prefixes, or to routers where the database has no prefixes."""
        routes = list(plan.routes.values())
        if not routes and not any(area.prefixes for area in self._database.areas):
            routes = [route for area in plan.areas for route in area.destinations.values()]
        counts = Counter({"routes": len(routes)})
        for protection, uses in Counter(route.protection for route in routes).items():
            counts["protected"] += uses * (not protection.gaps)
            for repair in protection.repairs:
                counts[repair.method] += uses
            for reason in {gap.reason for gap in protection.gaps}:
                counts[f"!{reason}"] += uses
        return counts

    def _headline(self, area: AreaPlan) -> str:
        where = "" if area.key.area == "0" else f" in {area.key}"
        if area.gadag_root is None:
            return f"Outside the MRT island{where}"
        size = counted(len(area.island), "router")
        return f"MRT island{where}: {size}, GADAG root {self._labels[area.gadag_root]}"

    def _hop(self, hop: NextHop) -> str:
        number = f"#{self._links[hop] + 1}" if hop in self._links else ""
        return f"{self._labels[hop.neighbor]}{number}{' (LAN)' * hop.on_lan}"

    def _hops(self, hops: Iterable[NextHop]) -> str:
        return ", ".join(map(self._hop, hops)) or "-"

    def _route_rows(self, routes: Mapping[str, Route]) -> Iterator[list[object]]:
        for name, (cost, protection) in routes.items():
            for hop in protection.primary:
                start = [name, cost, self._hop(hop)]
                for repair in protection.repairs:
                    if repair.failed == hop:
                        yield start + self._repair(repair)
                for gap in protection.gaps:
                    if gap.failed == hop:
                        yield [*start, "none", "-", f"nothing: {gap.reason}"]
                for repair in protection.lan_repairs:
                    if repair.failed == hop:
                        method, via, protects = self._repair(repair)
                        yield [*start, method, via, f"{protects}, while the LAN works"]
                for repair in protection.link_repairs:
                    if repair.failed == hop:
                        yield [*start, *self._repair(repair)[:2], "link, while the neighbor lives"]

    def _repair(self, repair: Repair) -> list[object]:
        method = str(repair.method)
        if repair.endpoint is not None:
            ends = (self._labels[end] for end in (repair.endpoint, repair.link_to) if end)
            method += f" {repair.color or 'tunnel'} to {' > '.join(ends)}"
        protects = str(repair.protects)
        if repair.protects is Protects.LINK and repair.limit != IS_DESTINATION:
            protects += f" only: {repair.limit}"
        return [method, self._hops(repair.via), protects]

    def _tree_rows(self, area: AreaPlan, tables: RouterInArea) -> Iterator[list[str]]:
        spf = tables.spf
        for node in area.destinations:
            found = explain_trees(spf, tables.trees, spf.target(spf.graph.index[node]))
            alternates = ", ".join(
                f"{' or '.join(names)} for {self._hop(hop)}"
                for hop, names in found.alternates.items()
            )
            name = self._labels[node] + " (proxy-node)" * (node not in area.island)
            yield [name, self._hops(found.blue), self._hops(found.red), alternates]

    def _candidate_rows(self, area: AreaPlan, tables: RouterInArea) -> Iterator[list[object]]:
        graph = tables.spf.graph
        for node_id in area.destinations:
            node = graph.index[node_id]
            single, multi = (
                {found.via: found for found in tables.neighbors.transverse(method).candidates(node)}
                for method in (Method.DT, Method.MDT)
            )
            for via, flow, distance, score in tables.neighbors.maxflow.ranking(node):
                yield [
                    self._labels[node_id],
                    self._labels[graph.ids[via]],
                    *(table[via].cost if via in table else "-" for table in (single, multi)),
                    "yes" if via in multi and multi[via].downstream else "no",
                    *(("-", 0, "-") if flow is None else (flow, distance, f"{score:g}")),
                ]


def _verdict(counts: Counter[str]) -> str:
    reasons = "; ".join(f"{n:,}: {key[1:]}" for key, n in counts.most_common() if key[0] == "!")
    protected = f"{counts['protected']:,} of {counts['routes']:,} routes protected"
    return f"{protected} ({reasons})" if reasons else protected
