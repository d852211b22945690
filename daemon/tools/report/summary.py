"""The figures beside the drawing: coverage, stretch and weak spots."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from typing import Any

from sidestep.core.plan import Method
from sidestep.core.simulator import Failure, Score, Verification
from sidestep.daemon.tools.report.repairs import Analysis

METHOD_NAMES = {
    Method.ECMP: "Equal-cost path",
    Method.PARALLEL: "Parallel link",
    Method.SHORTEST: "Shortest path",
    Method.DT: "DT",
    Method.MDT: "mDT",
    Method.MAXFLOW: "Max-flow",
    Method.LFA: "Plain LFA",
    Method.MRT: "MRT",
}
_STRETCH = {100: "none", 110: "to 10%", 125: "to 25%", 150: "to 50%", 200: "to 100%"}


def summarize(analysis: Analysis, verification: Verification) -> dict[str, Any]:
    numbers = {failure: number for number, failure in enumerate(analysis.network.failures)}
    total, stretch = verification.score.total, verification.score.stretch
    coverage = [_coverage("sidestep", verification.score)]
    for method, score in verification.alone.items():
        suffix = "" if method is Method.LFA else " alone"
        coverage.append(_coverage(METHOD_NAMES[method] + suffix, score))
    bins = [0] * (len(_STRETCH) + 1)
    for percent, count in stretch.percents.items():
        bins[bisect_left(list(_STRETCH), percent)] += count
    lost: Counter[tuple[Failure, str]] = Counter()
    always = []
    for finding in verification.findings:
        reason = f"{finding.outcome}: {finding.reason}"
        if finding.failure:
            lost[finding.failure, reason] += finding.cases
        else:
            source, to = map(analysis.network.label, (finding.source, finding.destination))
            always.append(
                {"example": f"{source} to {to}", "reason": reason, "cases": finding.cases}
            )
    return {
        "totals": {
            name: getattr(total, name)
            for name in ("cases", "repairable", "delivered", "looped", "dropped")
        },
        "coverage": coverage,
        "methods": METHOD_NAMES,
        "usesTrees": Method.MRT in analysis.options.methods,
        "installed": [[METHOD_NAMES[m], count] for m, count in analysis.installed().most_common()],
        "stretch": {
            "mean": stretch.mean,
            "worst": stretch.quantile(1),
            "bins": list(zip([*_STRETCH.values(), "more"], bins, strict=True)),
        },
        "alwaysLost": always,
        "lost": [
            {"failure": numbers[failure], "reason": reason, "cases": cases}
            for (failure, reason), cases in lost.most_common()
        ],
        "cuts": [
            {"failure": numbers[failure], "cases": cases}
            for failure, cases in verification.unrepairable.most_common()
        ],
    }


def _coverage(name: str, score: Score) -> dict[str, Any]:
    links, routers = (t.coverage if t.repairable else None for t in (score.links, score.routers))
    return {"name": name, "links": links, "routers": routers}
