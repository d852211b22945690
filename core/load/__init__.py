"""How much traffic each link carries: at rest, under each repair, and after convergence.

    traffic = Traffic(Simulator(database), {("1", "5"): 40.0})
    busiest(traffic.under_each_failure()[State.REPAIR]).utilization

It works on one area, and follows the plans of a `Simulator`. Equal-cost next hops share evenly.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from functools import cached_property
from heapq import nlargest
from typing import NamedTuple

from sidestep.core.load.channels import Channel, Channels
from sidestep.core.load.detours import Detours
from sidestep.core.load.flow import Change, Flow
from sidestep.core.load.routing import find_routes
from sidestep.core.multipath import Multipath
from sidestep.core.simulator import Failure, Simulator
from sidestep.core.simulator.stages import Stages
from sidestep.core.spf import UNREACHABLE, bits

Demands = Mapping[tuple[str, str], float]
"""By the IDs of the source and the sink."""

_DIGITS = 12
"""Beyond these, sums that should be equal differ."""


class State(StrEnum):
    NORMAL = "normal"
    REPAIR = "repair"
    CONVERGED = "converged"


_FAILED = State.REPAIR, State.CONVERGED


class Load(NamedTuple):
    channel: Channel
    amount: float
    failures: tuple[Failure, ...]
    """Those under which it carries that much."""

    @property
    def utilization(self) -> float | None:
        return self.amount / self.channel.capacity if self.channel.capacity else None


def busiest(loads: Iterable[Load]) -> Load:
    """By utilization. Links with no capacity come last, and go by their load."""
    return max(loads, key=rank)


def rank(load: Load) -> tuple[bool, float]:
    return bool(load.channel.capacity), load.utilization or load.amount


Loads = dict[State, list[Load]]
"""For each state, every channel's greatest load."""
_Peaks = dict[State, list[tuple[float, int]]]


class Traffic:
    def __init__(
        self, simulator: Simulator, demands: Demands, multipath: Multipath | None = None
    ) -> None:
        self.simulator, self._multipath = simulator, multipath
        self._network = network = simulator.network
        self._channels, self._backtracking = Channels(network), simulator.backtracker()
        sinks: dict[int, dict[int, float]] = {}
        for (source, sink), amount in demands.items():
            if amount and source != sink:
                sinks.setdefault(network.index[sink], {})[network.index[source]] = amount
        routes = find_routes(simulator, sinks, multipath)
        self._flows = [Flow(self._channels, d, routes[d], sinks[d]) for d in sinks]
        self._numbers = {
            network.index[each.name]: number
            for number, each in enumerate(simulator.destinations)
            if each.area
        }
        self._at_rest = [0.0] * len(self._channels.all)
        for flow in self._flows:
            flow.add_to(self._at_rest)
        self._noise = max(self._at_rest, default=0) / 10**_DIGITS

    @cached_property
    def normal(self) -> list[Load]:
        return self._loads([(amount, 0) for amount in self._at_rest])

    @property
    def unrouted(self) -> int:
        """How many demands have no path even at rest."""
        return sum(f.routes.cost[s] == UNREACHABLE for f in self._flows for s in f.demands)

    def under(self, sets: Sequence[Iterable[Failure]], stages: Stages | None = None) -> Loads:
        """Fail each of the sets in turn."""
        stages = stages or Stages()
        self.simulator.tables.fill(stages)
        masks = [self._network.mask(failures) for failures in sets]
        peaks = self._no_peaks()
        for part in stages.run("Failing each link and router", self._peaks, masks):
            for state, own in part.items():
                pairs = zip(peaks[state], own, strict=True)
                peaks[state] = [b if b[0] > a[0] + self._noise else a for a, b in pairs]
        return {State.NORMAL: self.normal} | {s: self._loads(own) for s, own in peaks.items()}

    def under_each_failure(self, stages: Stages | None = None) -> Loads:
        return self.under([[failure] for failure in self._network.failures], stages)

    def demands_on(self, load: Load, state: State, most: int) -> list[tuple[str, str, float]]:
        """The sources and sinks that put the most on a channel, and how much each does."""
        channel, nodes = self._channels.all.index(load.channel), self._network.nodes
        changes = dict.fromkeys(self._flows, Change({}, {}))
        for flow, both in self._changes(self._network.mask(load.failures)):
            changes[flow] = both[state]
        demands = [(amount, s, flow) for flow in changes for s, amount in flow.demands.items()]
        found: list[tuple[str, str, float]] = []
        loads = [0.0] * len(self._at_rest)
        for amount, source, flow in sorted(demands, key=lambda demand: -demand[0]):
            if len(found) == most and amount <= found[-1][2]:
                break
            loads[channel] = 0
            flow.send({source: amount}, changes[flow], loads)
            if loads[channel]:
                found.append((nodes[source].id, nodes[flow.destination].id, loads[channel]))
                found = nlargest(most, found, key=lambda each: each[2])
        return found

    def _no_peaks(self) -> _Peaks:
        return {state: [(-1, 0)] * len(self._at_rest) for state in _FAILED}

    def _peaks(self, masks: Sequence[int]) -> _Peaks:
        peaks, noise = self._no_peaks(), self._noise
        for failed in masks:
            shared = self._at_rest.copy()
            loads = {state: [0.0] * len(shared) for state in peaks}
            for flow, both in self._changes(failed):
                if both[State.REPAIR].ways == both[State.CONVERGED].ways:
                    flow.shift(both[State.CONVERGED], shared)
                else:
                    for state, change in both.items():
                        flow.shift(change, loads[state])
            for state, own in peaks.items():
                for channel, (one, other) in enumerate(zip(shared, loads[state], strict=True)):
                    if one + other > own[channel][0] + noise:
                        own[channel] = one + other, failed
        return peaks

    def _changes(self, failed: int) -> Iterable[tuple[Flow, dict[State, Change]]]:
        """For each flow that feels the failures. Routers that they cut off send nothing."""
        if not failed:
            return
        network, channels, elements = self._network, self._channels, list(bits(failed))
        dead = [router for router in network.routers if network.router_bit[router] & failed]
        detours = Detours(self.simulator, channels, failed, self._backtracking)
        sinks = [flow.destination for flow in self._flows]
        anew = self._multipath and find_routes(self.simulator, sinks, self._multipath, failed)
        for flow in self._flows:
            beside: list[int] = []
            for element in elements:
                beside += flow.beside.get(element, ())
            if flow.destination in dead:
                yield flow, dict.fromkeys(_FAILED, Change(dict.fromkeys(network.routers, ()), {}))
            elif beside or dead or anew:
                if anew:
                    converged = flow.take(anew[flow.destination])
                else:
                    converged = flow.converge(failed, beside, dead)
                cut_off = (r for r, cost in converged.cost.items() if cost == UNREACHABLE)
                repair = Change(dict.fromkeys(cut_off, ()), {})
                for router in beside:
                    if router not in repair.ways:
                        shared = flow.routes.weights[router]
                        left = flow.routes.ways(router, channels, failed) if shared else ()
                        number = self._numbers[flow.destination]
                        repair.ways[router] = left or detours.ways(router, number)
                yield flow, {State.REPAIR: repair, State.CONVERGED: converged}

    def _loads(self, peaks: Iterable[tuple[float, int]]) -> list[Load]:
        return [
            Load(
                channel,
                float(f"{amount:.{_DIGITS}g}") if amount > self._noise else 0.0,
                tuple(self._network.failures[number] for number in bits(failed)),
            )
            for channel, (amount, failed) in zip(self._channels.all, peaks, strict=True)
        ]
