"""How much traffic each link carries: at rest, under each repair, and after convergence.

    traffic = Traffic(Simulator(database), {("1", "5"): 40.0})
    busiest(traffic.under_each_failure()[State.REPAIR]).utilization

It works on one area. At rest and after convergence, traffic takes the IGP's routes. In between, the
routers beside a failure send it where the simulator's packets go.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from functools import cached_property
from heapq import nlargest
from itertools import compress, count
from operator import add, gt
from typing import NamedTuple

from sidestep.core.load.channels import Channel, Outflow, evenly, list_channels, under_repair
from sidestep.core.load.flow import Change, Flow
from sidestep.core.load.splits import find_splits
from sidestep.core.multipath import Multipath
from sidestep.core.simulator import Failure, Simulator
from sidestep.core.simulator.paths import Routes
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


FAILED_STATES = State.REPAIR, State.CONVERGED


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


class _Peaks:
    """Each channel's greatest load so far, and the first failures that gave it."""

    def __init__(self, size: int, noise: float) -> None:
        self.amounts, self.causes = [-1.0] * size, [0] * size
        self._to_beat, self._noise = self.amounts.copy(), noise

    def add(self, amounts: Sequence[float], causes: Sequence[int]) -> None:
        for channel in compress(count(), map(gt, amounts, self._to_beat)):
            self.amounts[channel], self.causes[channel] = amounts[channel], causes[channel]
            self._to_beat[channel] = amounts[channel] + self._noise


class Traffic:
    def __init__(
        self, simulator: Simulator, demands: Demands, multipath: Multipath | None = None
    ) -> None:
        self.simulator, self._multipath = simulator, multipath
        network, (area,) = simulator.network, simulator.network.graphs
        self._network, self._channels = network, list_channels(network)
        sinks: dict[int, dict[int, float]] = {}
        for ends, amount in demands.items():
            source, sink = network.index[ends[0]], network.index[ends[1]]
            if amount and source != sink:
                sinks.setdefault(sink, {})[source] = amount
        self._flows = {sink: Flow(Routes(network, area, sink), sinks[sink]) for sink in sinks}
        self._numbers = {
            network.index[each.name]: number
            for number, each in enumerate(simulator.destinations)
            if each.area
        }
        self._at_rest = [0.0] * (2 * len(network.wires) + 1)
        self._beside: list[dict[int, list[int]]] = [{} for _ in network.failures]
        """For each failure and sink, the routers that lose a next hop."""
        for sink, flow in self._flows.items():
            flow.add_to(self._at_rest)
            for element, routers in flow.routes.paths.beside.items():
                self._beside[element][sink] = routers
        self._noise = max(self._at_rest) / 10**_DIGITS

    @cached_property
    def normal(self) -> list[Load]:
        loads = self._at_rest.copy()
        for flow, _, split in self._changes(0):
            flow.shift(split, loads)
        return self._loads(loads, [0] * len(loads))

    @property
    def unrouted(self) -> int:
        """How many demands have no path even at rest."""
        return sum(not f.routes.hops[source] for f in self._flows.values() for source in f.demands)

    def under(self, sets: Sequence[Iterable[Failure]], stages: Stages | None = None) -> Loads:
        """Fail each of the sets in turn."""
        stages = stages or Stages()
        self.simulator.tables.fill(stages)
        masks, peaks = list(map(self._network.mask, sets)), self._peaks([])
        for part in stages.run("Failing each link and router", self._peaks, masks):
            for state, own in part.items():
                peaks[state].add(own.amounts, own.causes)
        worst = {state: self._loads(own.amounts, own.causes) for state, own in peaks.items()}
        return {State.NORMAL: self.normal} | worst

    def under_each_failure(self, stages: Stages | None = None) -> Loads:
        return self.under([[failure] for failure in self._network.failures], stages)

    def demands_on(self, load: Load, state: State, most: int) -> list[tuple[str, str, float]]:
        """The sources and sinks that put the most on a channel, and how much each does."""
        channel = next(arc for arc, each in self._channels.items() if each == load.channel)
        changes = dict.fromkeys(self._flows.values(), Change({}, {}))
        for flow, repair, converged in self._changes(self._network.mask(load.failures)):
            changes[flow] = repair if state is State.REPAIR else converged
        demands = [(amount, s, flow) for flow in changes for s, amount in flow.demands.items()]
        found: list[tuple[str, str, float]] = []
        loads, nodes = [0.0] * len(self._at_rest), self._network.nodes
        for amount, source, flow in sorted(demands, key=lambda demand: -demand[0]):
            if len(found) == most and amount <= found[-1][2]:
                break
            loads[channel] = 0
            flow.send({source: amount}, changes[flow], loads)
            if loads[channel]:
                found.append((nodes[source].id, nodes[flow.routes.destination].id, loads[channel]))
                found = nlargest(most, found, key=lambda each: each[2])
        return found

    def _peaks(self, masks: Sequence[int]) -> dict[State, _Peaks]:
        size = len(self._at_rest)
        peaks = {state: _Peaks(size, self._noise) for state in FAILED_STATES}
        for failed in masks:
            in_both, in_repair, in_converged = self._at_rest.copy(), [0.0] * size, [0.0] * size
            for flow, repair, converged in self._changes(failed):
                if repair.shares == converged.shares:
                    flow.shift(converged, in_both)
                else:
                    flow.shift(repair, in_repair)
                    flow.shift(converged, in_converged)
            for own, loads in zip(peaks.values(), (in_repair, in_converged), strict=True):
                own.add(list(map(add, in_both, loads)), [failed] * size)
        return peaks

    def _changes(self, failed: int) -> Iterator[tuple[Flow, Change, Change]]:
        """Each flow that feels the failures, under repair and converged.

        Routers that the failures cut off from the destination send nothing in either state.
        The first alert ends multipath at all routers, so it has no part in the state under repair.
        """
        simulator, elements = self.simulator, list(bits(failed))
        dead, multipath = self._network.dead(elements), self._multipath
        anew = find_splits(simulator, self._flows, multipath, failed) if multipath else {}
        known: dict[object, Outflow] = {}
        silent = Change(dict.fromkeys(dead, ()), {})
        felt: dict[int, list[int]] = {sink: [] for sink in self._flows} if dead or anew else {}
        for element in elements:
            felt |= {sink: felt.get(sink, []) + own for sink, own in self._beside[element].items()}
        for sink, beside in felt.items():
            flow = self._flows[sink]
            if sink in dead:
                nothing = Change(dict.fromkeys(self._network.routers, ()), {})
                yield flow, nothing, nothing
            elif beside or anew:
                old, (hops, cost) = flow.routes.hops, flow.routes.converge(failed, beside, dead)
                converged = {r: evenly(own) for r, own in hops.items() if own != old[r]}
                repair: dict[int, Outflow] = {r: () for r in cost if cost[r] == UNREACHABLE}
                for router in beside:
                    if router not in repair:
                        repair[router] = self._repaired(router, sink, failed, known)
                yield flow, Change(repair, {}), Change(converged | anew.get(sink, {}), cost)
            else:
                yield flow, silent, silent

    def _repaired(
        self, router: int, sink: int, failed: int, known: dict[object, Outflow]
    ) -> Outflow:
        row, number = self.simulator.tables[router], self._numbers[sink]
        # One failure's repair depends on the route alone, and many destinations have the same.
        route = row.entries[number], row.endpoints[number], failed.bit_count() > 1 and number
        if route not in known:
            forwarding = self.simulator.forwarding(number, failed).settled(router)
            known[route] = under_repair(forwarding, router)
        return known[route]

    def _loads(self, amounts: Sequence[float], causes: Sequence[int]) -> list[Load]:
        return [
            Load(
                channel,
                float(f"{amounts[arc]:.{_DIGITS}g}") if amounts[arc] > self._noise else 0.0,
                tuple(self._network.failures[element] for element in bits(causes[arc])),
            )
            for arc, channel in self._channels.items()
        ]
