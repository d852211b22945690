"""Failures under traffic: one at a time, or every link of a lab in turn."""

from __future__ import annotations

import json
import random
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from sidestep.core.errors import InputError
from sidestep.core.model import Protocol
from sidestep.daemon.tools.lab.convergence import Expectation
from sidestep.daemon.tools.lab.engine import Lab
from sidestep.daemon.tools.lab.meter import Flow, Meter, Result, pair_rate
from sidestep.daemon.tools.lab.spec import Link, Network, Port, Software
from sidestep.daemon.tools.lab.wiring import End, peer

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
) -> list[Result]:
    """Fail something in a settled lab, keep traffic up until it has settled again, and mend it.

    An IGP on its own gets a rest first, so that it is measured at its best. The `pairs` run at a
    lower rate, and their results come last. Where they are to be compared, both get the rest.
    """
    settle = lab.wait_ready if sidestep else lab.wait_converged
    if pairs or not sidestep:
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

    @classmethod
    def median(cls, trials: Sequence[WorstPair]) -> WorstPair:
        return sorted(trials, key=lambda pair: pair.loss_ms)[len(trials) // 2]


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


@dataclass
class Crossing:
    """Traffic that leaves a router over the link under test."""

    flow: Flow
    repair: str | None = None
    """The method of the repair that the router's daemon holds for it."""
    alone: list[Result] = field(default_factory=list)
    repaired: list[Result] = field(default_factory=list)

    @property
    def protected(self) -> bool:
        figures = Figures.of(self.repaired)
        return bool(self.repair) and figures.loss_ms <= PROTECTED_MS and not figures.loops


@dataclass(kw_only=True)
class Comparison:
    """The worst pair of each trial."""

    worst_alone: list[WorstPair] = field(default_factory=list)
    worst_repaired: list[WorstPair] = field(default_factory=list)

    @property
    def worst_pairs(self) -> tuple[WorstPair, WorstPair] | None:
        """Under the IGP alone and with sidestep, if every pair was measured."""
        if not self.worst_alone:
            return None
        return WorstPair.median(self.worst_alone), WorstPair.median(self.worst_repaired)

    @property
    def worse_than_igp(self) -> bool:
        worst = self.worst_pairs
        return worst is not None and worst[1].loss_ms > worst[0].loss_ms + TOLERANCE_MS

    def add(self, worst: WorstPair, sidestep: bool) -> None:
        (self.worst_repaired if sidestep else self.worst_alone).append(worst)


@dataclass
class Subject(Comparison):
    """A point-to-point link, or one router's port on a LAN, and the traffic to test it with."""

    link: Link
    port: Port
    crossings: list[Crossing]
    skipped: str = ""
    """Why there are no crossings."""

    @property
    def title(self) -> str:
        others = self.link.others(self.port.node)
        return f"{self.port.node} - {'LAN of ' * self.link.lan}{', '.join(others)}"

    @property
    def verdict(self) -> str:
        if self.worse_than_igp:
            return "worse"
        protected = all(crossing.protected for crossing in self.crossings)
        return self.skipped or ("protected" if protected else "unprotected")


def testable_ports(network: Network) -> Iterator[tuple[Link, Port]]:
    for link in network.links:
        if not network.is_stub(link):
            ports = link.ports if link.lan else link.ports[:1]
            yield from ((link, port) for port in ports if port.node in network.by_name)


def cable(network: Network, link: Link, port: Port) -> frozenset[End]:
    other = peer(network, network.links.index(link), port)
    return frozenset([End(port.node, port.interface), other])


def without_cable(network: Network, link: Link, port: Port) -> Expectation:
    return Expectation(network, cable(network, link, port))


def subject(lab: Lab, link: Link, port: Port) -> Subject:
    """From each end, a flow to the nearest router that the kernel really reaches over the link."""
    family = lab.network.versions[0]
    intact, after = lab.expectation(), without_cable(lab.network, link, port)
    crossings = []
    used = False
    for end in [port] if link.lan else link.ports:
        costs = intact.costs(end.node)
        targets = _routed_over(lab, end, sorted(costs, key=costs.__getitem__)[1:], family)
        used = used or bool(targets)
        if targets := [target for target in targets if target in after.costs(end.node)]:
            crossings.append(Crossing(Flow(end.node, targets[0], family)))
    return Subject(link, port, crossings, "" if crossings else "only path" if used else "idle")


def _routed_over(lab: Lab, port: Port, targets: list[str], family: int) -> list[str]:
    routers = lab.network.by_name
    targets = [target for target in targets if not lab.network.lacks_loopback(target, family)]
    names = {routers[target].loopback(family): target for target in targets}
    own = routers[port.node].loopback(family)
    questions = "".join(f"route get {address} from {own}\n" for address in names)
    answers = lab.run(
        port.node, "ip", "-json", "-force", "-batch", "-", input=questions, check=False
    )
    routes = (route for line in answers.stdout.splitlines() for route in json.loads(line))
    return [names[route["dst"]] for route in routes if route.get("dev") == port.interface]


def installed_repair(lab: Lab, flow: Flow, interface: str) -> str | None:
    """The method by which the flow's first router would repair it, were the interface to fail."""
    if not lab.network.by_name[flow.source].sidestep:
        return None
    address = ip_address(lab.network.by_name[flow.target].loopback(flow.family))
    routes = {ip_network(row["prefix"]): row for row in lab.ask(flow.source, "routes")["routes"]}
    matching = sorted((prefix for prefix in routes if address in prefix), key=lambda p: p.prefixlen)
    repairs = routes[matching[-1]]["repairs"] if matching else []
    return next((repair["method"] for repair in repairs if repair["interface"] == interface), None)


def measure_links(
    lab: Lab,
    ports: Sequence[tuple[Link, Port]],
    cuts: int = 1,
    silent: bool = False,
    progress: Callable[[str, int, int], None] = lambda *_: None,
    pairs: Sequence[Flow] = (),
) -> list[Subject]:
    """Fail each link with sidestep running, then stop it and fail each again."""
    lab.wait_ready()
    subjects = [subject(lab, link, port) for link, port in ports]
    steps = [each for each in subjects if each.crossings for _ in range(cuts)]
    for step, sidestep in both_ways(lab, [each.title for each in steps], progress):
        _measure(lab, steps[step], silent, sidestep, pairs)
    return subjects


def both_ways(
    lab: Lab, titles: Sequence[str], progress: Callable[[str, int, int], None]
) -> Iterator[tuple[int, bool]]:
    """Each step's number and whether sidestep runs: all with it, then all once it is stopped."""
    for sidestep in (True, False):
        if not sidestep:
            lab.stop_sidestep()
            lab.wait_converged()
        for step, title in enumerate(titles):
            done = step if sidestep else len(titles) + step
            progress(
                f"{title}, {'with' if sidestep else 'without'} sidestep", done, 2 * len(titles)
            )
            yield step, sidestep


def _measure(
    lab: Lab, tested: Subject, silent: bool, sidestep: bool, pairs: Sequence[Flow]
) -> None:
    def fail() -> None:
        lab.cut(tested.port.node, tested.port.interface, silent=silent)

    for crossing in tested.crossings if sidestep else ():
        interface = tested.link.port(crossing.flow.source).interface
        crossing.repair = installed_repair(lab, crossing.flow, interface)
    flows = [crossing.flow for crossing in tested.crossings]
    results = trial(lab, flows, fail, sidestep=sidestep, pairs=pairs)
    for crossing, result in zip(tested.crossings, results, strict=False):
        (crossing.repaired if sidestep else crossing.alone).append(result)
    if pairs:
        tested.add(WorstPair.of(pairs, results[len(flows) :]), sidestep)


def link_without_alternate(network: Network) -> tuple[Link, Port, bool]:
    """A link worth cutting, the end to send from, and whether that end lacks an alternate.

    The link is the only shortest path to the neighbor, and the network has another way there.
    Where there is one, no other neighbor is loop-free (RFC 5286, inequality 1).
    """
    intact = Expectation(network, ())
    candidates = []
    for link in network.links:
        for port, other in () if link.lan else (link.ports, link.ports[::-1]):
            source, target = port.node, other.node
            if {hop.interface for hop in intact.shortest(source, target)} != {port.interface}:
                continue
            if target not in without_cable(network, link, port).costs(source):
                continue
            direct = intact.costs(source)[target]
            rows = (
                intact.costs(h.neighbor)
                for h in intact.hops[source]
                if h.interface != port.interface
            )
            if not any(row[target] < row[source] + direct for row in rows):
                return link, port, True
            candidates.append((link, port, False))
    if not candidates:
        raise InputError("no link in this network both carries traffic and has a way around it")
    return candidates[0]
