"""Measures how much traffic a failure loses.

A *trial* starts traffic, fails something, waits until the network has settled, and mends it again.
A *run* takes every case through its trials while the routers are set up in one way: with the IGP
alone, with sidestep as it is configured, or with sidestep held to one repair method. All runs use
the same lab, one after the other, so that their figures can be compared.
"""

from __future__ import annotations

import random
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab.cases import Case
from sidestep.daemon.tools.lab.engine import Lab
from sidestep.daemon.tools.lab.flows import Flow, Result, pair_rate
from sidestep.daemon.tools.lab.meter import Meter
from sidestep.daemon.tools.lab.spec import Network, Software

ALONE, SIDESTEP = "IGP alone", "sidestep"
"""The names of two runs. Any other run is named after its repair method."""
PROTECTED_MS = 50
"""The customary bound on fast reroute."""
TOLERANCE_MS = 100
"""How much more than under the IGP alone the worst pair may lose."""
_UNDISTURBED_SECONDS = 0.2


def rest_seconds(network: Network) -> float:
    """How long after a change an IGP holds back its answer to the next one."""
    if any(router.software is Software.BIRD for router in network.routers):
        return 5 + random.random()  # MinLSInterval, and any phase of its one-second tick
    if network.timers == "stock":
        # lsp-gen-interval; or MinLSInterval and the longest hold between two SPF runs
        return 31 if Protocol.ISIS in network.protocols else 6
    return 1.2 if Protocol.ISIS in network.protocols else 0.5


def trial(
    lab: Lab,
    flows: Sequence[Flow],
    fail: Callable[[], None],
    *,
    sidestep: bool,
    pairs: Sequence[Flow] = (),
    rest: bool = False,
) -> list[Result]:
    """Fail something in a settled lab, keep traffic up until it has settled again, and mend it.

    An IGP on its own gets a rest first, so that it is measured at its best; with `rest`, so does
    one beside sidestep. The `pairs` run at a lower rate, and their results come last.
    """
    settle = lab.wait_ready if sidestep else lab.wait_converged
    if rest or not sidestep:
        time.sleep(rest_seconds(lab.network))
    meters = [Meter(lab, *flows)] if flows else []
    meters += [Meter(lab, *pairs, rate=pair_rate(pairs))] if pairs else []
    with lab.restoring(), ExitStack() as stack:
        for meter in meters:
            stack.enter_context(meter)
        fail()
        # Polling would compete with the routers just when it counts.
        time.sleep(_UNDISTURBED_SECONDS)
        settle()
        for meter in meters:
            meter.wait_arriving()
    settle()
    return [result for meter in meters for result in meter.results]


class WorstPair(NamedTuple):
    flow: Flow
    loss_ms: float

    @classmethod
    def of(cls, flows: Sequence[Flow], results: Sequence[Result]) -> WorstPair:
        losses = (cls(flow, result.loss_ms) for flow, result in zip(flows, results, strict=True))
        return max(losses, key=lambda pair: pair.loss_ms)


class Figures(NamedTuple):
    """Several trials of one flow."""

    loss_ms: float
    """The median."""
    worst_ms: float
    gap_ms: float
    """The median of each trial's longest gap."""
    loops: int
    """The trials in which a packet looped."""
    trials: int

    @classmethod
    def of(cls, results: Sequence[Result]) -> Figures:
        return cls(
            statistics.median(result.loss_ms for result in results),
            max(result.loss_ms for result in results),
            round(statistics.median(result.gap_ms for result in results), 2),
            sum(result.looped > 0 for result in results),
            len(results),
        )


class Crossing(NamedTuple):
    """What became of a flow that left a router over the failed link, in one run."""

    flow: Flow
    repair: str | None
    """The method of the repair that the router's daemon held for it."""
    figures: Figures

    @property
    def verdict(self) -> str:
        if self.figures.loops:
            return "looped"
        quick = self.figures.loss_ms <= PROTECTED_MS
        return "protected" if self.repair and quick else "unprotected"


class Outcome(NamedTuple):
    """What became of one case's traffic in one run."""

    crossings: Sequence[Crossing] = ()
    worst_pair: WorstPair | None = None
    """Of the trials' worst pairs, the one with the median loss."""


class Comparison(NamedTuple):
    case: Case
    runs: dict[str, Outcome]

    def is_worse(self, run: str) -> bool:
        """Whether the run's worst pair lost clearly more than the worst under the IGP alone."""
        ours, alone = self.runs[run].worst_pair, self.runs[ALONE].worst_pair
        return bool(ours and alone and ours.loss_ms > alone.loss_ms + TOLERANCE_MS)

    def verdict(self, run: str) -> str:
        if self.is_worse(run):
            return "worse"
        protected = all(each.verdict == "protected" for each in self.runs[run].crossings)
        return self.case.skipped or ("protected" if protected else "unprotected")


def installed_repair(lab: Lab, flow: Flow, interface: str) -> str | None:
    """The method by which the flow's first router would repair it, were the interface to fail."""
    if not lab.network.by_name[flow.source].sidestep:
        return None
    address = ip_address(lab.network.by_name[flow.target].loopback(flow.family))
    routes = {ip_network(row["prefix"]): row for row in lab.ask(flow.source, "routes")["routes"]}
    matching = sorted((prefix for prefix in routes if address in prefix), key=lambda p: p.prefixlen)
    repairs = routes[matching[-1]]["repairs"] if matching else []
    return next((repair["method"] for repair in repairs if repair["interface"] == interface), None)


def compare(
    lab: Lab,
    cases: Sequence[Case],
    runs: Sequence[str],
    cuts: int,
    silent: bool,
    progress: Callable[[str, int, int], None],
) -> list[Comparison]:
    """Measure each case in each run, and then under the IGP alone. It leaves no daemon running.

    The lab has to be ready, with its daemons as they are configured.
    """
    _forget_old_groups(lab)
    runs = [*runs, ALONE]
    comparisons = [Comparison(case, {}) for case in cases]
    for number, run in enumerate(runs):
        if run != SIDESTEP:
            lab.stop_sidestep()
        if run == ALONE:
            lab.wait_converged()
        elif run != SIDESTEP:
            lab.start_sidestep(methods=[run])
            lab.wait_ready()
        for done, (case, outcomes) in enumerate(comparisons, number * len(cases)):
            progress(f"Failing {case.title} ({run})", done, len(runs) * len(cases))
            outcomes[run] = Outcome() if case.skipped else _measure(lab, case, run, cuts, silent)
    return comparisons


def _forget_old_groups(lab: Lab) -> None:
    """zebra keeps an unused nexthop group for three minutes, in case a route wants it again.

    Once all the group's links have been cut in turn, the kernel has deleted it. zebra 8.4 does not
    notice, and the next route that it gives that group is never installed.
    """
    for router in lab.network.routers:
        if router.software in (Software.FRR, Software.FRR10):
            commands = "-c", "configure terminal", "-c", "zebra nexthop-group keep 1"
            lab.run(router.name, "vtysh", *commands, check=False)


def _measure(lab: Lab, case: Case, run: str, cuts: int, silent: bool) -> Outcome:
    flows, pairs, sidestep = case.crossings, case.pairs, run != ALONE
    repairs = [
        installed_repair(lab, flow, link.port(flow.source).interface) if sidestep else None
        for link, _ in case.ports
        for flow in flows
    ]
    # Traffic that has no repair waits for the IGP, which must be as rested as it is when alone.
    rest = bool(pairs) or not all(repairs)
    fail = partial(case.fail, lab, silent)
    trials = [
        trial(lab, flows, fail, sidestep=sidestep, pairs=pairs, rest=rest) for _ in range(cuts)
    ]
    figures = map(Figures.of, zip(*trials, strict=True))
    worst = [WorstPair.of(pairs, results[len(flows) :]) for results in trials if pairs]
    worst.sort(key=lambda pair: pair.loss_ms)
    crossings = list(map(Crossing, flows, repairs, figures))
    return Outcome(crossings, worst[cuts // 2] if pairs else None)
