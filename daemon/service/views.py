"""The daemon's state as JSON values, one function for each topic of `sidestep show`."""

from __future__ import annotations

from dataclasses import asdict
from functools import cache, partial
from typing import Any

from sidestep.core.fib.desired import DesiredFib
from sidestep.core.fib.layout import port_table
from sidestep.core.plan import NextHop, Protection, Repair
from sidestep.core.prefixes import prefix_bits
from sidestep.daemon.service.control_server import Views
from sidestep.daemon.service.daemon import Daemon

Json = dict[str, Any]


def views_of(daemon: Daemon) -> Views:
    return {
        view.__name__: partial(view, daemon) for view in (status, routes, trees, neighbors, events)
    }


def status(daemon: Daemon) -> Json:
    wanted = daemon.plane.wanted
    decision = wanted.decision if wanted else None
    prefixes = len(decision.routes) if decision else 0
    refused = daemon.plane.writer.refused.keys() & decision.routes.keys() if decision else set()
    return {
        "state": daemon.state,
        "prefixes": prefixes,
        "protected": prefixes - len(refused | wanted.reasons.keys()) if wanted else 0,
        "island": decision.island if decision else 0,
        "router": dict(decision.router) if decision else {},
        "colors": sorted(daemon.colors.addresses),
        "sources": [source.name for source in daemon.monitor.sources],
        "methods": daemon.config.repair.methods,
        "pinned": [failure.interface for failure in daemon.pins.open.values()],
        "problems": list(daemon.journal.problems.values()),
        "links": decision.two_way.total() if decision else 0,
        "generation": daemon.generation,
        "computations": daemon.monitor.computations,
        "route_writes": daemon.plane.writer.writes,
        "route_errors": daemon.plane.writer.errors,
        "igp_seconds": sum(source.igp_seconds for source in daemon.monitor.sources),
    }


def routes(daemon: Daemon) -> Json:
    if (wanted := daemon.plane.wanted) is None:
        return {"routes": [], "names": {}}
    return describe_routes(wanted, daemon.plane.writer.refused)


def describe_routes(wanted: DesiredFib, refused: dict[str, str]) -> Json:
    @cache
    def describe(protection: Protection) -> Json:
        return {
            "primary": [hop.neighbor for hop in protection.primary],
            "interfaces": [_interface(wanted, hop) for hop in protection.primary],
            "repairs": [_repair(wanted, repair) for repair in protection.repairs],
        }

    rows = []
    for prefix in sorted(wanted.decision.routes, key=prefix_bits):
        route = wanted.decision.routes[prefix]
        reason = refused.get(prefix) or wanted.reasons.get(prefix)
        row = {"prefix": prefix, "cost": route.cost, **describe(route.protection)}
        if prefix not in wanted.armed:
            row["repairs"] = []
        rows.append({**row, "protected": reason is None, "reason": reason})
    return {"routes": rows, "names": wanted.decision.names}


def trees(daemon: Daemon) -> Json:
    if (wanted := daemon.plane.wanted) is None:
        return {"areas": [], "names": {}}
    areas = []
    for area in wanted.decision.areas:
        members = wanted.decision.members[area.key]
        routers = [
            {
                "node": router,
                "blue_address": members[router].blue,
                "red_address": members[router].red,
                "blue": [hop.neighbor for hop in hops.blue],
                "red": [hop.neighbor for hop in hops.red],
            }
            for router, hops in area.trees.items()
        ]
        areas.append({**area.key._asdict(), "gadag_root": area.gadag_root, "routers": routers})
    return {"areas": areas, "names": wanted.decision.names}


def neighbors(daemon: Daemon) -> Json:
    if (wanted := daemon.plane.wanted) is None:
        return {"neighbors": [], "names": {}}
    rows = []
    for hop, wire in wanted.resolver.wires.items():
        tables = [port_table(wire.ifindex), wanted.resolver.neighbor_table(wire)]
        rows.append(
            {
                "node": hop.neighbor,
                "area": str(hop.area),
                "interface": wire.adjacency.interface,
                "addresses": list(filter(None, wire.adjacency[3:5])),
                "member": hop.neighbor in wanted.decision.members[hop.area],
                "carrier": wire.ifindex in daemon.plane.working,
                "probes": daemon.pins.answering(wire.ifindex, hop.neighbor) or "off",
                "pinned": any(table in daemon.pins.open for table in tables),
                "table": tables[1] or tables[0],
            }
        )
    return {"neighbors": rows, "names": wanted.decision.names}


def events(daemon: Daemon) -> Json:
    failures = [asdict(failure) for failure in daemon.journal.failures]
    return {"failures": failures, "events": list(daemon.journal.events)}


def _interface(wanted: DesiredFib, hop: NextHop) -> str | None:
    wire = wanted.resolver.wires.get(hop)
    return wire.adjacency.interface if wire else None


def _repair(wanted: DesiredFib, repair: Repair) -> Json:
    tunnel = {"color": repair.color, "endpoint": repair.endpoint} if repair.color else {}
    return {
        "failed": repair.failed.neighbor,
        "interface": _interface(wanted, repair.failed),
        "method": repair.method,
        "protects": repair.protects,
        "via": [hop.neighbor for hop in repair.via],
        **tunnel,
    }
