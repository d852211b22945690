"""What `show status` answers."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from typing import Any

from sidestep.core.control.status import View, describe_tunnel, unprotected, why_not
from sidestep.core.detector.messages import Cause
from sidestep.core.fib.offers import RECURSIVE, ClassKey
from sidestep.core.fib.reasons import Reason, Standing, Unprotected
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.core.forwarder.messages import Fate
from sidestep.daemon.kernel.routes import count_label_routes
from sidestep.daemon.service import wording
from sidestep.daemon.service.shell import Daemon

Json = dict[str, Any]
_NO_IGP = Unprotected(Reason.NOT_OVER_THE_IGP)


def status(daemon: Daemon) -> Json:
    view, journal, sources = daemon.controller.view, daemon.journal, daemon.monitor.sources
    plan = view.kernel.plan
    decision = plan.decision if plan else None
    prefixes = len(decision.routes) if decision else 0
    problems = [*map(wording.problem, view.problems.current)]
    problems += daemon.recorder.error, daemon.history.error
    return {
        "state": daemon.state,
        "prefixes": prefixes,
        "protected": prefixes - len(unprotected(view)),
        "shared_prefixes": view.evidence.progress.shared,
        "island": decision.island if decision else 0,
        "router": dict(decision.router) if decision else {},
        "colors": sorted(view.colors.addresses - view.colors.signs),
        "signs": sorted(view.colors.signs),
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
        "reloads": journal.reloads,
        "reload_error": journal.reload_error,
        "loop_free": bool(plan and plan.config.convergence.enabled and plan.config.live),
        "recursive": _recursive(view),
        "backtracking": _backtracking(daemon),
        "failures": {cause: journal.failure_counts[cause] for cause in Cause},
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


def _recursive(view: View) -> Json:
    exits, resolving = [], set[str]()
    for key in sorted(key for key in view.offering.sizes if key.kind == RECURSIVE):
        # BIRD names a next hop for routes from directly connected peers too.
        if (plan := view.kernel.plan) and plan.planned(key).unprotected != _NO_IGP:
            exits.append(_exit(view, plan, key))
            resolving.update(plan.planned(key).resolving)
    return {
        "routes": sum(each["routes"] for each in exits),
        "protected": sum(each["protected"] for each in exits),
        "left_out": view.evidence.progress.left_out,
        "max_routes": view.config.recursive.max_routes,
        "resolving": sorted(resolving),
        "exits": exits,
    }


def _exit(view: View, plan: ResolvedPlan, key: ClassKey) -> Json:
    planned = plan.planned(key)
    why = why_not(planned, view.evidence.proofs)
    return {
        "next_hops": key.origins,
        "router": plan.decision.names.get(planned.exit, planned.exit),
        "routes": view.offering.sizes[key],
        "protected": 0 if why else view.offering.filed[key],
        "reason": why and wording.reason(why),
    }


def count_others(view: View) -> dict[str, int]:
    """They can be too many to count each second, so the metrics leave them out."""
    offering, known = view.offering, view.latest.advertised if view.latest else frozenset()
    counts = Counter(how for prefix, how in offering.standings.items() if prefix not in known)
    through = counts.total() - counts[Standing.LABELED] - _recursive(view)["protected"]
    return {
        "other_routes": through + view.evidence.progress.left_out,
        "labeled_routes": counts[Standing.LABELED] + count_label_routes(),
    }
