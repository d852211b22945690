"""The topics of `sidestep show`, each as a function from the daemon to JSON values."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from functools import partial
from typing import Any

from sidestep.core.detector.messages import Cause
from sidestep.core.fib.next_hops import ResolvedNextHop
from sidestep.core.fib.paths import Proof
from sidestep.core.plan import NextHop
from sidestep.daemon.service.history.traffic import Neighbor
from sidestep.daemon.service.shell import Daemon
from sidestep.daemon.service.show.routes import routes
from sidestep.daemon.service.show.server import Views
from sidestep.daemon.service.show.status import count_others, status

Json = dict[str, Any]


def views_of(daemon: Daemon) -> Views:
    return {
        "status": lambda: status(daemon) | count_others(daemon.controller.view),
        "routes": lambda wanted=None: routes(daemon.controller.view, wanted),
        **{view.__name__: partial(view, daemon) for view in (trees, neighbors, events)},
    }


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
    chronicle, totals = daemon.chronicle, daemon.chronicle.traffic.totals_so_far()
    tunnels = Counter((path.via, proof) for path, proof in view.evidence.proofs.items())

    def describe(hop: NextHop, resolved: ResolvedNextHop) -> Json:
        adjacency = resolved.adjacency
        own = Neighbor(adjacency.interface, hop.neighbor)
        ways = {"tunnel": totals.get((own, True), {}), "neighbor": totals.get((own, False), {})}
        ahead = [(got, n) for (via, got), n in tunnels.items() if resolved.leg.carries(via)]
        return {
            "node": hop.neighbor,
            "area": str(hop.area),
            "interface": adjacency.interface,
            "addresses": list(filter(None, (adjacency.ipv4, adjacency.ipv6))),
            "member": hop.neighbor in plan.decision.members.get(hop.area, ()),
            "carrier": resolved.ifindex in view.kernel.working,
            "probes": answering.get(resolved.key, "off"),
            "pinned": view.evidence.is_pinned(resolved),
            "tunnels": {proof: sum(n for got, n in ahead if got is proof) for proof in Proof},
            "failures": {cause: chronicle.failures[own, cause] for cause in Cause},
            "last_failure": chronicle.last_failures.get(own),
            "repaired_packets": {way: sent.get("packets", 0) for way, sent in ways.items()},
            "repaired_bytes": {way: sent.get("bytes", 0) for way, sent in ways.items()},
        }

    lost = daemon.journal.lost_neighbors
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
