"""The daemon's state as JSON values, one function for each topic of `sidestep show`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from functools import cache, partial
from typing import Any

from sidestep.core.control.status import describe_tunnel, unprotected
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.paths import Proof
from sidestep.core.fib.reasons import Standing, Unprotected
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.forwarder.messages import Fate
from sidestep.core.plan import NextHop, Protection, Repair
from sidestep.core.prefixes import prefix_bits
from sidestep.daemon.service import wording
from sidestep.daemon.service.control_server import Views
from sidestep.daemon.service.other_routes import count_others, describe_recursive
from sidestep.daemon.service.shell import Daemon

Json = dict[str, Any]


def views_of(daemon: Daemon) -> Views:
    views = {view.__name__: partial(view, daemon) for view in (routes, trees, neighbors, events)}
    return {"status": lambda: status(daemon) | count_others(daemon.controller.view), **views}


def status(daemon: Daemon) -> Json:
    view, journal, sources = daemon.controller.view, daemon.journal, daemon.monitor.sources
    plan = view.kernel.plan
    decision = plan.decision if plan else None
    prefixes = len(decision.routes) if decision else 0
    problems = [*map(wording.problem, view.problems.current), daemon.recorder.error]
    return {
        "state": daemon.state,
        "prefixes": prefixes,
        "protected": prefixes - len(unprotected(view)),
        "island": decision.island if decision else 0,
        "router": dict(decision.router) if decision else {},
        "colors": sorted(view.colors.addresses),
        "sources": [source.name for source in sources],
        "methods": daemon.config.repair.methods,
        "pinned": [pin.interface for pin in view.evidence.pins.values()],
        "problems": list(filter(None, problems)),
        "tunnels": [
            {
                **describe_tunnel(view, plan, path)._asdict(),
                "address": path.destination,
                "proof": got,
            }
            for path, got in view.evidence.proofs.items()
            if plan
        ],
        "links": decision.two_way.total() if decision else 0,
        "real_time": daemon.detects_in_real_time,
        "code_checksum": daemon.code_checksum,
        "reloads": journal.reloads,
        "reload_error": journal.reload_error,
        "loop_free": bool(plan and plan.config.convergence.enabled and plan.config.live),
        "recursive": describe_recursive(view),
        "backtracking": _backtracking(daemon),
        "last_transition": asdict(journal.transitions[-1]) if journal.transitions else None,
        "transitions": journal.transition_count,
        "transition_seconds": journal.transition_seconds,
        "generation": journal.generation,
        "computations": journal.computations,
        "route_writes": journal.route_writes,
        "route_errors": journal.route_errors,
        "igp_seconds": sum(source.igp_seconds for source in sources),
    }


def _backtracking(daemon: Daemon) -> Json:
    forwarder, plan = daemon.plane.forwarder, daemon.controller.view.kernel.plan
    names, packets = plan.decision.names if plan else {}, forwarder.packets
    return {
        "on": forwarder.running,
        "error": forwarder.error if daemon.config.backtracks else "",
        "unheard": sorted({names.get(router, router) for _, router in forwarder.unheard}),
        "packets": {fate: packets[fate] for fate in Fate},
    }


def routes(daemon: Daemon) -> Json:
    view = daemon.controller.view
    if (plan := view.kernel.plan) is None:
        return {"routes": [], "names": {}}
    proofs = {path.destination: proof for path, proof in view.evidence.proofs.items()}
    return describe_routes(plan, view.offering.standings, unprotected(view), proofs)


def describe_routes(
    plan: ResolvedPlan,
    standings: Mapping[str, Standing],
    reasons: Mapping[str, Unprotected],
    proofs: Mapping[str, Proof],
) -> Json:
    @cache
    def describe(protection: Protection) -> Json:
        return {
            "primary": [hop.neighbor for hop in protection.primary],
            "interfaces": [_interface(plan, hop) for hop in protection.primary],
            "repairs": [_repair(plan, repair, proofs) for repair in protection.repairs],
        }

    rows = []
    for prefix in sorted(plan.decision.routes, key=prefix_bits):
        route, why = plan.decision.routes[prefix], reasons.get(prefix)
        row = {"prefix": prefix, "cost": route.cost, **describe(route.protection)}
        if standings.get(prefix) is not Standing.FILED:
            row["repairs"] = []
        rows.append({**row, "protected": why is None, "reason": why and wording.reason(why)})
    return {"routes": rows, "names": plan.decision.names}


def trees(daemon: Daemon) -> Json:
    if (plan := daemon.controller.view.kernel.plan) is None:
        return {"areas": [], "names": {}}
    areas = []
    for area in plan.decision.areas:
        members = plan.decision.members[area.key]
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
    return {"areas": areas, "names": plan.decision.names}


def neighbors(daemon: Daemon) -> Json:
    """Those that the plan has lost stand apart, under `down`."""
    view = daemon.controller.view
    if (plan := view.kernel.plan) is None:
        return {"neighbors": [], "down": [], "names": {}}

    answering = view.evidence.answering if view.config.detect.enabled else {}

    def describe(hop: NextHop, resolved: ResolvedNextHop) -> Json:
        adjacency = resolved.adjacency
        return {
            "node": hop.neighbor,
            "area": str(hop.area),
            "interface": adjacency.interface,
            "addresses": list(filter(None, (adjacency.ipv4, adjacency.ipv6))),
            "member": hop.neighbor in plan.decision.members.get(hop.area, ()),
            "carrier": resolved.ifindex in view.kernel.working,
            "probes": answering.get(resolved.key, "off"),
            "pinned": view.evidence.is_pinned(resolved),
        }

    lost = daemon.journal.neighbors.lost
    return {
        "neighbors": [describe(*entry) for entry in plan.resolver.hops.items()],
        "down": [describe(gone.hop, gone.resolved) for gone in lost],
        "names": {gone.hop.neighbor: gone.name for gone in lost} | plan.decision.names,
    }


def events(daemon: Daemon) -> Json:
    journal = daemon.journal
    return {
        "failures": list(map(asdict, journal.failures)),
        "transitions": list(map(asdict, journal.transitions)),
        "events": list(journal.events),
    }


def _interface(plan: ResolvedPlan, hop: NextHop) -> str | None:
    resolved = plan.resolver.hops.get(hop)
    return resolved.adjacency.interface if resolved else None


def _repair(plan: ResolvedPlan, repair: Repair, proofs: Mapping[str, Proof]) -> Json:
    tunnel: Json = {}
    if repair.color:
        proof = proofs.get(plan.tunnel_of(repair), "untested")
        tunnel = {"color": repair.color, "endpoint": repair.endpoint, "proof": proof}
    return {
        "failed": repair.failed.neighbor,
        "interface": _interface(plan, repair.failed),
        "method": repair.method,
        "protects": repair.protects,
        "via": [hop.neighbor for hop in repair.via],
        **tunnel,
    }
