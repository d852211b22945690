"""What `show status` says of the routes that are not the IGP's."""

from __future__ import annotations

from collections import Counter
from typing import Any

from sidestep.core.control.status import View, why_not
from sidestep.core.fib.offers import RECURSIVE, ClassKey
from sidestep.core.fib.reasons import Reason, Standing, Unprotected
from sidestep.core.fib.resolved import ResolvedPlan
from sidestep.daemon.kernel.routes import count_label_routes
from sidestep.daemon.service import wording

_NO_IGP = Unprotected(Reason.NOT_OVER_THE_IGP)


def describe_recursive(view: View) -> dict[str, Any]:
    exits, resolving = [], set[str]()
    for key in sorted(key for key in view.offering.sizes if key.kind == RECURSIVE):
        # BIRD names a next hop for routes from directly connected peers too.
        if (plan := view.kernel.plan) and plan.planned(key).unprotected != _NO_IGP:
            exits.append(_describe(view, plan, key))
            resolving.update(plan.planned(key).resolving)
    return {
        "routes": sum(each["routes"] for each in exits),
        "protected": sum(each["protected"] for each in exits),
        "left_out": view.evidence.progress.left_out,
        "max_routes": view.config.recursive.max_routes,
        "resolving": sorted(resolving),
        "exits": exits,
    }


def _describe(view: View, plan: ResolvedPlan, key: ClassKey) -> dict[str, Any]:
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
    through = counts.total() - counts[Standing.LABELED] - describe_recursive(view)["protected"]
    return {
        "other_routes": through + view.evidence.progress.left_out,
        "labeled_routes": counts[Standing.LABELED] + count_label_routes(),
    }
