"""The loops that convergence can make when a link goes down or comes up, without sidestep and with.

Routers may change their routes in any order, so a packet can loop wherever the old and the new
next hops together have a cycle. A member keeps its old next hops until its new path is clear, or
until the routers without sidestep have had the hold time. So only those can close a loop.
Destinations are each area's routers.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sidestep.core.model import AreaKey
from sidestep.core.plan import Options
from sidestep.core.simulator.network import Failure, Network
from sidestep.core.simulator.paths import Routes
from sidestep.core.simulator.stages import Stages
from sidestep.core.spf import bits

_Hops = Mapping[int, frozenset[int]]
"""For some routers, the neighbors that each may send a destination's packets to."""


class Loops(NamedTuple):
    sources: dict[str, list[str]]
    """By destination, the routers whose packets can loop."""
    hops: set[tuple[str, str]]
    """Those that lie on a loop."""

    @property
    def pairs(self) -> int:
        return sum(map(len, self.sources.values()))


class LinkLoops(NamedTuple):
    link: Failure
    alone: Loops
    """Under the IGP alone. They are the same whether the link goes down or comes up."""
    down: Loops
    up: Loops


_Found = tuple[Failure, int, str, set[str], set[tuple[str, str]]]
"""A link, which of its three `Loops`, a destination, and its sources and hops."""


def find_loops(network: Network, options: Options, stages: Stages) -> list[LinkLoops]:
    """For each link, and each port on a LAN."""

    def work(batch: Sequence[tuple[AreaKey, str]]) -> list[_Found]:
        return [found for area, to in batch for found in _towards(network, options, area, to)]

    links = {wire: [Loops({}, set()) for _ in range(3)] for wire in network.wires}
    graphs = network.graphs.items()
    routers = [(area, graph.ids[router]) for area, graph in graphs for router in graph.routers()]
    for batch in stages.run("Looking for loops of convergence", work, routers):
        for link, case, destination, sources, hops in batch:
            loops = links[link][case]
            loops.sources[destination] = sorted(sources.union(loops.sources.get(destination, ())))
            loops.hops.update(hops)
    return [LinkLoops(link, *loops) for link, loops in links.items()]


def _towards(network: Network, options: Options, area: AreaKey, target: str) -> Iterator[_Found]:
    routes, members = Routes(network, area, network.index[target]), options.members_of(area)
    ids = [node.id for node in network.nodes]
    for element, beside in routes.paths.beside.items():
        link, failed = network.failures[element], 1 << element
        # If every router keeps one of its old next hops, those are all that there is.
        if link not in network.wires or not (new := routes.converge(failed, beside)).cost:
            continue
        before, after, either = {}, {}, {}
        for router in {source for each in beside for source in bits(routes.paths.behind[each])}:
            old = routes.hops[router]
            before[router] = frozenset(hop.target for hop in old if not hop.needs & failed)
            after[router] = frozenset(hop.target for hop in new.hops.get(router, old))
            either[router] = before[router] | after[router]
        holding = [router for router in either if members is None or ids[router] in members]
        for case, held in enumerate((either, before, after)):
            hops = either | {router: held[router] for router in holding}
            if doomed := _leading_to_cycles(hops):
                cyclic = {(ids[a], ids[b]) for a, b in _on_cycles(hops, doomed)}
                yield link, case, target, {ids[router] for router in doomed}, cyclic
            elif held is either:
                break


def _on_cycles(hops: _Hops, doomed: set[int]) -> list[tuple[int, int]]:
    onward = {router: hops[router] & doomed for router in doomed}
    between = _leading_to_cycles(_reversed(onward))
    reach = {router: _reachable(onward, router, between) for router in between}
    return [(a, b) for a in between for b in onward[a] & between if a in reach[b]]


def _reversed(hops: _Hops) -> _Hops:
    found: dict[int, set[int]] = {router: set() for router in hops}
    for router, neighbors in hops.items():
        for neighbor in neighbors & found.keys():
            found[neighbor].add(router)
    return {router: frozenset(senders) for router, senders in found.items()}


def _leading_to_cycles(hops: _Hops) -> set[int]:
    """What is left once every router is taken out that leads nowhere."""
    senders = _reversed(hops)
    left = {router: len(neighbors & hops.keys()) for router, neighbors in hops.items()}
    safe = [router for router, count in left.items() if not count]
    for router in safe:
        for sender in senders[router]:
            left[sender] -= 1
            if not left[sender]:
                safe.append(sender)
    return hops.keys() - set(safe)


def _reachable(hops: _Hops, start: int, within: set[int]) -> set[int]:
    found, waiting = {start}, [start]
    for router in waiting:
        waiting += (more := hops[router] & within - found)
        found |= more
    return found
