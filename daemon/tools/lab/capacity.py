"""Fitting a large lab's probes to the machine, whose few cores all its routers share."""

from __future__ import annotations

import math
from dataclasses import replace

from sidestep.daemon.tools.lab.spec import Network

USUAL_INTERVAL_MS = 10
_PROBES_PER_CORE = 2000
"""Probes a second. They take about a quarter of the core, at real-time priority."""


def probe_interval_ms(network: Network, cores: int) -> int:
    """The shortest multiple of the usual interval at which the probes leave room for the rest."""
    probers = {r.name for r in network.routers if r.sidestep and not r.container}
    neighbors = sum(
        other in network.by_name
        for name in probers
        for link, _ in network.attachments[name]
        for other in link.others(name)
    )
    usual = neighbors * 1000 / USUAL_INTERVAL_MS
    return USUAL_INTERVAL_MS * max(1, math.ceil(usual / (_PROBES_PER_CORE * cores)))


def with_probe_interval(network: Network, interval_ms: int) -> Network:
    extra = f"[detect]\ninterval_ms = {interval_ms}\n"
    routers = (
        replace(router, sidestep=replace(router.sidestep, extra=extra))
        if router.sidestep
        else router
        for router in network.routers
    )
    return replace(network, routers=tuple(routers))
